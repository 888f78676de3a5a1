"""Fitting a conditional mixture to complete intervals, and a few lognormals to whole windows."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import cast

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.estimators.background import Background
from pointproc.estimators.base import require_pasts
from pointproc.estimators.mixture.components import (
    LOG_WEIGHT,
    LOG_WIDTH,
    MEAN,
    MOST_COMPONENTS,
    ROOT_TWO_PI,
    Histogram,
)
from pointproc.estimators.mixture.experts import MixtureOfExperts
from pointproc.estimators.mixture.features import BLOCK, Features
from pointproc.estimators.mixture.process import MixtureProcess
from pointproc.numerics.optimiser import ascend
from pointproc.trains.table import IntervalTable

DEFAULT_PRICE = 5.0
MOST_ROWS = 40_000
_FEWEST_ROWS = 25
_MOST_ROWS = 5000
_WIDE = 1.2  # the standard deviation of a log interval


def fit_mixture(
    table: IntervalTable,
    order: int,
    components: int | str | None = None,
    price: float = DEFAULT_PRICE,
    most: int = MOST_COMPONENTS,
) -> MixtureProcess:
    """The mixture with the settings of `Mixture`, and no more than `most` components."""
    require_pasts(table, order)
    # `auto` asks several times for the same table.
    by_size, best = table.memo.get("mixtures", lambda: Histogram(table.intervals).search(most))
    if isinstance(components, int) and components not in by_size:
        raise InputError(f"These data support {max(by_size)} components at most; ask for fewer.")
    marginal = by_size[components if isinstance(components, int) and not order else best]
    model = MixtureProcess(marginal, marginal, None, (), Background.of(table.intervals))
    if not order:
        return model
    if components is None:
        sizes = sorted({1, 2, 3, best})
    else:
        sizes = [components if isinstance(components, int) else max(best, 3)]
    model = replace(model, features=Features.of(table.intervals, marginal))
    fits = [_grow(replace(model, start=by_size[size]), table, order, price) for size in sizes]
    models, objectives = zip(*fits, strict=True)
    return cast(MixtureProcess, models[int(np.argmax(objectives))])


def _grow(
    model: MixtureProcess, table: IntervalTable, highest: int, price: float
) -> tuple[MixtureProcess, float]:
    """Choose and fit the terms, order by order. Also gives the penalised likelihood."""
    regression = MixtureOfExperts(model.start)
    load = _loader(model, table, highest)
    levels = []
    for order in range(1, highest + 1):
        if load(regression, order):
            grown = False
            for _ in range(12 if order <= 2 else 3):
                if not regression.grow(price):
                    break
                regression.climb(2)
                grown = True
            if grown or order == 1:
                regression.climb(10 if order <= 2 else 3)
        levels.append(regression.experts())
    objective = regression.score - 2 * levels[-1].terms.shape[1]
    return replace(model, levels=tuple(levels)), objective


def refit_mixture(model: MixtureProcess, table: IntervalTable) -> MixtureProcess:
    """The same components and terms, estimated again."""
    levels = list(model.levels)
    load = _loader(model, table, model.order) if levels else None
    # The orders between serve only the first few intervals of a train.
    for order in {1, model.order} if levels else ():
        regression = MixtureOfExperts(model.start, levels[order - 1].terms)
        if load and load(regression, order):
            regression.climb(8)
        levels[order - 1] = regression.experts()
    marginal, _ = Histogram(table.intervals).improve(model.marginal, 30)
    background = Background.of(table.intervals)
    return replace(model, marginal=marginal, levels=tuple(levels), background=background)


def _loader(
    model: MixtureProcess, table: IntervalTable, most: int
) -> Callable[[MixtureOfExperts, int], bool]:
    """A function that hands a regression the rows of an order, if there are enough of them."""
    table = table.thinned(MOST_ROWS)
    x = np.log(table.intervals)
    background = Background.of(table.intervals).weighted_density(table.intervals) * table.intervals
    wanted = np.arange(1 + BLOCK * most)
    features = model.features(table.previous(most), wanted) if model.features else x
    single = features.astype(np.float32)

    def load(regression: MixtureOfExperts, order: int) -> bool:
        rows = table.rows_with(order)
        count = 1 + BLOCK * order
        if len(rows) < _FEWEST_ROWS:
            return False
        is_one_run = rows[-1] - rows[0] < len(rows)  # which needs no copy
        own = single[:count, rows[0] : rows[-1] + 1] if is_one_run else single[:count].take(rows, 1)
        regression.use(own, x[rows], background[rows])
        return True

    return load


def lognormals(table: IntervalTable, whole: IntervalTable, count: int) -> MixtureProcess:
    """The renewal law of `count` lognormals that is likeliest for `whole`.

    It starts from the complete intervals of `table`, with the slowest making up the mean.
    """
    seen = fit_mixture(table.select(~table.censored), 0, components=count, most=2 * count + 2)
    start = seen.marginal[:, np.argsort(seen.marginal[MEAN])]
    start[LOG_WIDTH] = np.maximum(start[LOG_WIDTH], np.log(0.1))
    slower = start.copy()
    slower[MEAN, -1] += max(np.log(whole.mean_wait / table.complete.mean()), 0)
    background = Background.of(whole.watched[whole.scored])
    likelihood = _Lognormals(whole.thinned(_MOST_ROWS), background)

    def terms(point: Floats) -> Floats:
        scores = likelihood.scores(point.reshape(start.shape))
        # No window shows how an interval that outlasts it ends, so the widths need a prior.
        widths = np.maximum(point.reshape(start.shape)[LOG_WIDTH] - np.log(_WIDE), 0)
        strays = np.r_[5 * widths, (point - slower.ravel()) / 3]
        return floats(np.r_[scores, -(strays**2) / 2])

    with np.errstate(all="ignore"):
        best = ascend(terms, max(start.ravel(), slower.ravel(), key=lambda x: terms(x).sum()))
    components = best.reshape(start.shape)
    return replace(seen, marginal=components, start=components, background=background)


class _Lognormals:
    """The likelihood of whole windows under a renewal mixture, by formula.

    A row's chance is a ratio of two sums over the components. A climb moves one component at a
    time, so the others' terms are kept.
    """

    def __init__(self, table: IntervalTable, background: Background) -> None:
        rows, self._background = table.scored, background
        self._late = table.entered[rows] > 0
        late = rows[self._late]
        self._elapsed = np.maximum(np.r_[table.intervals[rows], table.entered[late]], 1e-300)
        self._waiting = table.waiting[np.r_[rows, late]] & table.whole
        # How many times the density is integrated: for an open wait, and again for a first one.
        self._integrals = self._waiting + np.r_[table.censored[rows], [1] * len(late)].astype(int)
        self._of_component = lru_cache(maxsize=12)(self._terms)
        self._of_background = background.integrals(self._elapsed, self._integrals)

    def _terms(self, centre: float, log_width: float) -> Floats:
        """One lognormal's term of each row, and then its mean."""
        width = np.exp(log_width)
        elapsed = self._elapsed
        z = (np.log(elapsed) - centre) / width
        mean = np.exp(centre + width**2 / 2)
        found = np.exp(-z * z / 2) / (ROOT_TWO_PI * width * elapsed)
        once = self._integrals > 0
        twice = self._integrals > 1
        found[once] = special.ndtr(-z[once])
        found[twice] = mean * special.ndtr(width - z[twice]) - elapsed[twice] * found[twice]
        return floats(np.append(found, mean))

    def scores(self, components: Floats) -> Floats:
        """Each scored row's log likelihood."""
        share = self._background.share
        total = share * np.append(self._of_background, self._background.mean)
        for weight, column in zip(
            special.softmax(components[LOG_WEIGHT]), components[MEAN:].T, strict=True
        ):
            total += (1 - share) * weight * self._of_component(*column.tolist())
        logs = np.log(total[:-1]) - self._waiting * np.log(total[-1])
        scores = logs[: len(self._late)]
        scores[self._late] -= logs[len(self._late) :]
        return floats(np.where(np.isnan(scores), -np.inf, scores))
