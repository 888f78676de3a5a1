"""Laws that are worked out by formula agree with the general way."""

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from pointproc.estimators.mixture.fitting import _Lognormals, lognormals
from pointproc.processes.distribution import BY_SCIPY_NAME, Distribution
from pointproc.processes.laws import log_scores
from pointproc.trains.whole import whole_table
from tests.strategies import GAMMA


@pytest.mark.parametrize("shape", [0.4, 1, 7])
@pytest.mark.parametrize("name", BY_SCIPY_NAME)
def test_a_familys_formula_is_scipys_law(name, shape):
    family = getattr(stats, name)
    law = family(*[shape] * family.numargs, loc=0.01, scale=0.2)
    elapsed = np.r_[0, 0.005, 0.01, law.ppf(np.linspace(1e-6, 1 - 1e-6, 40))]
    with np.errstate(all="ignore"):
        expected = law.logpdf(elapsed), law.logsf(elapsed)
    np.testing.assert_allclose(Distribution(law).log_law(elapsed), expected, rtol=1e-7, atol=1e-11)


@pytest.mark.parametrize("led", [False, True])
def test_the_lognormals_likelihood_of_whole_windows_is_the_models_own(led):
    trials = GAMMA.simulate(duration=0.2, n_trials=150, rng=0)
    if led:
        starts = np.arange(150.0)
        trials = pp.Trials.from_epochs(
            GAMMA.simulate(duration=151, rng=0), starts + 0.1, starts + 0.3
        )
    whole = whole_table(trials)
    law = lognormals(trials.table, whole, 2)
    scores = _Lognormals(whole, law.background).scores(law.marginal)
    np.testing.assert_allclose(scores, log_scores(law, whole, whole.scored), atol=1e-4)
