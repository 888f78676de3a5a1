"""A gain as plain arrays and numbers, which is the form that the compiled walk takes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pointproc._arrays import Floats, Integers, floats
from pointproc.covariates.points import TimePoints, is_sampled
from pointproc.covariates.program import Instructions, Op, Program
from pointproc.processes.driven.columns import N_LAST_INTERVALS
from pointproc.processes.driven.excitability import Excitability, ExpectedRate
from pointproc.processes.driven.gain import Gain
from pointproc.processes.driven.history import SpikeHistory
from pointproc.processes.driven.network import OUTER_UNITS
from pointproc.trains import SpikeTrain
from pointproc.trains.record import Record
from pointproc.trains.table import IntervalTable

_NO_HISTORY = SpikeHistory(False, (), (), Excitability(ExpectedRate(1.0, (), np.inf, 0.0), (), 0))


class Curve(NamedTuple):
    """An interval law at some elapsed times, from 0."""

    elapsed: Floats
    rescaled: Floats
    hazard: Floats


class Columns(NamedTuple):
    """What the gain looks at, by its names in `Bins`, `GainSpec` and `SpikeHistory`."""

    growing: Floats
    widest: float
    width: int
    mean_interval: float
    n_own: int
    feature_steps: Integers
    is_log_rate: Floats
    known_steps: Integers  # each is 0 where a signal is missing
    marks_first_wait: bool
    knots: Floats
    recent: Floats
    meets_drive: bool
    scales: Floats
    carries: Floats  # 1 for each scale that runs on from window to window
    rate: float
    step: float
    first_steps: Integers  # where each window starts in the expected counts
    expected: Floats
    faded: Floats


class CurrentWindow(NamedTuple):
    """The window that is being walked through."""

    number: int
    began: float  # when watching began, which a lead-in puts before the start
    start: float
    stop: float
    first_step: int
    seen: Floats  # the fading counts of spikes, just after the last one, or at the start
    forgotten: Floats  # the fading counts of expected spikes that do not run on into it


class Layers(NamedTuple):
    """The networks side by side, in single precision, in which they were trained.

    `first` has a row for each column that is `used`: every member's inner units, and then every
    member's linear part. `least` to `spread` are those columns' `Scaling`.
    """

    used: Integers
    least: Floats
    most: Floats
    centre: Floats
    spread: Floats
    first: Any
    first_bias: Any
    second: Any
    second_bias: Any
    last: Any
    shares: Floats
    low: float
    high: float


class Scratch(NamedTuple):
    """The arrays that the walk works in."""

    cursors: Integers
    values: Floats  # of the program's steps, and then room for one step's arguments
    row: Floats  # of columns
    lags: Floats  # the last intervals
    scaled: Floats  # the columns that the first layer last saw
    changed: Integers
    changes: Any
    sums: Any  # the first layer
    outer: Any

    @classmethod
    def suiting(cls, program: Instructions, columns: Columns, layers: Layers) -> "Scratch":
        """Of the sizes that these need."""
        n_used, n_sums = layers.first.shape
        return cls(
            cursors=np.zeros(len(program.ops), np.int64),
            values=np.zeros(len(program.ops) + program.arguments.shape[1]),
            row=np.zeros(columns.width),
            lags=np.zeros(N_LAST_INTERVALS),
            scaled=np.zeros(n_used),
            changed=np.zeros(n_used + 3, np.int64),
            changes=np.zeros(n_used + 3, np.float32),
            sums=np.zeros(n_sums, np.float32),
            outer=np.zeros(OUTER_UNITS, np.float32),
        )


def columns_of(gain: Gain, windows: Sequence[SpikeTrain]) -> tuple[Instructions, Columns]:
    """The program of a gain's features in these windows, and the rest of what it looks at."""
    design = gain.design
    count = len(windows)
    openings = TimePoints(IntervalTable.opening(windows), np.arange(count), np.zeros(count))
    openings.known(design.kinds)  # says which input is missing, or of another kind
    program = Program(windows, design.lookahead)
    features = [feature.write_to(program) for feature in design.features]
    signals = [name for name, kind in design.kinds.items() if is_sampled(kind)]
    known = [program.of_input(Op.HELD, name, "known", Record.when_known) for name in signals]
    history = design.history or _NO_HISTORY
    drive, scales = history.excitability.drive, history.excitability.scales
    first_steps = np.zeros(count, np.int64)
    expected = np.zeros(1)
    faded = np.zeros((1, 0))
    if scales:
        first_steps, _, expected, faded = drive.counts(openings, scales)
    return program.finished(), Columns(
        gain.cells.growing,
        float(gain.cells.widest),
        len(gain.scaling.low),
        float(design.mean_interval),
        int(design.n_own),
        np.array(features, np.int64),
        floats([feature.is_log_rate for feature in design.features]),
        np.array(known, np.int64),
        bool(history.marks_first_wait),
        floats(history.knots),
        floats(history.recent),
        bool(history.meets_drive),
        floats(scales),
        floats(np.arange(len(scales)) >= len(scales) - history.excitability.n_carrying),
        float(drive.rate),
        float(drive.step),
        first_steps,
        expected,
        faded,
    )


def layers_of(gain: Gain) -> Layers:
    """A gain's networks, without the columns to which none of them gives a weight."""
    networks, scaling = gain.networks, gain.scaling
    members = [np.concatenate(array) for array in networks.weights]
    linear, first, first_bias, second, second_bias, last, last_bias = members
    first = np.hstack([*first, *linear])
    used = np.flatnonzero(first.any(axis=1))
    shares = np.repeat(networks.shares, networks.n_folds) / networks.n_folds
    return Layers(
        used,
        floats(scaling.low[used]),
        floats(scaling.high[used]),
        floats(scaling.centre[used]),
        floats(scaling.spread[used]),
        _single(first[used]),
        _single(np.r_[first_bias.ravel(), last_bias.ravel()]),
        _single([member.ravel() for member in second]),
        _single(second_bias[:, 0]),
        _single(last[..., 0]),
        shares * np.exp(gain.level),
        float(networks.low),
        float(networks.high),
    )


def _single(array: ArrayLike) -> Any:
    return np.ascontiguousarray(array, np.float32)
