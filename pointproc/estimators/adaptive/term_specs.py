"""The smooth terms that might matter: of the time in a trial, of conditions and of slow signals."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple, cast

import numpy as np

from pointproc.covariates.candidates import of_each_part, samples_of, smoothness_of
from pointproc.covariates.clocks import Clock, During, Timeline
from pointproc.covariates.features import Average, Label, Level, Motion
from pointproc.covariates.points import TimePoints
from pointproc.processes.driven.smooth_terms import TermAxis
from pointproc.trains import Train, Trials
from pointproc.trains.attaching import RECORDING_TIME, TRIAL_TIME
from pointproc.trains.brief import brief_changes
from pointproc.trains.observed import window_limits
from pointproc.trains.whole import whole_table


class _Resolution(NamedTuple):
    bins: int  # along each axis
    grids: tuple[int, ...]  # the number of basis functions along it, at each scale


_TIME = _Resolution(768, (2, 4, 8, 16, 32, 64, 128, 256, 512))
_TIME_BY_CONDITION = _Resolution(96, (3, 6, 12, 24))
_CURVE = _Resolution(96, (2, 4, 8, 16, 32))
_CYCLE = _Resolution(384, (2, 4, 8, 16, 32, 64, 128))
_MAP = _Resolution(36, (2, 4, 8, 16))
_MOTION = _Resolution(32, (2, 4, 8))
_BRIEF_BINS = 3  # of the time in a trial
_LEVEL_OF_BRIEF = 0.01
_MOST_CONDITIONS = 200
_MOST_LEVELS = 8  # of a number, each of which has its own time course
_LEAST_SMOOTHNESS = 1 / 300  # of the mean wait: a quicker signal acts through filters


class TermSpec(NamedTuple):
    """A term that may be fitted: smooth along `along`, with a curve for each bin of `by`."""

    input: str
    along: tuple[TermAxis, ...]
    by: tuple[TermAxis, ...]
    grids: tuple[int, ...]
    crossing: float  # about the time that it takes to pass along an axis

    @property
    def axes(self) -> tuple[TermAxis, ...]:
        """In the order of the term's table."""
        return *self.by, *self.along

    def without(self, name: str) -> "TermSpec | None":
        """What is left of it without an input or a clock, if anything is."""
        if name in (self.input, *(axis.of.input for axis in self.by)):
            return None
        along = tuple(axis for axis in self.along if axis.of.input != name)
        return self._replace(along=along, grids=self.grids if along else ())


def terms_for(train: Train, kinds: dict[str, str]) -> list[TermSpec]:
    """Those of these inputs, with the ones that others build on first."""
    found: list[TermSpec] = []
    conditions: list[TermAxis] = []
    for name, kind in kinds.items():
        if kind == "label":
            labels = tuple(sorted({given.label for given in of_each_part(train, name)}))
            if len(labels) <= _MOST_CONDITIONS:
                places = tuple(map(float, range(len(labels) + 1)))
                conditions.append(TermAxis(Label(name, labels), places))
        elif kind == "value":
            values = samples_of(of_each_part(train, name), train)[:, 0]
            line = TermAxis.even(Level(name, None), values.min(), values.max(), _CURVE.bins)
            found.append(TermSpec(name, (line,), (), _CURVE.grids, np.inf))
            levels = np.unique(values)
            if len(levels) > _MOST_LEVELS:
                levels = np.unique(np.quantile(values, [0.125, 0.375, 0.625, 0.875]))
            conditions.append(TermAxis(Level(name, None), tuple(levels.tolist())))
        elif kind != "events":
            found += _of_signal(name, train)

    # Each condition, and each pair of the first three, has a level; in aligned trials, a course.
    of_condition = TermSpec("", (), (), (), np.inf)
    if isinstance(train, Trials) and train.aligned:
        starts, stops = window_limits(train)
        start = float(starts.min())
        stop = float(stops.max())
        fine = TermAxis.even(Clock(TRIAL_TIME), start, stop, _TIME.bins)
        coarse = TermAxis.even(Clock(TRIAL_TIME), start, stop, _TIME_BY_CONDITION.bins)
        of_time = TermSpec(TRIAL_TIME, (fine,), (), _TIME.grids, stop - start)
        found = [
            *_of_brief_changes(train, _BRIEF_BINS * (stop - start) / _TIME.bins),
            of_time,
            *found,
        ]
        of_condition = TermSpec("", (coarse,), (), _TIME_BY_CONDITION.grids, stop - start)
    for by in [*((axis,) for axis in conditions), *combinations(conditions[:3], 2)]:
        if np.prod([len(axis.centres) for axis in by]) <= _MOST_CONDITIONS + 1:
            found.append(of_condition._replace(input=by[0].of.input, by=by))
    return found


def term_of_cycle(period: float, origin: float) -> TermSpec:
    """A curve over the phase of a cycle, on the recording's clock."""
    phase = Timeline(RECORDING_TIME, origin, period / (2 * np.pi))
    axis = replace(TermAxis.even(phase, 0, 2 * np.pi, _CYCLE.bins), circular=True)
    return TermSpec(RECORDING_TIME, (axis,), (), _CYCLE.grids, period)


def _of_brief_changes(trials: Trials, longest: float) -> Iterator[TermSpec]:
    """One term, with a level for each peak or pause that the course over the trial would blur."""
    clear = [each for each in brief_changes(trials) if each.p_value < _LEVEL_OF_BRIEF]
    if brief := sorted((start, stop) for start, stop, _, _ in clear if stop - start < longest):
        which = During(TRIAL_TIME, tuple(np.ravel(brief).tolist()))
        axis = TermAxis(which, tuple(map(float, range(len(brief) + 1))))
        yield TermSpec(TRIAL_TIME, (), (axis,), (), float(np.diff(brief).min()))


def _of_signal(name: str, train: Train) -> Iterator[TermSpec]:
    """A map of two channels, or else a curve of each; and then the terms of their motion."""
    inputs = of_each_part(train, name)
    if inputs[0].record.is_movie:
        return
    samples = samples_of(inputs, train)
    n_channels = samples.shape[1]
    circular = inputs[0].kind == "angle"
    is_map = n_channels == 2 and not circular
    axes = []
    crossings = []
    for channel, values in enumerate(samples.T):
        smooth = smoothness_of(inputs[0], channel)
        low, high = (0, 2 * np.pi) if circular else np.quantile(values, [0.0005, 0.9995])
        if high > low and smooth > _LEAST_SMOOTHNESS * train.duration / train.n_spikes:
            now = Average.present(name, channel, smooth=smooth)
            axis = TermAxis.even(now, low, high, _MAP.bins if is_map else _CURVE.bins)
            axes.append(replace(axis, circular=circular))
            crossings.append(12 * smooth)
    if is_map and len(axes) == 2:
        yield TermSpec(name, tuple(axes), (), _MAP.grids, min(crossings))
    else:
        for axis, crossing in zip(axes, crossings, strict=True):
            yield TermSpec(name, (axis,), (), _CURVE.grids, crossing)
    if len(axes) == n_channels <= 2 and not circular:
        yield from _of_motion(name, train, axes)


def _of_motion(name: str, train: Train, axes: list[TermAxis]) -> Iterator[TermSpec]:
    """A place cell's rate depends on how fast the animal runs, and which way."""
    channels = tuple(cast(Average, axis.of) for axis in axes)
    step = of_each_part(train, name)[0].record.step
    span = max(min(channel.smooth for channel in channels) / 2, step)
    motion = Motion(name, channels, span)
    low, high = np.quantile(motion.at(TimePoints.even(whole_table(train), 5000)), [0.002, 0.998])
    if high > low:
        speed = TermAxis.even(motion, low, high, _MOTION.bins)
        yield TermSpec(name, (speed,), (), _MOTION.grids, 8 * span)
    if len(channels) == 2:
        heading = TermAxis.even(replace(motion, heading=True), 0, 2 * np.pi, _MOTION.bins)
        yield TermSpec(name, (replace(heading, circular=True),), (), _MOTION.grids, 8 * span)
