"""Choosing features by score tests, a few at a time.

Spikes are told from control points by logistic regression. Its coefficients are those of the log
of the rate over the one from which the controls were drawn.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Flags, Floats, floats
from pointproc.covariates.features import Feature, standardised
from pointproc.covariates.points import TimePoints
from pointproc.numerics.glm import Posterior, Stopping
from pointproc.numerics.regression import case_control
from pointproc.numerics.score_tests import evidence, family_p_value

Singles = np.ndarray  # of single precision, which halves the memory and the time

LEVEL = 0.02  # the chance that an input which does nothing gets a feature
_FOR_ANOTHER = 7.0  # the squared z-score for a further feature of an input that has one
_DECISIVE = 3.0  # times the threshold
_MOST_FEATURES = 40
_ENTER_AT_ONCE = 4
_SHORTLIST = 30
_RIDGE = 2.0
_STOPPING = Stopping(tolerance=0.3, most_steps=8, longest_step=4.0)
# Shares of a column's information that are added to it, for the rounding of single precision.
_JITTER_OF_DESIGN = 1e-4
_JITTER_OF_CANDIDATE = 1e-3
_COLUMNS_AT_ONCE = 16  # which stay in the processor's cache


class Screened(NamedTuple):
    """The features that were chosen, and each input's p-value when it was last left out."""

    features: list[Feature]
    p_values: dict[str, float]


class _ScoreTests(NamedTuple):
    """Of some candidate columns, each beyond the design."""

    statistic: Floats  # a squared z-score, corrected for skew
    score: Floats
    explained: Floats  # the design's part of each, along axes of unit information


class _ForwardSelection:
    """The logistic regression on the columns that are in so far, each of which is a row here."""

    def __init__(self, given: Singles, fired: Flags, controls_per_spike: float) -> None:
        self._columns = np.vstack([np.ones(len(fired)), given]).astype(np.float32)
        self._fired = fired
        self._controls_per_spike = controls_per_spike
        self._fit(np.zeros(len(self._columns)))

    def add(self, columns: list[Singles]) -> None:
        self._columns = np.vstack([self._columns, *columns])
        self._fit(np.r_[self._coefficients, np.zeros(len(columns))])

    def _fit(self, start: Floats) -> None:
        model = case_control(self._columns.T, self._fired, self._controls_per_spike)
        # The tests are made where the last step began, since the information is known there.
        likelihood = model.fit(_RIDGE * np.eye(len(start)), start, _STOPPING).posterior.likelihood
        self._coefficients = likelihood.around
        self.log_gain = model.times(likelihood.around)
        self._residual, self.weight = model.family.derivatives(self.log_gain + model.offset)
        self._weighted = self._columns * self.weight
        ridges = _RIDGE + _JITTER_OF_DESIGN * likelihood.information.diagonal()
        in_double = likelihood._replace(information=floats(likelihood.information))
        self._whitening = Posterior(in_double, np.diag(ridges)).root
        self._gradient = self._whitening @ likelihood.gradient

    def tests(self, columns: Singles) -> _ScoreTests:
        """What each column would add to the design."""
        explained = self._whitening @ (self._weighted @ columns.T)
        score = columns @ self._residual - self._gradient @ explained
        information, skew = np.empty((2, len(columns)))
        for first in range(0, len(columns), _COLUMNS_AT_ONCE):
            some = slice(first, first + _COLUMNS_AT_ONCE)
            squares = columns[some] * columns[some]
            information[some] = squares @ self.weight
            skew[some] = (squares * columns[some]) @ self.weight
        unexplained = np.maximum(information - (explained**2).sum(axis=0), 0)
        variance = unexplained + _RIDGE + _JITTER_OF_CANDIDATE * information
        skew *= (variance / (information + _RIDGE)) ** 1.5
        return _ScoreTests(evidence(score, variance, skew), score, explained)


def screen(
    features: Sequence[Feature],
    points: TimePoints,
    given: Singles,
    fired: Flags,
    controls_per_spike: float,
    smoothed: Collection[str] = (),
) -> Screened:
    """The features that tell spikes from controls beyond what the rows of `given` do.

    The first row of `given` is the place within the interval, with which an input may interplay.
    An input that is `smoothed` is followed in `given` already, as by a field. Each of its features
    must clear the full threshold, unless one shows that this is far from all that it does.
    """
    columns = standardised(features, points)
    owner = np.array([feature.input for feature in features], dtype=object)
    counts = {name: int((owner == name).sum()) for name in dict.fromkeys(owner)}
    regression = _ForwardSelection(given, fired, controls_per_spike)
    for_first = floats([special.chdtri(1, LEVEL / (2 * counts[name])) for name in owner])
    chosen: list[int] = []
    p_values = dict.fromkeys(counts, 1.0)
    admitted: set[str] = set()
    discounted: set[str] = set()
    telling_alone: list[int] = []
    while len(chosen) < _MOST_FEATURES:
        thresholds = np.where(np.isin(owner, list(discounted)), _FOR_ANOTHER, for_first)
        tests = regression.tests(columns)
        statistic = tests.statistic
        statistic[chosen] = 0
        for name in counts.keys() - admitted:
            p_values[name] = family_p_value(statistic[owner == name].max(), 2 * counts[name])
        if not chosen:
            margins = [np.where(owner == name, statistic - thresholds, -np.inf) for name in counts]
            telling_alone = [int(margin.argmax()) for margin in margins if margin.max() > 0]
        best = _best_few(tests, thresholds, columns, regression.weight)
        terms = [columns[place] for place in best]
        if not best:  # an input may still act through its square, or together with something else
            waiting = np.flatnonzero(~np.isin(owner, [*admitted, *smoothed]))
            for_three = thresholds + 2 * np.log(3)
            found = _best_product(regression, columns, waiting, for_three, given[:1])
            if found is None:
                break
            place, strength, product = found
            best = [place]
            terms = [columns[place], product]
            p_values[owner[place]] = family_p_value(strength, 6 * counts[owner[place]])
        chosen += best
        admitted.update(owner[best])
        for place in best:
            if owner[place] not in smoothed or statistic[place] > _DECISIVE * thresholds[place]:
                discounted.add(owner[place])
        regression.add(terms)
    # Of inputs that say much the same, the one that came second may be the true one.
    chosen += [place for place in telling_alone if owner[place] not in admitted]
    chosen += [place for place, f in enumerate(features) if f.input in admitted and f.is_basic]
    return Screened([features[place] for place in dict.fromkeys(chosen)], p_values)


def _best_few(
    tests: _ScoreTests, thresholds: Floats, columns: Singles, weight: Singles
) -> list[int]:
    """The best columns that clear their threshold, each given those before it."""
    short = np.argsort(thresholds - tests.statistic)[:_SHORTLIST]
    short = short[tests.statistic[short] > thresholds[short]]
    statistic = tests.statistic[short]
    score = tests.score[short]
    explained = tests.explained[:, short]
    covariance = (columns[short] * weight) @ columns[short].T - explained.T @ explained
    covariance += np.diag(_RIDGE + _JITTER_OF_CANDIDATE * np.abs(covariance.diagonal()))
    for_skew = statistic / (score**2 / covariance.diagonal())
    best: list[int] = []
    while len(best) < min(_ENTER_AT_ONCE, len(short)):
        left = for_skew * score**2 / np.maximum(covariance.diagonal(), 1e-6)
        top = int(np.argmax(left - thresholds[short]))
        # A strong feature changes the fit too much for a far weaker one to be judged beside it.
        if left[top] < max(thresholds[short[top]], statistic.max() / 5):
            break
        best.append(int(short[top]))
        along = covariance[top] / covariance[top, top]
        score = score - along * score[top]
        covariance = covariance - np.outer(along, covariance[top])
    return best


def _best_product(
    regression: _ForwardSelection,
    columns: Singles,
    waiting: np.ndarray,
    thresholds: Floats,
    place: Singles,
) -> tuple[int, float, Singles] | None:
    """The waiting column whose square, or product with the gain or `place`, is most telling."""
    if not len(waiting):
        return None
    gain = regression.log_gain - regression.log_gain.mean()
    for partner in (None, gain / (gain.std() + 1e-6), *place):
        some = columns[waiting]
        some *= some if partner is None else partner.astype(np.float32)
        some -= some.mean(axis=1, keepdims=True)
        statistic = regression.tests(some).statistic
        top = int(np.argmax(statistic - thresholds[waiting]))
        if statistic[top] > thresholds[waiting[top]]:
            return int(waiting[top]), float(statistic[top]), some[top] / some[top].std()
    return None
