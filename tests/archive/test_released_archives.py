"""The archives that 33dda90 and 5a51420 wrote open whole, and their models keep their law.

Every train is stored, and nothing here fits or draws: those digits are not promised.
"""

import json
import os
from functools import cache

import numpy as np
import pytest

import pointproc as pp
from tests.shared import ROOT

ARCHIVES = ROOT / "data/archives"
EXPECTED = {
    release: json.loads((ARCHIVES / release / "expected.json").read_text("utf-8"))
    for release in ("v1-33dda90", "v1-5a51420")
}
ROUNDING = 1e-7
SINGLE_ROUNDING = 1e-5  # a movie is filtered in single precision, whose sums vary by processor


def marks_of(name):
    """Driven models are slow to score, but for the small one that has every feature."""
    is_driven = "adaptive" in name or "population" in name
    return [pytest.mark.slow] if is_driven and "every_feature" not in name else []


def recorded(kind):
    """Run a test on each archive of one kind, with the values that its release recorded."""
    cases = [
        pytest.param(release, name, expected, id=f"{release}/{name}", marks=marks_of(name))
        for release, kinds in EXPECTED.items()
        for name, expected in kinds.get(kind, {}).items()
    ]
    return pytest.mark.parametrize(("release", "name", "expected"), cases)


def stored(release, name):
    """An archive; or with "archive:unit", one of its trains."""
    return _loaded(os.path.normpath(f"{release}/{name}"))


@cache
def _loaded(name):
    archive, _, unit = name.partition(":")
    return pp.load(ARCHIVES / archive, unit=unit or None)


def assert_same(now, then, place="", rounding=ROUNDING):
    """All that was recorded is still there, with floats equal but for rounding."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{place}/{key}"
            assert_same(now[key], value, f"{place}/{key}", rounding)
    elif np.asarray(then).dtype.kind == "f":
        assert np.shape(now) == np.shape(then), place
        np.testing.assert_allclose(now, then, rtol=rounding, atol=rounding / 1000, err_msg=place)
    else:
        assert now == then, place


def digest(values):
    """The count, the sum, and a sum that depends on the order, of the finite values."""
    values = np.ravel(values).astype(float)
    values = values[np.isfinite(values)]
    return [len(values), float(values.sum()), float(values @ np.cos(np.arange(len(values))))]


def windows(train):
    return list(train) if isinstance(train, pp.Trials) else [train]


def input_contents(given):
    if hasattr(given, "value"):
        return {"value": given.value}
    found = {"times": digest(given.times)}
    if isinstance(given, pp.Signal):
        found |= {"values": digest(given.values), "shape": list(given.values.shape)}
        found |= {"circular": given.circular}
    return found


def train_contents(train):
    parts = windows(train)
    return {
        "type": type(train).__name__,
        "starts": digest([part.start for part in parts]),
        "stops": digest([part.stop for part in parts]),
        "counts": digest([part.n_spikes for part in parts]),
        "times": digest(np.concatenate([part.times for part in parts])),
        "input_names": list(train.input_names),
        "inputs": {
            str(k): {name: input_contents(given) for name, given in parts[k].inputs.items()}
            for k in (0, len(parts) // 2, -1)
        },
    }


def dataset_contents(dataset):
    return {
        name: digest(array) if array.dtype.kind in "fiub" else array.values.tolist()
        for name, array in dataset.variables.items()
    }


def result_contents(tree):
    return {node.path: dataset_contents(node.to_dataset(inherit=False)) for node in tree.subtree}


def cuts(train):
    """The train, and pieces of it that no archive holds."""
    if isinstance(train, pp.Trials):
        last = train[-1]
        return {"whole": train, "between": last.between(last.start + 0.11, last.stop - 0.07)}
    starts = train.start + train.duration * np.array([0.113, 0.41, 0.77])
    stops = starts + train.duration * 0.09
    return {
        "whole": train,
        "between": train.between(starts[1], stops[2]),
        "epochs": pp.Trials.from_epochs(train, starts, stops),
        "unaligned epochs": pp.Trials.from_epochs(train, starts, stops, align=False),
    }


def law_values(model, train, whole=False):
    rescaled = model.rescale(train, whole=whole).values
    last = [window for window in windows(train) if len(window)][-1]
    # Two times before the first spike, one on a spike, and some throughout.
    waiting = last.start + (last.times[0] - last.start) * np.array([0.3, 0.9])
    later = last.start + last.duration * np.array([0.21, 0.5, 0.83, 1 - 1e-9])
    times = np.sort(np.r_[waiting, last.times[len(last) // 2], later])
    integrals = model.cumulative_intensity(last, times, whole=whole)
    return {
        "log_likelihood": float(model.log_likelihood(train, whole=whole)),
        "rescale": digest(rescaled),
        "first rescaled": rescaled[:4].tolist(),
        "intensity": model.intensity(last, times, whole=whole).values.tolist(),
        "cumulative_intensity": integrals.values.tolist(),
    }


def model_values(model, train):
    return {name: law_values(model, piece) for name, piece in cuts(train).items()}


def network_values(network, units):
    pieces = {name: cuts(train) for name, train in units.items()}
    found = {"sources": {name: list(sources) for name, sources in network.sources.items()}}
    for cut in next(iter(pieces.values())):
        some = {name: each[cut] for name, each in pieces.items()}
        given = network.given_others(some)
        found[cut] = {
            "log_likelihood": float(network.log_likelihood(some)),
            "rescale": {name: digest(each) for name, each in network.rescale(some).items()},
            "units": {name: law_values(network.models[name], given[name]) for name in given},
        }
    return found


def analysis_values(analysis):
    (train,) = pp.read(analysis).values()
    return {
        "nodes": result_contents(analysis),
        "train": train_contents(train),
        "fitted_model": model_values(pp.fitted_model(analysis), train),
        "best_model": model_values(pp.best_model(analysis), train),
    }


@pytest.mark.parametrize("release", EXPECTED)
def test_every_archive_is_whole_and_has_expected_values(release):
    found = {path.parent for path in (ARCHIVES / release).rglob("pointproc.json")}
    names = {name.partition(":")[0] for kind in EXPECTED[release].values() for name in kind}
    assert found == {ARCHIVES / release / name for name in names if not name.startswith("../")}
    assert all(pp.verify(path) for path in found)


@recorded("trains")
def test_trains_keep_their_spikes_and_inputs(release, name, expected):
    assert_same(train_contents(stored(release, name)), expected)


def assert_same_law(release, name, expected, whole):
    model = stored(release, name)
    rounding = SINGLE_ROUNDING if "movie" in name else ROUNDING
    for train, by_cut in expected.items():
        pieces = cuts(stored(release, train))
        for cut, values in by_cut.items():
            assert_same(law_values(model, pieces[cut], whole), values, f"{train}/{cut}", rounding)


@recorded("models")
def test_models_keep_their_law(release, name, expected):
    assert_same_law(release, name, expected, whole=False)


@recorded("models in whole windows")
def test_models_keep_their_law_in_whole_windows(release, name, expected):
    assert_same_law(release, name, expected, whole=True)


@recorded("networks")
def test_networks_keep_their_law(release, name, expected):
    units = stored("v1-33dda90", "trains/pair")
    assert_same(network_values(stored(release, name), units), expected)


@recorded("parameters")
def test_a_likelihood_fit_keeps_its_uncertainty(release, name, expected):
    assert_same(dataset_contents(pp.parameters(stored(release, name))), expected)


@recorded("datasets")
def test_results_keep_their_values(release, name, expected):
    assert_same(dataset_contents(stored(release, name)), expected)


@pytest.mark.slow
@recorded("analyses")
def test_an_analysis_keeps_its_tables_inputs_and_models(release, name, expected):
    analysis = stored(release, name)
    assert_same(analysis_values(analysis), expected)
    assert pp.plots.overview(analysis).axes


@pytest.mark.parametrize("now", [{}, {"a": [1.0]}, {"a": [1.0, 2.00001]}, {"a": [1.0, np.nan]}])
def test_a_changed_value_is_noticed(now):
    assert_same({"a": [1.0, 2.0 + 1e-12], "new": 0}, {"a": [1.0, 2.0]})
    with pytest.raises(AssertionError):
        assert_same(now, {"a": [1.0, 2.0]})
