"""Learning a signal's decoder: its step, the spikes' lead, the units, and then its calibration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError
from pointproc.questions.decoding import path
from pointproc.questions.decoding.firing import Firing, Seen, fit_firing
from pointproc.questions.decoding.motion import Motion
from pointproc.questions.decoding.path import Calibration, Filter, PathDecoder, Spikes
from pointproc.questions.maps import smoothing
from pointproc.questions.maps.course import Course, courses_of
from pointproc.questions.maps.grid import Grid
from pointproc.trains.folds import FOLDS
from pointproc.trains.one_clock import Steps
from pointproc.trains.population import Population

_MOVE = 0.5  # of a bin, on average, in one step
_FEWEST_SAMPLES, _FEWEST_STEPS = 100, 500
_LEADS = np.r_[0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64]  # steps, either way
_LONGEST_LEAD = 0.5  # seconds
_MODERATE_WIDTH, _NEAR_THE_PATH = 0.05, 0.01  # as shares of the arena's side
_POWERS = 0.7 ** np.arange(-1, 11)
_FIRST_POWER = 2
_HELD_OUT_STEPS, _RUNS = 6000, 30  # on which the decoder is tried, and in so many runs

Run = Callable[[Callable[..., Any], dict[str, tuple[Any, ...]]], dict[str, Any]]


@dataclass(frozen=True, eq=False)
class _Session:
    """A course in the decoder's steps."""

    course: Course
    seen: Seen
    spikes: dict[str, Spikes]

    @classmethod
    def of(cls, course: Course, grid: Grid, step: float) -> "_Session":
        steps, clock = Steps.over(course.windows, step), course.clock
        cells = grid.cells_of(course.at(steps.centres))
        if (cells < 0).all():
            raise InputError(
                f"It is not known while unit {next(iter(course.units))!r} is observed."
            )
        folds = smoothing.folds_along(steps.widths * (cells >= 0))
        units = course.units.items()
        spikes = {name: (np.sort(clock.spikes(x)), clock.windows(x)) for name, x in units}
        return cls(course, Seen(steps, cells, folds), spikes)


class _HeldOut(NamedTuple):
    """Steps of one fold, with the likelihood by the others' fields, and the true cells."""

    steps: Steps
    logs: Any
    cells: Integers


def fit_path(units: Population, name: str, circular: bool, run: Run) -> PathDecoder:
    """`run` does a task for each unit."""
    courses = courses_of(units, name)
    values = np.vstack([course.values for course in courses])
    grid = Grid.around(values, circular=circular)
    cells = grid.cells_of(values)
    if (cells >= 0).sum() < _FEWEST_SAMPLES:
        raise InputError(
            f"It has {(cells >= 0).sum()} samples while the units are observed, and a decoder "
            f"needs {_FEWEST_SAMPLES}; use a longer recording."
        )
    step = _step_for(max(courses, key=lambda course: len(course.samples)), grid)
    sessions = [_Session.of(course, grid, step) for course in courses]
    lead = _lead_of(sessions, grid, step)
    tasks = {
        unit: (grid, session.seen._replace(steps=session.seen.steps.moved(-lead)), *spikes)
        for session in sessions
        for unit, spikes in session.spikes.items()
    }
    fits = run(fit_firing, tasks)

    paths = []
    for session in sessions:
        steps = session.seen.steps
        paths += np.split(session.course.at(steps.centres), steps.firsts[1:])
    motion = Motion.of(grid, paths)
    visits = floats(np.bincount(cells[cells >= 0], minlength=grid.size))
    is_visited = grid.smoothed(visits, _NEAR_THE_PATH) > 0

    by_fold = {unit: others for unit, (_, others) in fits.items()}
    held_out = _held_out(sessions, by_fold, grid, lead)
    chosen, calibration = _best_filter(motion, is_visited, held_out, grid)
    causal = _tried(chosen, _held_out(sessions, by_fold, grid, None), causal=True)
    firings = tuple(fits[unit][0] for unit in units)
    names = tuple(map(str, units))
    return PathDecoder(
        name, names, firings, grid, step, lead, chosen, calibration, _calibrated(grid, *causal)
    )


def _step_for(course: Course, grid: Grid) -> float:
    """The time in which the signal moves by a part of a bin, or else its own step."""
    values, samples = course.values, course.samples
    run_of = np.searchsorted(samples.firsts, np.arange(len(samples)), "right")
    longest = min(len(values) / _FEWEST_STEPS, len(values) / len(samples.firsts) / 4)
    lag = 1
    while (longer := max(lag + 1, round(1.2 * lag))) <= longest:
        pairs = zip(grid.axes, values.T, strict=True)
        moves = np.abs([axis.difference(x[lag:], x[:-lag]) / axis.step for axis, x in pairs])
        moves = moves[:, (run_of[lag:] == run_of[:-lag]) & np.isfinite(moves).all(axis=0)]
        if not moves.size or np.minimum(moves, 2).mean() >= _MOVE:
            break
        lag = longer
    return lag * float(np.median(samples.widths))


def _lead_of(sessions: Sequence[_Session], grid: Grid, step: float) -> float:
    """That at which plain maps of all the units are sharpest."""
    leads = step * _LEADS[step * _LEADS <= _LONGEST_LEAD]
    leads = np.r_[leads, -leads[1:]]
    scores = np.zeros(len(leads))
    for session in sessions:
        steps = session.seen.steps
        rows = (sparse.csr_array(steps.counts(times)[None]) for times, _ in session.spikes.values())
        counts = sparse.vstack([sparse.csr_array(steps.widths[None]), *rows], "csr")
        for place, lead in enumerate(leads):
            cells = grid.cells_of(session.course.at(steps.centres + lead))
            known = np.flatnonzero(cells >= 0)
            shape = len(steps), grid.size
            is_in = sparse.csr_array((np.ones(len(known)), (known, cells[known])), shape=shape)
            maps = (counts @ is_in).toarray()
            shares = grid.smoothed(maps, _MODERATE_WIDTH) / (maps.sum(axis=1, keepdims=True) + 1e-9)
            gains = maps[1:] * np.log((shares[1:] + 1e-12) / (shares[0] + 1e-12))
            scores[place] += gains.sum()
    return float(leads[scores.argmax()])


def _held_out(
    sessions: Sequence[_Session], by_fold: dict[str, list[Firing]], grid: Grid, lead: float | None
) -> list[_HeldOut]:
    """Runs of steps from all through the recording. With no lead, for a causal decoder."""
    found = []
    for session in sessions:
        steps, cells, folds = session.seen
        known = np.flatnonzero(cells >= 0)
        longest = _HELD_OUT_STEPS // (_RUNS * len(sessions)) + 1
        chosen = np.concatenate([run[:longest] for run in np.array_split(known, _RUNS)])
        if lead is None:
            cells = grid.cells_of(session.course.at(steps.stops))
        for fold in range(FOLDS):
            if len(own := chosen[folds[chosen] == fold]):
                firings = [by_fold[unit][fold] for unit in session.spikes]
                telling = steps[own].moved(-(lead or 0))
                logs = path.log_likelihoods(firings, list(session.spikes.values()), telling)
                found.append(_HeldOut(steps[own], logs, cells[own]))
    return found


def _tried(chosen: Filter, held_out: Sequence[_HeldOut], *, causal: bool) -> tuple[Any, Integers]:
    """The posteriors, and the true cells."""
    posterior = np.vstack([chosen.posterior(x.logs, x.steps, causal=causal) for x in held_out])
    cells = np.concatenate([each.cells for each in held_out])
    return posterior[cells >= 0], cells[cells >= 0]


def _best_filter(
    motion: Motion, is_visited: Any, held_out: Sequence[_HeldOut], grid: Grid
) -> tuple[Filter, Calibration]:
    """Powers are tried one way or the other, for as long as the truth grows likelier."""
    scores: dict[int, float] = {}
    best = _FIRST_POWER
    for direction in (1, -1):
        place = best + direction if scores else best
        while 0 <= place < len(_POWERS) and place not in scores:
            candidate = Filter(motion, is_visited, float(_POWERS[place]))
            tried = _tried(candidate, held_out, causal=False)
            _, scores[place] = _blurs_for(grid, *tried)
            if scores[place] < scores[best]:
                break
            best, chosen, found, place = place, candidate, tried, place + direction
    return chosen, _calibrated(grid, *found)


def _blurs_for(grid: Grid, posterior: Any, cells: Integers) -> tuple[Floats, float]:
    """The weights that make the truth likeliest, and its mean log probability then."""
    rows = np.arange(len(cells))
    chances = floats([path.blurred(grid, posterior, width)[rows, cells] for width in path.BLURS])
    weights = smoothing.mixing_weights(chances, np.ones(len(cells)))
    weights[-1] += 1 / len(cells)  # no miss among so many steps shows only that misses are rare
    return weights / weights.sum(), float(np.log(weights @ chances).mean())


def _calibrated(grid: Grid, posterior: Any, cells: Integers) -> Calibration:
    """With the sharpness at which the 95% region holds the truth as often as it says."""
    weights, _ = _blurs_for(grid, posterior, cells)
    mixed = Calibration(weights, 1.0).applied(grid, posterior)

    def excess(sharpness: float) -> float:
        return float(path.covers(path.sharpened(mixed, sharpness), cells).mean()) - path.REGION

    bluntest, sharpest = 0.3, 2.0
    if excess(sharpest) > 0:
        return Calibration(weights, sharpest)
    if excess(bluntest) < 0:
        return Calibration(weights, bluntest)
    return Calibration(weights, optimize.brentq(excess, bluntest, sharpest, xtol=0.01))
