"""`noise_correlations`."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, floats, labelled
from pointproc._errors import InputError, require_positive
from pointproc._words import counted, time_text
from pointproc.questions.maps.levels import Levels
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.inputs import Condition
from pointproc.trains.one_clock import OneClock, Steps
from pointproc.trains.population import Population, in_same_trials

_USUAL_BIN = 0.25  # seconds
_FEWEST = 3


def noise_correlations(units: Mapping[str, Train], *, bin_width: float | None = None) -> xr.Dataset:
    """Pearson's correlation of each two units' rates, once each condition's mean is taken out.

    A trial gives one rate, over the time that all trials share, if they share any. A
    condition is a combination of the trials' labels and numbers.
    Each is scaled to the same variance. A long recording is cut into bins, and has one condition.

    Parameters
    ----------
    units
        Trains or trials that were recorded together, by name.
    bin_width
        In seconds, for a long recording; 0.25 by default. Correlations grow with it.

    Returns
    -------
    xarray.Dataset
        `correlation` along `unit` and `other`; NaN for a unit whose rate never varies.

    Examples
    --------
    >>> a, b = (Trials([[0.1, 0.2][:n] for n in x], stop=1) for x in ([0, 1, 2], [2, 1, 0]))
    >>> float(noise_correlations({"a": a, "b": b})["correlation"].sel(unit="a", other="b").round(6))
    -1.0
    """
    population = in_same_trials(units)
    clock, first = OneClock.of(population.values()), next(iter(population.values()))
    inputs = first.parts[0].inputs
    conditions = [name for name in inputs if isinstance(inputs[name], Condition)]
    conditions = conditions if isinstance(first, Trials) else []
    if clock.n_trials or conditions:
        if bin_width is not None:
            raise InputError("Each trial is one bin; leave out bin_width, and cut with `between`.")
        rates, what = _by_trial(population), "trials"
    else:
        width = _USUAL_BIN if bin_width is None else require_positive("bin_width", bin_width)
        rates, what = _by_bin(population, clock, width), f"bins of {time_text(width)}"
    levels = [Levels.among([first], name).of(first, name) for name in conditions]
    _, kinds = np.unique([np.zeros(len(rates)), *levels], axis=1, return_inverse=True)
    if len(population) < 2 or len(rates) - kinds.max() < _FEWEST:
        raise InputError(
            f"Correlations take two units, and {what} that repeat a condition; here are "
            f"{counted(len(population), 'unit')}, {len(rates)} {what} and "
            f"{counted(kinds.max() + 1, 'condition')}. Give more, or leave a condition out."
        )
    correlations = _correlations(rates, kinds.ravel())
    pairs = correlations[np.triu_indices(len(population), 1)]
    pairs = pairs[np.isfinite(pairs)]
    mean = pairs.mean() if len(pairs) else np.nan
    given = f", within each {' and '.join(conditions)}" if conditions else ""
    summary = (
        f"The noise correlation of {counted(len(pairs), 'pair')} averages {mean:.3f}, over "
        f"{len(rates)} {what}{given}."
    )
    names = np.array(list(population), object)
    found = labelled(("unit", "other"), correlations, "noise correlation", "1")
    return xr.Dataset({"correlation": found}, {"unit": names, "other": names}, {"summary": summary})


def _by_trial(units: Population) -> Floats:
    if len({len(train.parts) for train in units.values()}) > 1:
        raise InputError("These units have different trials; give units of one session.")
    # A response would make a trial's rate follow its length, in all units alike.
    parts = [part for train in units.values() for part in train.parts if part.duration]
    start, stop = max(part.start for part in parts), min(part.stop for part in parts)

    def rate(part: SpikeTrain) -> float:
        part = part.between(start, stop) if start < stop and part.duration else part
        return len(part) / (part.duration or np.nan)

    return floats([list(map(rate, train.parts)) for train in units.values()]).T


def _by_bin(units: Population, clock: OneClock, width: float) -> Floats:
    """NaN where a unit was observed for under half a bin."""
    steps, columns = Steps.over(clock.watched(units.values()), width), []
    rng = np.random.default_rng(0)
    for train in units.values():
        seconds = steps.watched(clock.windows(train))
        columns.append(
            steps.counts(clock.spread(train, rng)) / np.where(seconds > width / 2, seconds, np.nan)
        )
    return floats(columns).T


def _correlations(rates: Floats, kinds: np.ndarray) -> Floats:
    """Each pair's, over the rows in which both were observed."""
    is_seen, scores = np.isfinite(rates), np.nan_to_num(rates)
    for kind in np.unique(kinds):
        own, seen = scores[kinds == kind], is_seen[kinds == kind]
        counts = np.maximum(seen.sum(axis=0), 1)
        residuals = seen * (own - own.sum(axis=0) / counts)
        spreads = np.sqrt((residuals**2).sum(axis=0) / np.maximum(counts - 1, 1))
        is_varying = spreads > 1e-9 * own.max(axis=0)
        scores[kinds == kind] = residuals / np.where(is_varying, spreads, np.inf)
    squares = (scores**2).T @ is_seen
    products = squares * squares.T
    return floats(scores.T @ scores / np.sqrt(np.where(products > 0, products, np.nan)))
