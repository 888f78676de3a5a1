"""Choosing features by score tests, a few at a time.

Spikes are told from control points by logistic regression. Its coefficients are those of the log
of the rate over the one from which the controls were drawn.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from pointproc._arrays import Flags, Floats, floats
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.numerics.score_tests import evidence, family_p_value

Singles = np.ndarray  # of single precision, which halves the memory and the time

_LEVEL = 0.02  # the chance that an input which does nothing gets a feature
_PRICE_OF_ANOTHER = 7.0  # the squared z-score for a further feature of an input that has one
_DECISIVE = 3.0  # times the price
_MOST_FEATURES = 40
_ENTER_AT_ONCE = 4
_WIDEST = 6.0  # standard deviations


def standardised(features: Sequence[Feature], points: TimePoints) -> Singles:
    """A row for each feature, with mean 0 and variance 1 but for clipping; zeros if constant."""
    found = np.zeros((len(features), len(points.times)), np.float32)
    for row, feature in zip(found, features, strict=True):
        values = feature.at(points)
        if (spread := values.std()) > 1e-7 * (abs(values.mean()) + 1e-30):
            row[:] = np.clip((values - values.mean()) / spread, -_WIDEST, _WIDEST)
    return found


class Screened(NamedTuple):
    """The features that were chosen, and each input's p-value when it was last left out."""

    features: list[Feature]
    p_values: dict[str, float]


class _Regression:
    """The logistic regression on the columns that are in so far."""

    def __init__(self, design: Singles, fired: Flags, controls_per_spike: float) -> None:
        self.design = np.vstack([np.ones(len(fired)), design]).astype(np.float32)
        self._fired, self._offset = fired, -np.log(controls_per_spike)
        self._coefficients = np.zeros(len(self.design))
        self._fit()

    def add(self, columns: list[Singles]) -> None:
        self.design = np.vstack([self.design, *columns])
        self._coefficients = np.r_[self._coefficients, np.zeros(len(columns))]
        self._fit()

    def _fit(self) -> None:
        ridge = 2.0
        for _ in range(8):
            self.log_gain = self._coefficients.astype(np.float32) @ self.design
            chance = special.expit(np.maximum(self.log_gain + self._offset, -25)).astype(np.float32)
            self.residual, self.weight = self._fired - chance, chance * (1 - chance)
            self.weighted = self.design * self.weight
            curvature = floats(self.weighted @ self.design.T)
            self.factor = linalg.cholesky(
                curvature + np.diag(ridge + 1e-4 * curvature.diagonal()), lower=True
            )
            slope = self.design @ self.residual - ridge * self._coefficients
            step = linalg.cho_solve((self.factor, True), slope)
            if step @ slope < 0.3:
                break
            self._coefficients += step / max(
                1, np.abs(step.astype(np.float32) @ self.design).max() / 4
            )

    def tests(self, columns: Singles) -> tuple[Floats, Floats, Floats]:
        """Each column's evidence beyond the design; its score; and the part that is explained."""
        explained = linalg.solve_triangular(self.factor, self.weighted @ columns.T, lower=True)
        left = linalg.solve_triangular(self.factor, self.design @ self.residual, lower=True)
        score = columns @ self.residual - left @ explained
        whole, skew = np.empty((2, len(columns)))
        for first in range(0, len(columns), 16):  # a few at a time stay in the cache
            some = columns[first : first + 16]
            squares = some * some
            whole[first : first + 16] = squares @ self.weight
            skew[first : first + 16] = (squares * some) @ self.weight
        variance = np.maximum(whole - (explained**2).sum(axis=0), 0) + 2 + 1e-3 * whole
        return evidence(score, variance, skew * (variance / (whole + 2)) ** 1.5), score, explained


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
    An input that is `smoothed` is followed in `given` already, as by a field. It pays in full for
    each feature, unless one shows that this is far from all that it does.
    """
    columns = standardised(features, points)
    owner = np.array([feature.input for feature in features], dtype=object)
    counts = {name: int((owner == name).sum()) for name in dict.fromkeys(owner)}
    regression = _Regression(given, fired, controls_per_spike)
    chosen: list[int] = []
    p_values = dict.fromkeys(counts, 1.0)
    admitted: set[str] = set()
    discounted: set[str] = set()
    telling_alone: list[int] = []
    while len(chosen) < _MOST_FEATURES:
        prices = floats([special.chdtri(1, _LEVEL / (2 * counts[name])) for name in owner])
        prices[np.isin(owner, list(discounted))] = _PRICE_OF_ANOTHER
        statistic, score, explained = regression.tests(columns)
        statistic[chosen] = 0
        for name in counts.keys() - admitted:
            p_values[name] = family_p_value(statistic[owner == name].max(), 2 * counts[name])
        if not chosen:
            margins = [np.where(owner == name, statistic - prices, -np.inf) for name in counts]
            telling_alone = [int(margin.argmax()) for margin in margins if margin.max() > 0]
        best = _best_few(statistic, prices, score, explained, columns, regression.weight)
        terms = [columns[place] for place in best]
        if not best:  # an input may still act through its square, or together with something else
            waiting = np.flatnonzero(~np.isin(owner, [*admitted, *smoothed]))
            found = _best_product(regression, columns, waiting, prices + 2 * np.log(3), given[:1])
            if found is None:
                break
            place, strength, product = found
            best, terms = [place], [columns[place], product]
            p_values[owner[place]] = family_p_value(strength, 6 * counts[owner[place]])
        chosen += best
        admitted.update(owner[best])
        for place in best:
            if owner[place] not in smoothed or statistic[place] > _DECISIVE * prices[place]:
                discounted.add(owner[place])
        regression.add(terms)
    # Of inputs that say much the same, the one that came second may be the true one.
    chosen += [place for place in telling_alone if owner[place] not in admitted]
    chosen += [place for place, f in enumerate(features) if f.input in admitted and f.is_basic]
    kept = [each for place in chosen for each in (*features[place].parents, features[place])]
    return Screened(list(dict.fromkeys(kept)), p_values)


def _best_few(
    statistic: Floats,
    prices: Floats,
    score: Floats,
    explained: Floats,
    columns: Singles,
    weight: Singles,
) -> list[int]:
    """The best columns that clear their price, each given those before it."""
    short = np.argsort(prices - statistic)[:30]
    short = short[statistic[short] > prices[short]]
    covariance = (columns[short] * weight) @ columns[short].T - explained.T[short] @ explained[
        :, short
    ]
    covariance += np.diag(2 + 1e-3 * np.abs(covariance.diagonal()))
    score = score[short]
    discount = statistic[short] / (score**2 / covariance.diagonal())
    best: list[int] = []
    while len(best) < min(_ENTER_AT_ONCE, len(short)):
        left = discount * score**2 / np.maximum(covariance.diagonal(), 1e-6)
        top = int(np.argmax(left - prices[short]))
        # A strong feature changes the fit too much for a far weaker one to be judged beside it.
        if left[top] < max(prices[short[top]], statistic[short].max() / 5):
            break
        best.append(int(short[top]))
        along = covariance[top] / covariance[top, top]
        score, covariance = (
            score - along * score[top],
            covariance - np.outer(along, covariance[top]),
        )
    return best


def _best_product(
    regression: _Regression, columns: Singles, waiting: np.ndarray, prices: Floats, place: Singles
) -> tuple[int, float, Singles] | None:
    """The waiting column whose square, or product with the gain or `place`, is most telling."""
    if not len(waiting):
        return None
    gain = regression.log_gain - regression.log_gain.mean()
    for partner in (None, gain / (gain.std() + 1e-6), *place):
        some = columns[waiting]
        some *= some if partner is None else partner.astype(np.float32)
        some -= some.mean(axis=1, keepdims=True)
        statistic = regression.tests(some)[0]
        top = int(np.argmax(statistic - prices[waiting]))
        if statistic[top] > prices[waiting[top]]:
            return int(waiting[top]), float(statistic[top]), some[top] / some[top].std()
    return None
