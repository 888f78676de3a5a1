from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from tests.strategies import ADAPTING, GAMMA, SECOND_ORDER, adaptive_model

SUBJECTS = {
    **{
        name: name
        for name in [
            "auto",
            "copula",
            "hawkes",
            "kernel",
            "mixture",
            "modulated",
            "poisson",
            "renewal",
        ]
    },
    "kernel-0": pp.make_estimator("kernel", order=0, kernel="epanechnikov"),
    "copula-2": pp.make_estimator("copula", order=2, marginal="nonparametric"),
    "adaptive": "adaptive",
    "switching": "switching",
    "two-states": pp.SwitchingProcess([GAMMA, ADAPTING], [[0.9, 0.1], [0.2, 0.8]]),
    "gamma": GAMMA,
    "dead-time": pp.PoissonProcess(20, 0.01),
    "second-order": SECOND_ORDER,
    "ramp": pp.RateModulatedProcess(ADAPTING, [1, 2], [0, 50]),
    "neuron": pp.TwoCompartmentNeuron(),
}
SLOW_TO_FIT = ("adaptive", "auto", "hawkes", "modulated", "switching")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, id=f"{name}-{c}", marks=[pytest.mark.slow] if name in SLOW_TO_FIT else [])
        for name, s in SUBJECTS.items()
        for c in pp.contract_cases(s)
    ],
)
def test_every_built_in_keeps_the_contract(case):
    case()


@pytest.mark.slow
def test_a_model_with_a_long_past_keeps_the_contract():
    pp.check_process(adaptive_model(0))


@pp.savable("tests.faulty")
@dataclass(frozen=True)
class Faulty(pp.MarkovISIProcess):
    fault: str
    order = 0
    hidden: list = field(default_factory=lambda: [10.0], init=False)

    def next_log_density(self, elapsed, previous):
        return np.log(self.hidden[0]) - self.hidden[0] * elapsed + (self.fault == "density")

    def next_log_survival(self, elapsed, previous):
        return -self.hidden[0] * elapsed * (2 if self.fault == "survival" else 1)

    def next_inverse(self, rescaled, previous):
        if self.fault == "random":
            rescaled = np.random.default_rng().permutation(rescaled)
        return rescaled / self.hidden[0] * (1.5 if self.fault == "inverse" else 1)


@dataclass(frozen=True)
class FaultyEstimator(pp.Estimator):
    fault: str

    def fit(self, train):
        mean = np.diff(train.times).mean() if self.fault == "trials" else train.intervals.mean()
        mean += {"seconds": 0.01, "unseeded": 1e-9 * np.random.default_rng().random()}.get(
            self.fault, 0
        )
        if self.fault == "function":
            return pp.MarkovISIProcess.from_function(lambda _: stats.expon(scale=mean), order=0)
        if self.fault in ("seconds", "unseeded", "trials", "none"):
            return pp.PoissonProcess(1 / mean)
        process = Faulty(self.fault)
        process.hidden[0] = 1 / mean if self.fault == "hidden" else 10.0
        return process


@pytest.mark.parametrize(
    ("fault", "check", "cure"),
    [
        ("density", "density_integrates_to_one", "Normalise"),
        ("survival", "survival_matches_density", "next_log_survival"),
        ("inverse", "time_rescaling", "next_inverse"),
        ("random", "repeatable_simulation", "random numbers"),
        ("hidden", "archive_round_trip", "dataclass fields"),
        ("function", "archive_round_trip", "@pp.savable"),
        ("unseeded", "repeatable_fit", "Seed"),
        ("seconds", "time_unit_independence", "relative to the data"),
        ("trials", "accepts_trials", "train.history"),
    ],
)
def test_a_wrong_plugin_is_told_what_to_mend(fault, check, cure):
    skip = ["time_rescaling"] * (fault == "random")  # which would not be seeded
    with pytest.raises(AssertionError, match=f"{check}: .*{cure}"):
        pp.check_estimator(FaultyEstimator(fault), skip=skip)


def test_the_same_plugin_without_a_fault_passes():
    pp.check_estimator(FaultyEstimator("none"))
    pp.check_process(Faulty("none"))
