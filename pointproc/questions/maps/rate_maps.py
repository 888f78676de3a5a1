"""`rate_maps`: the rate at each place for all units, and which of them are tuned."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pointproc import _batch
from pointproc._arrays import Floats, Integers, Seed, floats, generator, labelled
from pointproc._errors import InputError, warn
from pointproc._version import __version__
from pointproc._words import counted
from pointproc.numerics.monte_carlo import q_values
from pointproc.questions.maps import shifting, smoothing
from pointproc.questions.maps.course import courses_of, input_of
from pointproc.questions.maps.grid import SIDE, Grid
from pointproc.questions.maps.levels import Levels, blocks_of
from pointproc.trains import Train
from pointproc.trains.inputs import Signal
from pointproc.trains.observed import window_limits
from pointproc.trains.population import population_of
from pointproc.validation.verdict import LEVEL

_BURST = 0.25  # seconds on each side, within which n spikes count as the root of n
_COARSEST, _SEEN_ONCE = 16, 0.03


class Visits(NamedTuple):
    """One unit's steps of time, or its trials, in order."""

    cells: Integers
    seconds: Floats
    spikes: Floats
    weights: Floats  # the spikes as the test counts them
    n_pieces: int = 0  # that are shifted apart; none for trials, which are shuffled

    def where_known(self) -> "Visits":
        """Only those that have a place, and were observed."""
        known = np.flatnonzero((self.cells >= 0) & (self.seconds > 0))
        seconds, spikes, weights = self.seconds[known], self.spikes[known], self.weights[known]
        return Visits(self.cells[known], seconds, spikes, weights, self.n_pieces)


class _Found(NamedTuple):
    rate: Floats
    observed: Floats
    occupancy: Floats
    information: float
    p_value: float
    n_spikes: int


def rate_maps(
    units: Mapping[str, Train],
    input: str,
    *,
    bins: Any = None,
    rng: Seed = 0,
    jobs: int | None = 1,
    executor: Any = None,
    progress: _batch.Progress | None = None,
) -> xr.Dataset:
    """Each unit's rate at each value of an input, on one grid, and whether it is tuned.

    It needs no model. The smoothing is chosen for each unit from held-out stretches. The test
    shifts the spikes in time, so that neither bursts nor slow behaviour pass for tuning.

    Parameters
    ----------
    units
        Trains by name, which have the input.
    input
        The name of a signal of one or two channels, of an angle, or of the trials' condition.
    bins
        Their number or their edges; or one of those for each channel.
    rng
        The seed of the shifts.
    jobs, executor, progress
        As in `pp.analyze`. One process is the default, as a unit takes little time.

    Returns
    -------
    xarray.Dataset
        `rate` and the unsmoothed `observed` along `unit`, `y` and `x` (or `unit` and `bin`), with
        NaN where the input never was; `occupancy` in seconds, of the unit that was observed
        longest; and along `unit` the `information` in bits per spike, `p_value` and `q_value`.

    Examples
    --------
    >>> from pointproc import Trials
    >>> trials = Trials([[0.5], [0.2, 0.4, 0.6]] * 2, start=0, stop=1)
    >>> units = {"a": trials.with_inputs({"side": ["left", "right"] * 2})}
    >>> rate_maps(units, "side")["rate"].values
    array([[1., 3.]])
    """
    population = population_of(units)
    given = input_of(population, input)
    try:
        if isinstance(given, Signal):
            grid, coords, visits = _of_signal(population, input, given.circular, bins)
        else:
            grid, coords, visits = _of_condition(population, input, bins)
    except InputError as error:
        raise InputError(f"The input {input!r}: {error}") from None
    seed = int(generator(rng).integers(2**31))
    done: dict[str, _Found] = {}
    while tasks := {name: (grid, own, seed) for name, own in _batch.next_few(visits)}:
        for name, one in _batch.run(_map_of, tasks, jobs, executor):
            done[name] = one
            if progress:
                progress(len(done), len(population))
    found = [done[name] for name in population]
    if not isinstance(given, Signal):  # the mean under each label is what users ask for
        found = [one._replace(rate=one.observed) for one in found]
    result = _as_dataset(found, grid, coords | {"unit": np.array(list(population), object)})
    n_tuned = int((result["q_value"] < LEVEL).sum())
    summary = (
        f"{n_tuned} of {counted(len(found), 'unit')} {'is' if n_tuned == 1 else 'are'} tuned to "
        f"{input}, at a false discovery rate of {LEVEL:.0%}."
    )
    return result.assign_attrs(input=input, kind=given.kind, summary=summary, version=__version__)


def is_rate_maps(thing: object) -> bool:
    """Whether it is what `rate_maps` gave."""
    return isinstance(thing, xr.Dataset) and "occupancy" in thing and "information" in thing


_Layout = tuple[Grid, dict[str, Any], Iterator[tuple[str, Visits]]]


def _of_signal(units: Mapping[str, Train], name: str, circular: bool, bins: Any) -> _Layout:
    courses = courses_of(units, name)
    values = np.vstack([course.values for course in courses])
    if bins is None:
        grid = _covered_grid(values, circular)
    else:
        grid = Grid.around(values, circular=circular, bins=bins)
    is_known = np.isfinite(values).all(axis=1)
    is_outside = grid.cells_of(values[is_known]) < 0
    if is_outside.all():
        raise InputError("It is never inside those bins; give edges in its own unit.")
    if is_outside.any() and bins is None:
        warn(f"Left out {is_outside.sum()} samples of {name!r}, which lie far from all the rest.")

    def each() -> Iterator[tuple[str, Visits]]:
        for course in courses:
            steps, cells = course.samples, grid.cells_of(course.values)
            n_pieces = shifting.pieces_for(course.values[cells >= 0], circular)
            for unit, train in course.units.items():
                times = np.sort(course.clock.spikes(train))
                crowd = times.searchsorted(times + _BURST) - times.searchsorted(times - _BURST)
                seconds = steps.watched(course.clock.windows(train))
                weights = steps.counts(times, crowd**-0.5)
                visits = Visits(cells, seconds, steps.counts(times), weights, n_pieces)
                yield unit, visits.where_known()

    return grid, dict(grid.coords(name)), each()


def _covered_grid(values: Floats, circular: bool) -> Grid:
    """The finest that the path fills: few of its cells are seen in one fold and no other."""
    ones = np.ones(len(values))
    folds = smoothing.folds_along(ones)
    for side in range(SIDE, _COARSEST - 1, -2):
        grid = Grid.around(values, circular=circular, side=side)
        is_seen = smoothing.by_fold(grid, grid.cells_of(values), folds, ones) > 0
        if (is_seen.sum(axis=0) == 1).sum() <= _SEEN_ONCE * is_seen.sum():
            break
    return grid


def _of_condition(units: Mapping[str, Train], name: str, bins: Any) -> _Layout:
    levels = Levels.among(units.values(), name, bins)
    if len(levels.values) < 2:
        raise InputError("It is the same in all trials; choose another input.")
    if bins is not None and not levels.are_numbers:
        warn("bins had no effect, as each label is a bin.")
    orders = (levels.of(train, name) for train in units.values())
    n_blocks = max(len(np.unique(blocks_of(order[order >= 0]))) for order in orders)
    if n_blocks < shifting.FEWEST_BLOCKS:
        warn(f"{name} comes in only {n_blocks} blocks, so the test can hardly tell it from drift.")

    def each() -> Iterator[tuple[str, Visits]]:
        for unit, train in units.items():
            cells = levels.of(train, name)
            seconds = np.diff(window_limits(train), axis=0)[0]
            spikes = floats([len(part) for part in train.parts])
            # The test is of rates, so that long trials of one label do not pass for tuning.
            weights = np.sqrt(spikes / np.maximum(seconds, 1e-300))
            yield unit, Visits(cells, seconds, spikes, weights).where_known()

    coords = {"bin": labelled("bin", levels.as_array, name, "as given")}
    return Grid.of_labels(len(levels.values)), coords, each()


def _map_of(grid: Grid, visits: Visits, seed: int) -> _Found:
    cells = visits.cells
    if not len(cells):
        blank = np.full(grid.size, np.nan)
        return _Found(blank, blank, np.zeros(grid.size), np.nan, np.nan, 0)
    folds = smoothing.folds_along(visits.seconds)
    spikes = smoothing.by_fold(grid, cells, folds, visits.spikes)
    seconds = smoothing.by_fold(grid, cells, folds, visits.seconds)
    occupancy = seconds.sum(axis=0)
    observed = spikes.sum(axis=0) / np.where(occupancy > 0, occupancy, np.nan)
    if not spikes.any():
        return _Found(observed, observed, occupancy, np.nan, np.nan, 0)
    stays = smoothing.stay_weights(cells, visits.seconds)
    weighted = (
        smoothing.by_fold(grid, cells, folds, stays * x) for x in (visits.spikes, visits.seconds)
    )
    found = smoothing.fit_map(grid, *weighted)

    fired = np.flatnonzero(visits.weights)
    if visits.n_pieces:
        rearranging = shifting.shifted(cells, fired, min(visits.n_pieces, len(cells)))
    else:
        rearranging = shifting.shuffled(cells, fired)
    n_steps = floats(np.bincount(cells, minlength=grid.size))
    p_value = shifting.p_value(
        grid,
        cells[fired],
        visits.weights[fired],
        n_steps,
        rearranging,
        np.random.default_rng(seed),
    )
    information = smoothing.information(found, spikes, seconds)
    rate = np.where(occupancy > 0, found.rate, np.nan) * spikes.sum() / (found.rate @ occupancy)
    return _Found(rate, observed, occupancy, information, p_value, int(spikes.sum()))


def _as_dataset(found: list[_Found], grid: Grid, coords: dict[str, Any]) -> xr.Dataset:
    rate, observed, occupancies, information, p_values, n_spikes = map(
        np.array, zip(*found, strict=True)
    )
    occupancy = occupancies[occupancies.sum(axis=1).argmax()].reshape(grid.shape)
    dims, shape = ("unit", *grid.dims), (len(found), *grid.shape)
    variables = {
        "rate": labelled(dims, rate.reshape(shape), "firing rate", "Hz"),
        "observed": labelled(dims, observed.reshape(shape), "spikes over time, unsmoothed", "Hz"),
        "occupancy": labelled(grid.dims, occupancy, "time spent", "s"),
        "information": labelled("unit", information, "information about the input", "bit/spike"),
        "p_value": labelled("unit", p_values, "p-value that it is not tuned", "1"),
        "q_value": labelled("unit", q_values(p_values), "that, corrected for the units", "1"),
        "n_spikes": labelled("unit", n_spikes, "spikes while the input was known", "1"),
    }
    return xr.Dataset(variables, coords)
