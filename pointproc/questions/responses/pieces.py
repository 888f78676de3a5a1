"""The rate through a trial, averaged over every way to cut the trial into simple pieces.

Within a piece the rate is flat or exponential, and between pieces it may jump. So an onset stays
sharp and a baseline flat. Each piece's level and slope are integrated out, and the sum over all
cuttings is taken by recursion, as in Bayesian binning (Endres et al., 2008, NIPS 20).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pointproc._arrays import Floats, Integers, floats
from pointproc.questions.responses.brief import brief_changes
from pointproc.questions.responses.loops import (
    log_sums_forward,
    mix_pieces,
    scatter_between_trials,
)
from pointproc.questions.responses.raster import Raster

_FIRST_EDGES, _SECOND_EDGES = 100, 150
_AROUND = np.array([-1, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2])  # a brief change's edges
_CUTS = (0.3, 1, 3, 10, 30)  # the numbers of cuts that are expected beforehand; the data choose
_BRIEF = 0.04  # the further odds that a piece ends, each time that its length grows e-fold
_SHORTEST = 4  # steps, under which all lengths are alike
# A piece's level has a mixture of five gamma laws: anything; a tall peak; a spike in every trial,
# as light can evoke; near the mean; and very near. Their means are multiples of the neuron's.
_WEIGHTS = np.vstack([0.5, 0.13, 0.02, 0.25, 0.1])
_SHAPES = np.vstack([0.7, 0.7, 0.5, 5, 40])
_MEANS = np.vstack([1.0, 8.0, 300.0, 1.0, 1.0])
_SLOPED = 0.3  # the share of pieces
_SLOPE_SPIKES = 3.0  # a slope is held back as if by so many even spikes
_LEAST_CHANCE = 1e-6
_PRIOR_TRIALS = 4  # for which the whole trial's dispersion counts, in that of one piece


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
        # Two bins are joined over half of the narrower on each side, so that no peak spills over.
        widths = np.diff(self.edges)
        reach = np.minimum(widths[:-1], widths[1:]) / 2
        knots = np.ravel([self.edges[1:-1] - reach, self.edges[1:-1] + reach], order="F")
        return floats([np.interp(times, knots, np.repeat(row, 2)[1:-1]) for row in rows])


def rough_posterior_rate(raster: Raster, brief: Floats) -> PosteriorRate:
    """As `posterior_rate` in a third of the time, with few edges, for a rate known to change."""
    edges = _edges(raster, _by_time_and_spikes(raster), _FIRST_EDGES, brief)
    rough = _Pieces(raster, edges, raster.dispersion)
    return rough.posterior(max(_CUTS[2:], key=rough.log_evidence))


def posterior_rate(raster: Raster, dispersion: float) -> PosteriorRate:
    """Cuts are sought among a few edges, and then among more, set closest where cuts were found."""
    brief = brief_changes(raster)
    by_spikes = _by_time_and_spikes(raster)
    rough = _Pieces(raster, _edges(raster, by_spikes, _FIRST_EDGES, brief), dispersion)
    n_cuts = max(_CUTS, key=rough.log_evidence)
    cuts = np.convolve(rough.chances(n_cuts)[:-1].sum(axis=1)[1:], [0.5, 0.5])
    by_cuts = np.interp(raster.steps, rough.edges, np.r_[0, np.cumsum(cuts)]) / max(cuts.sum(), 1)
    edges = _edges(raster, by_spikes + by_cuts, _SECOND_EDGES, brief)
    return _Pieces(raster, edges, dispersion).posterior(n_cuts)


def _by_time_and_spikes(raster: Raster) -> Floats:
    """The share of the span that lies before each step, plus half the share of the spikes."""
    spikes = raster.pooled.searchsorted(raster.steps) / max(len(raster.pooled), 1)
    return floats(np.linspace(0, 1, len(spikes)) + spikes / 2)


def _edges(raster: Raster, rising: Floats, count: int, brief: Floats) -> Floats:
    """Steps at about even gaps in a quantity that rises along them, and around brief changes."""
    last = len(raster.steps) - 1
    spaced = rising.searchsorted(np.linspace(0, rising[-1], count)[:-1])
    starts, stops = raster.steps.searchsorted(brief.T)[..., None]
    around = np.rint(starts + _AROUND * (stops - starts)).astype(np.int64).clip(0, last)
    return floats(raster.steps[np.unique(np.r_[spaced, around.ravel(), last])])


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
        """Each piece's log evidence if it is flat, and a weight for each gamma law."""
        distinct, places = np.unique(self.counts, return_inverse=True)
        prior = np.log(_WEIGHTS) + _SHAPES * np.log(self.prior_lengths) - special.gammaln(_SHAPES)
        logs = (prior + special.gammaln(_SHAPES + distinct)).take(places, axis=1)
        for row, shape, prior_length in zip(logs, _SHAPES, self.prior_lengths, strict=True):
            row -= (shape + self.counts) * np.log(prior_length + self.lengths)
        top = logs.max(axis=0)
        logs -= top
        weights = np.exp(logs.clip(-50, 0))  # an exponential that underflows is slow
        return top + np.log(weights.sum(axis=0)), weights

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
        # The log of 1 plus the odds, several times as fast as by `np.logaddexp`.
        either = np.maximum(log_odds, 0) + np.log(1 + np.exp(-np.abs(log_odds).clip(0, 50)))
        with_slope = np.log1p(-_SLOPED) + either
        square[self.starts, self.stops] = if_flat + with_slope
        return square

    @cached_property
    def _odds_of_cuts(self) -> tuple[Floats, Floats]:
        """That a piece ends at its stop: for each cut that is expected, and to be brief."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        anywhere = np.r_[0, np.diff(self.raster.chance_of_change_until(middles)), 0]
        room = np.r_[0, np.diff(middles), 0]
        shortest = _SHORTEST * (self.raster.steps[1] - self.raster.steps[0])
        brief = _BRIEF * room / (np.abs(self.edges - self.edges[:, None]) + shortest)
        brief[0] = 0  # the trial's start is no change
        return anywhere, brief

    def _log_priors(self, n_cuts: float) -> Floats:
        anywhere, brief = self._odds_of_cuts
        odds = n_cuts * anywhere + brief
        odds[:, [0, -1]] = 1
        return floats(np.log(odds))

    def log_evidence(self, n_cuts: float) -> float:
        """The log probability of the spikes, if about so many cuts are expected."""
        priors = self._log_priors(n_cuts)
        total = log_sums_forward(self._log_evidences + priors)[-1]
        return float(total - log_sums_forward(priors)[-1])

    def chances(self, n_cuts: float) -> Floats:
        """The probability of each piece, from the edge of its row to that of its column."""
        scores = self._log_evidences + self._log_priors(n_cuts)
        forward = log_sums_forward(scores)
        backward = log_sums_forward(np.ascontiguousarray(scores[::-1, ::-1].T))[::-1]
        return floats(np.exp(forward[:, None] + scores + backward - forward[-1]))

    def posterior(self, n_cuts: float) -> PosteriorRate:
        """The rate, averaged over the pieces."""
        chances = self.chances(n_cuts)[self.starts, self.stops]
        kept = np.flatnonzero(chances > _LEAST_CHANCE)
        _, weights = self._levels
        shares = weights[:, kept] / weights[:, kept].sum(axis=0)
        lengths = self.prior_lengths + self.lengths[kept]
        means = (_SHAPES + self.counts[kept]) / lengths
        level = (shares * means).sum(axis=0)
        square = (shares * (means**2 + means / lengths)).sum(axis=0)
        square = level**2 + (square - level**2) * self._sandwich(kept)
        odds, slope, slope_variance = (each[kept] for each in self._slopes)
        columns = [chances[kept], level, square, special.expit(odds), slope, slope_variance]
        limits = self.starts[kept], self.stops[kept]
        mean, mean_square = mix_pieces(self.watched, *limits, np.column_stack(columns))
        return PosteriorRate(self.edges, mean, np.maximum(mean_square - mean**2, 1e-12 * mean**2))

    def _sandwich(self, pieces: Integers) -> Floats:
        """The variance of these pieces' counts between trials, over what the likelihood assumed.

        A changing gain raises it, and regular firing lowers it. It has Student's allowance for
        being estimated.
        """
        raster = self.raster
        counts, exposures = (
            np.ascontiguousarray(np.pad(each.cumsum(axis=1), ((0, 0), (1, 0))).T)
            for each in (raster.counts(self.edges), raster.exposures(self.edges))
        )
        squares = scatter_between_trials(counts, exposures, self.starts[pieces], self.stops[pieces])
        n_spikes = self.counts[pieces] * self.dispersion
        seen = squares / np.maximum(n_spikes, 1) / self.dispersion
        # Few spikes tell as little about the variance as few trials do.
        n_telling = np.minimum(n_spikes, raster.n_trials)
        freedom = np.maximum(n_telling - 1, 0) + _PRIOR_TRIALS
        ratio = (n_telling * seen + _PRIOR_TRIALS) / freedom
        students = special.stdtrit(raster.n_trials - 1 + _PRIOR_TRIALS, 0.975)
        return floats(ratio * (students / special.ndtri(0.975)) ** 2)
