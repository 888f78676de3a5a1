"""`pointproc contrast`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pointproc import _workflow
from pointproc._errors import InputError, require_choice
from pointproc.archive.folder import is_archive
from pointproc.cli import printing
from pointproc.cli.output import Output
from pointproc.cli.running import read_units
from pointproc.questions.contrasts.contrast import contrast
from pointproc.questions.responses.psth import psth_along
from pointproc.questions.responses.raster import Raster, aligned_among
from pointproc.tables.account import Account
from pointproc.trains import Train, Trials
from pointproc.trains.conditions import (
    condition_names,
    level_text,
    side_of_zero,
    trials_by,
    with_label,
    within,
)

_Trains = dict[str, Train]
_Span = tuple[float, float]
_Windows = tuple[float, float, float, float]
_MOST_DRAWN = 24  # units


class _Sides(NamedTuple):
    """The two conditions, and what they are in words; for trials, also in time and by input."""

    first: _Trains
    second: _Trains
    words: str = ""
    spans: tuple[_Span, ...] = ()
    by: str = ""
    hint: str = ""  # for the terminal alone


def run(
    files: tuple[Path, ...],
    units: tuple[str, ...],
    seed: int,
    out: Path | None,
    overwrite: bool,
    figures: str | None,
    as_json: bool,
    by: str | None,
    before_after: bool,
    windows: _Windows | None,
    stimulus_duration: float | None,
    **reading: Any,
) -> None:
    if len(files) > 2:
        raise InputError("A contrast is of two conditions; give two files, or one with two trains.")
    if (by is not None) + before_after + bool(windows) + (len(files) == 2) > 1:
        raise InputError(
            "A contrast is of two conditions; give two files, --by or --before-after, or --windows."
        )
    if by is not None and not reading["inputs"]:  # it names a column
        reading["inputs"] = _if_not_stored(files[0], by.partition("=")[0])
    output = Output.checked(out, overwrite, figures)
    trains, *others = (read_units([file], units, reading, quiet=as_json) for file in files)
    stimulus = _workflow.describe_stimulus(stimulus_duration, trains.values())
    if windows:
        sides = _of_windows(trains, windows)
    elif others or not (by is not None or before_after or reading["align"]):
        sides = _of_trains(trains, others, files)
    else:
        sides = _of_trials(trains, by, before_after, stimulus_duration or math.inf)
    found = contrast(sides.first, sides.second, rng=seed)
    try:
        _print(found, sides.words + sides.hint if sides.spans else "", as_json=as_json)
    finally:  # even if nobody reads the answer to its end
        if output is not None:
            account = Account() if others else trains.account
            for file, each in zip(files, (trains, *others), strict=True) if others else ():
                account.add(each.account, f"{file.name}/")
            about = _workflow.describe_files(list(files), account) | stimulus
            found = found.assign_attrs(about, compared=sides.words)
            _write(found, trains, sides, output, quiet=as_json)


def _write(
    found: xr.Dataset, trains: _Trains, sides: _Sides, output: Output, *, quiet: bool
) -> None:
    from pointproc.report.folder import write_beside_contrast

    if sides.spans:
        found = _with_psths(found, aligned_among(trains), sides)
    output.write(found, write_beside_contrast, quiet=quiet)


def _with_psths(found: xr.Dataset, units: dict[str, Trials], sides: _Sides) -> xr.Dataset:
    """With what was compared, and the whole PSTHs of the units whose rates changed most clearly."""
    clearest = found["unit"].values[found["p_value"].sel(measure="rate").values.argsort()]
    shown = [name for name in found["unit"].values if name in clearest[:_MOST_DRAWN]]
    each = [psth_along(units[name], sides.by or None, "condition") for name in shown]
    time = max(each, key=lambda curves: curves.sizes["time"])["time"]
    on_one_axis = [curves.drop_vars("n_trials").interp(time=time) for curves in each]
    curves = xr.concat(on_one_axis, "shown", join="outer").astype("float32")
    curves = curves.rename({key: f"psth_{key}" for key in curves.data_vars})
    found = found.merge(curves.assign_coords(shown=np.array(shown, object)))
    spans = [limit for span in sides.spans for limit in span]
    event = each[0].attrs["event"]
    return found.assign_attrs(windows_s=spans, by=sides.by, event=event)


def _if_not_stored(file: Path, name: str) -> tuple[str, ...]:
    """The input to read. An archive's trains bring their own."""
    return () if is_archive(file) else (name,)


def _of_trains(first: _Trains, others: Sequence[_Trains], files: tuple[Path, ...]) -> _Sides:
    if not others and len(first) != 2:
        raise InputError(
            f"This file has {len(first)} trains; name the two conditions, as in --unit before "
            "--unit after, or give two files. For trials, pass --by or --before-after."
        )
    words = "The first condition is {}, and the second {}."
    if others and not len(first) == len(others[0]) == 1:
        return _Sides(first, others[0], words.format(*(file.name for file in files)))
    (before, one), (after, other) = [pair for each in (first, *others) for pair in each.items()]
    label = before if before == after else f"{before} to {after}"
    names = [file.name for file in files] if others else [before, after]
    return _Sides({label: one}, {label: other}, words.format(*names))


def _of_trials(units: _Trains, by: str | None, before_after: bool, until: float) -> _Sides:
    """The time after the event is counted `until` so many seconds."""
    aligned = aligned_among(units)
    fullest = max(aligned.values(), key=len)
    raster = Raster.of(fullest)
    event = fullest.event_name or "time 0"
    names = condition_names(fullest)
    stop = min(until, raster.stop)
    after = _each(aligned, partial(side_of_zero, after=True))
    if until < raster.stop:
        after = _each(after, partial(within, start=0, stop=until))
    if before_after or (by is None and not names):
        before = _each(aligned, partial(side_of_zero, after=False))
        if not before or not after:
            raise InputError(
                "These trials do not hold time on both sides of 0; cut them with --align and "
                "--window, as in --window -0.5 0.5."
            )
        words = (
            f"From before {event} to after it. The windows are {_span(raster.start, 0)} and "
            f"{_span(0, stop)}."
        )
        spans = (raster.start, 0.0), (0.0, stop)
        return _Sides(before, after, words, spans, hint=" --windows sets others.")
    if by is None and len(names) > 1:
        raise InputError(f"Choose the condition to compare, as in --by {names[0]}.")
    name, _, chosen = (by or names[0]).partition("=")
    offered = list(map(level_text, trials_by(fullest, name)))
    labels = chosen.split(",") if chosen else offered
    for label in labels:
        require_choice(f"value of {name}", label, offered)
    if len(set(labels)) != 2 or len(labels) != 2:
        raise InputError(
            f"A contrast is of two conditions, and {name} has {', '.join(offered[:20])}; choose "
            f"two, as in --by {name}={offered[0]},{offered[-1]}."
        )
    words = f"From {name} = {labels[0]} to {name} = {labels[1]}"
    start = raster.start
    if raster.has_baseline or until < raster.stop:  # in a baseline they cannot differ
        aligned, start = after, max(start, 0.0)
        words += f", after {event}"
    first, second = (_each(aligned, partial(with_label, name=name, label=x)) for x in labels)
    words += f". The window is {_span(start, stop)}."
    return _Sides(first, second, words, ((start, stop),), name)


def _of_windows(units: _Trains, limits: _Windows) -> _Sides:
    """Two spans of the trials."""
    aligned = aligned_among(units)
    first, second = limits[:2], limits[2:]
    is_apart = first[1] <= second[0] or second[1] <= first[0]
    if not (first[0] < first[1] and second[0] < second[1] and is_apart):
        raise InputError(
            "--windows needs two spans that do not overlap, each from its start to its stop, as "
            "in --windows -0.5 0 0.1 0.3."
        )
    raster = Raster.of(max(aligned.values(), key=len))
    sides, spans = [], []
    for start, stop in first, second:
        sides.append(_each(aligned, partial(within, start=start, stop=stop)))
        if not sides[-1]:
            raise InputError(
                f"The trials run from {_span(raster.start, raster.stop)}, and hold nothing of "
                f"{_span(start, stop)}; choose another span, or a wider --window."
            )
        spans.append((max(start, raster.start), min(stop, raster.stop)))
    words = f"The first window is {_span(*spans[0])}, and the second {_span(*spans[1])}."
    return _Sides(sides[0], sides[1], words, tuple(spans))


def _span(start: float, stop: float) -> str:
    return f"{start:.4g} to {stop:.4g} s"


def _each(units: dict[str, Trials], select: Callable[[Trials], Trials | None]) -> dict[str, Any]:
    selected = {name: select(trials) for name, trials in units.items()}
    return {name: trials for name, trials in selected.items() if trials is not None}


def _print(found: xr.Dataset, compared: str, *, as_json: bool) -> None:
    columns = ["first", "second", "difference", "lower", "upper", "p_value", "q_value"]
    results = {}
    for name in found["unit"].values.tolist():
        own = found.sel(unit=name)
        measures = own[columns].to_dataframe()[columns].to_dict("index")
        results[name] = {
            "summary": own["summary"].item(),
            "drifts": bool(own["drifts"]),
            **measures,
        }
    if as_json:
        printing.print_as_json({"units": results} | ({"compared": compared} if compared else {}))
        return
    if compared:
        printing.say(compared)
    for name, result in results.items():
        printing.say(f"\n{name}")
        printing.field("Answer", result["summary"])
        for measure in found["measure"].values.tolist():
            row = result[measure]
            if math.isnan(row["difference"]):
                continue
            interval = f"95% interval {row['lower']:.3g} to {row['upper']:.3g}"
            printing.field(
                "", f"{measure.replace('_', ' ')}: {row['difference']:+.3g} ({interval})"
            )
    if len(results) > 1:
        printing.say(f"\n{found.attrs['summary']} That count is corrected for their number.")
