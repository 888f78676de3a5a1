"""The text that Multi Channel Systems' MC_DataTool writes of spikes."""

import re

from pointproc._arrays import floats
from pointproc._errors import InputError
from pointproc.io.found import MOST_TEXT_BYTES, Options, RawTrain, Units, add, require_size
from pointproc.io.reader import Reader, Source
from pointproc.tables.time_units import is_time_unit

_HEADING = re.compile(r"^t\s*\t(.*)\n\s*\[(\w+)\].*$", re.MULTILINE)
_LONGEST_SAMPLE = 0.2  # ms: rows that come sooner are those of one waveform


class McDataTool(Reader):
    """A block for each channel, under a row of names and one of units.

    An empty line follows each spike, which may have a row for each sample of its waveform.
    """

    name = "MC_DataTool's text"

    def claims(self, source: Source) -> bool:
        return source.head.removeprefix(b"\xef\xbb\xbf").startswith(b"MC_DataTool")

    def read(self, source: Source, options: Options) -> Units:
        require_size(source.path.stat().st_size, MOST_TEXT_BYTES, "bytes of text")
        _, *pieces = _HEADING.split(source.path.read_text("latin-1"))
        units: Units = {}
        for names, time_unit, block in zip(*[iter(pieces)] * 3, strict=True):
            stream, *others = (name.strip() for name in names.split("\t"))
            if not stream.casefold().startswith("spike") or not is_time_unit(time_unit):
                raise InputError(
                    f"It holds the stream {stream!r}, not spikes; export a Spikes stream."
                )
            for number, times in _by_unit(block, "Unit" in others, options).items():
                channel = stream.split()[-1]
                name = f"{channel}/{number}" if number else channel
                add(units, name, RawTrain([floats(times)], time_unit))
        return units


def _by_unit(block: str, has_units: bool, options: Options) -> dict[int, list[float]]:
    """The times of each sorted unit. Unit 0 holds the spikes that were not sorted."""
    found: dict[int, list[float]] = {}
    for spike in filter(None, re.split(r"\n\s*\n", block.strip().replace(",", "."))):
        rows = [line.split() for line in spike.splitlines()]
        first = float(rows[0][0])
        last = float(rows[-1][0])
        if len(rows) > 1 and last - first < _LONGEST_SAMPLE * len(rows):
            options.note("Its spikes are waveforms, and each was timed at its first sample.")
            rows = rows[:1]
        for row in rows:
            number = int(row[2]) if has_units and len(row) > 2 else 0
            found.setdefault(number, []).append(float(row[0]))
    return dict(sorted(found.items())) or {0: []}
