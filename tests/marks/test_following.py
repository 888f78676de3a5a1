"""Marks follow their events wherever those go."""

import io
import pickle
import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pointproc as pp
from tests import shared


def own_times(times, **window):
    """Each event is marked with its time in the recording."""
    return pp.SpikeTrain(times, marks={"when": times}, **window)


def through_an_archive(train, *_):
    with tempfile.TemporaryDirectory() as folder:
        pp.save(train, f"{folder}/train")
        return pp.load(f"{folder}/train")


def within(train, low, high):
    first = train.parts[0]
    return first.start + first.duration * low, first.start + first.duration * high


def read_again(train, **options):
    return pp.read(train, **options)["train"] if not train.parts[0].zero else train


STEPS = {
    "between": lambda train, *span: train.between(*within(train, *span)),
    "around": lambda train, low, _: pp.Trials.around(
        train.parts[0], [within(train, low, 1)[0]], (0, train.parts[0].duration / 3)
    ),
    "epochs": lambda train, *span: pp.Trials.from_epochs(
        train.parts[0],
        *np.reshape([*within(train, span[0], 0.5), *within(train, 0.5, span[1])], (2, 2)).T,
    ),
    "during": lambda train, *span: pp.Population(a=train).during([within(train, *span)])["a"],
    "take": lambda train, *_: train.parts[0].take(slice(None, None, 2)),
    "inputs": lambda train, *_: (
        pp.Trials(train.parts).with_inputs({"x": ["a"] * len(train.parts)}).without_inputs()
    ),
    "dead time": lambda train, *_: read_again(train, dead_time=0.2),
    "skip": lambda train, low, _: read_again(train, skip=[within(train, low, 0.5)]),
    "pickle": lambda train, *_: pickle.loads(pickle.dumps(train)),
    "archive": through_an_archive,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
@settings(max_examples=80)
@given(
    st.integers(0, 1000),
    st.lists(
        st.tuples(st.sampled_from(list(STEPS)), st.floats(0.05, 0.45), st.floats(0.55, 0.95)),
        max_size=4,
    ),
)
def test_no_path_parts_an_event_from_its_mark(seed, steps):
    times = np.sort(np.random.default_rng(seed).uniform(0, 100, 400))
    faulty = np.r_[times[:9], np.nan, times[10], times[9], times[10:]]
    train = own_times(faulty, start=0, stop=100)
    for name, low, high in steps:
        train = STEPS[name](train, low, high)
    for part in train.parts:
        known, marks = part.known_events
        assert len(part.marks["when"]) == len(part)
        assert marks["when"] == pytest.approx(known + (part.zero or 0))


def test_a_train_that_has_lost_its_marks_differs_and_says_so():
    train = own_times([1.0, 2.0])
    assert train != pp.SpikeTrain(train.times)
    with pytest.raises(pp.PointprocError, match="has none"):
        pp.SpikeTrain(train.times).marks["when"]
    with pytest.raises(pp.PointprocError, match="1 values for 2 times"):
        pp.SpikeTrain([1, 2], marks={"size": [1]})
    with pytest.raises(pp.PointprocError, match="rising numbers"):
        train.take([1, 0])


@pytest.mark.slow
def test_marks_go_out_and_come_back():
    train = own_times([1.0, 2.0, 4.0])
    assert pp.read(pp.to_pandas({"a": train}))["a"] == train == pp.SpikeTrain(pp.to_neo(train))
    assert pp.to_pynapple(train, mark="when").d.tolist() == [1, 2, 4]
    with pytest.warns(pp.PointprocWarning, match="holds no marks"):
        pp.to_pynapple(train)


@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
def test_a_tables_numbers_go_to_their_units_and_trials():
    text = "unit,trial,time_s,amplitude\na,1,0.2,5\nb,1,0.1,6\na,2,,0\na,2,0.3,7\na,1,0.1,8\n"
    assert [x.marks["amplitude"].tolist() for x in pp.read(io.StringIO(text))["a"]] == [[8, 5], [7]]
    frame = pd.DataFrame({"time_s": np.arange(12) ** 1.5, "severity": [1, 2, 3] * 4})
    (train,) = pp.read(frame).values()
    assert train.marks["severity"].tolist() == [1, 2, 3] * 4


@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
def test_a_users_rate_gets_the_marks_of_its_past():
    class Sized(pp.IntensityProcess):
        uses_lead_in = True

        def next_intensity(self, times, past, marks):
            return np.full(len(times), 1 + marks["when"].sum())

    train = own_times([1.0, 2.0, 4.0], start=0, stop=5).between(1.5, 5)
    assert Sized().intensity(train, [1.7, 3, 4.5]).values == pytest.approx([2, 4, 8])
    with pytest.raises(pp.PointprocError, match="cannot be simulated"):
        Sized().simulate(like=train)


@pytest.mark.slow
@shared.needs_shared
@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
@pytest.mark.parametrize(
    "case",
    [
        "model_and_lead_in_are_saved",
        "magnitudes_are_read_from_a_table",
        "amplitudes_are_read_from_kilosort",
        "etas_reaches_the_maximum",
        "etas_predicts_as_the_reference",
        "default_fit_uses_magnitudes",
        "useless_marks_cost_nothing",
        "rate_sees_only_earlier_marks",
    ],
)
def test_a_shared_case_holds(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert getattr(shared.module("marks"), case)()
