"""The first step: all that can be said of a train with no model."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pointproc._arrays import by_label
from pointproc._errors import warn
from pointproc._words import span_in_words
from pointproc.analysis.responding import Responses, responses_of
from pointproc.trains import Train
from pointproc.trains.attaching import how_read
from pointproc.trains.copies import copied
from pointproc.trains.statistics import rates, serial_correlation, variability

_MOST_TO_SEARCH = 20_000  # intervals, for stretches that are copies


@dataclass(frozen=True)
class Description:
    """`numbers` has counts, rates and measures of variability, as far as the train allows."""

    numbers: dict[str, float]
    serial_correlation: xr.Dataset | None = None
    responses: Responses | None = None
    inputs: tuple[str, ...] = ()  # how each was read


def describe(train: Train, rng: np.random.Generator) -> Description:
    """Count and measure a train, and warn of what could mislead the steps that follow."""
    inputs = tuple(how_read(name, train.parts) for name in train.input_names)
    return Description(*_measured(train), responses_of(train, rng), inputs)


def _measured(train: Train) -> tuple[dict[str, float], xr.Dataset | None]:
    numbers = {
        "n_spikes": train.n_spikes,
        "n_trials": len(train.parts),
        "duration_s": train.duration,
    }
    if not len(train.intervals):
        if train.duration:
            numbers["rate_hz"] = train.n_spikes / train.duration
        return numbers, None
    found = rates(train).variables
    numbers["rate_hz"] = float(found["count_rate"])
    for name in ("inverse_mean_interval", "mean_inverse_interval"):
        numbers[f"{name}_hz"] = float(found[name])
    if (train.table.depth[~train.table.censored] >= 1).sum() < 3:
        return numbers, None
    numbers |= {str(name): float(value) for name, value in variability(train).variables.items()}
    numbers["clock_tick_s"] = train.clock_tick
    if train.clock_tick > train.intervals.std() / 4:
        tick, spread = map(span_in_words, (train.clock_tick, train.intervals.std()))
        warn(
            f"The clock is coarse: a tick of {tick}, against intervals that vary by {spread}. "
            "Rounding alone can then look like weak memory."
        )
    serial = serial_correlation(train)
    numbers["kendall_tau"] = float(by_label(serial, "correlation")["kendall"][0])
    if repeats := int(copied(train.intervals[:_MOST_TO_SEARCH]).sum()):
        warn(
            f"{repeats} intervals repeat an earlier stretch almost exactly. If sweeps that overlap "
            "were joined, remove the copy: the tests take it for new evidence."
        )
    return numbers, serial
