"""Hypothesis strategies and example processes, written once."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import stats

import pointproc as pp
from pointproc import copulas

GAMMA = pp.RenewalProcess(stats.gamma(4, scale=0.01))
ADAPTING = pp.CopulaProcess(GAMMA.distribution, copulas.Gaussian(-0.6))
SECOND_ORDER = pp.CopulaProcess(GAMMA.distribution, copulas.GaussianAR((0.35, -0.4)))


@pp.savable("tests.echo")
@dataclass(frozen=True)
class Echo(pp.IntensityProcess):
    """A Hawkes process as a user would write it, giving only its rate."""

    baseline: float
    branching: float
    decay: float
    uses_lead_in = True

    def next_intensity(self, times, past):
        recent = past[past > times.min() - 30 * self.decay]
        kernels = np.exp(-(times[:, None] - recent) / self.decay)
        return self.baseline + self.branching / self.decay * kernels.sum(axis=1)


@dataclass(frozen=True)
class Recovering(pp.IntensityProcess):
    """A dead time, and then a rate that follows the clock."""

    dead: float
    uses_lead_in = True

    def next_intensity(self, times, past):
        return (times - past[-1] > self.dead) * (2 + np.sin(times)) / self.dead


def affordable(model, count):
    """A count of spikes or trials; a fifth of it for a user's rate, which is slow to integrate."""
    is_built_in = type(model).__module__.startswith("pointproc")
    return count if is_built_in else count // 5


seeds = st.integers(0, 2**32 - 1)
scales = st.floats(-3, 1).map(lambda power: 10**power)

laws = st.one_of(
    st.builds(lambda a, s: stats.gamma(a, scale=s), st.floats(0.8, 8), scales),
    st.builds(lambda a, s: stats.lognorm(a, scale=s), st.floats(0.2, 1.2), scales),
    st.builds(lambda a, s: stats.weibull_min(a, scale=s), st.floats(0.9, 3), scales),
    st.builds(lambda a, s: stats.expon(loc=a * s, scale=s), st.floats(0, 1), scales),
)
rotations = st.sampled_from([0, 90, 180, 270])
dependent_copulas = st.one_of(
    st.builds(copulas.FGM, st.sampled_from([-1.0, -0.9, 0.9, 1.0])),
    st.builds(copulas.Gaussian, st.floats(0.3, 0.85) | st.floats(-0.85, -0.3)),
    st.builds(copulas.Frank, st.floats(2, 8) | st.floats(-8, -2)),
    st.builds(copulas.Rotated, st.builds(copulas.Clayton, st.floats(0.6, 3)), rotations),
    st.builds(copulas.Rotated, st.builds(copulas.Gumbel, st.floats(1.3, 3)), rotations),
)
autoregressions = st.lists(st.floats(-0.6, 0.6), min_size=1, max_size=3).map(copulas.GaussianAR)
copula_processes = st.builds(pp.CopulaProcess, laws, dependent_copulas)
savable_processes = st.one_of(
    st.builds(pp.RenewalProcess, laws),
    st.builds(pp.PoissonProcess, st.floats(1, 100), st.floats(0, 0.01)),
    copula_processes,
    st.builds(pp.CopulaProcess, laws, autoregressions),
)


@st.composite
def function_processes(draw):
    shape, pull, order = draw(st.floats(1, 6)), draw(st.floats(0, 0.6)), draw(st.integers(1, 3))
    return pp.MarkovISIProcess.from_function(
        lambda previous: stats.gamma(shape, scale=(0.05 + pull * previous[-1]) / shape),
        order=order,
        vectorized=True,
    )


@st.composite
def modulated_processes(draw, sampled=None):
    inner, depth = draw(savable_processes), draw(st.floats(0.3, 0.8))
    period = inner.simulate(100, rng=0).duration * draw(st.floats(0.1, 2))

    def speed(time):
        return 1 + depth * np.sin(2 * np.pi * time / period)

    if sampled or draw(st.booleans()):
        times = np.linspace(0, period, 20, endpoint=False)
        return pp.RateModulatedProcess(inner, speed(times), times, period=period)
    return pp.RateModulatedProcess(inner, speed)


@st.composite
def hawkes_processes(draw):
    scale, count = draw(scales), draw(st.integers(1, 3))
    branching = [draw(st.floats(0.3, 0.8)) / count for _ in range(count)]
    decay = [scale * draw(st.floats(0.02, 0.5)) for _ in range(count)]
    return pp.HawkesProcess(1 / scale, branching, decay)


@st.composite
def switching_processes(draw):
    stay, ratio = draw(st.floats(0.6, 0.95)), draw(st.floats(4, 30))
    fast = draw(st.sampled_from([GAMMA, ADAPTING]))
    slow = stats.lognorm(0.5, scale=0.04 * ratio)
    return pp.SwitchingProcess([fast, slow], [[stay, 1 - stay], [0.3, 0.7]])


@cache
def adaptive_model(seed):
    """The adaptive fit to a neuron whose rate wanders."""
    speed = np.random.default_rng(seed).uniform(0.6, 1.4, 20)
    truth = pp.RateModulatedProcess(GAMMA, speed, np.linspace(0, 60, 20))
    return pp.fit(truth.simulate(duration=60, rng=seed), "adaptive", order=1)


markov_processes = savable_processes | function_processes()
# Every kind of process with an intensity. A new one is added here, and so joins every property.
KINDS = {
    "markov": markov_processes,
    "modulated": modulated_processes(),
    "hawkes": hawkes_processes(),
    "switching": switching_processes(),
    "adaptive": st.integers(0, 1).map(adaptive_model),
    "two_compartment": st.builds(
        pp.TwoCompartmentNeuron, coupling=st.floats(0.25, 1), drive=st.floats(3, 8)
    ),
    "echo": st.builds(Echo, st.floats(1, 20), st.floats(0, 0.7), st.floats(0.002, 0.1)),
    "recovering": st.builds(Recovering, st.floats(0.002, 0.1)),
}


def kinds(quick):
    """The names in `KINDS` as a test's parameters. All but the `quick` ones are marked slow."""
    return [pytest.param(kind, marks=[] if kind in quick else [pytest.mark.slow]) for kind in KINDS]


@st.composite
def trains(draw):
    """Any times at all, in a window that may be wider."""
    times = sorted(draw(st.sets(st.floats(-1e9, 1e9), max_size=30)))
    before, after = draw(st.floats(0, 10)), draw(st.floats(0, 10))
    return pp.SpikeTrain(
        times, start=min(times, default=0) - before, stop=max(times, default=0) + after
    )


observations = trains() | st.lists(trains(), min_size=1, max_size=4).map(pp.Trials)
names = st.text(st.characters(), max_size=8) | st.sampled_from(
    ["a/b", "..", ".", "CON", "", "%2F", "\ud800"]
)
