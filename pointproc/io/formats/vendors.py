"""The binary files of acquisition systems, told by their first bytes and read through Neo."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, optional_module, require_choice
from pointproc.io.clusters import GOOD, MULTI, NOISE, curated
from pointproc.io.found import Options, RawTrain, Units, add
from pointproc.io.reader import Reader, Source
from pointproc.tables import account
from pointproc.tables.column import Column, as_text
from pointproc.tables.raw_input import EVENTS, RECORDING, RawInput

# Where Neo names a unit "channel#number", 0 holds the unsorted spikes and 255 the rejected ones.
_RESERVED = {"0": MULTI, "255": NOISE}


class _Vendor(Reader):
    """A format of Neo's. Several segments, as after a pause in the recording, become trials."""

    obeys = ("labels",)
    signatures: ClassVar[tuple[bytes, ...]]
    neo_class: ClassVar[str]

    def claims(self, source: Source) -> bool:
        return source.head.startswith(self.signatures)

    def arguments(self, path: Path) -> dict[str, Any]:
        """What Neo's class is given."""
        return {"filename": str(path)}

    def _opened(self, source: Source) -> Any:
        rawio = optional_module("neo.rawio", extra="neo")
        file = getattr(rawio, self.neo_class)(**self.arguments(source.path))
        file.parse_header()
        return file

    def event_channel(self, source: Source, name: str) -> RawInput:
        """One of the file's channels of events, markers or intervals, as an input."""
        file = self._opened(source)
        names = [str(channel["name"]) for channel in file.header["event_channels"]]
        require_choice("event channel", name, names)
        parts = [
            _events(file, segment, names.index(name)) for segment in range(file.segment_count(0))
        ]
        times, codes = (np.concatenate(each) for each in zip(*parts, strict=True))
        return RawInput(
            times=times,
            codes=Column("", list(map(as_text, codes))) if len(codes) == len(times) else None,
            kind=EVENTS,
            clock=RECORDING,
            origin=f"event channel {name}",
        )

    def read(self, source: Source, options: Options) -> Units:
        file = self._opened(source)
        segments = range(file.segment_count(0))
        units: Units = {}
        labels = {}
        for index, channel in enumerate(file.header["spike_channels"]):
            parts = [_spikes(file, segment, index) for segment in segments]
            if twin := _waveforms_of(channel, parts, file):
                options.note(f"{channel['name']} holds the waveforms of {twin}, and was left out.")
                options.account.leave_out(account.UNIT, 1, "the waveforms of another")
                continue
            if _is_another_wire(str(channel["name"]), parts, units):
                options.note(
                    "Each unit is listed for every wire of its electrode, and was read once."
                )
                options.account.leave_out(account.UNIT, 1, "the same spikes on another wire")
                continue
            name = add(units, str(channel["name"]), RawTrain(parts, "s", len(parts) > 1))
            _, mark, number = f"{channel['id']} {channel['name']}".rpartition("#")
            labels[name] = _RESERVED.get(number.partition(" ")[0], GOOD) if mark else GOOD
        if not units and len(file.header["event_channels"]):
            options.note("It has no sorted spikes, so its event channels were read as units.")
            for index, channel in enumerate(file.header["event_channels"]):
                parts = [_events(file, segment, index)[0] for segment in segments]
                add(units, str(channel["name"]), RawTrain(parts, "s", len(parts) > 1))
        elif not options.has_inputs and len(file.header["event_channels"]):
            names = [str(channel["name"]) for channel in file.header["event_channels"]]
            options.note(
                f"It offers the events {', '.join(names[:12])}; to use one, pass --input "
                f"{names[0]}."
            )
        for channel in file.header["event_channels"] if labels else ():
            name = str(channel["name"])
            options.account.leave_out(account.EVENTS, name, "not asked for", f"--align {name}")
        return curated(units, labels, options)


def _is_another_wire(name: str, parts: list[Floats], units: Units) -> bool:
    """Neo names a Neuralynx unit "electrode#wire#cluster", and gives it for each wire."""
    electrode, *rest = name.split("#")
    return len(rest) == 2 and any(
        other.startswith(f"{electrode}#")
        and other.endswith(f"#{rest[-1]}")
        and all(map(np.array_equal, parts, found.parts))
        for other, found in units.items()
    )


def _waveforms_of(channel: Any, parts: list[Floats], file: Any) -> str | None:
    """The unit whose spikes these are, if a file keeps a unit's waveforms as a second variable."""
    if not channel["wf_sampling_rate"]:
        return None
    for index, other in enumerate(file.header["spike_channels"]):
        if other["wf_sampling_rate"] or file.spike_count(0, 0, index) != len(parts[0]):
            continue
        is_named_so = str(channel["name"]).startswith(str(other["name"]))
        if is_named_so or (
            len(parts[0]) and np.allclose(_spikes(file, 0, index), parts[0], 0, 1e-3)
        ):
            return str(other["name"])
    return None


def _spikes(file: Any, segment: int, index: int) -> Floats:
    ticks = file.get_spike_timestamps(0, segment, index, None, None)
    if len(ticks) < (promised := file.spike_count(0, segment, index)):
        raise InputError(f"It is cut short: {len(ticks)} of a unit's {promised} spikes are there.")
    return floats(file.rescale_spike_timestamp(np.array(ticks), "float64"))


def _events(file: Any, segment: int, index: int) -> tuple[Floats, Any]:
    """Their times, and their codes."""
    ticks, _, codes = file.get_event_timestamps(0, segment, index, None, None)
    times = floats(file.rescale_event_timestamp(np.array(ticks), "float64", index))
    return times, np.asarray([] if codes is None else codes, object)


class NeuroExplorer(_Vendor):
    name = "NeuroExplorer"
    signatures = (b"NEX1",)
    neo_class = "NeuroExplorerRawIO"


class Plexon(_Vendor):
    name, neo_class = "Plexon", "PlexonRawIO"

    def claims(self, source: Source) -> bool:
        return source.head.startswith(b"PLEX") and b"\x00" in source.head[:8]

    def arguments(self, path: Path) -> dict[str, Any]:
        return {"filename": str(path), "progress_bar": False}


class Spike2(_Vendor):
    name, neo_class = "Spike2", "Spike2RawIO"

    def claims(self, source: Source) -> bool:
        return source.head[2:9] == b"(C) CED"


class Blackrock(_Vendor):
    name = "Blackrock"
    signatures = (b"NEURALEV", b"BREVENTS")
    neo_class = "BlackrockRawIO"


class Neuralynx(_Vendor):
    name, signatures, neo_class = "Neuralynx", (b"######## Neuralynx",), "NeuralynxRawIO"

    def arguments(self, path: Path) -> dict[str, Any]:
        # The recording's own clock, so that the files of one session stay in step.
        only = {"include_filenames": [path.name], "keep_original_times": True}
        return {"dirname": str(path.parent), **only}


class Closed(Reader):
    """Newer files, which Neo reads only by running the vendor's own library, or not at all."""

    name = "a vendor's closed format"
    _EXPORTS: ClassVar = {".nex5": ".nex", ".pl2": ".plx or .nex", ".smrx": ".smr"}

    def claims(self, source: Source) -> bool:
        binary = b"\x00" in source.head
        return source.head.startswith(b"NEX5") or (
            binary and source.path.suffix.lower() in self._EXPORTS
        )

    def read(self, source: Source, options: Options) -> Units:
        kind = ".nex5" if source.head.startswith(b"NEX5") else source.path.suffix.lower()
        maker = {".nex5": "NeuroExplorer", ".pl2": "Plexon", ".smrx": "Spike2"}[kind]
        raise InputError(f"{maker}'s {kind} is not read; export it as {self._EXPORTS[kind]}.")


VENDORS = (NeuroExplorer(), Plexon(), Spike2(), Blackrock(), Neuralynx(), Closed())


def vendor_of(source: Source) -> _Vendor | None:
    """The reader of a file that Neo can open."""
    return next((x for x in VENDORS if isinstance(x, _Vendor) and x.claims(source)), None)
