"""The log-linear gain: logistic regression of spikes against controls, with a ridge."""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special

from pointproc._arrays import Flags, Floats, Integers, floats

_FIRST_RIDGE, _LEAST_RIDGE, _MOST_RIDGE = 20.0, 0.5, 3000.0
_WORTH_KEEPING = 0.5  # nats
_MOST_ROWS = 70_000
_MOST_STEPS = 12
_NEAR_THE_TOP = 4.0  # twice the nats that are still to be had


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

    def of_columns(self, used: Flags) -> "Fit":
        """A start for the fit to some of the columns."""
        return Fit(self.slopes[used], self.level, self.ridges[used])

    @property
    def covariance(self) -> Floats:
        """Of the slopes and the level."""
        return floats(np.linalg.inv(cast(Floats, self.curvature) + np.diag(np.r_[self.ridges, 1])))


def with_ridges(columns: Floats, groups: Integers, fired: Flags, controls_per_spike: float) -> Fit:
    """The fit in which each group of columns has the ridge of highest marginal likelihood."""
    design, fired = _with_ones(columns, fired)
    coefficients, ridges = np.zeros(len(groups) + 1), np.r_[np.full(len(groups), _FIRST_RIDGE), 1]
    for count in range(_MOST_STEPS):
        score, curvature = _parabola(design, fired, coefficients, controls_per_spike)
        for _ in range(5 if count else 0):
            ridges[:-1] = _ridges(coefficients, score, curvature, ridges, groups)
        slope = score - ridges * coefficients
        step = np.linalg.solve(curvature + np.diag(ridges), slope)
        coefficients += _bounded(step, design)
        if step @ slope < 1 and count > 1:
            break
    return Fit(coefficients[:-1], float(coefficients[-1]), ridges[:-1], curvature)


def without_each(
    columns: Any, fired: Flags, fold: Integers, controls_per_spike: float, start: Fit, n_folds: int
) -> Floats:
    """A row of slopes, and then the level, for the fit without each fold. The ridges stay.

    A fifth of the data moves the fit little, so each is a Newton step from the fit to them all.
    """
    design, fired, fold = _with_ones(columns, fired, fold)
    folds = [(design[fold == own], fired[fold == own]) for own in range(n_folds)]
    coefficients, ridges = np.r_[start.slopes, start.level], np.r_[start.ridges, 1.0]
    for _ in range(_MOST_STEPS):
        each = [_parabola(*rows, coefficients, controls_per_spike) for rows in folds]
        scores, curvatures = (floats(part) for part in zip(*each, strict=True))
        slope = scores.sum(axis=0) - ridges * coefficients
        curvature = curvatures.sum(axis=0) + np.diag(ridges)
        step = np.linalg.solve(curvature, slope)
        if step @ slope < _NEAR_THE_TOP:
            break
        coefficients = coefficients + _bounded(step, design)
    steps = np.linalg.solve(curvature - curvatures, (slope - scores)[:, :, None])[:, :, 0]
    return floats(coefficients + steps)


def _with_ones(columns: Any, *others: Any) -> tuple[Any, ...]:
    """Some evenly spread rows, in single precision and with a column for the level."""
    some = slice(None, None, 1 + len(columns) // _MOST_ROWS)
    design = np.ones((len(columns[some]), columns.shape[1] + 1), np.float32)
    design[:, :-1] = columns[some]
    return design, *(values[some] for values in others)


def _parabola(design: Any, fired: Flags, at: Floats, odds: float) -> tuple[Floats, Floats]:
    """The log likelihood's slope and curvature. `odds` is that of a control, at a gain of 1."""
    log_odds = design @ at.astype(np.float32) - np.float32(np.log(odds))
    chance = special.expit(np.maximum(log_odds, -20))
    scaled = design * np.sqrt(chance * (1 - chance))[:, None]
    return floats((fired - chance) @ design), floats(scaled.T @ scaled)


def _bounded(step: Floats, design: Any) -> Floats:
    """A step that moves no log gain by more than 3."""
    return floats(step / max(1, np.abs(design @ step.astype(np.float32)).max() / 3))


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
