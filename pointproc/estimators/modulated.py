"""A slow rate, and the interval law on its clock.

The log of the slow rate is a penalised spline, fitted by quasi-likelihood. Whatever the interval
law, spikes come at that rate on average, so Poisson regression finds it. Only its noise differs, by
the Fano factor, and the smoothness is chosen for that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, require_positive
from pointproc.estimators.auto.estimator import kept_steady
from pointproc.estimators.base import Estimator, checked_table
from pointproc.estimators.registry import make_estimator, register_estimator
from pointproc.numerics.glm import GLM, PoissonFamily, Posterior, Quadratic, Stopping
from pointproc.processes import (
    IntensityProcess,
    PoissonProcess,
    RateModulatedProcess,
    require_markov,
)
from pointproc.processes.modulated import Speed
from pointproc.trains import Train, Trials
from pointproc.trains.observed import (
    binned,
    trial_index,
    usual_window,
    watched_between,
    window_limits,
)
from pointproc.trains.statistics import long_run_variance

_SEED = 0x1AC_C41FE
_SPIKES_PER_KNOT = 20
_MOST_KNOTS = 200
_MOST_KNOTS_IN_A_PERIOD = 40
_BINS_PER_KNOT = 6
_SLOWEST = 1e-3
_STRENGTHS = np.logspace(-5, 9, 113)  # of the penalty
_TUNED_STEPS = 12  # after which the strength stays, so that it cannot swing between two values
_STOPPING = Stopping(tolerance=1e-3, fewest_steps=3, most_steps=25, longest_step=1.0)


@register_estimator("modulated")
@dataclass(frozen=True)
class Modulated(Estimator):
    """A slowly changing rate, with the interval law on the clock that it sets.

    The rate's smoothness is chosen from the data. For aligned trials it is the rate that they
    share, locked to the stimulus.

    Parameters
    ----------
    law
        The estimator of the interval law: a name or an `Estimator`.
    order
        The `order` setting of that estimator.
    period
        In seconds, if the rate repeats.
    """

    law: str | Estimator = "auto"
    order: int | None = None
    period: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self._law, Modulated):
            raise InputError("law must be an estimator of a steady law, such as 'auto'.")
        if self.period is not None:
            require_positive("period", self.period)

    @property
    def _law(self) -> Estimator:
        return make_estimator(self.law, **({} if self.order is None else {"order": self.order}))

    def _clock(self, train: Train) -> RateModulatedProcess:
        times, speed, _ = slow_speed(train, self.period)
        if self.period:
            times = times[:-1]
            speed = speed[:-1]
        return RateModulatedProcess(PoissonProcess(1.0), speed, times, period=self.period)

    def fit(self, train: Train) -> RateModulatedProcess:
        if len(train.intervals) >= 20 or train.n_spikes < 40:
            checked_table(train, self, 20)
        clock = self._clock(train)
        law = kept_steady(self._law, train).fit(clock.in_own_time(train))
        return replace(clock, process=require_markov(law))

    def truth_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        law = self._law.truth_like(model.interval_law, model.in_own_time(train))
        return replace(cast(RateModulatedProcess, model), process=require_markov(law))

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        clock = self._clock(train)
        law = self._law.refit_like(model.interval_law, clock.in_own_time(train))
        return replace(clock, process=require_markov(law))

    def jackknife(self, model: IntensityProcess, train: Train) -> list[IntensityProcess]:
        # No stretch can be left out of a slow rate, so each fit's is drawn from its known error.
        whole = cast(RateModulatedProcess, model)
        errors = slow_speed(train, self.period).errors
        laws = self._law.jackknife(model.interval_law, model.in_own_time(train))
        draws = np.random.default_rng(_SEED).standard_normal((len(laws), errors.shape[1]))
        speed = floats(whole.speed)
        scale = np.sqrt(len(laws)) / (len(laws) - 1)
        shifts = scale * np.dot(draws, errors[: len(speed)].T)
        return [
            replace(whole, process=require_markov(law), speed=speed * np.exp(shift.clip(-3, 3)))
            for law, shift in zip(laws, shifts, strict=True)
        ]

    @property
    def _is_sketch(self) -> bool:  # type: ignore[override]
        """Whether the law's estimator is one."""
        return self._law._is_sketch


class SlowSpeed(NamedTuple):
    """The speed at some times. Each column of `errors` is an independent error in its log."""

    times: Floats
    speed: Floats
    errors: Floats


def slow_speed(train: Train, period: float | None) -> SlowSpeed:
    """The rate over the mean rate."""
    return train.memo.get(("slow speed", period), lambda: _slow_speed(train, period))


def _slow_speed(train: Train, period: float | None) -> SlowSpeed:
    starts, stops = window_limits(train)
    most = _MOST_KNOTS_IN_A_PERIOD if period else _MOST_KNOTS
    spans = int(np.clip(train.n_spikes // _SPIKES_PER_KNOT, 5, most))
    first, last = (0, period) if period else (starts.min(), stops.max())
    edges = np.linspace(first, last, spans * _BINS_PER_KNOT + 1)
    times = train.all_times
    # A spike that marks the edge of its window is half inside it.
    on_edge = (times == starts[trial_index(train)]) | (times == stops[trial_index(train)])
    counts = np.histogram(times % period if period else times, edges, weights=1 - on_edge / 2)[0]
    exposure = np.diff(_covered(stops, edges, period) - _covered(starts, edges, period)).clip(0)
    expected = exposure * counts.sum() / exposure.sum()

    repeated = isinstance(train, Trials) and train.aligned
    basis = _basis((np.arange(len(counts)) + 0.5) / _BINS_PER_KNOT, spans, bool(period))
    at_edges = _basis(np.arange(len(edges)) / _BINS_PER_KNOT, spans, bool(period))
    # A response jumps and a drift bends: the penalty is on slopes for one, curvature for the other.
    roughness = _roughness(basis.shape[1], 1 if repeated else 2, bool(period))

    def speed_of(coefficients: Floats) -> Floats:
        return floats(np.maximum(np.exp(at_edges @ coefficients), _SLOWEST))

    across = _fano_across(train, spans // 2) if isinstance(train, Trials) and repeated else None

    def fano(coefficients: Floats) -> float:
        if across is not None:
            return across
        return _fano_along(train, Speed(edges, speed_of(coefficients), periodic=bool(period)))

    coefficients, errors = _regress(
        _SplineGLM(basis, PoissonFamily(counts, expected)), roughness, fano
    )
    return SlowSpeed(edges, speed_of(coefficients), at_edges @ errors)


def _covered(ends: Floats, edges: Floats, period: float | None) -> Floats:
    """Summed over `ends`: the time up to each that lies left of each edge."""
    turns, rest = np.divmod(ends, period) if period else (0 * ends, ends)
    rest = np.sort(rest) - edges[0]
    below = rest.searchsorted(edges - edges[0])
    return floats(
        np.r_[0, rest.cumsum()][below] + (len(rest) - below + turns.sum()) * (edges - edges[0])
    )


def _basis(places: Floats, spans: int, cyclic: bool) -> sparse.csr_array:
    basis = BSpline.design_matrix(places, np.arange(-3.0, spans + 4), 3)
    return (
        basis @ sparse.csr_array(np.eye(spans)[np.arange(spans + 3) % spans]) if cyclic else basis
    )


def _roughness(size: int, degree: int, cyclic: bool) -> Floats:
    nodes = np.eye(size)[np.arange(size + degree * cyclic) % size]
    differences = np.diff(nodes, degree, axis=0)
    return floats(differences.T @ differences)


class _SplineGLM(GLM):
    """A regression whose design is a sparse matrix."""

    def information(self, weights: Floats) -> Floats:
        gram = (self.design.T @ (self.design * weights[:, None])).toarray()
        # A spline over a gap between windows has no information of its own.
        return floats(gram + 1e-6 * np.eye(len(gram)))


def _regress(
    model: GLM, roughness: Floats, fano: Callable[[Floats], float]
) -> tuple[Floats, Floats]:
    """The coefficients, and a root of their covariance. Each step chooses the penalty anew."""
    flat = np.zeros(len(roughness))
    # The first, flat fit would take the drift itself for noise.
    dispersion = min(1.0, fano(flat)) / 2

    def tune(last: Posterior, likelihood: Quadratic, n_steps: int) -> Floats:
        nonlocal dispersion
        if n_steps >= _TUNED_STEPS:
            return last.penalty
        dispersion = fano(likelihood.around)
        return _likeliest_penalty(likelihood, roughness, dispersion)

    first_penalty = _likeliest_penalty(model.quadratic(flat), roughness, dispersion)
    coefficients, posterior = model.fit(first_penalty, flat, _STOPPING, tune)
    return coefficients, posterior.root.T * np.sqrt(dispersion)


def _likeliest_penalty(likelihood: Quadratic, roughness: Floats, dispersion: float) -> Floats:
    """The multiple of `roughness` that has the highest restricted likelihood (REML)."""
    # Along these axes the roughness and the information are both diagonal, and sum to 1.
    rough, axes = linalg.eigh(roughness, likelihood.information + roughness)
    rough = rough.clip(0, 1)
    signal = (likelihood.information @ likelihood.around + likelihood.gradient) @ axes
    precisions = 1 - rough + np.outer(_STRENGTHS, rough)
    n_penalised = (rough > 1e-13).sum()
    complexity = np.log(precisions).sum(axis=1) - n_penalised * np.log(_STRENGTHS)
    explained = (signal**2 / precisions).sum(axis=1) / dispersion
    return floats(_STRENGTHS[np.argmax(explained - complexity)] * roughness)


def _fano_along(train: Train, speed: Speed) -> float:
    """The long-run Fano factor, from the intervals with this speed taken out."""
    intervals = np.concatenate([np.diff(speed.reading(part.times)) for part in train.parts])
    if len(intervals) < _SPIKES_PER_KNOT - 1:
        return 1.0
    return max(long_run_variance(intervals / intervals.mean() - 1), 1e-4)


def _fano_across(trials: Trials, bins: int) -> float:
    """The Fano factor of counts from trial to trial."""
    edges = np.linspace(*usual_window(trials), bins + 1)
    counts = binned(trials, edges)
    watched = watched_between(trials, edges)
    usual = watched * counts.sum(axis=0) / np.maximum(watched.sum(axis=0), 1e-300)
    scatter = ((counts - usual) ** 2).sum() * len(trials) / (len(trials) - 1)
    return max(float(scatter / (counts.sum() or 1)), 0.05)
