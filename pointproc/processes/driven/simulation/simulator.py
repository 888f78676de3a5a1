"""Drawing the spikes of a law with a gain, in one window after another."""

from collections.abc import Sequence

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.processes import MarkovISIProcess, PoissonProcess
from pointproc.processes.driven.bins import Bins, interval_and_first_wait
from pointproc.processes.driven.columns import OF_INTERVAL
from pointproc.processes.driven.gain import Gain, GainSpec, Scaling
from pointproc.processes.driven.network import Networks, layer_shapes
from pointproc.processes.driven.simulation.layout import (
    CurrentWindow,
    Curve,
    Scratch,
    columns_of,
    layers_of,
)
from pointproc.processes.laws import LOG_SURVIVAL, hazard_of, law_after, law_on
from pointproc.processes.windows import filled, unwatched
from pointproc.trains import SpikeTrain
from pointproc.trains.spike_train import unchecked_train
from pointproc.trains.whole import tabulate

_SPAN = (1e-6, 1e4)  # in mean intervals: the elapsed times at which a law is tabulated
_POINTS, _POINTS_AFTER_A_PAST = 6000, 300


class Simulator:
    """Carries some trains on, each to its own of `stops`. Each knows those before it."""

    def __init__(
        self, law: MarkovISIProcess, gain: Gain, trains: Sequence[SpikeTrain], stops: Floats
    ) -> None:
        self._law, self._trains, self._stops = law, trains, stops
        windows = [
            train.with_times(train.times, train.start, stop)
            for train, stop in zip(trains, stops.tolist(), strict=True)
        ]
        self._tape, self._columns = columns_of(gain, windows)
        self._layers = layers_of(gain)
        self._table = tabulate(trains, keep_last=True)
        self._scratch = Scratch.suiting(self._tape, self._columns, self._layers)
        self._edges = self._table.part.searchsorted(np.arange(len(trains) + 1))
        mean = gain.design.mean_interval
        curves = law.memo.get("curves", lambda: _curves(law.at_order(0), mean), mean)
        self._of_interval, self._of_first_wait = curves
        self._open(0, np.zeros(len(self._columns.scales)))

    def _open(self, number: int, carried: Floats) -> None:
        train, columns, first = self._trains[number], self._columns, self._edges[number]
        rows = slice(first + self._table.waiting[first], self._edges[number + 1])
        self._spikes = self._table.opened[rows]
        seen = carried * columns.carries
        if len(train):
            ages = train.times[-1] - np.r_[train.start, train.times]
            faded = np.exp(-ages[:, None] / columns.scales)
            seen = seen * faded[0] + faded[1:].sum(axis=0)
        first_step = int(columns.first_steps[number])
        self._window = CurrentWindow(
            number,
            float(min(self._table.opened[first], train.start)),
            float(train.start),
            float(self._stops[number]),
            first_step,
            seen,
            columns.faded[first_step] * (1 - columns.carries),
        )

    def next_window(self) -> None:
        """Go on to the next train, once this one has reached its stop."""
        window, columns = self._window, self._columns
        length = (columns.first_steps[window.number + 1] - window.first_step) * columns.step
        counted = max(self._spikes[-1] - window.start, 0) if len(self._spikes) else 0
        self._open(window.number + 1, window.seen * np.exp((counted - length) / columns.scales))

    def walk(self, levels: Floats) -> tuple[Floats, float]:
        """A spike for each level up to the stop; and what is left of the first that is not reached.

        The first level counts from the last spike, or from the window's start if that is later.
        """
        from pointproc.processes.driven.simulation import loops

        known = count = len(self._spikes)
        spikes = np.concatenate([self._spikes, np.empty(len(levels))])
        left = 0.0
        plan = self._tape, self._columns, self._layers, self._scratch, self._window
        # A law with a memory is not compiled, and is tabulated again after each spike.
        for some in levels[:, None] if self._law.order else [levels]:
            before = count
            curves = self._curve_after(spikes[:count]), self._of_first_wait
            count, left = loops.walk(*plan, *curves, some, spikes, count)
            if count < before + len(some):
                break
        self._spikes = spikes[:count]
        return spikes[known:count], left

    def _curve_after(self, spikes: Floats) -> Curve:
        """The law of the interval that follows these spikes."""
        law, window = self._law, self._window
        if not law.order or not len(spikes):
            return self._of_interval
        grid = law.memo.get("grid", lambda: _closest_where_likely(self._of_interval))
        if len(spikes) > law.order:
            found = law_after(law, grid, np.diff(spikes[-law.order - 1 :])[::-1])
        else:
            so_far = unchecked_train(spikes, window.began, spikes[-1])
            table = tabulate([so_far], keep_last=True)
            found = law.law_at(table, np.full(len(grid), len(table) - 1), grid)
        return _curve(grid, found)


class PlainSimulator:
    """As `Simulator`, for a law with no gain."""

    def __init__(self, law: MarkovISIProcess, windows: Sequence[SpikeTrain]) -> None:
        self._law = law
        self._windows = iter(windows)
        self.next_window()

    def next_window(self) -> None:
        """Go on to the next window."""
        window = next(self._windows)
        self._train = unwatched(window)
        self._stop = window.stop

    def walk(self, levels: Floats) -> tuple[Floats, float]:
        """A spike for each level up to the stop, and what is left of the next."""
        train = self._train
        spikes = self._law._spikes_after(self._train, levels, self._stop)
        reached = spikes[-1] if len(spikes) == len(levels) else self._stop
        so_far = train.with_times(train.times, train.start, reached)
        self._train = filled(so_far, np.r_[train.times, spikes])
        if len(spikes) == len(levels):
            return spikes, 0.0
        table = tabulate([self._train], keep_last=True)
        used = -law_on(self._law, table, np.array([len(table) - 1]))[LOG_SURVIVAL].item()
        return spikes, max(levels[len(spikes)] - used, 1e-12)


def compile_walk() -> None:
    """Simulate a gain that has no weights, so that the loop is ready for a real one."""
    scaling = Scaling(*np.ones((4, OF_INTERVAL)))
    weights = tuple(np.zeros((1, 1, *shape)) for shape in layer_shapes(OF_INTERVAL))
    networks = Networks(weights, np.ones(1), 0.0, 0.0)
    gain = Gain(Bins(1.0, 1.0), GainSpec((), {}, 1.0, OF_INTERVAL, 0.0), scaling, networks, 0.0)
    Simulator(PoissonProcess(1.0), gain, [SpikeTrain([0.0])], np.ones(1)).walk(np.ones(1))


def _curves(law: MarkovISIProcess, mean: float) -> list[Curve]:
    """Those of a law of order 0: for an interval, and for a first wait."""
    grid = mean * np.geomspace(*_SPAN, _POINTS)
    return [_curve(grid, each) for each in interval_and_first_wait(law, grid)]


def _curve(grid: Floats, law: Floats) -> Curve:
    rescaled = np.nan_to_num(np.maximum.accumulate(np.minimum(-law[LOG_SURVIVAL], 1e12)))
    hazard = np.nan_to_num(hazard_of(law), posinf=1e100)
    return Curve(np.r_[0, grid], np.r_[0, rescaled], np.r_[hazard[0], hazard])


def _closest_where_likely(curve: Curve) -> Floats:
    """Elapsed times that span the curve, with most of them where intervals end."""
    elapsed = curve.elapsed[1:]
    path = np.linspace(0, 1, len(elapsed)) - 2 * np.expm1(-curve.rescaled[1:])
    return floats(np.interp(np.linspace(path[0], path[-1], _POINTS_AFTER_A_PAST), path, elapsed))
