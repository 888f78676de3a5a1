"""How well an input can be decoded: each fifth of the data, by a decoder fitted to the rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pointproc import _batch
from pointproc._arrays import Flags, Floats, Integers, floats, labelled
from pointproc._errors import InputError, collecting, warn
from pointproc._version import __version__
from pointproc._words import counted, p_text, rounded
from pointproc.questions.decoding import path
from pointproc.questions.decoding.design import Design
from pointproc.questions.decoding.fitting import fit_decoder
from pointproc.questions.decoding.label_fit import fit_labels
from pointproc.questions.maps import shifting
from pointproc.questions.maps.course import Course, input_of, one_course
from pointproc.questions.maps.grid import Grid
from pointproc.questions.maps.levels import values_of
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.folds import FOLDS
from pointproc.trains.inputs import Signal
from pointproc.trains.population import Population, observed_during, population_of, trials_of
from pointproc.validation.verdict import LEVEL

N_SHUFFLES = 999
FOLD = "held_out_fold"
_MOST_MOMENTS = 20_000  # in the test of a path


def score_decoder(
    units: Mapping[str, Train], input: str, *, causal: bool, seed: int, jobs: int | None
) -> xr.Dataset:
    """What was decoded beside the truth, with the scores and their `summary` as attributes."""
    population, rng = population_of(units), np.random.default_rng(seed)
    given = input_of(population, input)
    if isinstance(given, Signal):
        found = _of_signal(population, input, given.circular, causal, rng, jobs)
    else:
        if causal:
            warn("--causal had no effect: the accuracy over time always uses only earlier spikes.")
        found = _of_condition(population, input, rng, jobs)
    about = {"input": input, "kind": given.kind, "n_units": len(population), "seed": seed}
    notes = dict.fromkeys(note for train in population.values() for note in train.notes)
    return found.assign_attrs(about, version=__version__, warnings=list(notes))


def is_decoding(thing: object) -> bool:
    """Whether it is what `score_decoder` gave."""
    return isinstance(thing, xr.Dataset) and FOLD in thing and "truth" in thing


def _p_value(observed: float, by_chance: Floats) -> float:
    """The chance of so high a score.

    Each pair of folds meets twice, once as teacher and once as pupil. That doubles the variance of
    a held-out score, over that of scores for which the truth alone is rearranged.
    """
    widened = by_chance.mean() + np.sqrt(2) * (by_chance - by_chance.mean())
    return float(1 + (widened >= observed - 1e-12).sum()) / (1 + len(by_chance))


def _verdict(name: str, p_value: float) -> str:
    can = "can be decoded" if p_value < LEVEL else "is not decoded better than by chance"
    return f"{name} {can} ({p_text(p_value, N_SHUFFLES)})."


def _of_signal(
    units: Population, name: str, circular: bool, causal: bool, rng: Any, jobs: int | None
) -> xr.Dataset:
    course = one_course(units, name)
    grid = Grid.around(course.values, circular=circular)
    splits, guard = _splits(course, grid)
    tasks = {str(k): (*split, name, causal) for k, split in enumerate(splits)}
    folds = dict(_batch.run(_decoded_signal, tasks, jobs, None))
    pieces = []
    for fold in range(len(splits)):
        piece = folds[str(fold)]
        if course.clock.n_trials:
            before = sum(len(next(iter(x.values())).parts) for _, x in splits[:fold])
            piece["trial"] = before + piece.get("trial", xr.zeros_like(piece["time"], int))
            piece = piece.set_coords("trial")
        pieces.append(piece.assign({FOLD: ("time", np.full(piece.sizes["time"], fold))}))
    found = xr.concat(pieces, "time")
    truth, estimate = found["truth"].to_numpy(), found["estimate"].to_numpy()

    def errors(true: Floats, decoded: Floats) -> Floats:
        return floats(np.linalg.norm(grid.axes[0].difference(decoded, true), axis=-1))

    found["error"] = labelled("time", errors(truth, estimate), "distance to the truth", "as given")
    some = np.arange(0, len(truth), 1 + len(truth) // _MOST_MOMENTS)
    shifts = shifting.shifted(np.arange(len(truth)), some, shifting.pieces_for(truth, circular))
    by_chance = [errors(truth[shifts(rng, 1)[0]], estimate[some]) for _ in range(N_SHUFFLES)]
    means = floats([each.mean() for each in by_chance])
    p_value = _p_value(-float(found["error"][some].mean()), -means)
    error, chance = float(found["error"].median()), float(np.median(by_chance[:100]))
    coverage, unit = float(found["covered"].mean()), " rad" if circular else ""
    summary = (
        f"{_verdict(name, p_value)} From {counted(len(units), 'unit')}, on held-out stretches, the "
        f"median error is {rounded(error, 3)}{unit}, and by chance {rounded(chance, 3)}{unit}. The "
        f"95% region holds the truth {coverage:.0%} of the time."
    )
    scores = {"error": error, "chance": chance, "coverage": coverage, "p_value": p_value}
    return found.assign_attrs(scores, summary=summary, causal=int(causal), guard_s=guard)


def _splits(course: Course, grid: Grid) -> tuple[list[tuple[Population, Population]], float]:
    """For each fold, the units in the rest of the time and in it; and the seconds between those."""
    units, clock, steps = Population(course.units), course.clock, course.samples
    if clock.n_trials:
        if clock.n_trials < FOLDS:
            raise InputError(f"There are {clock.n_trials} trials; give {FOLDS} or more.")
        every = np.arange(clock.n_trials)
        folds = np.array_split(every, FOLDS)
        return [(trials_of(units, np.setdiff1d(every, x)), trials_of(units, x)) for x in folds], 0.0
    known = np.flatnonzero(grid.cells_of(course.values) >= 0)
    folds = [some for some in np.array_split(known, FOLDS) if len(some)]
    # So that a decoder cannot just carry on from next door.
    n_steps = shifting.steps_to_forget(course.values[known], grid.axes[0].circular)
    guard = n_steps * float(np.median(steps.widths))
    splits = []
    for fold in folds:
        start, stop = steps.starts[fold[0]] + clock.zero, steps.stops[fold[-1]] + clock.zero
        rest = observed_during(units, [(-np.inf, start - guard), (stop + guard, np.inf)])
        held = observed_during(units, [(start, stop)])
        splits.append((rest, Population({x: held[x] for x in held if x in rest})))
    return splits, guard


def _decoded_signal(rest: Population, held: Population, name: str, causal: bool) -> xr.Dataset:
    """The moments at which the truth is known."""
    decoder = fit_decoder(rest, name)
    assert isinstance(decoder, path.PathDecoder)
    found, course = decoder.decode(held, causal=causal), Course(held, name)
    trials = found["trial"].to_numpy() if "trial" in found.coords else 0
    truth = course.at(found["time"].to_numpy() - course.clock.zero + course.clock.stride * trials)
    posterior = found["posterior"].to_numpy().reshape(len(truth), -1)
    covered = path.covers(posterior, decoder.grid.cells_of(truth))
    kept = found[["estimate"]]
    kept["truth"] = labelled(("time", "channel"), truth, name, found["estimate"].attrs["units"])
    kept["covered"] = labelled("time", covered, "whether the 95% region holds the truth", "1")
    return kept.isel(time=np.isfinite(truth).all(axis=1))


def _of_condition(units: Population, name: str, rng: Any, jobs: int | None) -> xr.Dataset:
    design = Design.of(units, name, FOLDS)
    if any(map(design.has_lone_block, units)):
        raise InputError(
            f"All the trials of some {name} come in one block, so no test can tell it from the "
            "units' drift. If the file only lists them so, put them back in the order of the "
            "recording; else use a session in which each value comes back later."
        )
    folds = {unit: design.folds(unit) for unit in units}
    tasks, kinds, numbers, fold_of = {}, [], [], []
    for fold in range(FOLDS):
        own, rows = design.joint_trials({unit: each == fold for unit, each in folds.items()})
        if len(own):
            tasks[str(fold)] = units, name, design.without(folds, fold), rows
            kinds.append(own)
            numbers.append(next(iter(rows.values())))
            fold_of.append(np.full(len(own), fold))
    decoded = dict(_batch.run(_decoded_condition, tasks, jobs, None))
    trial = np.concatenate(numbers) if design.are_joint else np.arange(sum(map(len, kinds)))
    order = np.argsort(trial)
    truth, in_fold = design.kinds[np.concatenate(kinds), 0][order], np.concatenate(fold_of)[order]
    # Folds may have chosen different bins; the coarsest ends are among the others'.
    times = min((each["time"] for each in decoded.values()), key=len)
    by_fold = [decoded[fold].sel(time=times, method="nearest").to_numpy() for fold in tasks]
    over_time = np.concatenate(by_fold)[order]

    blocks = np.arange(len(truth))
    if in_blocks := any(map(design.comes_in_blocks, units)):
        first = next(iter(units))
        blocks = design.blocks(first) if design.are_joint else truth * FOLDS + in_fold
    found = _scores_of_labels(name, design, truth, over_time, blocks, len(units), rng)
    found[FOLD] = ("trial", in_fold)
    found = found.assign_coords(trial=trial[order], time=times)
    if design.levels.borders is not None:
        given = floats(values_of(next(iter(units.values())), name))
        found = _as_numbers(found, given[trial[order]] if design.are_joint else found["truth"].data)
    return found.assign_attrs(in_blocks=int(in_blocks), are_joint=int(design.are_joint))


def _as_numbers(found: xr.Dataset, truth: Floats) -> xr.Dataset:
    """For a number that was put in ranges: its own values, and the error in its own unit."""
    estimate = found["posterior"].to_numpy() @ found["label"].to_numpy()
    found["truth"].data, found["estimate"].data = truth, estimate
    error, guess = (float(np.median(np.abs(x - truth))) for x in (estimate, np.median(truth)))
    more = (
        f" Those figures are for {found.sizes['label']} ranges of the number. Its median error is "
        f"{rounded(error, 3)}, and that of always guessing the median is {rounded(guess, 3)}."
    )
    return found.assign_attrs(error=error, summary=found.attrs["summary"] + more)


def _decoded_condition(
    units: Population, name: str, rest: Design, rows: Mapping[str, Integers]
) -> xr.DataArray:
    """A unit that has no trial to give is unobserved in that one."""
    with collecting():
        decoder = fit_labels(units, name, rest)
    held = {}
    for unit, train in units.items():
        unobserved = SpikeTrain([], start=0, stop=0)
        parts = (
            train.parts[row].without_inputs() if row >= 0 else unobserved for row in rows[unit]
        )
        held[unit] = Trials(parts)
    return decoder.decode(held, causal=True)["posterior"]


def _chance(chosen: Integers, truth: Integers, shuffles: Integers, *, is_moved: Flags) -> float:
    """How often a choice fits any trial's label; or its neighbours', if drift makes that more.

    A label that a shuffle left in its place would count the decoder's own skill as chance.
    """
    of_any = np.mean(np.bincount(truth, minlength=chosen.max() + 1)[chosen]) / len(truth)
    of_neighbours = np.sum((chosen == shuffles) & is_moved) / max(is_moved.sum(), 1)
    return float(max(of_any, of_neighbours))


def _scores_of_labels(
    name: str,
    design: Design,
    truth: Integers,
    over_time: Floats,
    blocks: Integers,
    n_units: int,
    rng: np.random.Generator,
) -> xr.Dataset:
    values, posterior = design.levels.as_array, over_time[:, -1]
    chosen = posterior.argmax(axis=1)
    _, firsts, block_of = np.unique(blocks, return_index=True, return_inverse=True)
    among = len(values) if design.are_joint else len(firsts)  # joined trials have no order in time
    orders = shifting.nearby_orders(np.arange(len(firsts)), among, rng, N_SHUFFLES)
    shuffles = truth[firsts][orders][:, block_of]
    by_chance = floats(np.mean(chosen == shuffles, axis=1))
    accuracy = float(np.mean(chosen == truth))
    chance = _chance(chosen, truth, shuffles, is_moved=orders[:, block_of] != block_of)
    p_value, confidence = _p_value(accuracy, by_chance), float(posterior.max(axis=1).mean())
    confusion = np.zeros((len(values), len(values)), np.int64)
    np.add.at(confusion, (truth, chosen), 1)
    so_far = (over_time.argmax(axis=2) == truth[:, None]).mean(axis=0)
    variables = {
        "truth": labelled("trial", values[truth], name, "as given"),
        "estimate": labelled("trial", values[chosen], f"decoded {name}", "as given"),
        "posterior": labelled(("trial", "label"), posterior, "probability", "1"),
        "confusion": labelled(("label", "decoded"), confusion, "held-out trials", "1"),
        "accuracy": labelled("time", so_far, "share decoded rightly from the spikes so far", "1"),
    }
    verdict = _verdict(name, p_value)
    if p_value >= LEVEL and _p_value(1.0, np.mean(truth == shuffles, axis=1)) >= LEVEL:
        verdict = (
            f"{name} cannot be tested: in {len(firsts)} blocks, even perfect decoding could be "
            f"drift. Record {shifting.FEWEST_BLOCKS} blocks or more."
        )
    summary = (
        f"{verdict} From {counted(n_units, 'unit')}, {accuracy:.0%} of "
        f"{len(truth)} held-out trials are decoded rightly, and by chance {chance:.0%}. The "
        f"decoder's own confidence averages {confidence:.0%}."
    )
    scores = {"accuracy": accuracy, "chance": chance, "confidence": confidence, "p_value": p_value}
    coords = {"label": values, "decoded": values}
    return xr.Dataset(variables, coords, scores | {"summary": summary})
