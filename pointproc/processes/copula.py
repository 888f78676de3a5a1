"""A marginal law of intervals joined by a copula."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc._state import savable
from pointproc.copulas import Copula
from pointproc.copulas.base import LOGIT_LIMIT
from pointproc.copulas.logits import inverse_softplus, softplus
from pointproc.processes.laws import NO_PAST
from pointproc.processes.markov import recursion
from pointproc.processes.markov.process import JointLaw, MarkovISIProcess, set_order
from pointproc.processes.renewal import RenewalProcess

_WORTH_SORTING = 1200


@savable("process.copula")
@dataclass(frozen=True, repr=False)
class CopulaProcess(JointLaw):
    """f(t | previous) = f(t) c(F(previous), F(t)): any interval law, with any dependence.

    Parameters
    ----------
    marginal
        A positive SciPy distribution in seconds, or a process of order 0.
    copula
        One of `pp.copulas`.

    Examples
    --------
    >>> from scipy import stats
    >>> from pointproc.copulas import FGM
    >>> process = CopulaProcess(stats.expon(loc=0.5), FGM(1.0))
    >>> round(float(process.hazard(0.5, previous=0.5)), 6)
    2.0
    """

    marginal: Any
    copula: Copula

    def __post_init__(self) -> None:
        if not isinstance(self.copula, Copula):
            raise InputError(f"{self.copula!r} is not a copula; pass one like pp.copulas.FGM(1.0).")
        if self._marginal.order:
            raise InputError("The marginal must have no memory; pass a process of order 0.")
        set_order(self, self.copula.order)

    @cached_property
    def _marginal(self) -> MarkovISIProcess:
        given = self.marginal
        return given if isinstance(given, MarkovISIProcess) else RenewalProcess(given)

    def _past(self, previous: Floats) -> Floats:
        if previous.size > _WORTH_SORTING:  # most intervals are the past of several rows
            distinct, places = np.unique(previous.ravel(), return_inverse=True)
            _, of_distinct = self._marginal._log_density_and_logit(distinct)
            logits = of_distinct[places]
        else:
            _, logits = self._marginal._log_density_and_logit(previous.ravel())
        return np.clip(logits, -700, LOGIT_LIMIT).reshape(previous.shape)

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        log_density, logit = self._marginal._log_density_and_logit(elapsed)
        past = self._past(previous)
        inside = np.clip(logit, -700, 1e100)
        log_survival = -softplus(self.copula.logit_conditional(past, inside))
        log_survival[logit == -np.inf], log_survival[logit == np.inf] = 0, -np.inf
        return log_density + self.copula.logit_log_density(past, inside), log_survival

    def next_inverse(self, rescaled: Floats, previous: Floats) -> Floats:
        logit = self.copula.logit_inverse(self._past(previous), inverse_softplus(rescaled))
        return self._marginal._from_logit(logit)

    def _shortened(self, order: int) -> MarkovISIProcess:
        if order == 0:
            return self._marginal
        return CopulaProcess(self._marginal, self.copula.at_order(order))

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        # The chain runs on logits, from its exact stationary law; the marginal comes last.
        if (logits := self.copula.logit_chain(count, rng)) is not None:
            return self._marginal._from_logit(logits)
        levels = rng.logistic(size=self.order + count)
        past = NO_PAST
        for depth in range(self.order):
            level = levels[depth : depth + 1]
            shorter = self.copula.at_order(depth) if depth else None
            past = np.r_[shorter.logit_inverse(past[None], level) if shorter else level, past]
        logits = recursion.run(
            lambda level, before: self.copula.logit_inverse(before, level[:, 0]),
            levels[self.order :, None],
            past,
        )
        return self._marginal._from_logit(logits)

    def __repr__(self) -> str:
        law = self._marginal._law if isinstance(self._marginal, RenewalProcess) else self._marginal
        return f"CopulaProcess({law}, {self.copula!r})"
