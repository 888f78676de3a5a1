"""The Hawkes process, by maximum likelihood."""

from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import require_count, warn
from pointproc.estimators.ascent import ascend
from pointproc.estimators.base import Estimator
from pointproc.estimators.hawkes.likelihood import Parameters, climb
from pointproc.estimators.likelihood.fields import expanded
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.table_estimator import checked_table
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.processes import HawkesProcess, IntensityProcess
from pointproc.processes.laws import log_scores
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import has_cut_waits, whole_table

_MOST_TO_SEARCH = 4000  # intervals on which the starting decays are compared
_STARTING_DECAYS = (0.03, 0.5, 8.0)  # in mean intervals
_FEWEST_TICKS = 3  # in a decay


@register_estimator("hawkes")
@dataclass(frozen=True)
class Hawkes(Estimator):
    """A baseline, and a rise after each spike that decays exponentially.

    Parameters
    ----------
    n_decays
        How many exponentials the rise is made of.
    """

    n_decays: int = 1

    def __post_init__(self) -> None:
        require_count("n_decays", self.n_decays, 1)

    def free_parameters(self, model: IntensityProcess) -> list[str]:
        return expanded(model, None)

    def fit(self, train: Train) -> HawkesProcess:
        table = checked_table(train, self, 5 + 5 * self.n_decays)
        some = table.thinned(_MOST_TO_SEARCH * self.n_decays**2, blocks=2)
        point = np.log([len(some.complete) / some.intervals.sum()])
        for _ in range(self.n_decays):
            point = _with_another_decay(some, point)
        point = climb(table, point).point
        if has_cut_waits(train):
            point = _on_whole_windows(whole_table(train, spread=True), point)
        baseline, branching, decays = Parameters.of(np.exp(point))
        if branching.sum() >= 1:
            warn(
                f"The fitted branching is {branching.sum():.3g}, so this process would explode. "
                "A rising rate looks like that; try the estimator 'modulated'."
            )
        warn_of_ticks(decays.min(), train.clock_tick)
        if self.n_decays == 1:
            return HawkesProcess(baseline, float(branching[0]), float(decays[0]))
        order = np.argsort(decays)
        return HawkesProcess(baseline, tuple(branching[order]), tuple(decays[order]))


def warn_of_ticks(decay: float, tick: float) -> None:
    """Say so if a clock cannot show a fitted decay."""
    if decay < _FEWEST_TICKS * tick:
        warn(
            f"The fitted decay of {decay:.3g} s is too near the clock's tick of {tick:.3g} s to be "
            "trusted, and so is the branching. Use finer times."
        )


def _with_another_decay(table: IntervalTable, point: Floats) -> Floats:
    """The best fit with one more exponential, started at several time scales."""
    logs = Parameters.of(point)
    # The baseline and the old exponentials make room for the new one.
    log_branching = np.r_[logs.branching - 0.5, np.log(0.3)]
    starts = [
        np.r_[logs.baseline - 0.5, log_branching, logs.decays, np.log(decay)]
        for decay in table.intervals.mean() * np.array(_STARTING_DECAYS)
    ]
    tried = [climb(table, start, most_steps=4) for start in starts]
    return climb(table, max(tried, key=lambda found: found.value).point).point


def _on_whole_windows(table: IntervalTable, point: Floats) -> Floats:
    """Carry the fit to the intervals on, with the first waits, the lead-ins and the silences."""

    def terms(point: Floats) -> Floats:
        baseline, branching, decays = Parameters.of(np.exp(np.clip(point, -40, 40)))
        with np.errstate(all="ignore"):
            return log_scores(HawkesProcess(baseline, tuple(branching), tuple(decays)), table)

    count = len(point) // 2
    # In short windows the intervals alone can mislead wholly, so a plain start is tried too.
    decays = table.mean_wait * np.geomspace(0.3, 3, count)
    plain = np.log([0.5 / table.mean_wait, *[0.5 / count] * count, *decays])
    starts = [point, plain] if many_are_cut(table) else [point]
    return max((ascend(terms, start) for start in starts), key=lambda found: terms(found).sum())
