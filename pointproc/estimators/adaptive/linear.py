"""The log-linear gain: logistic regression of spikes against controls, with a ridge."""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special

from pointproc._arrays import Flags, Floats, Integers, floats

_FIRST_RIDGE, _LEAST_RIDGE, _MOST_RIDGE = 20.0, 0.5, 3000.0
_WORTH_KEEPING = 0.5  # nats
_MOST_ROWS = 60_000
_MOST_STEPS = 12


class Fit(NamedTuple):
    """The log gain is `level` plus the columns times `slopes`. Each column has its ridge."""

    slopes: Floats
    level: float
    ridges: Floats
    curvature: Floats | None = None  # of the log likelihood, with the level last

    @property
    def n_determined(self) -> float:
        """The effective number of parameters."""
        return float(np.trace(self.covariance @ cast(Floats, self.curvature)))

    @property
    def covariance(self) -> Floats:
        """Of the slopes and the level."""
        return floats(np.linalg.inv(cast(Floats, self.curvature) + np.diag(np.r_[self.ridges, 1])))


def with_ridges(columns: Floats, groups: Integers, fired: Flags, controls_per_spike: float) -> Fit:
    """The fit in which each group of columns has the ridge of highest marginal likelihood."""
    some = slice(None, None, 1 + len(fired) // _MOST_ROWS)
    start = Fit(np.zeros(len(groups)), 0.0, np.full(len(groups), _FIRST_RIDGE))
    weight = np.ones(len(fired[some]))
    return fitted(columns[some], fired[some], weight, controls_per_spike, start, groups)


def fitted(
    columns: Any,
    fired: Flags,
    weight: Floats,
    odds: float,
    start: Fit,
    groups: Integers | None = None,
) -> Fit:
    """Newton's method from `start`, whose ridges stay unless the columns' `groups` are given.

    `odds` is the weight of the controls over that of the spikes, where the gain is 1.
    """
    design = np.column_stack([columns, np.ones(len(fired))]).astype(np.float32)
    coefficients, ridges = np.r_[start.slopes, start.level], np.r_[start.ridges, 1.0]
    weight = weight.astype(np.float32)
    for count in range(_MOST_STEPS):
        log_odds = design @ coefficients.astype(np.float32) - np.float32(np.log(odds))
        chance = special.expit(np.maximum(log_odds, -20))
        score = design.T @ (weight * (fired - chance))
        scaled = design * np.sqrt(weight * chance * (1 - chance))[:, None]
        curvature = scaled.T @ scaled
        for _ in range(5 if groups is not None and count else 0):
            ridges[:-1] = _ridges(coefficients, score, curvature, ridges, groups)
        slope = score - ridges * coefficients
        step = np.linalg.solve(curvature + np.diag(ridges), slope)
        coefficients += step / max(1, np.abs(design @ step.astype(np.float32)).max() / 3)
        if step @ slope < 1 and (groups is None or count > 1):
            break
    return Fit(coefficients[:-1], float(coefficients[-1]), ridges[:-1], floats(curvature))


def worth_keeping(fit: Fit, groups: Integers, optional: Flags) -> Flags:
    """The columns that are left when the optional groups that do not pay go, the weakest first.

    A group's worth is the log of its Bayes factor, from the fit's mean and covariance at zero.
    """
    mean, covariance = fit.slopes, fit.covariance[:-1, :-1]
    kept = np.ones(len(groups), bool)

    def worth(group: int) -> float:
        own = groups == group
        block = covariance[np.ix_(own, own)]
        size = mean[own] @ np.linalg.solve(block, mean[own])
        return float(size + np.linalg.slogdet(block)[1] + np.log(fit.ridges[own]).sum()) / 2

    while (kept & optional).any():
        weakest = min(np.unique(groups[kept & optional]).tolist(), key=worth)
        if worth(weakest) > _WORTH_KEEPING:
            break
        own = groups == weakest
        along = np.linalg.solve(covariance[np.ix_(own, own)], covariance[own]).T
        mean, covariance = mean - along @ mean[own], covariance - along @ covariance[own]
        kept &= ~own
    return kept


def _ridges(at: Floats, score: Floats, curvature: Floats, ridges: Floats, groups: Any) -> Floats:
    """A step of MacKay's rule, on the parabola of the likelihood at these coefficients.

    Half a coefficient of the first guess keeps a small group's ridge from either extreme.
    """
    covariance = np.linalg.inv(curvature + np.diag(ridges))
    best = at + covariance @ (score - ridges * at)
    determined = np.bincount(groups, (1 - ridges * covariance.diagonal())[:-1]) + 0.5
    squares = np.bincount(groups, best[:-1] ** 2) + 0.5 / (5 * _FIRST_RIDGE)
    return floats(np.clip(determined / squares, _LEAST_RIDGE, _MOST_RIDGE)[groups])
