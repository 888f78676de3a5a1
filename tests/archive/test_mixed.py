"""A mapping of trains and models in one archive."""

import json
from dataclasses import dataclass

import pytest

import pointproc as pp
from pointproc import _state
from tests.commands import invoke


@pp.savable("tests.mixed.steady")
@dataclass(frozen=True)
class Steady(pp.IntensityProcess):
    rate: float

    def next_intensity(self, times, past):
        return self.rate + 0 * times


TRAIN = pp.SpikeTrain([0.1, 0.4, 0.9]).with_inputs({"x": pp.Signal([1, 2], sampling_rate=1)})
STUDY = {
    "mine": Steady(3.5),
    "train": TRAIN,
    "a/model": pp.HawkesProcess(5, [0.3, 0.2], [0.01, 0.2]),
    "model": pp.Trials.from_epochs(TRAIN, [0.2], [0.5]),
    "network": pp.HawkesNetwork({"a": 10, "b": 4}, branching=[[0.2, 0.6], [0, 0]], decay=0.01),
}


def kind_of(path):
    return json.loads((path / "pointproc.json").read_text())["kind"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("mixed") / "study"
    pp.save(STUDY, path)
    return path


def test_trains_and_models_come_back_in_order_together_or_alone(study):
    together = pp.load(study)
    assert list(together) == list(STUDY)
    for back in (together, {name: pp.load(study, unit=name) for name in STUDY}):
        assert (back["mine"], back["train"], back["model"]) == (Steady(3.5), TRAIN, STUDY["model"])
        assert back["model"][0].lead_in.count == 1
        assert back["a/model"].log_likelihood(TRAIN) == STUDY["a/model"].log_likelihood(TRAIN)
        assert back["network"].branching.tolist() == [[0.2, 0.6], [0, 0]]
    assert list(pp.read(study)) == ["train", "model"]


def test_only_a_mapping_with_a_model_is_of_the_kind_that_earlier_releases_refuse(study, tmp_path):
    pp.save({"train": TRAIN}, tmp_path / "trains")
    pp.save({"mine": Steady(1)}, tmp_path / "models")
    kinds = [kind_of(path) for path in (tmp_path / "trains", tmp_path / "models", study)]
    assert kinds == ["units", "mixed", "mixed"]
    assert pp.load(tmp_path / "models") == {"mine": Steady(1)}


def test_show_lists_each_member_and_verify_finds_a_damaged_model(study, tmp_path):
    shown = invoke("show", study).stdout.splitlines()
    assert shown[1:3] == ["  mine: Steady(rate=3.5)", f"  train: {TRAIN!r}"]
    assert len(shown) == 1 + len(STUDY)
    assert "is intact" in invoke("verify", study).stdout
    pp.save(STUDY, tmp_path / "copy")
    (tmp_path / "copy/model.parquet").write_bytes(b"cut")
    with pytest.raises(pp.PointprocError, match=r"model\.parquet"):
        pp.verify(tmp_path / "copy")


def test_a_model_whose_class_is_unknown_costs_only_itself(study, monkeypatch):
    is_known = _state.is_known
    monkeypatch.setattr(_state, "is_known", lambda name: "steady" not in name and is_known(name))
    with pytest.warns(pp.PointprocWarning, match="'mine' is left out.*tests.mixed.steady"):
        assert list(pp.load(study)) == list(STUDY)[1:]
    with pytest.raises(pp.PointprocError, match=r"tests\.mixed\.steady"):
        pp.load(study, unit="mine")
    shown = invoke("show", study)
    assert "train: SpikeTrain" in shown.stdout
    assert "'mine' is left out" in shown.stderr


@pytest.mark.parametrize("mapping", [{"train": TRAIN, "rate": 3.0}, {1: Steady(1)}])
def test_a_member_that_cannot_be_saved_is_named(mapping, tmp_path):
    with pytest.raises(pp.PointprocError, match=f"under {list(mapping)[-1]!r}"):
        pp.save(mapping, tmp_path / "study")
    assert not list(tmp_path.iterdir())
