"""Properties of every process. Each statistical check has a false-alarm rate of 1e-4 per example,
so under 1% over a test's examples. Each property has 25 of them or more."""

from functools import partial

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from scipy import integrate, stats

import pointproc as pp
from tests.strategies import (
    KINDS,
    affordable,
    copula_processes,
    hawkes_processes,
    kinds,
    laws,
    markov_processes,
    modulated_processes,
    seeds,
)

LEVEL = 1e-4
EXAMPLES = 25
thoroughly = settings(max_examples=EXAMPLES)


def for_every_model(test, most=EXAMPLES, quick=("hawkes", "two_compartment")):
    """Run a property of a model and a seed on each kind of process."""

    @pytest.mark.parametrize("kind", kinds(quick))
    def each_kind(kind):
        examples = {"markov": most, "modulated": most, "hawkes": most, "recovering": 1}.get(kind, 2)
        # Shrinking a statistical failure would only hunt for a worse seed.
        settings(max_examples=examples, phases=[Phase.generate])(given(KINDS[kind], seeds)(test))()

    return each_kind


def p_values(rescaled):
    values = np.asarray(rescaled)
    return stats.kstest(values, "expon").pvalue, stats.kendalltau(values[1:], values[:-1]).pvalue


@for_every_model
def test_rescaled_intervals_of_the_true_model_are_independent_exponentials(model, seed):
    train = model.simulate(affordable(model, 2000), rng=seed)
    assert min(p_values(model.rescale(train))) > LEVEL


@thoroughly
@given(copula_processes, seeds)
def test_rescaled_intervals_of_a_model_without_the_memory_are_dependent(truth, seed):
    wrong = pp.RenewalProcess(truth.marginal)
    assert p_values(wrong.rescale(truth.simulate(2000, rng=seed)))[1] < LEVEL


@thoroughly
@given(laws, seeds)
def test_rescaled_intervals_of_a_model_with_the_wrong_rate_are_not_exponential(law, seed):
    truth = pp.RenewalProcess(law)
    assert (
        p_values(truth.rescale(pp.SpikeTrain(1.4 * truth.simulate(2000, rng=seed).times)))[0]
        < LEVEL
    )


@pytest.mark.slow
@thoroughly
@given(modulated_processes(), seeds)
def test_a_model_without_the_changing_rate_explains_the_train_less_well(truth, seed):
    train = truth.simulate(3000, rng=seed)
    assert truth.log_likelihood(train) > truth.process.log_likelihood(train)


@for_every_model
def test_rescaling_is_the_integral_of_the_intensity(model, seed):
    train = model.simulate(6, rng=seed)
    rescaled = model.rescale(train).values
    np.testing.assert_allclose(
        np.diff(model.cumulative_intensity(train, train.times)), rescaled, atol=1e-5
    )
    fractions = np.linspace(0, 1, 20_001)[1:-1] ** 2
    for interval in (4, 5):
        times = train.times[interval] + train.intervals[interval] * fractions
        area = integrate.trapezoid(model.intensity(train, times), times)
        assert area == pytest.approx(rescaled[interval], rel=3e-3, abs=1e-3)


@pytest.mark.slow
@thoroughly
@given(markov_processes)
def test_densities_integrate_to_one_and_match_the_survival(process):
    for case in pp.contract_cases(process)[:2]:
        case()


@for_every_model
def test_rescaling_undoes_simulation(process, seed):
    draws = np.random.default_rng(seed).exponential(size=200)
    # A speed that is a function is sampled, and so is only as exact as an integrated rate.
    tolerance = 1e-4 if callable(getattr(process, "speed", None)) else 1e-7
    rescaled = process.rescale(process.from_rescaled(draws))
    np.testing.assert_allclose(rescaled, draws, rtol=1e-5, atol=tolerance)


@pytest.mark.slow
@thoroughly
@given(copula_processes, seeds)
def test_a_change_of_time_unit_changes_no_conclusion(truth, seed):
    train = truth.simulate(300, rng=seed)
    trains = train, pp.SpikeTrain(train.times, time_unit="ms")
    first, second = (pp.fit(each, "kernel") for each in trains)
    np.testing.assert_allclose(first.rescale(trains[0]), second.rescale(trains[1]), atol=1e-5)
    np.testing.assert_allclose(
        pp.validate(first, trains[0].between(0, train.times[-2]))["p_value"],
        pp.validate(second, trains[1].between(0, trains[1].times[-2]))["p_value"],
        atol=1e-4,
    )


@thoroughly
@given(hawkes_processes(), seeds)
def test_a_poisson_process_of_the_same_rate_is_rejected_for_a_hawkes_train(truth, seed):
    train = truth.simulate(2000, rng=seed)
    assert p_values(pp.fit(train, "poisson").rescale(train))[0] < LEVEL


@partial(for_every_model, most=6, quick=("hawkes",))
def test_a_forecast_rescales_as_the_rest_of_its_train(model, seed):
    whole = model.simulate(60, rng=seed)
    now = whole.times[30] + 0.7 * whole.intervals[30]
    past, horizon = whole.between(0, now), 0.6 * whole.duration
    forecasts = model.simulate(duration=horizon, n_trials=20, after=past, rng=seed + 1)
    firsts, rest = [], []
    for new in forecasts:
        assert (new.start, new.stop) == (now, now + horizon)
        joined = pp.SpikeTrain(np.r_[past.times, new.times])
        steps = np.diff(model.cumulative_intensity(joined, np.r_[now, new.times[:6]]))
        firsts += list(steps[:1])
        rest += list(steps[1:])
    assert min(stats.kstest(each, "expon").pvalue for each in (firsts, rest)) > LEVEL / 2
