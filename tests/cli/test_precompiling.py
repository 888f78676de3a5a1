"""The second process of a first run."""

from unittest import mock

import numpy as np
import pytest
from numba import typeof

from pointproc.cli import precompiling
from pointproc.processes.driven.simulation import loops
from tests.estimators.test_simulation import windows, with_random_weights
from tests.strategies import GAMMA


@pytest.mark.parametrize(
    ("jobs", "cached", "is_started"),
    [(None, False, True), (1, False, False), (None, True, False)],
)
def test_it_starts_only_if_it_is_needed_and_ends_with_the_run(
    jobs, cached, is_started, tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(precompiling, "_cores", lambda: 2)
    monkeypatch.setattr(precompiling.subprocess, "Popen", started := mock.MagicMock())
    if cached:
        (tmp_path / "simulation_0a1b").mkdir()
        (tmp_path / "simulation_0a1b/loops.walk-30.py311.nbi").touch()
    with pytest.raises(KeyError), precompiling.in_background(jobs=jobs, with_figures=True):
        raise KeyError
    assert started.called == is_started
    assert started.return_value.__enter__.return_value.kill.called == is_started


@pytest.mark.slow
def test_it_compiles_the_very_loop_that_a_new_model_simulates_with(monkeypatch):
    calls = []
    monkeypatch.setattr(loops, "walk", lambda *given: calls.append(given) or (given[-1], 1.0))
    precompiling.compile_loops()
    rng = np.random.default_rng(0)
    with_random_weights(GAMMA, rng).simulate(like=windows(rng, True)[:1], rng=0)
    ours, real = (list(map(typeof, given)) for given in (calls[0], calls[-1]))
    assert len(calls) == 2
    assert ours == real
