"""`pointproc contrast`."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from pointproc._errors import InputError, require_choice
from pointproc.archive.folder import is_archive
from pointproc.cli import printing
from pointproc.cli.running import read_units
from pointproc.questions.contrasts.contrast import contrast
from pointproc.questions.responses.raster import Raster, aligned_among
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
_Windows = tuple[float, float, float, float]


def run(
    files: tuple[Path, ...],
    units: tuple[str, ...],
    seed: int,
    as_json: bool,
    by: str | None,
    before_after: bool,
    windows: _Windows | None,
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
    first, *others = (read_units([file], units, reading, quiet=as_json) for file in files)
    compared = ""
    if windows:
        first, second, compared = _of_windows(first, windows)
    elif others or not (by is not None or before_after or reading["align"]):
        first, second = _of_trains(first, others)
    else:
        first, second, compared = _of_trials(first, by, before_after)
    _print(contrast(first, second, rng=seed), compared, as_json=as_json)


def _if_not_stored(file: Path, name: str) -> tuple[str, ...]:
    """The input to read. An archive's trains bring their own."""
    return () if is_archive(file) else (name,)


def _of_trains(first: _Trains, others: list[_Trains]) -> tuple[_Trains, _Trains]:
    if not others and len(first) != 2:
        raise InputError(
            f"This file has {len(first)} trains; name the two conditions, as in --unit before "
            "--unit after, or give two files. For trials, pass --by or --before-after."
        )
    if others and not len(first) == len(others[0]) == 1:
        return first, others[0]
    (before, one), (after, other) = [pair for each in (first, *others) for pair in each.items()]
    label = before if before == after else f"{before} to {after}"
    return {label: one}, {label: other}


def _of_trials(units: _Trains, by: str | None, before_after: bool) -> tuple[_Trains, _Trains, str]:
    """The two sides, and what they are in words."""
    aligned = aligned_among(units)
    fullest = max(aligned.values(), key=len)
    event = fullest.event_name or "time 0"
    names = condition_names(fullest)
    if before_after or (by is None and not names):
        before, after = (_each(aligned, partial(side_of_zero, after=x)) for x in (False, True))
        if not before or not after:
            raise InputError(
                "These trials do not hold time on both sides of 0; cut them with --align and "
                "--window, as in --window -0.5 0.5."
            )
        raster = Raster.of(fullest)
        spans = f"The windows are {_span(raster.start, 0)} and {_span(0, raster.stop)}"
        return before, after, f"From before {event} to after it. {spans}; --windows sets others."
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
    if Raster.of(fullest).has_baseline:  # in which they cannot differ
        aligned = _each(aligned, partial(side_of_zero, after=True))
        words += f", after {event}"
    first, second = (_each(aligned, partial(with_label, name=name, label=x)) for x in labels)
    return dict(first), dict(second), f"{words}."


def _of_windows(units: _Trains, limits: _Windows) -> tuple[_Trains, _Trains, str]:
    """The same, for two spans of the trials."""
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
        spans.append(_span(max(start, raster.start), min(stop, raster.stop)))
    return sides[0], sides[1], f"The first window is {spans[0]}, and the second {spans[1]}."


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
