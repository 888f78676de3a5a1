"""Where a neuron's firing changes most."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pointproc.processes import IntensityProcess
from pointproc.trains import Train, Trials
from pointproc.trains.parts import shared_window
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table
from pointproc.validation.bootstrap import tail_probability
from pointproc.validation.outcome import Outcome
from pointproc.validation.residuals import laid_end_to_end
from pointproc.validation.stationarity import gross_change, response

NOWHERE = "nowhere"
OVER_TIME = "time"
ACROSS_TRIALS = "across trials"
WITHIN_TRIALS = "within trials"


class Change(NamedTuple):
    """`kind` is one of the four above. The rates are in hertz."""

    kind: str
    time: float = np.nan
    trial: int = 0
    rate_before: float = np.nan
    rate_after: float = np.nan


def should_be_steady(
    model: IntensityProcess, train: Train, uniforms: IntervalTable
) -> IntervalTable:
    """The series in which a change over the recording is a fault.

    A Markov-ISI law claims that the waits themselves are steady, in its own time. Any other
    model may follow a change, and claims only that its residuals are.
    """
    if model.model_traits.whole_past:
        return uniforms
    own = whole_table(model.in_own_time(train), spread=True)
    return laid_end_to_end(own, own.watched, None)


def locate(
    found: Outcome,
    model: IntensityProcess,
    train: Train,
    uniforms: IntervalTable,
    rng: np.random.Generator,
) -> tuple[Outcome, Change]:
    """The test of stationarity, and its change. For aligned trials, one within them counts too."""
    if np.isnan(found.where):
        return found, Change(NOWHERE)
    table = whole_table(train)
    real = laid_end_to_end(table, table.watched, None)
    series = should_be_steady(model, train, uniforms)
    if not model.model_traits.whole_past:
        series = replace(series, opened=real.opened)
    if (gross := gross_change(series.intervals)).p_value < min(found.p_value, 0.05):
        found = gross
    row, waits = int(found.where) + 1, real.intervals
    cut = int(np.clip(row * len(waits) // len(series), 1, len(waits) - 1))
    before = 1 / waits[:cut].mean()
    after = (len(waits) - cut) / (table.watched.sum() - waits[:cut].sum())
    change = Change(OVER_TIME, float(series.opened[row]), int(series.part[row]), before, after)
    steady = model.in_own_time(train)
    if not (isinstance(steady, Trials) and steady.aligned):
        return found, change
    change = change._replace(kind=ACROSS_TRIALS)
    locked, shifted = response(steady, rng, model if model.model_traits.whole_past else None)
    p_locked = tail_probability(locked.evidence, shifted)
    # A response that matters is named first, since it is what trials are recorded for.
    if p_locked < found.p_value or (p_locked < 0.01 and locked.effect > 0.05):
        moment = np.interp(locked.where, [0, 1], shared_window(steady))
        time = np.interp(moment, np.sort(steady.all_times), np.sort(train.all_times))
        found = locked._replace(p_value=min(found.p_value, p_locked))
        change = Change(WITHIN_TRIALS, float(time))
    return found._replace(p_value=found.p_value * (2 - found.p_value)), change
