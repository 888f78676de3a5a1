import numpy as np
import pytest
from scipy import stats

from pointproc.trains import statistics


@pytest.mark.parametrize("count", [3, 4, 19, 33, 34, 500])
@pytest.mark.parametrize("decimals", [1, 12])
def test_correlations_are_scipys(count, decimals):
    x, noise = np.random.default_rng(count).normal(size=(2, count))
    x, y = np.round([x, 0.4 * x + noise], decimals)
    assert statistics.pearson(x, y) == pytest.approx(stats.pearsonr(x, y)[:2])
    levels = map(statistics.levels_of, (x, y))
    assert statistics.spearman(*levels) == pytest.approx(stats.spearmanr(x, y)[:2], abs=1e-7)
    assert statistics.kendall(x, y) == pytest.approx(stats.kendalltau(x, y)[:2])
