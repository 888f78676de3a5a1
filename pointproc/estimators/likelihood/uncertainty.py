"""Standard errors and intervals from the curvature of the likelihood, where it has one."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc._state import savable
from pointproc.estimators.likelihood.surface import Surface
from pointproc.numerics.optimiser import SumOfTerms

FINE = ""
ON_BOUND = "on its bound"
NOT_FIXED = "not fixed by the data"
NOT_CONVERGED = "not converged"
_LONGEST_STEP = 0.3
_NO_WORSE = 0.02  # nats
_FAR = 12.0  # along a parameter's scale
_NEAR_THE_TOP = 0.1  # a Newton decrement
_FLATTEST = 2e-5  # of an eigenvalue, with the curvature scaled to 1 along each parameter
_WIDEST = 2.5  # standard error on a log or logit scale: the interval then spans a factor of 20,000


@savable("estimator.uncertainty")
@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Estimates with 95% intervals. One whose `status` is not empty has NaN for all but itself."""

    names: tuple[str, ...]
    estimates: Floats
    lower: Floats
    upper: Floats
    covariance: Floats
    status: tuple[str, ...]

    def complaints(self) -> list[str]:
        """A warning for each kind of fault."""
        cures = {
            ON_BOUND: "Widen the bound if it is yours, or fix the parameter there.",
            NOT_FIXED: "Leave one of them out of free, or use more data.",
            NOT_CONVERGED: "Start nearer the answer, or free fewer parameters.",
        }
        names = {
            s: [n for n, own in zip(self.names, self.status, strict=True) if own == s]
            for s in cures
        }
        return [
            f"No error bar for {', '.join(names[s])}: {s}. {cures[s]}" for s in cures if names[s]
        ]


def uncertainty(surface: Surface, point: Floats, *, converged: bool = True) -> Uncertainty:
    """Wald intervals on each parameter's own scale, from the observed information."""
    here = SumOfTerms(surface.terms, point)
    rough_errors = 1 / np.sqrt((here.scores**2).sum(axis=1) + 1e-12)
    steps = np.minimum(0.3 * rough_errors, 0.1)
    gradient, information = _derivatives(surface, point, np.diag(steps))
    gradient = gradient / steps
    information = information / np.outer(steps, steps)

    status = np.array([_status_far_away(surface, here, k) for k in range(len(point))], object)
    status[(status == FINE) & ~np.isfinite(information.diagonal())] = ON_BOUND
    covariance = np.full(information.shape, np.nan)
    free = np.flatnonzero(status == FINE)
    if len(free):
        block = np.ix_(free, free)
        covariance[block], is_flat = _inverse(np.nan_to_num(information[block], posinf=0, neginf=0))
        status[free[is_flat]] = NOT_FIXED
        decrement = gradient[free] @ covariance[block] @ gradient[free]
        converged = converged or decrement < _NEAR_THE_TOP
    if (status == FINE).all():
        covariance = _over_its_own_width(surface, point, covariance)
    has_bound = np.array([scale.n_bounds > 0 for scale in surface.scales])
    status[(status == FINE) & has_bound & (np.sqrt(covariance.diagonal()) > _WIDEST)] = NOT_FIXED
    if not converged and ON_BOUND not in status:
        status[status == FINE] = NOT_CONVERGED
    return _in_own_units(surface, point, covariance, tuple(status))


def _status_far_away(surface: Surface, here: SumOfTerms, place: int) -> str:
    """A parameter that does as well far along its scale is on a bound, or is not fixed."""

    def loss_at(x: float) -> float:
        point = here.point.copy()
        point[place] = x
        return here.value - float(surface.terms(point).sum())

    below = loss_at(here.point[place] - _FAR) < _NO_WORSE
    above = loss_at(here.point[place] + _FAR) < _NO_WORSE
    n_bounds = surface.scales[place].n_bounds
    # A lone bound is at the lower end of its log scale.
    if (below and n_bounds > 0) or (above and n_bounds == 2):
        is_flat = below and above and abs(loss_at(0)) < _NO_WORSE
        return NOT_FIXED if is_flat else ON_BOUND
    return NOT_FIXED if below or above else FINE


def _in_own_units(
    surface: Surface, point: Floats, covariance: Floats, status: tuple[str, ...]
) -> Uncertainty:
    """From a covariance on the scales of the search."""

    def values_at(point: Floats) -> Floats:
        return floats(list(surface.values(point).values()))

    usable = np.where(np.array(status) == FINE, 1, np.nan)
    reach = np.nan_to_num(special.ndtri(0.975) * np.sqrt(covariance.diagonal()))
    lower, upper = np.sort([values_at(point - reach), values_at(point + reach)], axis=0) * usable
    jacobian = usable * (values_at(point + 1e-5) - values_at(point - 1e-5)) / 2e-5
    covariance = covariance * np.outer(jacobian, jacobian)
    return Uncertainty(tuple(surface.names), values_at(point), lower, upper, covariance, status)


def _derivatives(surface: Surface, point: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, by central differences, in units of the rows of `axes`.

    Near a wall they are not finite.
    """

    def at(offset: Floats) -> float:
        return float(surface.terms(point + offset).sum())

    middle = at(0 * point)
    ahead = floats([at(axis) for axis in axes])
    behind = floats([at(-axis) for axis in axes])
    with np.errstate(invalid="ignore"):
        diagonal = 2 * middle - ahead - behind
        information = np.diag(diagonal)
        for i, j in combinations(np.flatnonzero(np.isfinite(diagonal)), 2):
            both = 2 * middle - at(axes[i] + axes[j]) - at(-axes[i] - axes[j])
            information[i, j] = information[j, i] = (both - diagonal[i] - diagonal[j]) / 2
        return (ahead - behind) / 2, information


def _over_its_own_width(surface: Surface, point: Floats, covariance: Floats) -> Floats:
    """The covariance, measured again with steps of a standard error along its own axes.

    Along a narrow ridge, the first short steps feel the rounding of a tabulated likelihood.
    """
    variances, directions = np.linalg.eigh(covariance)
    axes = (directions * np.sqrt(np.abs(variances))).T
    if np.abs(axes).max() > _LONGEST_STEP:
        return covariance
    _, curvature = _derivatives(surface, point, axes)
    if not np.isfinite(curvature).all() or np.abs(np.linalg.eigvalsh(curvature) - 1).max() > 0.8:
        return covariance  # no quadratic describes it so far out
    return floats(axes.T @ np.linalg.solve(curvature, axes))


def _inverse(curvature: Floats) -> tuple[Floats, np.ndarray]:
    """The inverse over the directions that are curved, and the parameters that lie in flat ones."""
    size = np.sqrt(np.maximum(np.abs(curvature.diagonal()), 1e-12))
    eigenvalues, axes = np.linalg.eigh(curvature / np.outer(size, size))
    curved = eigenvalues > _FLATTEST
    inverse = (axes[:, curved] / eigenvalues[curved]) @ axes[:, curved].T / np.outer(size, size)
    return inverse, (axes[:, ~curved] ** 2).sum(axis=1) > 0.003
