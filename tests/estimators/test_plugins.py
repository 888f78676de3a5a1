import os
import runpy
import shutil
from dataclasses import dataclass

import pytest

import pointproc as pp
from tests.commands import python
from tests.shared import ROOT
from tests.strategies import ADAPTING, GAMMA

EXAMPLE = ROOT / "docs/examples/spline_plugin"


@pp.register_estimator("tests-mean")
@dataclass(frozen=True)
class Mean(pp.Estimator):
    """Poisson, at a multiple of the mean rate."""

    factor: float = 1.0

    def fit(self, train):
        return pp.PoissonProcess(self.factor / train.intervals.mean())


@pytest.mark.slow
def test_a_plugin_in_a_script_works_everywhere(tmp_path):
    train = pp.PoissonProcess(20).simulate(400, rng=0)
    pp.save(pp.fit(train, "tests-mean", factor=1.01), tmp_path / "model")
    assert pp.validate(pp.load(tmp_path / "model"), train, rng=0).attrs["calibrated"]
    assert pp.compare(train, [Mean(3), "tests-mean"])["model"][0] == "tests-mean"
    assert "+tests-mean" in pp.fit(train, include=["tests-mean"]).members
    short = train.between(0, 2)
    result = pp.analyze({"a": short, "b": short}, "tests-mean", jobs=2)
    assert pp.fitted_model(result, "b").rate == 1 / short.intervals.mean()


def test_names_are_protected_and_suggested():
    with pytest.raises(pp.PointprocError, match="belongs to"):
        pp.register_estimator("kernel")(Mean)
    with pytest.raises(pp.PointprocError, match="Did you mean 'kernel'"):
        pp.make_estimator("kernal")


def offer(folder, package, entries):
    """What pip leaves behind for a package with these entry points."""
    info = folder / f"{package}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[pointproc.estimators]\n{entries}\n")


@pytest.mark.slow
def test_a_broken_or_clashing_plugin_is_named_and_breaks_nothing(tmp_path):
    (tmp_path / "broken.py").write_text("print('imported'); raise ImportError('no GPU')")
    (tmp_path / "rival.py").write_text("import pointproc as pp\nclass K(pp.Estimator): ...")
    offer(tmp_path, "lab", "bad = broken:Thing\nkernel = rival:K")
    listed = python("-m", "pointproc", "estimators", PYTHONPATH=tmp_path)
    assert listed.returncode == 0
    assert "The paper's kernel estimator" in listed.stdout
    assert "'bad' of the package 'lab'" in listed.stderr
    assert "'kernel' belongs to pointproc" in listed.stderr
    used = python(
        "-c", "import pointproc as pp; print(pp.make_estimator('kernel'))", PYTHONPATH=tmp_path
    )
    assert used.stdout.startswith("Kernel(")  # and so the broken one was not imported
    assert "belongs to" in used.stderr


@pytest.mark.slow
def test_the_example_plugin_keeps_the_contract_and_is_useful():
    spline = runpy.run_path(EXAMPLE / "pointproc_spline.py", run_name="pointproc_spline")["Spline"]
    pp.check_estimator(spline())
    train, fresh = (ADAPTING.simulate(2000, rng=seed) for seed in (0, 1))
    assert spline().fit(train).log_likelihood(fresh) > GAMMA.log_likelihood(fresh) + 200


@pytest.mark.slow
def test_an_archive_opens_without_its_plugin_and_names_the_package(tmp_path):
    site, out = tmp_path / "site", tmp_path / "out"
    site.mkdir()
    text = (EXAMPLE / "pointproc_spline.py").read_text()
    (site / "lab_spline.py").write_text(text.replace("pointproc_spline.hazard", "lab.hazard"))
    offer(site, "lab_spline", "lab = lab_spline:Spline")
    pp.save(ADAPTING.simulate(55, rng=0), tmp_path / "in")
    script = "import pointproc as pp; pp.save(pp.analyze(pp.load('in'), 'lab', knots=6), 'out')"
    done = python("-c", script, cwd=tmp_path, PYTHONPATH=f"{site}{os.pathsep}{ROOT}")
    assert done.returncode == 0, done.stderr
    script = f"import pointproc as pp; print(pp.fitted_model(pp.load({str(out)!r})))"
    assert "SplineHazard(order=1)" in python("-c", script, PYTHONPATH=site).stdout
    shutil.rmtree(site)
    with pytest.warns(pp.PointprocWarning, match="package 'lab_spline'"):
        result = pp.load(out)
    assert result.attrs["estimator"] == "lab(knots=6)"
    assert pp.read(out)["train"].n_spikes == 56
    with pytest.raises(pp.PointprocError, match="package 'lab_spline'; install it"):
        pp.fitted_model(result)
