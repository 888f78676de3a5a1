"""The fields that might matter: the time in a trial, with each condition, and slow signals."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import cast

import numpy as np

from pointproc.covariates.candidates import of_each_part, samples_of, smooth_for
from pointproc.covariates.features import Average, Clock, Label, Level, Motion
from pointproc.covariates.points import TimePoints
from pointproc.estimators.adaptive.fields import TermSpec
from pointproc.processes.driven.history import _FEWEST, LogElapsed
from pointproc.processes.driven.smooth_terms import TermAxis
from pointproc.trains import Train, Trials
from pointproc.trains.attaching import OWN_PAST, TRIAL_TIME
from pointproc.trains.parts import window_limits
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table

_TIME_BINS, _TIME_GRIDS = 768, (2, 4, 8, 16, 32, 64, 128, 256, 512)
_BINS_BY_CONDITION, _GRIDS_BY_CONDITION = 96, (3, 6, 12, 24)
_LINE_BINS, _LINE_GRIDS = 96, (2, 4, 8, 16, 32)
_MAP_BINS, _MAP_GRIDS = 36, (2, 4, 8, 16)
_MOTION_BINS, _MOTION_GRIDS = 32, (2, 4, 8)
_MOST_CONDITIONS = 200
_MOST_LEVELS = 8  # of a number, each of which has its own time course
_MOST_CHANNELS = 4
_LEAST_SMOOTHNESS = 1 / 300  # of the mean wait: a quicker signal acts through filters


def plans_for(train: Train, kinds: dict[str, str]) -> list[TermSpec]:
    """The fields of these inputs, with those that others build on first."""
    found: list[TermSpec] = []
    conditions: list[TermAxis] = []
    for name, kind in kinds.items():
        if kind == "label":
            labels = tuple(sorted({given.label for given in of_each_part(train, name)}))
            if len(labels) <= _MOST_CONDITIONS:
                conditions.append(
                    TermAxis(Label(name, labels), tuple(map(float, range(len(labels) + 1))))
                )
        elif kind == "value":
            values = samples_of(of_each_part(train, name), train)[:, 0]
            line = TermAxis.even(Level(name, None), values.min(), values.max(), _LINE_BINS)
            found.append(TermSpec(name, (line,), (), _LINE_GRIDS, np.inf))
            if len(levels := np.unique(values)) > _MOST_LEVELS:
                levels = np.unique(np.quantile(values, [0.125, 0.375, 0.625, 0.875]))
            conditions.append(TermAxis(Level(name, None), tuple(levels.tolist())))
        elif kind != "events":
            found += _of_signal(name, train)
    along: tuple[TermAxis, ...] = ()
    length = np.inf
    if isinstance(train, Trials) and train.aligned:
        starts, stops = window_limits(train)
        clock, limits = Clock(TRIAL_TIME), (float(starts.min()), float(stops.max()))
        length, along = limits[1] - limits[0], (TermAxis.even(clock, *limits, _BINS_BY_CONDITION),)
        fine = TermAxis.even(clock, *limits, _TIME_BINS)
        found.insert(0, TermSpec(TRIAL_TIME, (fine,), (), _TIME_GRIDS, length))
    groups = [*((axis,) for axis in conditions), *combinations(conditions[:3], 2)]
    for by in groups:
        if np.prod([len(axis.centres) for axis in by]) <= _MOST_CONDITIONS + 1:
            grids = _GRIDS_BY_CONDITION if along else ()
            found.append(TermSpec(by[0].of.input, along, by, grids, length))
    return found


def _of_signal(name: str, train: Train) -> Iterator[TermSpec]:
    inputs = of_each_part(train, name)
    samples, record, circular = (
        samples_of(inputs, train),
        inputs[0].record,
        inputs[0].kind == "angle",
    )
    if samples.shape[1] > _MOST_CHANNELS or record.is_movie:
        return
    is_map = samples.shape[1] == 2 and not circular
    axes, crossings = [], []
    for channel, values in enumerate(samples.T):
        course = record.values[:200_000, channel]
        smooth = smooth_for(np.cos(course) if circular else course, record.step)
        low, high = (0, 2 * np.pi) if circular else np.quantile(values, [0.0005, 0.9995])
        if high > low and smooth > _LEAST_SMOOTHNESS * train.duration / train.n_spikes:
            now = Average(name, channel, "plain", 0.0, 0.0, 0.0, 0.0, smooth)
            axis = TermAxis.even(now, low, high, _MAP_BINS if is_map else _LINE_BINS)
            axes.append(TermAxis(now, axis.centres, circular))
            crossings.append(12 * smooth)
    if is_map and len(axes) == 2:
        yield TermSpec(name, tuple(axes), (), _MAP_GRIDS, min(crossings))
    else:
        for axis, crossing in zip(axes, crossings, strict=True):
            yield TermSpec(name, (axis,), (), _LINE_GRIDS, crossing)
    if len(axes) == samples.shape[1] <= 2 and not circular:
        yield from _of_motion(name, train, axes)


def _of_motion(name: str, train: Train, axes: list[TermAxis]) -> Iterator[TermSpec]:
    """A place cell's rate depends on how fast the animal runs, and which way."""
    channels = tuple(cast(Average, axis.of) for axis in axes)
    step = of_each_part(train, name)[0].record.step
    span = max(min(channel.smooth for channel in channels) / 2, step)
    motion, table = Motion(name, channels, span), whole_table(train)
    low, high = np.quantile(
        motion.at(TimePoints(table, *table.even_moments(5000), 0.0)), [0.002, 0.998]
    )
    if high > low:
        yield TermSpec(
            name, (TermAxis.even(motion, low, high, _MOTION_BINS),), (), _MOTION_GRIDS, 8 * span
        )
    if len(channels) == 2:
        turn = TermAxis.even(replace(motion, heading=True), 0, 2 * np.pi, _MOTION_BINS)
        yield TermSpec(name, (replace(turn, circular=True),), (), _MOTION_GRIDS, 8 * span)


def recovery_plans(table: IntervalTable) -> list[TermSpec]:
    """The field over the time since the last spike, which gives the interval law its fine shape."""
    if len(table.complete) < _FEWEST:
        return []
    shortest, longest = np.quantile(table.complete, [0.02, 0.99]).tolist()
    since = LogElapsed(OWN_PAST, shortest / 2, longest)
    axis = TermAxis.even(since, np.log(shortest / 2), np.log(longest + shortest / 2), 96)
    return [TermSpec(OWN_PAST, (axis,), (), (2, 4, 8, 16, 32), np.inf)]
