import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import stats

import pointproc as pp
from tests.shared import ROOT
from tests.strategies import modulated_processes, names, observations, savable_processes


def round_trip(thing):
    with tempfile.TemporaryDirectory() as folder:
        pp.save(thing, Path(folder, "archive"))
        assert [path.name for path in Path(folder).iterdir()] == ["archive"]
        return pp.load(Path(folder, "archive"))


def bits(train):
    return [part.times.tobytes() for part in (train if isinstance(train, pp.Trials) else [train])]


@pytest.mark.slow
@given(observations)
def test_times_return_bit_for_bit(train):
    loaded = round_trip(train)
    assert loaded == train
    assert bits(loaded) == bits(train)


@pytest.mark.slow
@given(st.dictionaries(names, observations, max_size=4))
def test_units_return_in_order_under_any_name(units):
    assert list(round_trip(units).items()) == list(units.items())


def test_names_that_file_systems_confuse_stay_apart(train):
    units = {
        name: train.between(0, n + 1)
        for n, name in enumerate(["a/b", "..", "CON", "a", "A", "../../x"])
    }
    assert round_trip(units) == units


def assert_same_model(model, loaded):
    train = model.simulate(40, rng=0)
    assert loaded.simulate(40, rng=0) == train
    times = np.linspace(0, train.stop, 50)
    assert loaded.intensity(train, times).identical(model.intensity(train, times))


@pytest.mark.slow
@given(savable_processes | modulated_processes(sampled=True))
def test_a_loaded_process_gives_the_same_intensity_and_simulation(process):
    assert_same_model(process, round_trip(process))


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator", ["auto", "copula", "kernel", "mixture", "modulated", "poisson", "renewal"]
)
def test_a_loaded_fit_is_the_same_and_knows_its_data(train, estimator):
    short = train.between(0, 4)
    model = pp.fit(short, estimator)
    loaded = round_trip(model)
    assert_same_model(model, loaded)
    first, second = (pp.validate(each, short, n_simulations=19, rng=0) for each in (model, loaded))
    assert first.identical(second)


attributes = st.dictionaries(
    names,
    names | st.floats() | st.integers() | st.booleans() | st.none() | st.lists(st.integers(-9, 9)),
    max_size=3,
)
dtypes = st.sampled_from(["f8", "f4", "i8", "u1", "?", "c16", "U4", "S3", "M8[ns]", "m8[s]"]).map(
    np.dtype
)


@st.composite
def datasets(draw):
    sizes = {"x": draw(st.integers(0, 3)), "ψ y": draw(st.integers(1, 3))}

    def variable():
        dims = draw(st.permutations(list(sizes)))[: draw(st.integers(0, 2))]
        return dims, draw(arrays.arrays(dtypes, [sizes[dim] for dim in dims])), draw(attributes)

    coords = {"x": np.arange(sizes["x"]) * 0.1, "extra": variable()}
    return xr.Dataset(
        {f"v{name}": variable() for name in draw(st.sets(names, max_size=3))},
        coords,
        draw(attributes),
    )


@given(datasets())
def test_any_dataset_returns_identical(dataset):
    loaded = round_trip(dataset)
    xr.testing.assert_identical(loaded, dataset)
    assert {k: v.dtype for k, v in loaded.variables.items()} == {
        k: v.dtype for k, v in dataset.variables.items()
    }


@pytest.mark.slow
def test_every_result_returns_identical(train, result):
    model = pp.fit(train, "copula")
    results = [
        result,
        result["units"],
        model.hazard(0.1),
        model.rescale(train),
        pp.validate(model, train.between(0, 9)),
        pp.rates(train, window=2),
        pp.memory(train, max_order=1),
        pp.compare(train, ["poisson"]),
    ]
    for each in results:
        assert round_trip(each).identical(each)


def test_an_analysis_holds_its_input_and_provenance_and_one_unit_loads_alone(result, tmp_path):
    pp.save(result, tmp_path / "a")
    assert pp.read(tmp_path / "a") == pp.read(result)
    assert {"format_version", "versions", "settings", "seed", "spikes_sha256"} <= set(
        pp.load(tmp_path / "a").attrs
    )
    one = pp.load(tmp_path / "a", unit="=1+1")
    assert list(one["units"]) == ["=1+1"]
    assert one["units/=1+1"].identical(result["units/=1+1"])


def test_duckdb_reads_the_spikes_and_the_rates(result, tmp_path):
    import duckdb

    pp.save(result, tmp_path / "a")

    def column(name, table):
        query = f"select {name} from read_parquet(?) where unit = '=1+1'"
        return duckdb.execute(query, [str(tmp_path / "a" / table)]).fetchnumpy()[name]

    np.testing.assert_array_equal(
        column("time_s", "spikes.parquet"), result["units/=1+1/spikes/time_s"]
    )
    np.testing.assert_array_equal(
        column("conditional", "rates.parquet"), result["units/=1+1/rates/conditional"]
    )


def test_a_function_cannot_be_saved_and_the_error_says_how(tmp_path):
    with pytest.raises(pp.PointprocError, match=r"@pp\.savable"):
        pp.save(pp.MarkovISIProcess.from_function(lambda _: stats.expon()), tmp_path / "a")
    assert not list(tmp_path.iterdir())


VERSION_1 = ROOT / "data/archives/v1"
EXPECTED = json.loads((VERSION_1 / "expected.json").read_text()) if VERSION_1.exists() else {}


def test_version_1_trains_open_for_ever():
    assert pp.load(VERSION_1 / "train") == pp.SpikeTrain([-0.5, 0.1, 0.25], start=-1, stop=1)
    assert pp.load(VERSION_1 / "trials") == pp.Trials([[0.1, 0.3], [], [0.2]], start=0, stop=1)
    assert {k: t.n_spikes for k, t in pp.load(VERSION_1 / "units").items()} == {"a/b": 3, "µ": 3}


@pytest.mark.slow
def test_version_1_results_open_for_ever():
    assert pp.load(VERSION_1 / "dataarray").values.tolist() == pytest.approx([0, 20])
    assert pp.load(VERSION_1 / "dataset")["count_rate"] == 1.5
    analysis = pp.load(VERSION_1 / "analysis")
    assert analysis["summary/n_spikes"].item() == 121
    assert pp.fitted_model(analysis).hazard(0.04).item() == pytest.approx(EXPECTED["analysis"])
    assert pp.plots.overview(analysis).axes


@pytest.mark.parametrize("name", EXPECTED.get("models", []))
def test_version_1_models_keep_their_law_for_ever(name):
    model, expected = pp.load(VERSION_1 / "models" / name), EXPECTED["models"][name]
    if expected is None:
        assert model == pp.TwoCompartmentNeuron(drive=5)
    else:
        train = pp.SpikeTrain.from_intervals(EXPECTED["intervals"])
        np.testing.assert_allclose(model.log_density(train), expected, rtol=1e-6)
