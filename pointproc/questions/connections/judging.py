"""Whether one direction of a suspected pair has a synapse, and how strong it is.

The correlogram is what the other units lead one to expect, times a smooth curve, plus perhaps a
synapse on each side. Every hypothesis is weighed: each prior of the curve, with each shape or
none on each side. So a slow synapse one way is not taken for the opposite kind the other way.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from pointproc._arrays import Floats, floats
from pointproc.numerics.glm import gaussian_ridge
from pointproc.questions.connections import chance
from pointproc.questions.connections.correlograms import LAGS, SIDE, WIDTH, with_centre

# In ms, each rise and decay. Only the slow ones may begin at once.
_COURSES = (
    (0.1, 0.7),
    (0.1, 1.5),
    (0.1, 3),
    (1.5, 1),
    (2, 3),
    (0.1, 6),
    (2, 8),
    (0.1, 12),
    (0.1, 24),
)
_ONSETS = (0.75, 1.25, 1.75, 2.25, 3, 3.5, 4.25, 5.25)
_SHAPES = [
    *((onset, *course) for course in _COURSES for onset in _ONSETS),
    *((0, *course) for course in _COURSES[5:]),
    *((onset, *course) for course in _COURSES[1:4] for onset in (6.25, 7.25, 8.5, 10)),
]
_PENALTY = np.log(30) / 2  # nats, for a strength that is free to be some five standard errors
_ODDS_OF_A_REVERSE = 0.5
_MISFIT = 0.25  # of a synapse's height in a bin, since no shape is exact
_DOUBT = 0.25  # of the fine structure that is expected
_ROUGHLY = 0.07  # of a strength, since the other units' part is only modelled
_MOST_ROUNDS, _SETTLED = 6, 0.05  # of the log baseline
_WAVES = np.arange(30, 160, 2.5)  # hertz, of a rhythm that both units may follow
_FAR, _CLEAR_WAVE = 0.012, 15.0  # the lags at which it is sought, in seconds; a squared z-score
_TEMPER = 0.6  # of the evidence, in weighing the hypotheses of a strength: none of them is exact
_UNSEEN_SYNAPSES, _UNSEEN_SHARE = 3.0, 0.2  # that are spread over all shapes
_CLEAR_NATS = 6.0  # with which a synapse half counts in the shares
_TOWERS = 4.0
_NO_WAVES = np.empty((len(LAGS), 0))
_IMPOSSIBLE = 50.0  # nats below the worst hypothesis


@cache
def _shapes() -> Floats:
    """Over `LAGS`, for one spike added in all, of which the slow ones add some beyond the last."""
    onset, rise, decay = floats(_SHAPES).T[:, :, None]
    since = np.maximum(1e3 * WIDTH * np.arange(-SIDE, SIDE + 1) - onset, 0)
    both = 1 / (1 / rise + 1 / decay)
    integral = both * np.exp(-since / both) - decay * np.exp(-since / decay)
    return floats(np.diff(integral) / (decay - both))


class _Hypotheses(NamedTuple):
    """By prior, by shape, and by the reverse's shape. The first of each shape is none."""

    evidence: Floats
    added: Floats
    added_back: Floats
    variance: Floats


class Size(NamedTuple):
    """The spikes that a synapse adds, their standard error, and the delay of their peak."""

    added: float
    error: float
    delay: float


class Judged(NamedTuple):
    """One direction. All but `expected` are by shape, with the dips first and then the bumps."""

    evidence: Floats  # the log of the odds against no synapse
    added: Floats
    square: Floats  # the mean of the square of the spikes added
    expected: Floats  # the correlogram without a synapse either way

    def p_value(self, shares: Floats) -> float:
        """That of the one test whose evidence would be the mean over the shapes."""
        squared_z = 2 * (special.logsumexp(self.evidence, b=shares) + _PENALTY)
        return float(np.clip(special.chdtrc(1, max(squared_z, 0)), 1e-300, 1))

    def size(self, shares: Floats) -> Size:
        """The synapse's size, as a mean over the shapes."""
        weights = special.softmax(_TEMPER * (self.evidence + np.log(shares)))
        added = float(weights @ self.added)
        peak = (weights.reshape(2, -1).sum(axis=0) @ _shapes()).argmax()
        variance = max(weights @ self.square - added**2, 0) + (_ROUGHLY * added) ** 2
        return Size(added, float(np.sqrt(variance)), float(LAGS[peak]))


def shares_of_shapes(every: list[Judged]) -> Floats:
    """Learnt from the clear synapses, as those of one circuit are alike. Each sign has half."""
    evidence = floats([each.evidence for each in every]).reshape(len(every), 2 * len(_SHAPES))
    shares = np.full((2, len(_SHAPES)), 0.5 / len(_SHAPES))
    for _ in range(3):
        of_none = np.full(len(every), _CLEAR_NATS)
        with_none = np.column_stack([of_none, evidence + np.log(shares.ravel())])
        counts = special.softmax(with_none, axis=1)[:, 1:].sum(axis=0).reshape(2, -1)
        unseen = _UNSEEN_SYNAPSES + _UNSEEN_SHARE * counts.sum(axis=1, keepdims=True)
        counts += unseen / len(_SHAPES)
        shares = counts / counts.sum(axis=1, keepdims=True) / 2
    return floats(shares.ravel())


class Correlogram(NamedTuple):
    """One direction of a pair, over `LAGS`."""

    counts: Floats
    weights: Floats  # 0 in bins left out, and less where there are bursts
    stimulus: Floats  # the shape that the trials' course gives it


def judge(seen: Correlogram, others: Floats, priors: Floats) -> Judged:
    """Given the shape that the other units lead one to expect. `priors` are their chances."""
    return _against(seen.counts, seen.weights, seen.stimulus * others, priors, _NO_WAVES)


def confirmed(given: Judged, seen: Correlogram, priors: Floats, ripple: float) -> Judged:
    """With no more evidence than there is without the model of the other units.

    That may be wrong, and knows no neuron that was not recorded. So a synapse must also stand out
    from ripples of this height, and from a peak that is there at zero lag.
    """
    if given.evidence.max() < 0:
        return given
    counts, weights = with_centre(seen.counts, seen.weights)
    plain = _against(counts, weights, seen.stimulus, priors, ripple * chance.ripples())
    with_others = special.logsumexp(given.evidence.reshape(2, -1), axis=1)  # by sign
    without_others = special.logsumexp(plain.evidence.reshape(2, -1), axis=1)
    excess = np.maximum(with_others - without_others, 0)
    # The strength stays that of the likeliest hypothesis.
    return given._replace(evidence=given.evidence - excess[with_others.argmax()])


def _against(
    counts: Floats, weights: Floats, expected: Floats, priors: Floats, waves: Floats
) -> Judged:
    """The counts against one expectation, which may have any level and these `waves`."""
    expected = expected + 1e-3 * expected.mean() + 1e-300
    expected *= np.median(ndimage.uniform_filter1d(counts / expected, 9)) + 0.01 / expected.mean()
    # What towers over both sides is counted, since no shape would fit it closely enough. The
    # reverse's bump stays whole: with a flat top it would pass for a common peak beside a dip.
    usual = np.maximum(expected, ndimage.uniform_filter1d(counts[::-1], 3))
    excess = np.maximum(counts - _TOWERS * (usual + 3), 0) * (LAGS > 0)
    counts = counts - excess
    waves = np.hstack([waves, _rhythm(counts, expected)])
    fit = _Linearised(counts, weights, expected, priors, waves, expected, 0 * counts)
    for _ in range(_MOST_ROUNDS):
        before = fit.baseline
        fit = fit.improved()
        if np.abs(np.log(fit.baseline / before)).max() < _SETTLED:
            break
    # A deviance is near a squared z-score whose variance is a third of the way to the fit's.
    tests = fit.hypotheses(1 / 3)
    sizes = fit.hypotheses(1.0)
    is_of_sign = np.array([tests.added <= 0, tests.added > 0])[:, :, 1:]
    # By sign, prior, shape and the reverse's shape.
    evidence = np.where(is_of_sign, tests.evidence[:, 1:], tests.evidence.min() - _IMPOSSIBLE)
    by_shape = special.logsumexp(evidence, axis=(1, 3), keepdims=True)
    shares = special.softmax(_TEMPER * evidence, axis=(1, 3))
    added = sizes.added[:, 1:]
    added = added + excess @ (weights > 0)
    against_none = by_shape.ravel() - special.logsumexp(tests.evidence[:, 0])
    return Judged(
        against_none + np.log(2 * len(_SHAPES)),
        (shares * added).sum(axis=(1, 3)).ravel(),
        (shares * (added**2 + sizes.variance[:, 1:] + excess.sum())).sum(axis=(1, 3)).ravel(),
        fit.baseline,
    )


def _rhythm(counts: Floats, expected: Floats) -> Floats:
    """Columns for a fast wave that runs on beyond the lags of any sharp synapse; or none."""
    is_far = np.abs(LAGS) > _FAR
    turns = np.exp(2j * np.pi * np.outer(_WAVES, LAGS))
    smooth = expected.copy()
    for side in (LAGS < -_FAR, LAGS > _FAR):
        smooth[side] *= ndimage.gaussian_filter1d((counts / expected)[side], SIDE / 4)
    smooth += 0.01
    powers = 2 * np.abs(turns @ ((counts - smooth) / np.sqrt(smooth) * is_far)) ** 2 / is_far.sum()
    if powers.max() < _CLEAR_WAVE:
        return _NO_WAVES
    waves = turns[powers.argmax()] * floats([0.3 + 0 * LAGS, 5 * LAGS, 5 * np.abs(LAGS)])
    return floats(np.vstack([waves.real, waves.imag]).T)


@dataclass(frozen=True)
class _Linearised:
    """A correlogram as a Gaussian regression, around a guess at its baseline and its synapses."""

    counts: Floats
    weights: Floats
    expected: Floats
    priors: Floats
    waves: Floats
    baseline: Floats
    synapses: Floats

    def _precisions(self, share: float) -> Floats:
        chance_alone = np.maximum(self.baseline + share * self.synapses, self.baseline / 2)
        return floats(self.weights / (chance_alone + self.weights * (_MISFIT * self.synapses) ** 2))

    def _curve(self, prior: int) -> Floats:
        """Columns for the log of the baseline over what is expected, with unit Gaussian slopes."""
        return np.column_stack([chance.basis(prior), _DOUBT * self._fine_structure, self.waves])

    @cached_property
    def _fine_structure(self) -> Floats:
        logs = np.log(self.expected)
        return floats(logs - ndimage.gaussian_filter1d(logs, SIDE / 4, mode="nearest"))

    @property
    def _working_response(self) -> Floats:
        return floats(self.counts + self.baseline * (np.log(self.baseline / self.expected) - 1))

    def hypotheses(self, share: float) -> _Hypotheses:
        """A bin's variance is the baseline's, and this share of the synapses'."""
        scale = np.sqrt(self._precisions(share))
        rows = np.vstack([_shapes(), _shapes()[:, ::-1], self._working_response]) * scale
        products = rows @ rows.T
        of_response = products[-1, -1]
        found = []
        for prior, prior_chance in enumerate(self.priors):
            design = self._curve(prior) * (self.baseline * scale)[:, None]
            crossed = rows @ design
            curve = gaussian_ridge(design.T @ design, crossed[-1])
            explained = crossed @ curve.root.T
            without_synapses = np.log(prior_chance) - of_response / 2 + curve.log_evidence
            found.append(_with_each_two(products - explained @ explained.T, without_synapses))
        return _Hypotheses(*np.swapaxes(found, 0, 1))

    def improved(self) -> "_Linearised":
        """The same, about the mean of its hypotheses."""
        hypotheses = self.hypotheses(1.0)
        chances = special.softmax(hypotheses.evidence)
        synapses = (chances * hypotheses.added).sum(axis=(0, 2))[1:] @ _shapes()
        synapses += (chances * hypotheses.added_back).sum(axis=(0, 1))[1:] @ _shapes()[:, ::-1]
        curve = self._curve(int(chances.sum(axis=(1, 2)).argmax()))
        design = curve * self.baseline[:, None]
        weighted = design.T * self._precisions(1.0)
        ridge = gaussian_ridge(weighted @ design, weighted @ (self._working_response - synapses))
        logs = curve @ ridge.mean
        step = np.clip(logs - np.log(self.baseline / self.expected), -1, 1)
        return replace(self, baseline=self.baseline * np.exp(step), synapses=synapses)


def _with_each_two(left: Floats, without_synapses: float) -> _Hypotheses:
    """Least squares on a shape, or none, for each side.

    `left` has the products of the shapes, their mirror images and the counts, beyond the curve.
    """
    count = len(_SHAPES)
    sizes = left.diagonal()[:-1] * (1 + 1e-6) + 1e-12
    scores = left[-1, :-1]
    own = np.r_[1, sizes[:count]][:, None]
    back = np.r_[1, sizes[count:]]
    score = np.r_[0, scores[:count]][:, None]
    score_back = np.r_[0, scores[count:]]
    crossed = np.zeros((count + 1, count + 1))
    crossed[1:, 1:] = left[:count, count:-1]
    determinant = own * back - crossed**2
    added = (back * score - crossed * score_back) / determinant
    added_back = (own * score_back - crossed * score) / determinant
    penalty = np.r_[0, np.full(count, _PENALTY + np.log(count))]
    penalty_back = penalty - np.log(_ODDS_OF_A_REVERSE) * (penalty > 0)
    gained = (added * score + added_back * score_back) / 2
    evidence = without_synapses + gained - penalty[:, None] - penalty_back
    return _Hypotheses(evidence, added, added_back, back / determinant)
