"""The contract that every process and estimator keeps, for their authors to run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate, stats

from pointproc import _state
from pointproc._arrays import Floats
from pointproc._errors import ContractError, InputError, collecting, require_choice
from pointproc.copulas import Gaussian
from pointproc.estimators.base import Estimator
from pointproc.estimators.registry import make_estimator
from pointproc.estimators.storage import restore
from pointproc.processes import (
    CopulaProcess,
    IntensityProcess,
    PointProcess,
)
from pointproc.processes.laws import law_after
from pointproc.trains import SpikeTrain

_SOURCE = CopulaProcess(stats.gamma(3, scale=0.02), Gaussian(-0.5))
_FALSE_ALARMS = 1e-4  # of each of the two tests in `time_rescaling`
_TOLERANCE = 5e-3


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise ContractError(fault)


def _curves(model: IntensityProcess) -> Iterable[tuple[Floats, Floats, Floats]]:
    """Elapsed times, the mass up to each, and the survival there, after several pasts."""
    law = model.interval_law
    order, whole_past = law.model_traits.order, law.model_traits.whole_past
    intervals = law.simulate(200 + order, rng=0).intervals
    low = intervals.min()
    high = intervals.max()
    # A rate that a subclass gives need not be defined long after a spike is bound to have come.
    beyond = 4.0 if whole_past else 1e6
    elapsed = np.union1d(
        np.geomspace(low / 2, 2 * high, 30_000), np.geomspace(low * 1e-9, high * beyond, 5000)
    )
    for start in (0, 70, 140):
        past = intervals[: start + 1] if whole_past else intervals[start : start + order]
        log_density, log_survival = law_after(law, elapsed, past[::-1])
        mass = integrate.cumulative_trapezoid(
            np.exp(log_density) * elapsed, np.log(elapsed), initial=0
        )
        yield elapsed, mass, np.exp(log_survival)


def density_integrates_to_one(model: IntensityProcess) -> None:
    for _, mass, survival in _curves(model):
        total = mass[-1] + (survival[-1] if model.model_traits.whole_past else 0)
        _require(
            abs(total - 1) < _TOLERANCE,
            f"The density integrates to {total:.4g}, not 1. Normalise next_log_density; a "
            "density of log intervals needs log(elapsed) subtracted. A next_integral must be the "
            "integral of next_intensity.",
        )


def survival_matches_density(model: IntensityProcess) -> None:
    for elapsed, mass, survival in _curves(model):
        worst = np.argmax(np.abs(1 - mass - survival))
        _require(
            abs(1 - mass[worst] - survival[worst]) < _TOLERANCE,
            f"At {elapsed[worst]:.4g} s the survival is {survival[worst]:.4g}, but the density "
            f"leaves {1 - mass[worst]:.4g}. Make next_log_survival the log of the density's "
            "integral beyond elapsed, or next_integral the integral of next_intensity.",
        )


def time_rescaling(model: IntensityProcess) -> None:
    rescaled = model.rescale(model.simulate(3000, rng=1)).to_numpy()
    law = stats.kstest(rescaled, "expon")
    pairs = stats.spearmanr(rescaled[1:], rescaled[:-1])
    _require(
        min(law.pvalue, pairs.pvalue) > _FALSE_ALARMS,
        f"Its own simulation does not rescale to independent Exp(1) (p = {law.pvalue:.2g} and "
        f"{pairs.pvalue:.2g}). Make next_inverse the inverse of minus next_log_survival, or "
        "remove it.",
    )


def repeatable_simulation(process: PointProcess) -> None:
    _require(
        process.simulate(100, rng=2) == process.simulate(100, rng=2),
        "One seed gave two different trains. Draw no random numbers in the process, and keep "
        "no state between calls.",
    )


def archive_round_trip(process: PointProcess) -> None:
    loaded = restore(_state.to_dataset(process))
    train = process.simulate(100, rng=3)
    same = loaded.simulate(100, rng=3) == train
    if isinstance(process, IntensityProcess) and isinstance(loaded, IntensityProcess):
        same &= loaded.log_density(train).equals(process.log_density(train))
    _require(
        same,
        "The process changes when saved and loaded. Keep all that it depends on in its "
        "dataclass fields.",
    )


def repeatable_fit(estimator: Estimator) -> None:
    first, second = (estimator.fit(_example()).log_density(_example()) for _ in range(2))
    _require(
        first.equals(second),
        "Two fits of one train differ. Seed any random step with a constant, and do not change "
        "the estimator in fit.",
    )


def time_unit_independence(estimator: Estimator) -> None:
    trains = _example(), SpikeTrain(1000 * _example().times)
    first, second = (np.exp(-estimator.fit(train).rescale(train).to_numpy()) for train in trains)
    _require(
        np.abs(first - second).max() < _TOLERANCE,
        "The same train, a thousand times slower, rescales differently. Take every width, knot "
        "and limit relative to the data, not in seconds.",
    )


def accepts_trials(estimator: Estimator) -> None:
    trials = _SOURCE.simulate(duration=3, n_trials=12, rng=5)
    try:
        values = estimator.fit(trials).log_density(trials)
    except (AttributeError, TypeError, ValueError) as error:
        raise ContractError(
            f"fit fails on Trials ({error}). Read the data through train.history(order), which "
            "serves trains and trials alike; its `previous` is NaN where the past is unseen."
        ) from error
    _require(np.isfinite(values).mean() > 0.99, "The fit to Trials rules out its own intervals.")


def _example() -> SpikeTrain:
    return _SOURCE.simulate(600, rng=4)


_OF_LAWS = (density_integrates_to_one, survival_matches_density, time_rescaling)
_OF_PROCESSES = (repeatable_simulation, archive_round_trip)
_OF_ESTIMATORS = (repeatable_fit, time_unit_independence, accepts_trials)


@dataclass(frozen=True, repr=False)
class Case:
    """One check of one subject. Calling it raises an `AssertionError` that says what to mend."""

    check: Callable[[Any], None]
    subject: Callable[[], Any]

    def __call__(self) -> None:
        try:
            with collecting():
                self.check(self.subject())
        except InputError as error:
            raise ContractError(f"{self}: {error}") from error

    def __repr__(self) -> str:
        return self.check.__name__


def contract_cases(subject: Any, *, skip: Iterable[str] = ()) -> list[Case]:
    """The checks of a process or an estimator, one callable each, for pytest.

    Use it as `@pytest.mark.parametrize("case", pp.contract_cases("mine"), ids=str)` on a test
    that calls `case()`. `skip` names checks to leave out.
    """
    if isinstance(subject, PointProcess):
        of_laws = _OF_LAWS if isinstance(subject, IntensityProcess) else ()
        cases = [Case(check, lambda: subject) for check in (*of_laws, *_OF_PROCESSES)]
    else:
        estimator = make_estimator(subject)
        model = cache(lambda: estimator.fit(_example()))
        cases = [Case(check, model) for check in _OF_LAWS + _OF_PROCESSES]
        cases += [Case(check, lambda: estimator) for check in _OF_ESTIMATORS]
    skipped = [skip] if isinstance(skip, str) else list(skip)
    for name in skipped:
        require_choice("check", name, map(str, cases))
    return [case for case in cases if str(case) not in skipped]


def check_process(process: PointProcess, *, skip: Iterable[str] = ()) -> None:
    """Check that a process keeps the contract; raise an `AssertionError` at the first fault.

    Its density must integrate to 1 and agree with its survival, its own simulations must pass
    time rescaling and be repeatable, and it must survive an archive unchanged.
    """
    if not isinstance(process, PointProcess):
        raise InputError(f"{process!r} is not a process; for an estimator use check_estimator.")
    for case in contract_cases(process, skip=skip):
        case()


def check_estimator(
    estimator: str | Estimator | type[Estimator], *, skip: Iterable[str] = ()
) -> None:
    """Check that an estimator keeps the contract; raise an `AssertionError` at the first fault.

    Its model must pass `check_process`, and its fit must be repeatable, independent of the time
    unit, and work on trials.
    """
    for case in contract_cases(make_estimator(estimator), skip=skip):
        case()
