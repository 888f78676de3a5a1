"""Any process, by maximum likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pointproc._errors import InputError, warn
from pointproc._words import on_clock
from pointproc.estimators.base import Estimator, with_origin
from pointproc.estimators.likelihood.search import refitted, search
from pointproc.estimators.likelihood.surface import Bounds, Surface, expanded, with_values
from pointproc.estimators.registry import register_estimator
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import log_scores
from pointproc.trains import Train
from pointproc.trains.observed import require_intervals
from pointproc.trains.whole import whole_table


@register_estimator("likelihood")
@dataclass(frozen=True)
class Likelihood(Estimator):
    """Your own process, with some of its parameters set to their most likely values.

    The result is of the same class. `pp.parameters` gives its error bars. If the search from
    `start` leaves a parameter without one, other starts are tried before a warning says so.

    Parameters
    ----------
    start
        A process that is a dataclass, with a first guess at each parameter.
    free
        The fields to fit. Nested ones are named as "copula.rho", "marginal.scale" or "decay[0]".
        The default is every number in it.
    bounds
        By name, (low, high), with None for no limit. Without them, a parameter is kept to what
        its class accepts, and positive if the process is invalid below zero.
    """

    start: IntensityProcess | None = None
    free: Sequence[str] | None = None
    bounds: Bounds | None = None
    uses_inputs = True

    def __post_init__(self) -> None:
        if not isinstance(self.start, IntensityProcess):
            raise InputError(
                "The estimator 'likelihood' needs a process to start from, as in "
                "pp.fit(train, 'likelihood', start=MyProcess(1.0), free=['rate'])."
            )
        if self.free is not None:
            object.__setattr__(
                self, "free", (self.free,) if isinstance(self.free, str) else tuple(self.free)
            )
        if not expanded(self.start, self.free):
            raise InputError("No parameter is free; name some fields in free.")
        if not all(
            np.array(pair, object).shape == (2,) for pair in dict(self.bounds or {}).values()
        ):
            raise InputError("bounds gives a pair for each name, as in {'decay': (0, None)}.")

    def fit(self, train: Train) -> IntensityProcess:
        assert self.start is not None
        surface = self._surface(self.start, train)
        if surface.table.fired.sum() < len(surface.names) + 2:
            require_intervals(train, len(surface.names) + 2, "a fit by likelihood")
        _require_possible(surface)
        point, uncertainty = search(surface)
        for complaint in uncertainty.complaints():
            warn(complaint)
        model: IntensityProcess = with_values(self.start, surface.values(point))
        return with_origin(model, self, train, uncertainty=uncertainty)

    def free_parameters(self, model: IntensityProcess) -> list[str]:
        return expanded(model, self.free)

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        assert self.start is not None
        # A law of lower order has no parameters of its own to start from.
        whole = model if type(model) is type(self.start) else self.start
        surface = self._surface(whole, train)
        _require_possible(surface)
        found: IntensityProcess = with_values(whole, surface.values(refitted(surface)))
        return found.at_order(model.model_traits.order)

    def _surface(self, start: IntensityProcess, train: Train) -> Surface:
        return Surface(
            start, self.free_parameters(start), whole_table(train, spread=True), self.bounds or {}
        )


def _require_possible(surface: Surface) -> None:
    table, rows = surface.table, surface.rows
    impossible = rows[~(log_scores(surface.start, table, rows) > -np.inf)]
    if len(impossible):
        row = impossible[0]
        raise InputError(
            f"The starting process makes {len(impossible)} intervals impossible. The first is "
            f"interval {row}, of {table.intervals[row]:.4g} s after the spike at "
            f"{on_clock(table.opened[row])} s; start from parameters that allow it."
        )
