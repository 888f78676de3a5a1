"""Cycles of fixed period: the lines that stand out of the spectrum of the spike times.

Bursts, refractoriness and drift shape that spectrum smoothly, so each frequency is measured against
those around it. Every octave gets an equal share of the false alarms, and so a slow cycle does not
pay for the many fast ones that were searched.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pointproc._arrays import Floats, Integers, floats
from pointproc.trains.observed import trial_index, window_limits
from pointproc.trains.timeline import recording_zeros
from pointproc.trains.trials import Train

LEVEL = 0.02  # the chance that a neuron with no cycle is given one
_FEWEST_SPIKES = 50
_FEWEST_CYCLES = 8  # in the recording; anything slower is its course
_BINS_PER_SPIKE, _MOST_BINS = 512, 2**21
_PADDING = 2  # the spectrum has so many points for each independent frequency
_REACHES = (8, 32, 128, 1024)  # the independent frequencies on each side that may be neighbours
_OWN_WIDTH = 2  # of a line, in the same
_WANDER = 0.001  # the share of its frequency by which a line may wander, as that of the mains does
_CLEAR_POWER = 3.0  # over that of noise
_ERRORS_OF_A_HUMP = 2.0
_NEARBY = np.linspace(-0.25, 0.25, 101)  # cycles gained over the recording
_PHASES, _MOST_SPIKES_TO_FOLD = 256, 20_000


class Line(NamedTuple):
    """The frequency that stands out most in its octave."""

    frequency: float  # in hertz
    p_value: float
    n_searched: float  # independent frequencies, weighted by this octave's share

    def left_by(self, spikes: Floats, points: Floats, expected: Floats) -> "Left":
        """Rayleigh's test, of the spikes' phases against those at which a model expects them.

        It expects so many at each of some random points. Both this test and the line's own must be
        beyond chance.
        """

        def waves(times: Floats) -> Floats:
            phases = 2 * np.pi * self.frequency * (times - spikes[0])
            return np.array([np.cos(phases), np.sin(phases)])

        # Random points are noisy. A wave that they do not show clearly is not there.
        expected = expected * len(spikes) / expected.sum()
        at_points = waves(points)
        due = at_points @ expected
        of_sampling = expected**2
        if due @ due < _CLEAR_POWER * of_sampling.sum():
            due, of_sampling = np.zeros(2), np.zeros(len(points))
        left = waves(spikes).sum(axis=1) - due
        at_points -= due[:, None] / len(spikes)
        covariance = (at_points * (expected + of_sampling)) @ at_points.T + 1e-6 * np.eye(2)
        power = float(left @ np.linalg.solve(covariance, left) / 2)
        p_value = max(_chance(power, np.exp(-power), self.n_searched), self.p_value)
        return Left(power, p_value, float(np.hypot(*left)) / len(spikes))


class Left(NamedTuple):
    """What a model leaves of a line."""

    power: float  # over that of noise
    p_value: float
    vector_strength: float


def lines_of(train: Train) -> list[Line]:
    """One for each octave, the clearest first. There are none without the recording's clock."""
    return train.memo.get("lines", lambda: _lines(train))


def clear_lines(train: Train) -> list[Line]:
    """Those that are cycles of fixed period, or their harmonics."""
    return [line for line in lines_of(train) if line.p_value < LEVEL]


def sharpened(frequency: float, spikes: Floats) -> float:
    """The nearby frequency at which the spikes' phases bunch most, by the H-test (de Jager et al.,
    1989). Brief pulses fix a period far better than its first harmonic alone does."""
    times = spikes[:: 1 + len(spikes) // _MOST_SPIKES_TO_FOLD] - spikes.min()
    nearby = frequency + _NEARBY / times.max()
    bins = (np.outer(nearby, times) % 1 * _PHASES).astype(np.int64)
    folded = floats([np.bincount(row, minlength=_PHASES) for row in bins])
    powers = np.abs(fft.rfft(folded)[:, 1 : _PHASES // 8]) ** 2 / len(times)
    return float(nearby[np.cumsum(2 * powers - 4, axis=1).max(axis=1).argmax()])


def _lines(train: Train) -> list[Line]:
    zeros = recording_zeros(train.parts)
    if zeros is None or train.n_spikes < _FEWEST_SPIKES or not train.duration:
        return []
    power, span = _spectrum(train, zeros)
    first = _FEWEST_CYCLES * _PADDING
    n_octaves = int(np.log2(len(power) / first))
    lines = []
    for octave in range(n_octaves):
        low = first * 2**octave
        place, height = _peak(power, low, 2 * low)
        neighbours = _neighbours(power, round(place))
        ratio = height / float(neighbours.mean())
        freedom = len(neighbours) / _PADDING
        n_searched = n_octaves * low / _PADDING
        p_value = _chance(ratio, (1 + ratio / freedom) ** -freedom, n_searched)  # an F test
        lines.append(Line(place / _PADDING / span, p_value, n_searched))
    return sorted(lines, key=lambda line: line.p_value)


def _chance(power: float, tail: float, n_searched: float) -> float:
    """By Rice's formula, which also counts the peaks between the independent frequencies."""
    return float(-np.expm1(-n_searched * np.sqrt(max(power, 1)) * tail))


def _spectrum(train: Train, zeros: Floats) -> tuple[Floats, float]:
    """The periodogram of the spikes less their mean rate; and the time that its bins span."""
    starts, stops = window_limits(train) + zeros
    first = starts.min()
    recorded = stops.max() - first
    # Bins finer than the clock's tick would show that clock as a line.
    wanted = min(_BINS_PER_SPIKE * train.n_spikes, _MOST_BINS)
    if train.clock_tick:
        wanted = min(wanted, recorded / train.clock_tick)
    n_bins = 2 ** int(np.ceil(np.log2(max(wanted, 2))))
    width = max(recorded / n_bins, train.clock_tick)

    def bins_of(times: Floats) -> Integers:
        return floats(np.minimum((times - first) / width + 0.5, n_bins - 1)).astype(np.int64)

    counts = np.zeros(_PADDING * n_bins, np.float32)
    for start, stop in zip(bins_of(starts), bins_of(stops), strict=True):
        counts[start : stop + 1] -= 1
    counts *= -train.n_spikes / counts.sum(dtype=float)
    np.add.at(counts, bins_of(train.all_times + zeros[trial_index(train)]), 1)
    waves = fft.rfft(counts, overwrite_x=True)
    return waves.real**2 + waves.imag**2 + np.float32(1e-12), n_bins * width


def _peak(power: Floats, low: int, high: int) -> tuple[float, float]:
    """The place that stands out most in a range, and its power."""
    blocks = power[low:high].reshape(-1, min(low, _PADDING * _REACHES[-1]))
    block = int(np.argmax(blocks.max(axis=1) / blocks.mean(axis=1)))
    top = low + block * blocks.shape[1] + int(blocks[block].argmax())

    # A parabola through the top three points gives the peak between them.
    before, at, after = np.sqrt(floats(power[top - 1 : top + 2]))
    is_peak = at > max(before, after)
    shift = (after - before) / (4 * at - 2 * (before + after)) if is_peak else 0.0
    return float(top + shift), float(at + (after - before) * shift / 4) ** 2


def _neighbours(power: Floats, place: int) -> Floats:
    """The power on both sides of a line, as far out as it does not fall.

    A regular neuron's own beat is a hump and no line, since its phase wanders. So a peak on a hump
    is measured against that hump alone, unless it is as narrow as a line's own wander.
    """
    wander = int(_WANDER * place)
    own = _PADDING * _OWN_WIDTH + wander
    found: list[Floats] = []
    for most in _REACHES:
        reach = min(place * 3 // 4, _PADDING * most + wander)
        wider = np.r_[
            power[place - reach : place - own], power[place + own + 1 : place + reach + 1]
        ]
        for nearer in found:
            if nearer.mean() > wider.mean() * (
                1 + _ERRORS_OF_A_HUMP * np.sqrt(_PADDING / len(nearer))
            ):
                return found[-1]
        found.append(floats(wider))
    return found[-1]
