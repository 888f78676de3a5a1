import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given

import pointproc as pp
from pointproc import copulas
from tests.strategies import dependent_copulas

POINTS = np.random.default_rng(0).uniform(0.001, 0.999, (500, 2))


@pytest.mark.parametrize(
    ("family", "parameter", "degrees"),
    [("gaussian", -0.7, 0), ("frank", 6.0, 0), ("frank", -3.0, 0)]
    + [(family, 2.5, turn) for family in ("clayton", "gumbel") for turn in (0, 90, 180, 270)],
)
def test_copulas_agree_with_pyvinecopulib(family, parameter, degrees):
    ours = getattr(copulas, family.title())(parameter).rotated(degrees)
    peer = pv.Bicop(
        family=getattr(pv.BicopFamily, family), rotation=degrees, parameters=np.array([[parameter]])
    )
    np.testing.assert_allclose(ours.pdf(*POINTS.T), peer.pdf(POINTS), rtol=1e-8)
    np.testing.assert_allclose(ours.conditional_cdf(*POINTS.T), peer.hfunc1(POINTS), atol=1e-9)
    np.testing.assert_allclose(ours.conditional_quantile(*POINTS.T), peer.hinv1(POINTS), atol=1e-6)


def test_fgm_and_independence_follow_their_formulas():
    u, v = POINTS.T
    np.testing.assert_allclose(copulas.FGM(-0.6).pdf(u, v), 1 - 0.6 * (1 - 2 * u) * (1 - 2 * v))
    np.testing.assert_allclose(copulas.Independence().conditional_cdf(u, v), v)


@given(dependent_copulas)
def test_the_quantile_inverts_the_distribution(copula):
    u, level = POINTS.T
    np.testing.assert_allclose(
        copula.conditional_cdf(u, copula.conditional_quantile(u, level)), level, atol=1e-9
    )


@pytest.mark.parametrize(
    ("family", "value"),
    [("FGM", 1.5), ("Gaussian", 1), ("Clayton", -1), ("Gumbel", 0.5), ("Frank", np.nan)],
)
def test_a_parameter_out_of_range_is_refused_with_the_range(family, value):
    with pytest.raises(pp.PointprocError, match=f"{family}.*(above|from)"):
        getattr(copulas, family)(value)
