import numpy as np
import pytest
from scipy import stats

import pointproc as pp


def test_variability_agrees_with_elephant(train):
    from elephant import statistics

    found = pp.variability(train)
    for name in ("cv", "cv2", "lv"):
        assert found[name] == pytest.approx(getattr(statistics, name)(train.intervals))
    trials = pp.Trials.from_epochs(train, np.arange(30) + 0.5, np.arange(30) + 1.5)
    expected = statistics.fanofactor([part.times for part in trials])
    assert pp.variability(trials)["fano_factor"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("measure", "peer"),
    [("pearson", stats.pearsonr), ("spearman", stats.spearmanr), ("kendall", stats.kendalltau)],
)
def test_serial_correlation_agrees_with_scipy(train, measure, peer):
    found = pp.serial_correlation(train).sel(measure=measure, lag=2)
    assert found["correlation"] == pytest.approx(peer(train.intervals[:-2], train.intervals[2:])[0])


def test_the_three_rates_follow_their_definitions():
    found = pp.rates(pp.SpikeTrain([1, 2, 4, 8], start=-2, stop=14))
    assert found["inverse_mean_interval"] == pytest.approx(3 / 7)
    assert found["mean_inverse_interval"] == pytest.approx((1 + 1 / 2 + 1 / 4) / 3)
    assert found["count_rate"] == pytest.approx(4 / 16)


def test_sliding_windows_follow_a_change_of_rate():
    train = pp.SpikeTrain(np.r_[np.arange(0, 8, 0.5), np.arange(8, 16.01, 0.25)])
    found = pp.rates(train, window=4, step=4)
    assert found["time"].values.tolist() == [2, 6, 10, 14]
    for rate in found.values():
        np.testing.assert_allclose(rate, [2, 2, 4, 4])


def test_undefined_statistics_are_never_silent():
    with pytest.warns(pp.PointprocWarning, match="No interval"):
        assert pp.rates(pp.SpikeTrain([1], start=0, stop=2))["count_rate"] == 0.5
    with pytest.warns(pp.PointprocWarning, match="equal"):
        pp.serial_correlation(pp.SpikeTrain(np.arange(50) * 0.1))
    with pytest.raises(pp.PointprocError, match="three spikes"):
        pp.variability(pp.SpikeTrain([1, 2]))
