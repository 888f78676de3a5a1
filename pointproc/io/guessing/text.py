"""Text to rows of cells: encodings, comments, separators and decimal marks."""

import codecs
import csv
import re
from collections.abc import Iterable

import numpy as np

from pointproc._errors import InputError
from pointproc.io.found import Options, option
from pointproc.io.guessing.grid import Row, Rows
from pointproc.io.guessing.rows import DATE

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
COMMENT = re.compile(r"\s*\"?(#(?!N/A|[A-Z/0]+[!?])|%|//)+")
_COMMA_NUMBER = r"[+\-\u2212]?\d+(,\d+)?([eE][+-]?\d+)?"
_DATE_THEN_CLOCK = re.compile(rf"({DATE}) (?=\d+:\d\d:\d\d)")
_SAMPLE = 400


def to_rows(text: str, options: Options) -> Rows:
    """Split decoded text into rows of cells, and comments."""
    if _DATE_THEN_CLOCK.search(text[:20_000]):  # that space parts no columns
        text = _DATE_THEN_CLOCK.sub(r"\1T", text)
    lines: list[tuple[int, str]] = []
    remarks, stated = [], None
    for number, line in _numbered_lines(text):
        if not lines and (found := re.fullmatch(r'"?sep=(.)"?', line, re.IGNORECASE)):
            stated = found[1]
        elif comment := COMMENT.match(line):
            remarks.append((number, line[comment.end() :].strip()))
        elif line.strip():
            lines.append((number, re.sub(r"(?<=\d)\s+# .*", "", line) if "#" in line else line))
    sample = [line for _, line in lines[:_SAMPLE] + lines[_SAMPLE:][-_SAMPLE:]]
    separator = stated or _separator(sample, options)
    rows = [row for row in _split(lines, separator) if any(row.cells)]
    comments = list(_split(remarks, separator))
    return Rows(rows, comments, separator, spaced=separator == " ")


def _numbered_lines(text: str) -> Iterable[tuple[int, str]]:
    """A line break inside a quoted cell does not end the line."""
    lines = re.split("\r\n|\r|\n", text)
    number = 0
    while number < len(lines):
        line, length = lines[number], 1
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):
            ahead = enumerate(lines[number + 1 : number + _SAMPLE], 2)
            length = next((count for count, later in ahead if later.count('"') % 2), 1)
            line = " ".join(lines[number : number + length])
        yield number + 1, line
        number += length


def decode(data: bytes, options: Options) -> str:
    """The text of a file, in the encoding that it shows or that the user named."""
    encoding = options.encoding or next(
        (name for mark, name in _MARKS if data.startswith(mark)), None
    )
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}; use a name such as 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"It is not {encoding} text ({error.reason}); name another encoding."
            ) from None
        text = data.decode("cp1252", "replace")
        if re.search(r"[^\x00-\x7fµ]", text):
            options.note(
                "The text is not UTF-8, and was read as Windows-1252; if names look wrong, "
                f"pass {option('encoding', 'NAME')}."
            )
    text = (
        text.replace("\ufeff", "").replace("\u200b", "").replace("\u00a0", " ").rstrip("\x00\x1a")
    )
    if re.search("[\x00-\x08]", text[:2000]):
        raise InputError(
            "It is neither text nor a known binary format; export the spike times as CSV, "
            ".xlsx, Parquet, NumPy, MATLAB or NWB."
        )
    return text


def _separator(lines: list[str], options: Options) -> str:
    """The separator of the lines that hold numbers: a title may have any punctuation."""
    bare = [re.sub(r'"[^"]*"|\d+:[\d:]+(\.\d+)?', "0", line).strip(" ") for line in lines]
    body = [
        line
        for line in bare
        if re.search(r"(^|[\s,;|])[+\-\u2212]?[\d.,]+([eE][+-]?\d+)?\s*($|[,;|\s])", line)
    ]
    body = body[len(body) // 10 :] or bare
    numeric = [line for line in body if not re.search(r"[^\W\deE]{2}", line)]
    commas = {line.count(",") for line in bare}
    plain_header = bool(bare and re.fullmatch(r"[^\d\t;|]+", bare[0]))
    if plain_header and commas == {bare[0].count(",")} != {0} and "." in bare[-1]:
        return ","  # whatever else there is lies inside cells
    for separator in "\t;|":
        if sum(separator in line for line in body) > len(body) / 2:
            return separator
    for separator in "\t;|":  # ragged lines, most of them with one value
        if any(separator in line for line in numeric):
            return separator
    if any(re.search(r'^"[^"]*",|,"[^"]*"(,|$)', line) for line in lines[-5:]):
        return ","
    if sum("," in line for line in body) <= len(body) / 2 and not any(
        "," in line for line in numeric
    ):
        return " "
    return "," if _comma_separates(bare, body, options) else " "


def _comma_separates(lines: list[str], body: list[str], options: Options) -> bool:
    """Otherwise it is a decimal mark, or groups thousands."""
    if options.decimal == ",":
        return False
    cells = [cell for line in body for cell in line.split() if "," in cell]
    first = next((i for i, line in enumerate(lines) if re.search(r"\d,\d|^[\d.,\s+-]+$", line)), 0)
    header = lines[first - 1] if first else None
    header_splits = header is not None and bool(re.search(r"\S,\S|^,|^\w+, \w+$", header))
    grouped = all(re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+\.\d*", cell) for cell in cells)
    if (
        grouped
        and not header_splits
        and (header is not None or not all("," in line for line in body))
    ):
        return False
    if (
        options.decimal == "."
        or header_splits
        or not all(re.fullmatch(_COMMA_NUMBER, cell) for cell in cells)
    ):
        return True
    if header is not None or any(len(line.split()) > 1 for line in body):
        return False
    if not all(re.fullmatch(_COMMA_NUMBER, line) for line in body):
        return False
    # "1,5" alone on each line: a time with a decimal comma, or a unit and a sample index.
    values = np.array([float(line.replace("\u2212", "-").replace(",", ".")) for line in body])
    decimal = (
        options.layout in ("intervals", "sweeps")
        or np.mean(np.diff(values) < 0) < 0.05
        or any(",0" in line[:-1] for line in body)
    )
    if decimal:
        options.note(
            "Commas were read as decimal marks; if they part columns, pass "
            f"{option('decimal', repr('.'))}."
        )
    return not decimal


def _split(lines: list[tuple[int, str]], separator: str) -> Iterable[Row]:
    if separator == " ":
        yield from _split_on_spaces(lines)
        return
    for number, line in lines:
        cells = _quoted(number, line, separator) if '"' in line else line.split(separator)
        yield Row(number, [cell.strip() for cell in cells])


def _quoted(number: int, line: str, separator: str) -> list[str]:
    csv.field_size_limit(max(csv.field_size_limit(), len(line)))  # a cell may hold a whole train
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"Line {number} cannot be split ({error}); check its quotes.") from None
    return [re.sub(r'^="(.*)"$', r"\1", cell) for cell in cells]


def _split_on_spaces(lines: list[tuple[int, str]]) -> Iterable[Row]:
    """Runs of spaces part cells. A short row in a table that is laid out keeps its gaps."""
    ends: list[int] = []
    single = False
    for number, line in lines:
        found = list(re.finditer(r'"[^"]*"|\S+(?: [(\[]\w+[)\]]|(?<=\d) [mµu]?s\b)?', line))
        cells = [match[0].strip('"') for match in found]
        if len(cells) >= len(ends):
            ends = [match.end() for match in found]
            single = "  " not in line
        elif single and line.count(" ") == len(ends) - 1 and '"' not in line:
            cells = line.split(" ")
        elif not single:
            places = [int(np.argmin(np.abs(np.array(ends) - match.end()))) for match in found]
            if len(set(places)) == len(places):
                cells = [dict(zip(places, cells, strict=True)).get(p, "") for p in range(len(ends))]
        yield Row(number, cells)
