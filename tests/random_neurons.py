"""Neurons drawn at random, with all that is true of them. They share no code with the estimators.

Each is a chain of gamma intervals on a clock whose speed is its rate.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import signal, stats

import pointproc as pp
from tests.random_networks import log_uniform

STEP = 0.002
WINDOWS = ("one recording", "trials", "trials of one spike")
# What may befall a neuron besides, and the kinds of windows in which it can.
TWISTS = {"absent": WINDOWS, "partial trials": WINDOWS[1:], "cycle": WINDOWS[:1]}


@dataclass
class Truth:
    windows: str
    shape: float  # of the gamma law
    correlation: float  # of successive intervals' normal scores
    changes_slowly: bool
    train: object = None
    rate: np.ndarray = None  # in each step: of the recording, or of the mean trial
    drivers: dict = field(default_factory=dict)  # the bits per spike that each input carries
    filter: np.ndarray = None  # the log rate after a sample of 1, or an event, in each step
    latency: float = np.nan  # of a response to time 0
    twist: str = ""
    period: float = np.nan  # of its cycle
    is_late: bool = False  # if it is absent: whether that is at first, and not at last


def _wander(rng, count, steps):
    fade = np.exp(-1 / steps)
    noise = rng.standard_normal(count)
    return signal.lfilter([np.sqrt(1 - fade**2)], [1, -fade], noise, zi=[fade * rng.normal()])[0]


def _spikes(rng, truth, rate):
    clock = np.r_[0, np.cumsum(rate) * STEP]
    rho, count = truth.correlation, int(1.5 * clock[-1]) + 300
    scores = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(count))
    levels = np.cumsum(stats.gamma.ppf(stats.norm.cdf(scores), truth.shape)) / truth.shape - 20
    inside = levels[(levels > 0) & (levels < clock[-1])]
    return np.unique(np.interp(inside, clock, STEP * np.arange(len(clock))))


def _bits(gain):
    relative = gain / gain.mean()
    return float(np.mean(relative * np.log2(relative)))


def _input(rng, kind, count):
    """The input, the log of the gain that it could give, and its filter if it has one."""
    size, delay = log_uniform(rng, 0.1, 0.9), int(log_uniform(rng, 0.004, 0.8) / STEP)
    if kind == "slow signal":
        values = _wander(rng, count, log_uniform(rng, 0.2, 3) / STEP)
        bump = np.exp(-(((values - rng.uniform(-1, 1)) / rng.uniform(0.3, 0.8)) ** 2) / 2)
        return pp.Signal(values, sampling_rate=1 / STEP), 2.5 * size * bump, None
    width = int(log_uniform(rng, 4, 30))
    lobes = np.sin(np.pi * rng.integers(1, 3) * (np.arange(width) + 0.5) / width)
    kernel = np.r_[np.zeros(delay), lobes] * rng.choice([-1, 1])
    if kind == "fast signal":
        values = _wander(rng, count, log_uniform(rng, 0.3, 5))
        kernel *= size / signal.oaconvolve(values, kernel).std()
        given = pp.Signal(values, sampling_rate=1 / STEP)
    else:
        values = 1.0 * (rng.random(count) < log_uniform(rng, 0.5, 4) * STEP)
        kernel, given = 2 * size * kernel, STEP * np.flatnonzero(values)
    return given, signal.oaconvolve(values, kernel)[:count], kernel


def _presence(rng, truth, count):
    """For each step or trial, whether the unit is there."""
    if truth.twist != "absent":
        return np.ones(count)
    truth.is_late = rng.random() < 0.5
    present = np.arange(count) < count * rng.uniform(0.4, 0.85)
    return present[::-1] if truth.is_late else present


def _cut_short(rng, trials):
    """A few of the trials end early, or start late."""
    parts = list(trials)
    for number in rng.choice(len(parts), rng.integers(1, len(parts) // 10 + 1), replace=False):
        part = parts[number]
        moment = rng.uniform(part.start, part.stop)
        limits = (part.start, moment) if rng.random() < 0.7 else (moment, part.stop)
        parts[number] = part.between(*limits)
    return pp.Trials(parts)


def _recording(rng, truth, n_spikes):
    mean_rate = log_uniform(rng, 3, 40)
    count, kinds = int(n_spikes / mean_rate / STEP), ("slow signal", "fast signal", "events")
    logs, inputs = np.zeros(count), {}
    if truth.changes_slowly:
        logs += rng.uniform(0.15, 0.4) * _wander(rng, count, count * log_uniform(rng, 0.05, 0.5))
    if truth.twist == "cycle":
        truth.period = log_uniform(rng, 10 * STEP, count * STEP / 15)
        wave = np.cos(2 * np.pi * (np.arange(count) * STEP / truth.period + rng.random()))
        logs += rng.uniform(0.2, 0.8) * (wave if rng.random() < 0.5 else np.sign(wave))
    if rng.random() < 0.65:
        inputs["driver"], gain, truth.filter = _input(rng, rng.choice(kinds), count)
        truth.drivers["driver"], logs = _bits(np.exp(gain)), logs + gain
    if rng.random() < 0.6:
        inputs["decoy"] = _input(rng, rng.choice(kinds), count)[0]
    truth.rate = mean_rate * np.exp(logs) / np.exp(logs).mean()
    spikes = _spikes(rng, truth, truth.rate * _presence(rng, truth, count))
    train = pp.SpikeTrain(spikes, start=0, stop=count * STEP)
    truth.train = train.with_inputs(inputs)


def _trials(rng, truth, n_spikes):
    """They are cut from a recording, with as long again between them."""
    each = rng.uniform(0.7, 1.5) if truth.windows == WINDOWS[2] else log_uniform(rng, 4, 30)
    count, steps = int(np.clip(n_spikes / each, 30, 400)), int(rng.uniform(0.5, 1.5) / STEP)
    before, course = steps // 3, np.ones(2 * steps)
    if rng.random() < 0.6:
        onset, length = before + rng.integers(5, steps // 5), rng.integers(steps // 25, steps // 3)
        course[onset : onset + length] = log_uniform(rng, 1.5, 6) ** rng.choice([-1, 1, 1])
        truth.latency = (onset - before) * STEP
        truth.drivers["time in trial"] = _bits(course[:steps])
    gains, inputs = np.ones((count, 2 * steps)), {}
    if truth.changes_slowly:
        gains *= np.exp(rng.uniform(0.2, 0.5) * _wander(rng, count, log_uniform(rng, 1, 30)))[
            :, None
        ]
    if rng.random() < 0.4:
        sides = rng.integers(0, 2, count)
        by_side = 1 + np.outer(
            sides, course != 1 if rng.random() < 0.5 else course > 0
        ) * rng.uniform(0.3, 1.5)
        inputs["driver" if by_side.max() > 1 else "idle"], gains = (
            np.array(["l", "r"])[sides],
            gains * by_side,
        )
        if by_side.max() > 1:
            rates = (by_side * course)[:, :steps]
            truth.drivers["driver"] = _bits(rates) - _bits(rates.mean(axis=0))
    if rng.random() < 0.6:
        inputs["decoy"] = (
            rng.choice(list("abc"), count) if rng.random() < 0.7 else rng.random(count)
        )
    rates = gains * course
    rates *= each / (rates[:, :steps].mean() * steps * STEP)
    fired = _spikes(rng, truth, (rates * _presence(rng, truth, count)[:, None]).ravel())
    trial, within = np.divmod(fired, 2 * steps * STEP)
    spikes = [within[(trial == k) & (within < steps * STEP)] - before * STEP for k in range(count)]
    truth.rate = rates[:, :steps].mean(axis=0)
    trials = pp.Trials(spikes, start=-before * STEP, stop=(steps - before) * STEP)
    if truth.twist == "partial trials":
        trials = _cut_short(rng, trials)
    truth.train = trials.with_inputs(inputs)


def neuron(seed, twist=""):
    kinds = TWISTS.get(twist, (WINDOWS[0], WINDOWS[1], WINDOWS[0], WINDOWS[2]))
    rng = np.random.default_rng(seed)
    truth = Truth(
        windows=kinds[seed % len(kinds)],
        shape=1.0 if rng.random() < 0.45 else log_uniform(rng, 0.7, 8),
        correlation=rng.uniform(0.2, 0.6) * rng.choice([-1, 1]) * (rng.random() < 0.3),
        changes_slowly=rng.random() < 0.35,
        twist=twist,
    )
    (_recording if truth.windows == WINDOWS[0] else _trials)(
        rng, truth, log_uniform(rng, 300, 3000)
    )
    return truth
