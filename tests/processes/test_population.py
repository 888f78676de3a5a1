"""Networks. Each test of a true model has a false-alarm rate of 0.1% or less."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pointproc as pp
from tests.networks import driving_pair

CHAIN = pp.HawkesNetwork({"a": 10, "b": 4}, [[0.2, 0.6], [0, 0]], 0.01)


def smallest_p(network, units):
    return min(stats.kstest(each, "expon").pvalue for each in network.rescale(units).values())


@settings(max_examples=25)
@given(
    st.lists(st.floats(0, 0.28), min_size=9, max_size=9),
    st.floats(0.002, 0.1),
    st.integers(0, 2**31),
)
def test_time_rescaling_holds_for_a_hawkes_network(branching, decay, seed):
    network = pp.HawkesNetwork([5, 10, 3], np.reshape(branching, (3, 3)), decay)
    assert smallest_p(network, network.simulate(duration=100, rng=seed)) > 1e-5


def test_time_rescaling_rejects_a_network_with_its_synapse_reversed():
    wrong = pp.HawkesNetwork({"a": 10, "b": 4}, [[0.2, 0], [0.6, 0]], 0.01)
    assert smallest_p(wrong, CHAIN.simulate(duration=100, rng=0)) < 1e-5


def test_the_likelihood_is_that_of_the_formula():
    network = pp.HawkesNetwork({"a": 2, "b": 3}, [[0, 0.5], [0, 0]], 0.1)
    units = {"a": pp.SpikeTrain([0.1, 0.4]), "b": pp.SpikeTrain([0.2, 0.5])}
    of_a = np.log(2) - 2 * 0.3
    area = 3 * 0.3 + 0.5 * (np.exp(-1) - np.exp(-4) + 1 - np.exp(-1))
    of_b = np.log(3 + 5 * (np.exp(-4) + np.exp(-1))) - area
    assert network.log_likelihood(units) == pytest.approx(of_a + of_b)


def test_a_network_saves_and_refuses_a_table_of_the_wrong_shape(tmp_path):
    units = CHAIN.simulate(duration=10, rng=0)
    pp.save(CHAIN, tmp_path / "network")
    assert pp.load(tmp_path / "network").log_likelihood(units) == CHAIN.log_likelihood(units)
    with pytest.raises(pp.PointprocError, match="2 by 2"):
        pp.HawkesNetwork([1, 1], [0.1, 0.1], 0.01)


@pytest.mark.slow
def test_a_fitted_population_keeps_its_synapse_validates_and_saves(tmp_path):
    units = driving_pair(0.3, 50)
    population = pp.fit_population(units, jobs=1)
    assert population.sources == {"a": (), "b": ("a",)}
    again = pp.connections(population.simulate(duration=40, rng=0)).sel(source="a", target="b")
    assert float(again["strength"]) == pytest.approx(0.3, abs=0.12)
    checks = pp.validate(population, units, rng=0, n_simulations=19)
    assert checks["p_value"].sel(unit="b", test="inputs") > 0.001
    deaf = pp.Population(dict.fromkeys("ab", pp.PoissonProcess(15.6)), {"b": ["a"]})
    assert pp.validate(deaf, units, rng=0)["p_value"].sel(unit="b", test="inputs") < 0.001
    pp.save(population, tmp_path / "population")
    assert pp.load(tmp_path / "population").log_likelihood(units) == pytest.approx(
        population.log_likelihood(units)
    )
