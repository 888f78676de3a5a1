import numpy as np
import pytest
from scipy import stats

import pointproc as pp

MEANS, SPREADS = np.log([0.005, 0.1]), np.array([0.4, 0.8])
TRANSITIONS = [[0.8, 0.2], [0.4, 0.6]]
BURSTING = pp.SwitchingProcess(
    [stats.lognorm(s, scale=np.exp(m)) for m, s in zip(MEANS, SPREADS, strict=True)], TRANSITIONS
)


@pytest.mark.slow
def test_likelihood_and_states_are_those_of_hmmlearn():
    from hmmlearn.hmm import GaussianHMM

    train = BURSTING.simulate(2000, rng=0)
    logs = np.log(train.intervals)[:, None]
    peer = GaussianHMM(2, init_params="", n_iter=100, tol=1e-4)
    peer.startprob_, peer.transmat_ = np.array([2, 1]) / 3, np.array(TRANSITIONS)
    peer.means_, peer.covars_ = MEANS[:, None], SPREADS[:, None] ** 2
    assert BURSTING.log_likelihood(train) == pytest.approx(peer.score(logs) - logs.sum())
    np.testing.assert_allclose(BURSTING.states(train), peer.predict_proba(logs), atol=1e-8)
    model = pp.fit(train, "switching")
    np.testing.assert_allclose(model.transitions, peer.fit(logs).transmat_, atol=0.01)
    assert model.log_likelihood(train) == pytest.approx(peer.score(logs) - logs.sum(), abs=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("laws", "stay", "kinds"),
    [
        ([stats.gamma(3, scale=0.02)], 1, ("usual",)),
        ([pp.PoissonProcess(40, 0.002), pp.PoissonProcess(8, 0.002)], 0.98, ("up", "down")),
        ([stats.gamma(6, scale=s) for s in (0.0007, 0.01, 0.2)], 0.6, ("burst", "burst", "pause")),
    ],
)
def test_the_number_of_states_is_chosen_from_the_data(laws, stay, kinds):
    """BIC errs in under 1% of such trains."""
    count = len(laws)
    transitions = np.where(np.eye(count), stay, (1 - stay) / max(count - 1, 1))
    model = pp.fit(pp.SwitchingProcess(laws, transitions).simulate(3000, rng=0), "switching")
    assert len(model.laws) == count
    assert (model.kinds[0], model.kinds[-1]) == (kinds[0], kinds[-1])


def test_episodes_cover_each_trial_and_never_cross_one():
    trials = BURSTING.simulate(duration=2, n_trials=5, rng=0)
    episodes = BURSTING.episodes(trials).to_dataframe()
    assert episodes.groupby("trial")["n_intervals"].sum().tolist() == [len(t) - 1 for t in trials]
    assert episodes.query("kind == 'burst'")["rate"].min() > 30


def test_a_table_that_is_not_of_chances_is_refused():
    with pytest.raises(pp.PointprocError, match="each row sums to 1"):
        pp.SwitchingProcess(BURSTING.laws, [[1, 1], [0, 1]])
