"""The peri-stimulus time histogram, averaged over every way to cut the trial into simple pieces.

Within a piece the rate is flat or exponential, and between pieces it may jump. So an onset stays
sharp and a baseline flat. Each piece's level and slope are integrated out, and the sum over all
cuttings is taken by recursion, as in Bayesian binning (Endres et al., 2008, NIPS 20).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Floats, Integers, floats, labelled, time_axis
from pointproc._errors import InputError
from pointproc.questions.responses.loops import (
    log_sums_forward,
    mix_pieces,
    scatter_between_trials,
)
from pointproc.questions.responses.raster import Raster, require_aligned
from pointproc.trains import Trials
from pointproc.trains.conditions import trials_by

_LONG_NAMES = {
    "rate": "firing rate",
    "lower": "lower limit of the 95% band",
    "upper": "upper limit of the 95% band",
}
_MOST_CONDITIONS = 1000
_MOST_STEPS = 2000
_FIRST_EDGES, _SECOND_EDGES = 100, 160
_CUTS = (0.3, 1, 3, 10, 30)  # the numbers of cuts that are expected beforehand; the data choose
_BEFORE_ZERO = 0.3  # how likely a cut is there, beside one after 0
# A piece's level has a mixture of four gamma laws: anything; a tall peak; near the mean; and very
# near. Their means are multiples of the neuron's.
_WEIGHTS = np.vstack([0.5, 0.15, 0.25, 0.1])
_SHAPES = np.vstack([0.7, 0.7, 5, 40])
_MEANS = np.vstack([1.0, 8.0, 1.0, 1.0])
_SLOPED = 0.3  # the share of pieces
_SLOPE_SPIKES = 3.0  # a slope is held back as if by so many even spikes
_LEAST_CHANCE = 1e-6


def psth(trials: Trials, by: str | None = None) -> xr.Dataset:
    """The mean firing rate through a trial, with a pointwise 95% band.

    It keeps a sharp onset and smooths a flat baseline. The band allows for bursts, and for a gain
    that changes between trials. Trials may differ in length.

    Parameters
    ----------
    trials
        On one clock, as from `Trials.around`.
    by
        The name of an input with a label or a number for each trial, to have a rate for each.

    Returns
    -------
    xarray.Dataset
        `rate`, `lower` and `upper` in hertz along "time", and along the input's name if it is
        given; and `n_trials`. They are NaN where no trial of a condition was watched.

    Examples
    --------
    >>> trials = Trials([[0.11, 0.13], [0.12], [-0.3, 0.12]] * 10, start=-0.5, stop=0.5)
    >>> round(float(psth(trials)["rate"].sel(time=slice(0, 1)).idxmax()), 1)
    0.1
    """
    raster = Raster.of(require_aligned(trials))
    steps = _steps_of(raster)
    times = (steps[1:] + steps[:-1]) / 2
    coords = time_axis(times)
    if by is None:
        dims: tuple[str, ...] = ()
        rows = _band(raster, times, raster.dispersion)
        n_trials = np.array(len(trials))
    else:
        groups = trials_by(trials, by)
        if by in ("time", "n_trials", *_LONG_NAMES):
            raise InputError(f"The result has a {by!r} of its own; give the input another name.")
        if len(groups) > min(_MOST_CONDITIONS, len(trials) - 1):
            raise InputError(
                f"{by!r} has {len(groups)} different values in {len(trials)} trials; put them "
                "into a few groups, as with pandas.qcut, and give those as an input."
            )
        rasters = [raster.only(members) for members in groups.values()]
        dims = (by,)
        n_trials = np.array([each.n_trials for each in rasters])
        dispersion = _within_conditions(rasters)
        rows = np.stack([_band(each, times, dispersion) for each in rasters], axis=-1)
        labels = list(groups)
        has_text = any(isinstance(label, str) for label in labels)
        coords[by] = labelled(by, np.array(labels, object if has_text else float), by, "")
    variables = {
        name: labelled(("time", *dims), row, long_name, "Hz")
        for (name, long_name), row in zip(_LONG_NAMES.items(), rows, strict=True)
    }
    variables["n_trials"] = labelled(dims, n_trials, "number of trials", "1")
    return xr.Dataset(variables, coords, {"event": trials.event_name})


def _within_conditions(rasters: list[Raster]) -> float:
    """The dispersion of counts. One condition's own would rest on too few trials."""
    weights = [len(each.times) + 1e-9 for each in rasters]
    return float(np.average([each.dispersion for each in rasters], weights=weights))


def _band(raster: Raster, times: Floats, dispersion: float) -> Floats:
    is_watched = (times >= raster.starts.min()) & (times <= raster.stops.max())
    if not raster.watched_until(times[-1:])[0]:
        return np.full((3, len(times)), np.nan)
    return floats(np.where(is_watched, _posterior_rate(raster, dispersion).band_at(times), np.nan))


@dataclass(frozen=True, eq=False)
class PosteriorRate:
    """The posterior mean and variance of the rate between each two edges."""

    edges: Floats
    mean: Floats
    variance: Floats

    def band_at(self, times: Floats) -> Floats:
        """The rate, and the lower and upper limits of its 95% band, as three rows."""
        shape = self.mean**2 / self.variance
        scale = self.variance / self.mean
        lower, upper = scale * special.gammaincinv(shape, np.array([[0.025], [0.975]]))
        rows = self.mean, np.minimum(lower, self.mean), np.maximum(upper, self.mean)
        centres = (self.edges[1:] + self.edges[:-1]) / 2
        return floats([np.interp(times, centres, row) for row in rows])


def _steps_of(raster: Raster) -> Floats:
    """Even edges over the span, a round step apart where the span allows."""
    least = raster.span / _MOST_STEPS
    power = 10 ** np.floor(np.log10(least))
    step = next(lead * power for lead in (1, 2, 5, 10) if lead * power >= least * (1 - 1e-9))
    return np.linspace(raster.start, raster.stop, round(raster.span / step) + 1)


def rough_posterior_rate(raster: Raster) -> PosteriorRate:
    """As `_posterior_rate` in a third of the time, with few edges, for a rate known to change."""
    rough = _rough_pieces(raster, raster.dispersion)
    return rough.posterior(max(_CUTS[2:], key=rough.log_evidence))


def _posterior_rate(raster: Raster, dispersion: float) -> PosteriorRate:
    """Cuts are sought among a few edges, and then among more, set closest where cuts were found."""
    steps = _steps_of(raster)
    rough = _rough_pieces(raster, dispersion)
    n_cuts = max(_CUTS, key=rough.log_evidence)
    cuts = np.convolve(rough.chances(n_cuts)[:-1].sum(axis=1)[1:], [0.5, 0.5])
    by_cuts = np.interp(steps, rough.edges, np.r_[0, np.cumsum(cuts)]) / max(cuts.sum(), 1)
    edges = _spaced(steps, _by_time_and_spikes(raster, steps) + by_cuts, _SECOND_EDGES)
    return _Pieces(raster, edges, dispersion).posterior(n_cuts)


def _rough_pieces(raster: Raster, dispersion: float) -> "_Pieces":
    steps = _steps_of(raster)
    edges = _spaced(steps, _by_time_and_spikes(raster, steps), _FIRST_EDGES)
    return _Pieces(raster, edges, dispersion)


def _by_time_and_spikes(raster: Raster, steps: Floats) -> Floats:
    """The share of the span that lies before each step, plus half the share of the spikes."""
    spikes = raster.pooled.searchsorted(steps) / max(len(raster.pooled), 1)
    return floats(np.linspace(0, 1, len(steps)) + spikes / 2)


def _spaced(steps: Floats, rising: Floats, count: int) -> Floats:
    """Some of the steps, at about even gaps in a quantity that rises along them."""
    chosen = rising.searchsorted(np.linspace(0, rising[-1], count)[:-1])
    return floats(steps[np.unique(np.r_[chosen, len(steps) - 1])])


class _Pieces:
    """Every piece from one edge to a later one. Counts and exposures are over the dispersion."""

    def __init__(self, raster: Raster, edges: Floats, dispersion: float) -> None:
        self.raster, self.edges, self.dispersion = raster, edges, dispersion
        self.starts, self.stops = np.triu_indices(len(edges), 1)
        self.watched = raster.watched_until(edges)
        before = np.r_[raster.pooled.searchsorted(edges[:-1]), len(raster.pooled)]
        counts = self._within(before)
        lengths = np.maximum(self._within(self.watched), 1e-100)
        # Slopes are in time watched, in which a flat rate spreads the spikes evenly.
        places = np.r_[0, np.cumsum(raster.watched_until(raster.pooled))][before]
        from_start = self._within(places) - counts * self.watched[self.starts]
        self.leaning = np.clip(2 * from_start / lengths - counts, -counts, counts) / dispersion
        self.counts = counts / dispersion
        self.lengths = lengths / dispersion
        mean_rate = (len(raster.pooled) + 0.5) / max(self.watched[-1], 1e-100)
        self.prior_lengths = _SHAPES / (_MEANS * mean_rate)

    def _within(self, running: Floats | Integers) -> Floats:
        return floats(running[self.stops] - running[self.starts])

    @cached_property
    def _levels(self) -> tuple[Floats, Floats]:
        """Each piece's log evidence if it is flat, and the share of it from each gamma law."""
        distinct, places = np.unique(self.counts, return_inverse=True)
        prior = np.log(_WEIGHTS) + _SHAPES * np.log(self.prior_lengths) - special.gammaln(_SHAPES)
        logs = (prior + special.gammaln(_SHAPES + distinct))[:, places]
        logs -= (_SHAPES + self.counts) * np.log(self.prior_lengths + self.lengths)
        top = logs.max(axis=0)
        terms = np.exp(logs - top)
        return top + np.log(terms.sum(axis=0)), terms / terms.sum(axis=0)

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats, Floats]:
        """The log odds of a slope; and the mean and variance of the change in log rate along it.

        This is Laplace's approximation, with Cohen's for the inverse of the Langevin function.
        """
        count = self.counts + _SLOPE_SPIKES
        lean = self.leaning / count
        room = 1 - lean**2
        curvature = 1 + 2 * (1 + lean**2) / room**2
        gained = count * (lean**2 / 2 - np.log(room))
        penalty = np.log(3 * count / curvature / _SLOPE_SPIKES) / 2
        slope = np.clip(2 * lean * (3 - lean**2) / room, -20, 20)
        return special.logit(_SLOPED) + gained - penalty, slope, 4 * curvature / count

    @cached_property
    def _log_evidences(self) -> Floats:
        """Of each piece, from the edge of its row to that of its column."""
        square = np.full((len(self.edges), len(self.edges)), -np.inf)
        if_flat, _ = self._levels
        log_odds, _, _ = self._slopes
        with_slope = np.log1p(-_SLOPED) + np.logaddexp(0, log_odds)
        square[self.starts, self.stops] = if_flat + with_slope
        return square

    def _odds_of_cuts(self, n_cuts: float) -> Floats:
        """At each edge but the first and the last."""
        room = (self.edges[2:] - self.edges[:-2]) / 2
        if self.raster.has_baseline:
            room = np.where(self.edges[1:-1] < 0, _BEFORE_ZERO * room, room)
        return floats(n_cuts * room / room.sum())

    def _scores(self, n_cuts: float) -> Floats:
        return floats(self._log_evidences + np.r_[0, np.log(self._odds_of_cuts(n_cuts)), 0])

    def log_evidence(self, n_cuts: float) -> float:
        """The log probability of the spikes, if about so many cuts are expected."""
        total = log_sums_forward(self._scores(n_cuts))[-1]
        return float(total - np.log1p(self._odds_of_cuts(n_cuts)).sum())

    def chances(self, n_cuts: float) -> Floats:
        """The probability of each piece, from the edge of its row to that of its column."""
        scores = self._scores(n_cuts)
        forward = log_sums_forward(scores)
        backward = log_sums_forward(np.ascontiguousarray(scores[::-1, ::-1].T))[::-1]
        return floats(np.exp(forward[:, None] + scores + backward - forward[-1]))

    def posterior(self, n_cuts: float) -> PosteriorRate:
        """The rate, averaged over the pieces."""
        chances = self.chances(n_cuts)[self.starts, self.stops]
        kept = np.flatnonzero(chances > _LEAST_CHANCE)
        _, shares = self._levels
        shares = shares[:, kept]
        lengths = self.prior_lengths + self.lengths[kept]
        means = (_SHAPES + self.counts[kept]) / lengths
        level = (shares * means).sum(axis=0)
        square = (shares * (means**2 + means / lengths)).sum(axis=0)
        square = np.maximum(square, level**2 + self._scatter(kept))
        odds, slope, slope_variance = (each[kept] for each in self._slopes)
        columns = [chances[kept], level, square, special.expit(odds), slope, slope_variance]
        limits = self.starts[kept], self.stops[kept]
        mean, mean_square = mix_pieces(self.watched, *limits, np.column_stack(columns))
        return PosteriorRate(self.edges, mean, np.maximum(mean_square - mean**2, 1e-12 * mean**2))

    def _scatter(self, pieces: Integers) -> Floats:
        """The variance of these pieces' rates that the trials show. A changing gain raises it."""
        raster = self.raster
        n_trials = max(self.raster.n_trials, 3)
        counts, exposures = (
            np.ascontiguousarray(np.pad(each.cumsum(axis=1), ((0, 0), (1, 0))).T)
            for each in (raster.counts(self.edges), raster.exposures(self.edges))
        )
        found = scatter_between_trials(counts, exposures, self.starts[pieces], self.stops[pieces])
        students = special.stdtrit(n_trials - 1, 0.975) / special.ndtri(0.975)
        return floats(found * n_trials / (n_trials - 1) * students**2)
