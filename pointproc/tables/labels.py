"""Labels as people type them, and the codes that tell one kind of event from another."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from pointproc._errors import InputError, unknown, warn
from pointproc.tables import headers
from pointproc.tables.column import Column
from pointproc.tables.raw_input import RawInput

CODE = "code"
_RARE = 1 / 3  # of the common spelling's count
_MOST_KINDS = 60  # of events; a column with more describes each one
_MOST_LISTED = 8


def common_spellings(counts: Mapping[str, int]) -> tuple[dict[str, str], list[str]]:
    """For each label that differs from a commoner one in case, spacing or Unicode form alone, that
    one; and notes. Two that differ in case, and are both common, may be meant, and stay apart."""
    merged, notes = {}, []
    commonest: dict[tuple[str, ...], str] = {}
    for label in sorted(counts, key=lambda each: -counts[each]):
        usual = commonest.setdefault(_loosely(label), label)
        if label == usual:
            continue
        if _plain(label) == _plain(usual) or counts[label] <= _RARE * counts[usual]:
            merged[label] = usual
            rare, common = (f"{each!r} ({counts[each]})" for each in (label, usual))
            notes.append(f"The label {rare} was merged with {common}.")
        else:
            notes.append(f"The labels {label!r} and {usual!r} are both common, and stay apart.")
    return merged, notes


def spelt_alike(labels: list[str]) -> list[str]:
    """Each label in its common spelling, with a warning of any that is changed."""
    merged, notes = common_spellings(Counter(labels))
    for note in notes:
        warn(note)
    return [merged.get(label, label) for label in labels]


def _plain(label: str) -> str:
    """As it looks: what no reader could tell apart is the same."""
    letters = unicodedata.normalize("NFC", label)
    return " ".join("".join(x for x in letters if unicodedata.category(x) != "Cf").split())


def _loosely(label: str) -> tuple[str, ...]:
    """Without its case and spaces; but "1 12" is not "11 2"."""
    letters = unicodedata.normalize("NFKC", _plain(label)).casefold().replace(" ", "")
    return letters, *re.findall(r"[0-9]+", label)


def picked(raw: RawInput, name: str, wanted: Collection[str]) -> RawInput:
    """Only the rows that have one of these values in a column, or as their code."""
    offered = _labelled(raw)
    if (found := raw.column_named(name) or name) not in offered:
        raise unknown("column", name, offered)
    typed = _codes_in(offered[found])
    codes = spelt_alike(typed)
    spellings = dict(zip(typed, codes, strict=True))
    wanted = [spellings.get(value, value) for value in wanted]
    for value in set(wanted) - set(codes):
        raise unknown(f"value of {found}", value, dict.fromkeys(codes))
    if raw.samples is not None:
        raise InputError(f"It is a signal, so no events can be picked by {found}; leave that out.")
    rows = np.flatnonzero(np.isin(codes, list(wanted)))
    note = f"{len(rows)} of {len(codes)} rows, whose {found} is {' or '.join(wanted)}"
    origin, n_unpicked = f"{raw.origin} ({note})".lstrip(), raw.n_unpicked + len(codes) - len(rows)
    return replace(raw.only(rows), origin=origin, picked_by=found, n_unpicked=n_unpicked)


def warn_of_pooled_kinds(raw: RawInput, used: Collection[str] = ()) -> None:
    """Of a log of events, unless the column that tells their kinds apart is `used`.

    A table of trials, or a column that names its own event, has one kind.
    """
    is_of_one_kind = raw.chosen is not None and not headers.is_plain_time(raw.chosen)
    clocks = [name for name in raw.columns if headers.is_time(name) or headers.is_onset(name)]
    is_of_one_kind |= bool(clocks) and not any(map(headers.is_plain_time, clocks))
    if is_of_one_kind or raw.spans is not None or raw.picked_by:
        return
    for name, cells in _labelled(raw).items():
        may_be_code = headers.is_code(name) or not cells.is_numeric or name.isdecimal()
        if name in used or name == raw.chosen or not may_be_code or not cells.is_labels:
            continue
        counts = Counter(_codes_in(cells)).most_common()
        if 1 < len(counts) <= _MOST_KINDS:
            listed = ", ".join(f"{code} ({count})" for code, count in counts[:_MOST_LISTED])
            warn(
                f"Events of {len(counts)} kinds are pooled: {name} is {listed}. To pick one, add "
                f"@{name}={counts[0][0]} to their place; or give {name} as an input."
            )
            return


def _labelled(raw: RawInput) -> dict[str, Column]:
    return raw.columns | ({} if raw.codes is None else {CODE: raw.codes})


def _codes_in(cells: Column) -> list[str]:
    return cells.labels or cells.row_names()
