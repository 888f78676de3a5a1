"""The progress of `validate` and `compare`."""

import io
import sys
import threading

import pytest

import pointproc as pp
from pointproc import _batch

TRAIN = pp.PoissonProcess(20).simulate(60, rng=0)


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.has_a_bar = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "left" in text:
            self.has_a_bar.set()
        return super().write(text)


def steps_of(question, *arguments, **options):
    steps = []
    result = question(*arguments, progress=lambda *step: steps.append(step), **options)
    return steps, result


def test_validate_counts_each_simulation_and_each_unit():
    model = pp.fit(TRAIN, "poisson")
    steps, result = steps_of(pp.validate, model, TRAIN, n_simulations=19, rng=0)
    assert steps == [(k, 20) for k in range(21)]
    assert result.identical(pp.validate(model, TRAIN, n_simulations=19, rng=0))
    network = pp.Population(dict.fromkeys("ab", pp.PoissonProcess(20)), {})
    steps, _ = steps_of(pp.validate, network, dict.fromkeys("ab", TRAIN))
    assert steps == [(0, 2), (1, 2), (2, 2)]


def test_compare_counts_each_fold_and_each_candidate():
    steps, _ = steps_of(pp.compare, TRAIN, ["poisson", pp.PoissonProcess(5)])
    assert steps == [(k, 7) for k in range(8)]
    with pytest.raises(pp.PointprocError, match="pass a function"):
        pp.compare(TRAIN, ["poisson"], progress=True)


def test_a_terminal_gets_a_bar_only_once_the_work_is_long(monkeypatch):
    terminal = Terminal()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(_batch, "_LONG", 3600)
    pp.compare(TRAIN, ["poisson"])
    assert terminal.getvalue() == ""

    class Slow(pp.Estimator):
        def fit(self, train):
            assert terminal.has_a_bar.wait(60)
            return pp.PoissonProcess(20)

    monkeypatch.setattr(_batch, "_LONG", 0.001)
    pp.compare(TRAIN, [Slow()])
    assert "Comparing" in terminal.getvalue()
    assert "6/6" in terminal.getvalue()


def test_a_notebook_gets_a_count_and_a_log_gets_nothing(monkeypatch, capsys):
    monkeypatch.setattr(_batch, "_LONG", 0)
    pp.validate(pp.PoissonProcess(20), TRAIN)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    pp.validate(pp.PoissonProcess(20), TRAIN)
    assert "\rValidating 1/1" in capsys.readouterr().err


def test_nothing_is_shown_inside_an_analysis(monkeypatch, capsys):
    class Comparing(pp.Estimator):
        def fit(self, train):
            compared.append(pp.compare(TRAIN, [pp.PoissonProcess(20)]))
            return pp.PoissonProcess(20)

    compared = []
    monkeypatch.setattr(_batch, "_LONG", 0)
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    with pytest.warns(pp.PointprocWarning):  # that so few spikes tell little
        pp.analyze(TRAIN.between(0, TRAIN.times[20]), Comparing(), jobs=1)
    assert compared
    assert capsys.readouterr().err == ""
