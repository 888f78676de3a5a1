"""A copula of one's own."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

import pointproc as pp


@dataclass(frozen=True)
class OwnFGM(pp.copulas.Copula):
    alpha: float

    def tilt(self, past):
        return self.alpha * (1 - 2 * special.expit(past[:, 0]))

    def logit_log_density(self, past, following):
        return np.log1p(self.tilt(past) * (1 - 2 * special.expit(following)))

    def logit_conditional(self, past, following):
        v = special.expit(following)
        return special.logit(v + self.tilt(past) * v * (1 - v))

    def logit_inverse(self, past, level):
        tilt, chance = self.tilt(past), special.expit(level)
        return special.logit(2 * chance / (1 + tilt + np.sqrt((1 + tilt) ** 2 - 4 * tilt * chance)))


def test_three_methods_make_a_copula_that_scores_and_simulates_as_the_built_in_one_does():
    own, built_in = (
        pp.CopulaProcess(stats.gamma(2), copula) for copula in (OwnFGM(0.7), pp.copulas.FGM(0.7))
    )
    train = own.simulate(200, rng=0)
    np.testing.assert_allclose(train.times, built_in.simulate(200, rng=0).times, rtol=1e-6)
    np.testing.assert_allclose(own.log_density(train), built_in.log_density(train), rtol=1e-6)
