"""The plots of what `pp.validate` returns."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import pointproc as pp

TRAIN = pp.PoissonProcess(20).simulate(300, rng=0)


def drawn(plot, *arguments):
    return plot(*arguments, ax=Figure().subplots())


@pytest.mark.parametrize("rate", [20, 40])
def test_the_line_is_the_share_of_rescaled_intervals_below_less_the_expected(rate):
    checks = pp.validate(pp.PoissonProcess(rate), TRAIN)
    (line,) = drawn(pp.plots.uniformity, checks).lines
    grid, gap = line.get_data()
    uniforms = 1 - np.exp(-rate * TRAIN.intervals)
    np.testing.assert_allclose(gap, (uniforms <= grid[:, None]).mean(axis=1) - grid, atol=1e-9)
    distance = checks["statistic"].sel(test="uniformity").item()
    assert np.abs(gap).max() == pytest.approx(distance, abs=0.01)


def test_the_dots_are_successive_rescaled_intervals():
    axes = drawn(pp.plots.pairs, pp.validate(pp.PoissonProcess(20), TRAIN))
    uniforms = 1 - np.exp(-20 * TRAIN.intervals)
    (dots,) = axes.lines
    np.testing.assert_allclose(dots.get_data(), [uniforms[:-1], uniforms[1:]])


def test_the_result_is_still_a_table_of_tests_and_survives_an_archive(tmp_path):
    checks = pp.validate(pp.PoissonProcess(20), TRAIN)
    assert len(checks.to_dataframe()) == checks.sizes["test"]
    assert json.loads(json.dumps(checks.attrs))["residuals"] == checks.attrs["residuals"]
    pp.save(checks, tmp_path / "checks")
    assert pp.load(tmp_path / "checks").attrs["residuals"] == checks.attrs["residuals"]


def test_a_population_has_a_plot_for_each_unit():
    models = {"a": pp.PoissonProcess(20), "b": pp.PoissonProcess(40)}
    checks = pp.validate(pp.Population(models, {}), {"a": TRAIN, "b": TRAIN})
    expected = drawn(pp.plots.uniformity, pp.validate(models["b"], TRAIN)).lines[0].get_ydata()
    for arguments in [(checks, "b"), (checks.sel(unit="b"),)]:
        assert (drawn(pp.plots.uniformity, *arguments).lines[0].get_ydata() == expected).all()
    for arguments, message in [
        ((checks,), "choose one"),
        ((checks, "c"), "Unknown unit"),
        ((checks.drop_attrs(),), "no residuals"),
    ]:
        with pytest.raises(pp.PointprocError, match=message):
            drawn(pp.plots.uniformity, *arguments)
