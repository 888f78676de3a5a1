import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from tests.shared import RECORDINGS, needs_shared
from tests.strategies import ADAPTING

SHAPES = {
    "gaussian": stats.norm(),
    "logistic": stats.logistic(scale=np.sqrt(3) / np.pi),
    "epanechnikov": stats.beta(2, 2, loc=-np.sqrt(5), scale=2 * np.sqrt(5)),
}


def direct_uniforms(
    fit, query, order, widths, shape=SHAPES["gaussian"], past_shape=SHAPES["gaussian"], log=False
):
    """The paper's formula, as an n-by-n sum."""
    points, queries = (
        np.lib.stride_tricks.sliding_window_view(np.log(x) if log else x, order + 1)
        for x in (fit, query)
    )
    weights = past_shape.pdf((queries[:, None, :-1] - points[:, :-1]) / widths[0]).prod(axis=2)
    beyond = (weights * shape.sf((queries[:, -1:] - points[:, -1]) / widths[1])).sum(axis=1)
    return 1 - beyond / (weights * (1 if log else shape.sf(-points[:, -1] / widths[1]))).sum(axis=1)


def uniforms(model, train):
    return -np.expm1(-model.rescale(train).values[model.order :])


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("scale", [1, 50])
def test_the_papers_setting_matches_the_direct_sum(order, scale):
    """At scale 1 most of the kernels' mass is below zero, and must be given back."""
    fit, other = (pp.SpikeTrain(scale * ADAPTING.simulate(700, rng=seed).times) for seed in (0, 1))
    model = pp.fit(fit, "kernel", order=order, bandwidth="paper")
    assert model.bandwidth == (0.2 * 700**-0.2,) * 2
    for train in (fit, other):
        expected = direct_uniforms(fit.intervals, train.intervals, order, model.bandwidth)
        np.testing.assert_allclose(uniforms(model, train), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("kernel", "past"),
    [("gaussian", "gaussian"), ("logistic", "logistic"), ("epanechnikov", "gaussian")],
)
def test_every_kernel_on_log_intervals_matches_the_direct_sum(train, kernel, past):
    model = pp.fit(
        train, "kernel", bandwidth=(0.2, 0.1), scale="log", kernel=kernel, past_kernel=past
    )
    expected = direct_uniforms(
        train.intervals, train.intervals, 1, (0.2, 0.1), SHAPES[kernel], SHAPES[past], log=True
    )
    gaps = np.abs(uniforms(model, train) - expected)
    # A kernel with no tail keeps the fallback to the unconditional law, which the sum lacks.
    assert (np.median(gaps) if kernel == "epanechnikov" else gaps.max()) < 1e-3


@pytest.mark.slow
def test_the_worst_error_falls_as_the_train_grows():
    """The means of 5 seeds stand over 4 standard errors apart: false alarms under 1e-3."""
    elapsed = np.linspace(0.015, 0.05, 30)

    def worst(count, **settings):
        models = [
            pp.fit(ADAPTING.simulate(count, rng=seed), "kernel", **settings) for seed in range(5)
        ]
        return np.mean(
            [
                max(
                    abs(m.hazard(elapsed, p) - ADAPTING.hazard(elapsed, p)).max()
                    for p in (0.025, 0.04, 0.055)
                )
                for m in models
            ]
        )

    assert worst(300) > 1.5 * worst(5000) > 2.25 * worst(100_000)
    assert not worst(5000, order=0) > 1.5 * worst(100_000, order=0)  # the wrong order stays wrong


def test_a_coarse_clock_does_not_shrink_the_bandwidth(train):
    rounded = pp.SpikeTrain(np.unique(train.times.round(3)))
    assert pp.fit(rounded, "kernel").bandwidth[1] > pp.fit(train, "kernel").bandwidth[1] / 1.5


def test_a_stretch_recorded_twice_does_not_shrink_the_bandwidth(train):
    twice = pp.SpikeTrain.from_intervals(np.r_[train.intervals, train.intervals[200:800]])
    assert pp.fit(twice, "kernel").bandwidth[1] > pp.fit(train, "kernel").bandwidth[1] / 1.5


@pytest.mark.parametrize("bandwidth", ["cv", "paper", 0.004])
def test_the_hazard_is_finite_after_and_during_an_unseen_pause(train, bandwidth):
    hazard = pp.fit(train, "kernel", bandwidth=bandwidth).hazard([0.05, 5, 500], previous=100)
    assert (np.isfinite(hazard) & (hazard >= 0)).all()
    assert hazard[-1] > 0


@pytest.mark.slow
@needs_shared
def test_a_long_recording_needs_no_square_array():
    """One would take over 200 GB here."""
    train = pp.SpikeTrain(np.load(RECORDINGS / "punit_long.npy"))
    rescaled = pp.fit(train, "kernel").rescale(train)
    assert np.isfinite(rescaled).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bandwidth": 0}, "above 0"),
        ({"bandwidth": "papr"}, "'paper'"),
        ({"past_kernel": "epanechnikov"}, "strictly positive"),
        ({"order": -1}, "0 or more"),
        ({"bandwith": 1}, "Did you mean 'bandwidth'"),
    ],
)
def test_bad_settings_name_their_cure(train, settings, message):
    with pytest.raises(pp.PointprocError, match=message):
        pp.fit(train, "kernel", **settings)
