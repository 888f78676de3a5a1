"""Case-control regression: a log-linear rate, from spikes and from control points.

    log odds of a spike = level + columns @ slopes - log(controls per spike)

The level and slopes are then those of the log gain: the log of the rate, over the rate from which
the controls were drawn. Each group of columns has a ridge.
"""

from typing import Any, NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc.numerics.glm import GLM, BernoulliFamily, Posterior, Quadratic, Stopping

_FIRST_RIDGE = 20.0
_LEAST_RIDGE = 0.5
_MOST_RIDGE = 3000.0
_RIDGE_OF_LEVEL = 1.0
# Half a coefficient of this variance keeps a small group's ridge from either extreme.
_GUESSED_VARIANCE = 0.01
_WEIGHT_OF_GUESS = 0.5
_MACKAY_ROUNDS = 5  # for each Newton step, which costs far more
_WORTH_KEEPING = 0.5  # nats
_MOST_ROWS = 70_000
_STOPPING = Stopping(tolerance=1.0, fewest_steps=3, most_steps=12)
_NEAR_THE_TOP = 4.0  # the movement of a step that need not be taken before a fold is left out


class Fit(NamedTuple):
    """The log gain is `level` plus the columns times `slopes`. Each column has its ridge."""

    slopes: Floats
    level: float
    ridges: Floats
    covariance: Floats  # of the slopes
    n_determined: float  # the effective number of parameters

    def of_columns(self, used: Flags) -> "Fit":
        """A start for the fit to some of the columns."""
        covariance = self.covariance[np.ix_(used, used)]
        return self._replace(
            slopes=self.slopes[used], ridges=self.ridges[used], covariance=covariance
        )


def case_control(design: Any, fired: Flags, controls_per_spike: float) -> GLM:
    """The logistic regression whose coefficients are those of the log gain."""
    return GLM(design, BernoulliFamily(fired), offset=-float(np.log(controls_per_spike)))


def with_ridges(columns: Floats, groups: Integers, fired: Flags, controls_per_spike: float) -> Fit:
    """The fit in which each group of columns has the ridge of highest marginal likelihood."""
    rows = _spread_rows(len(columns))
    model = case_control(_with_ones(columns[rows]), fired[rows], controls_per_spike)
    with_level = np.r_[groups, groups.max(initial=0) + 1]

    def tune(last: Posterior, likelihood: Quadratic, n_steps: int) -> Floats:
        penalty = last.penalty
        for _ in range(_MACKAY_ROUNDS):
            posterior = Posterior(likelihood, penalty)
            variances = posterior.mackay_variances(with_level, _GUESSED_VARIANCE, _WEIGHT_OF_GUESS)
            penalty = _penalty(np.clip(1 / variances[:-1], _LEAST_RIDGE, _MOST_RIDGE))
        return penalty

    first_penalty = _penalty(np.full(len(groups), _FIRST_RIDGE))
    coefficients, posterior = model.fit(first_penalty, np.zeros(len(with_level)), _STOPPING, tune)
    return Fit(
        slopes=coefficients[:-1],
        level=float(coefficients[-1]),
        ridges=posterior.penalty.diagonal()[:-1].copy(),
        covariance=posterior.covariance[:-1, :-1],
        n_determined=float(posterior.n_determined),
    )


def without_each(
    columns: Any, fired: Flags, fold: Integers, controls_per_spike: float, start: Fit, n_folds: int
) -> Floats:
    """A row of slopes, and then the level, for the fit without each fold. The ridges stay.

    A fifth of the data moves the fit little, so each is one Newton step from the fit to them all.
    The likelihood is expanded fold by fold, so that one pass over the rows serves all those fits.
    """
    rows = _spread_rows(len(columns))
    design = _with_ones(columns[rows])
    whole = case_control(design, fired[rows], controls_per_spike)
    in_folds = [fold[rows] == number for number in range(n_folds)]
    models = [case_control(design[own], fired[rows][own], controls_per_spike) for own in in_folds]
    penalty = _penalty(start.ridges)
    coefficients = np.r_[start.slopes, start.level]
    for _ in range(_STOPPING.most_steps):
        parts = [model.quadratic(coefficients) for model in models]
        posterior = Posterior(_total(parts), penalty)
        if posterior.movement < _NEAR_THE_TOP:
            break
        coefficients = whole.stepped(posterior, _STOPPING.longest_step)
    rests = [_total(parts[:number] + parts[number + 1 :]) for number in range(n_folds)]
    return floats([Posterior(rest, penalty).mean for rest in rests])


def worth_keeping(fit: Fit, groups: Integers, optional: Flags) -> Flags:
    """The columns that are left when the optional groups that do not pay go, the weakest first.

    A group's worth is the log of its Bayes factor, from the fit's mean and covariance at zero.
    """
    mean = fit.slopes
    covariance = fit.covariance
    kept = np.ones(len(groups), bool)

    def worth(group: int) -> float:
        own = groups == group
        block = covariance[np.ix_(own, own)]
        wald = mean[own] @ np.linalg.solve(block, mean[own])
        narrowing = np.linalg.slogdet(block).logabsdet + np.log(fit.ridges[own]).sum()
        return float(wald + narrowing) / 2

    while (kept & optional).any():
        weakest = min(np.unique(groups[kept & optional]).tolist(), key=worth)
        if worth(weakest) > _WORTH_KEEPING:
            break
        # The law of the other slopes, given that this group's are 0.
        own = groups == weakest
        along = np.linalg.solve(covariance[np.ix_(own, own)], covariance[own]).T
        mean = mean - along @ mean[own]
        covariance = covariance - along @ covariance[own]
        kept &= ~own
    return kept


def _spread_rows(count: int) -> slice:
    """All the rows; or, if they are too many, evenly spread ones."""
    return slice(None, None, 1 + count // _MOST_ROWS)


def _with_ones(columns: Any) -> Any:
    """The design matrix, in single precision and with a last column for the level."""
    design = np.ones((len(columns), columns.shape[1] + 1), np.float32)
    design[:, :-1] = columns
    return design


def _penalty(ridges: Floats) -> Floats:
    return np.diag(np.r_[ridges, _RIDGE_OF_LEVEL])


def _total(parts: list[Quadratic]) -> Quadratic:
    """The sum of some log likelihoods that were expanded around the same coefficients."""
    gradient = np.sum([part.gradient for part in parts], axis=0)
    information = np.sum([part.information for part in parts], axis=0)
    return Quadratic(parts[0].around, gradient, information)
