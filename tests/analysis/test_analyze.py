import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from matplotlib.figure import Figure

import pointproc as pp
from tests.commands import invoke
from tests.strategies import ADAPTING, GAMMA

SIZES = (40, 41, 42, 43, 44, 100)  # the last is long enough to be searched for memory
UNITS = {f"u{seed}": ADAPTING.simulate(size, rng=seed) for seed, size in enumerate(SIZES)}


@pytest.fixture(scope="module")
def serial():
    return pp.analyze(UNITS, "poisson", jobs=1)


def test_a_failed_unit_gets_a_row_and_the_rest_go_on(result):
    summary = result["summary"]
    assert summary["status"].sel(unit="../empty") == "not analysed"
    assert "Too few spikes" in summary["error"].sel(unit="../empty").item()
    assert summary["order"].sel(unit="=1+1") == 1
    assert pp.fitted_model(result, "=1+1").order == 1


@pytest.mark.slow
def test_a_plugin_that_crashes_costs_one_unit():
    @dataclass(frozen=True)
    class Fussy(pp.Estimator):
        def fit(self, train):
            return pp.PoissonProcess(1 / (train.n_spikes - 41))

    with pytest.warns(pp.PointprocWarning, match="ZeroDivisionError"):
        errors = pp.analyze({name: UNITS[name] for name in ("u0", "u1")}, Fussy(), jobs=1)[
            "summary"
        ]["error"]
    assert [bool(text) for text in errors.values] == [True, False]


def test_every_variable_is_labelled(result):
    for node in result.subtree:
        if not str(node.name).endswith("model"):
            for variable in node.data_vars.values():
                assert {"units", "long_name"} <= set(variable.attrs), (node.path, variable.name)


@pytest.mark.slow
def test_drift_is_said_first_and_memory_is_reported_without_it():
    """Order selection errs in about 5% of trains."""
    train = pp.RateModulatedProcess(GAMMA, [0.5, 2], [0, 40]).simulate(1000, rng=0)
    result = pp.analyze(train)
    summary = result["units/train"].attrs
    assert summary["verdict"].startswith("Not stationary")
    assert summary["drift_selected_order"] == 0 < summary["selected_order"]
    assert np.diff(pp.fitted_model(result, drift=True).rate([5, 30])) > 15


@pytest.mark.slow
def test_processes_and_threads_give_the_serial_result(serial):
    assert pp.analyze(UNITS, "poisson", jobs=2).identical(serial)
    with ThreadPoolExecutor(3) as threads:
        assert pp.analyze(UNITS, "poisson", executor=threads).identical(serial)


@pytest.mark.slow
def test_an_interrupted_run_resumes(serial, tmp_path):
    def interrupt(finished, total):
        if finished == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pp.analyze(UNITS, "poisson", jobs=1, checkpoint=tmp_path, progress=interrupt)
    for seed, expected in ((0, [4, 5, 6]), (1, list(range(7)))):
        seen = []
        resumed = pp.analyze(
            UNITS,
            "poisson",
            rng=seed,
            jobs=1,
            checkpoint=tmp_path,
            progress=lambda n, _, seen=seen: seen.append(n),
        )
        assert seen == expected
        assert resumed.identical(serial) == (seed == 0)
        assert resumed["summary"].equals(serial["summary"]) == (seed == 0)


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())

        def kill(finished, total):
            if finished == 1:
                os.kill(victim, signal.SIGKILL)

        assert pp.analyze(UNITS, "poisson", executor=client, progress=kill).identical(serial)
        client.wait_for_workers(2)
        assert victim not in client.run(os.getpid).values()
        pp.save(UNITS, tmp_path / "in")
        done = invoke(
            "analyze",
            tmp_path / "in",
            "--estimator",
            "poisson",
            "--unit",
            "u3",
            "--json",
            "--scheduler",
            cluster.scheduler_address,
        )
    assert json.loads(done.stdout)["units"]["u3"]["p_memory"] == serial["summary"]["p_memory"][3]


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
def test_the_command_connects_to_a_cluster_once_for_the_analysis_and_its_report(
    tmp_path, monkeypatch
):
    addresses = []

    class Client(ThreadPoolExecutor):
        def __init__(self, address, timeout):
            super().__init__(1)
            addresses.append(address)

        def nthreads(self):
            return {"worker": 1}

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", Client)
    pp.save(UNITS["u0"], tmp_path / "in")
    options = ["--estimator", "poisson", "--scheduler", "mock", "--out", tmp_path / "out"]
    invoke("analyze", tmp_path / "in", *options)
    assert (tmp_path / "out/report.html").exists()
    assert addresses == ["mock"]


def test_a_unit_too_small_to_judge_keeps_its_model_and_figures_without_simulations():
    with pytest.warns(pp.PointprocWarning, match="too few"):
        result = pp.analyze(pp.PoissonProcess(5).simulate(19, rng=0))
    assert result["units/train/checks"].attrs["n_simulations"] == 0
    assert result["units/train/hazard"]["lower"].isnull().all()
    assert pp.fitted_model(result).hazard(0.1) > 0
    assert pp.plots.overview(result, figure=Figure()).subfigs


@pytest.mark.slow
def test_the_result_says_when_only_part_of_a_long_train_was_used(result):
    long = pp.analyze(pp.PoissonProcess(5).simulate(21_000, rng=0), "kernel")
    assert "chosen on 20,000 of them" in long["units/train"].attrs["subsets"]
    assert "subsets" not in result["units/=1+1"].attrs
