"""NWB 2, in HDF5 or Zarr: a units table with its trials, and the series and tables of inputs.

What the fields of a time series mean is in `trains/raw/nwb.py`, which PyNWB's objects need too.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pointproc._arrays import floats
from pointproc._errors import InputError, require_choice, unknown
from pointproc.io.clusters import GOOD, MULTI, curated
from pointproc.io.containers.tree import Tree
from pointproc.io.found import Options, Units, add, option
from pointproc.io.observed import pauses, pauses_in_words, recorded, unrecorded_in_words
from pointproc.io.reader import Reader, Source
from pointproc.io.spans import ALWAYS, Span, in_spans, in_trials, joined, parted, without
from pointproc.tables import account
from pointproc.tables.clock import is_counting, rises
from pointproc.tables.column import Column, as_text
from pointproc.tables.raw_input import EVENTS, RECORDING, RawInput
from pointproc.trains.raw import nwb
from pointproc.trains.raw.objects import as_samples

# Spikes between the trials: so many must be expected, and under this share of them seen, for that
# time to count as cut from the file.
_FEWEST_EXPECTED, _STRAY_SHARE = 20, 0.002
_FEWEST_IN_A_PAUSE = 3  # trials
_MOST_LEVELS = 24  # of a condition
_NO_EVENTS = ("trials", "epochs", "invalid_times")
_NAME_COLUMNS = ("unit_name", "name")
_LABEL_COLUMNS = (
    *("quality", "unit_quality", "cluster_quality", "cluster_group", "KSLabel", "ks_label"),
    *("kilosort2_label", "bc_unitType", "label", "good"),
)


class Nwb(Reader):
    """The table at `/units`, or else the one that a processing module or an analysis holds."""

    name = "NWB"
    obeys = ("trials", "labels", "variable")

    def claims(self, source: Source) -> bool:
        tree = source.tree
        return tree is not None and (
            "nwb_version" in tree.attributes("") or tree.has("units/spike_times_index")
        )

    def read(self, source: Source, options: Options) -> Units:
        assert source.tree is not None
        tree = source.tree
        table = _units_table(source.tree, options)
        ids = [str(number) for number in tree.array(f"{table}/id")]
        names = _column(tree, table, _NAME_COLUMNS) or ids
        spikes = _ragged(tree, f"{table}/spike_times", len(ids))
        observed: list[Any] = [[]] * len(ids)
        if tree.has(f"{table}/obs_intervals"):
            observed = _ragged(tree, f"{table}/obs_intervals", len(ids))
        trials = _trials(tree, options)
        invalid = _spans(tree, "invalid_times")
        if options.aligns:
            invalid += _unrecorded(spikes, _spans(tree, "trials"), options)
        # What a file states of one unit holds; only several together can show it to be wrong.
        if sum(len(times) > 0 for times in spikes) > 1 or not any(map(len, observed)):
            if trials:
                invalid += _outside_the_sorting(spikes, trials, options)
                invalid += _paused(spikes, trials, options)
            elif options.aligns and (invalid or any(len(seen) > 1 for seen in observed)):
                invalid += _outside_the_sorting(spikes, _spans(tree, "trials"), options)
        units: Units = {}
        for number, name, times, seen in zip(ids, names, spikes, observed, strict=True):
            stated = [(start, stop) for start, stop in seen]
            spans = joined(stated, if_they_meet=options.aligns)
            if len(joined(stated, if_they_meet=False)) < len(stated):
                options.note("Observation intervals that overlap were joined.")
            spans = without(spans or [ALWAYS], invalid)
            found = in_trials(times, spans, trials) if trials else in_spans(times, spans)
            found.alias = number
            add(units, name or number, found)
        if dropped := sum(found.n_outside for found in units.values()):
            outside = "trials" if trials else "observation intervals"
            options.note(f"Left out {dropped} spikes outside the {outside}.")
        _offer(tree, options)
        if options.labels is None:
            return units
        # A column of flags, or of the share of quality tests passed, says only what is good.
        flags = {"True": GOOD, "1": GOOD, "1.0": GOOD, "False": MULTI}
        labels = [flags.get(label, label) for label in _column(tree, table, _LABEL_COLUMNS)]
        return curated(units, dict(zip(units, labels, strict=False)), options)


def _outside_the_sorting(spikes: list[Any], trials: list[Span], options: Options) -> list[Span]:
    """The time of any trials before the first spike of all, or after the last."""
    if not trials:
        return []
    stated = min(start for start, _ in trials), max(stop for _, stop in trials)
    start, stop = found = recorded(spikes, stated)
    if found == stated:
        return []
    n_outside = sum(last <= start or first >= stop for first, last in trials)
    options.note(f"{unrecorded_in_words(stated, found)} That leaves out {n_outside} trials.")
    options.account.leave_out(account.TRIAL, n_outside, "no unit was being recorded")
    return without([ALWAYS], [found])


def _paused(spikes: list[Any], trials: list[Span], options: Options) -> list[Span]:
    """Pauses that span several trials. A shorter silence may be the stimulus's doing."""
    found = []
    for start, stop in pauses(spikes):
        if (n_inside := sum(start <= a and b <= stop for a, b in trials)) >= _FEWEST_IN_A_PAUSE:
            found.append((start, stop))
            options.account.leave_out(account.TRIAL, n_inside, "no unit was being recorded")
    if found:
        options.note(pauses_in_words(found))
    return found


def _offer(tree: Tree, options: Options) -> None:
    """Enter what could be aligned to, or be an input."""
    series, tables = _time_series(tree), _tables_in(tree)
    offers = []
    for name in _columns_of(tree, tables["trials"]) if "trials" in tables else ():
        cells = _input_column(tree, f"{tables['trials']}/{name}")
        if cells is not None and name != "stop_time":
            offers.append((_kind_of_trials(cells), name))
    offers += [(account.EVENTS, name) for name in tables if name not in _NO_EVENTS]
    for name, place in series.items():
        types = [
            tree.attributes(each).get("neurodata_type", "")
            for each in (place, place.rpartition("/")[0])
        ]
        offers.append((account.EVENTS if nwb.are_events(*types) else account.SIGNAL, name))
    for kind, name in offers:
        flag = f"--align {name}" if kind == account.EVENTS else f"--input {name}"
        options.account.leave_out(kind, name, "not asked for", flag)
    named = [*series, *(name for name, place in tables.items() if place.startswith("events/"))]
    if named and not options.has_inputs:
        listed = ", ".join(named[:12]) + (", ..." if len(named) > 12 else "")
        options.note(f"It offers the series {listed}; to use one, pass --input {named[0]}.")


def _kind_of_trials(cells: Column) -> str:
    if cells.is_numeric and not cells.is_labels and rises(cells) and not is_counting(cells.values):
        return account.EVENTS
    return account.CONDITION if 1 < len(cells.coded.distinct) <= _MOST_LEVELS else account.COLUMN


def _units_table(tree: Tree, options: Options) -> str:
    tables = [place for place in tree.groups() if tree.has(f"{place}/spike_times")]
    if options.variable is not None:
        require_choice("units table", options.variable.strip("/"), tables)
        return options.variable.strip("/")
    if not tables:
        raise InputError(
            "It has no units table with spike times; sort the spikes, and add the units."
        )
    if len(tables) > 1:
        choice = f"{', '.join(tables)}; choose with {option('variable', 'NAME')}."
        if "units" not in tables:
            raise InputError(f"It has the units tables {choice}")
        options.note(f"Read the main one of the units tables {choice}")
    return "units" if "units" in tables else tables[0]


def _column(tree: Tree, table: str, names: tuple[str, ...]) -> list[str]:
    """The first of these columns that has one value for each unit, as text."""
    for name in names:
        if tree.has(f"{table}/{name}") and not tree.has(f"{table}/{name}_index"):
            return [as_text(cell) for cell in tree.array(f"{table}/{name}").tolist()]
    return []


def _ragged(tree: Tree, column: str, rows: int) -> list[Any]:
    """A column's rows: its index holds the end of each."""
    ends = tree.array(f"{column}_index").astype(np.int64)
    values = floats(tree.array(column))
    if len(ends) != rows or (np.diff(ends) < 0).any() or ends.max(initial=0) != len(values):
        raise InputError(f"{column}_index does not fit its column; export the file again.")
    return np.split(values, ends)[:-1]


def _trials(tree: Tree, options: Options) -> list[Span]:
    if options.aligns:
        return []
    trials = _spans(tree, "trials") if options.trials is not False else []
    trials, n_overlapping = parted(trials)
    if n_overlapping:
        options.note(
            f"{n_overlapping} trials overlap the next, and were shortened so that no spike counts "
            "twice."
        )
    if options.trials and not trials:
        raise InputError("It has no trials table; leave the trials option out.")
    if trials and options.trials is None:
        options.note(
            f"Cut into the file's {len(trials)} trials; for the whole recording pass "
            f"{option('trials', 'False')}, or to put time 0 at an event {option('align', 'NAME')}."
        )
    return trials


def _unrecorded(spikes: list[Any], trials: list[Span], options: Options) -> list[Span]:
    """The time outside the trials, if the file keeps spikes only within them."""
    spans = joined(trials)
    if len(spans) < 2:
        return []
    limits = np.ravel(spans)
    counts = sum(np.histogram(times[np.isfinite(times)], limits)[0] for times in spikes)
    counts = np.zeros(len(limits) - 1) + counts
    lengths = np.diff(limits)
    # The gaps between these limits are a trial and the time after it, by turns.
    rate_in_trials = counts[::2].sum() / lengths[::2].sum()
    expected = rate_in_trials * lengths[1::2].sum()
    seen = counts[1::2].sum()
    if expected < _FEWEST_EXPECTED or seen > _STRAY_SHARE * expected:
        return []
    options.note("It has no spikes between its trials, so that time is taken as not observed.")
    return without([ALWAYS], spans)


def _spans(tree: Tree, name: str) -> list[Span]:
    if not tree.has(f"intervals/{name}/start_time"):
        return []
    limits = (tree.array(f"intervals/{name}/{side}_time") for side in ("start", "stop"))
    return [(float(a), float(b)) for a, b in zip(*limits, strict=True) if b > a]


def nwb_input(tree: Tree, name: str) -> RawInput:
    """A table's own name stands for its times. A column of the trials needs no table's name."""
    series = _time_series(tree)
    tables = _tables_in(tree)
    if name in series or name.strip("/") in series.values():
        return _of_series(tree, name, series.get(name, name.strip("/")))
    if name in tables:
        return replace(_of_table(tree, name, tables[name], None), kind=EVENTS)
    columns = {
        column if table == "trials" else f"{table}.{column}": (table, column)
        for table, place in tables.items()
        for column in _columns_of(tree, place)
    }
    name = name.removeprefix("trials.")
    if name not in columns:
        offered = sorted([*series, *tables, *columns], key=lambda each: "." in each)
        raise unknown("series, table or column", name, offered, most=60)
    table, column = columns[name]
    return _of_table(tree, table, tables[table], column)


def _of_series(tree: Tree, name: str, place: str) -> RawInput:
    fields: dict[str, Any] = {}
    for field in nwb.FIELDS:
        if tree.has(f"{place}/{field}"):
            fields[field] = tree.array(f"{place}/{field}")
    for holder in (place, f"{place}/starting_time", f"{place}/data"):
        if tree.has(holder):
            about = tree.attributes(holder)
            fields |= {key: about[key] for key in nwb.ATTRIBUTES if key in about}
    if fields.get("neurodata_type") == "IndexSeries":
        fields["data"] = nwb.shown_frames(_template(tree, place), fields["data"])
    holder = tree.attributes(place.rpartition("/")[0]).get("neurodata_type", "")
    return nwb.of_series(name, fields, holder)


def _template(tree: Tree, series: str) -> Any:
    """The frames that an index series points into: a series of them, or a list of images."""
    if tree.has(f"{series}/indexed_timeseries/data"):
        return tree.array(f"{series}/indexed_timeseries/data")
    images = tree.referenced(f"{series}/indexed_images/order_of_images")
    return as_samples([tree.array(image) for image in images])


def _of_table(tree: Tree, table: str, place: str, chosen: str | None) -> RawInput:
    """Only a table of intervals has spans, by which trials find their rows."""
    found = {name: _input_column(tree, f"{place}/{name}") for name in _columns_of(tree, place)}
    columns = {name: cells for name, cells in found.items() if cells is not None}
    if chosen is not None and chosen not in columns:
        raise InputError(
            f"The column {chosen!r} has no number or label in each row; choose another."
        )
    clock, spans = "timestamp", None
    if "start_time" in columns:
        clock = "start_time"
        spans = floats([columns["start_time"].numbers, columns["stop_time"].numbers])
    origin = f"the NWB table {table}"
    return RawInput(columns, chosen or clock, spans, time_unit="s", clock=RECORDING, origin=origin)


def _input_column(tree: Tree, place: str) -> Column | None:
    """None for a column of references, or of arrays."""
    if not tree.has(place) or place.endswith("/timeseries"):
        return None
    values = tree.array(place)
    if values.ndim != 1 or values.dtype.names:
        return None
    if values.dtype.kind not in "biuf":
        values = np.array(list(map(as_text, values)), object)
    if not tree.has(f"{place}_index"):
        return Column.of(values)
    return Column.of(np.split(values, tree.array(f"{place}_index").astype(np.int64))[:-1])


def _time_series(tree: Tree) -> dict[str, str]:
    """The place of each series, by its name; by its whole path where names repeat."""
    clocks = ("timestamps", "starting_time")
    return _by_name([x for x in tree.groups() if any(tree.has(f"{x}/{clock}") for clock in clocks)])


def _tables_in(tree: Tree) -> dict[str, str]:
    """The place of each table of intervals or of events, wherever it is kept."""
    clocks = ("start_time", "timestamp")
    tables = _by_name(
        [x for x in tree.groups() if any(tree.has(f"{x}/{clock}") for clock in clocks)]
    )
    if "intervals/trials" in tables:
        tables["trials"] = tables.pop("intervals/trials")
    return tables


def _columns_of(tree: Tree, table: str) -> list[str]:
    """The names of a table's columns, its times first."""
    times = [x for x in ("start_time", "stop_time", "timestamp") if tree.has(f"{table}/{x}")]
    return list(dict.fromkeys([*times, *map(as_text, tree.attributes(table).get("colnames", []))]))


def _by_name(places: list[str]) -> dict[str, str]:
    names = [place.rpartition("/")[2] for place in places]
    return {
        name if names.count(name) == 1 else place: place
        for name, place in zip(names, places, strict=True)
    }
