"""The bases of estimators, the checks of their data, and the record that ties a fit to them."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from pointproc._errors import InputError, warn
from pointproc._state import encode, package_of, savable
from pointproc.estimators.contributions import Contributions, by_refitting
from pointproc.processes import IntensityProcess, MarkovISIProcess
from pointproc.trains import Train
from pointproc.trains.folds import blocks
from pointproc.trains.observed import require_intervals
from pointproc.trains.statistics import all_equal
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_train, trials_of_table

Model = TypeVar("Model", bound=IntensityProcess)
Fitted = TypeVar("Fitted", bound=MarkovISIProcess)


class Estimator(ABC):
    """Settings in the constructor; `fit(train)` returns a process.

    Keep each setting as an attribute of the same name, as a dataclass does. The process that
    `fit` returns remembers the estimator and the data, so that `pp.validate` can calibrate.
    """

    uses_inputs = False
    """Set it in an estimator that reads `train.inputs`. Any other warns that it ignores them."""

    _is_sketch = False

    # Whether the fitted law at each lower order is a real fit of that order, and quick.
    _nested = False

    _subsets: ClassVar[dict[str, int]] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "fit" in vars(cls):
            cls.fit = _recording_origin(vars(cls)["fit"])  # type: ignore[method-assign, assignment]

    @abstractmethod
    def fit(self, train: Train) -> IntensityProcess:
        """The process that best describes a `SpikeTrain` or `Trials`."""

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return {
            name: getattr(self, name) for name in setting_names(type(self)) if hasattr(self, name)
        }

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        """Fit data like those that gave `model`, for a bootstrap. It may keep its structure."""
        return self.fit(train).at_order(model.model_traits.order)

    def truth_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        """The process that a bootstrap of `model` simulates from."""
        return model

    def _suited_to(self, train: Train) -> "Estimator":
        """The estimator that fits this train in its place."""
        return self

    def for_checking(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        """The form of `model` whose residuals on its own train are tested."""
        return model

    def calibrating(self, model: IntensityProcess, train: Train) -> tuple[IntensityProcess, Train]:
        """A model and a train whose bootstrap gives the tests' null law: these, or cheaper ones."""
        return model, train

    def free_parameters(self, model: IntensityProcess) -> list[str]:
        """The names of what it estimated by maximum likelihood; none if it is not parametric."""
        return []

    def _fit_fold(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        """Fit part of the data that gave `model`, to be scored on the rest."""
        return self.refit_like(model, train)

    def sketching(self) -> "Estimator":
        """A quicker estimator of the same kind, for a model that is reported but not kept."""
        return self

    def jackknife(self, model: IntensityProcess, train: Train) -> list[IntensityProcess]:
        """Models that scatter as fits do when each leaves out a fifth of the train."""
        rests = (trials_of_table(rest) for rest, _ in blocks(train.spread_table))
        return [self.refit_like(model, rest) for rest in rests]

    def contributions(self, model: IntensityProcess, train: Train) -> Contributions:
        """What each input adds to the held-out likelihood of fits like `model`."""
        return by_refitting(partial(self._fit_fold, model), train)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self.settings.items())
        return f"{type(self).__name__}({listed})"


def subsets_used(estimator: Estimator, n_intervals: int) -> str:
    """In words, the steps that look at only part of so many intervals, if any do."""
    limits = estimator._subsets.items()
    steps = [f"{step} on {most:,} of them" for step, most in limits if most < n_intervals]
    return f"Of {n_intervals:,} intervals, {'; '.join(steps)}." if steps else ""


def is_sketch(estimator: Estimator) -> bool:
    """Whether it is the quick form of another, which `sketching` gave."""
    return estimator._is_sketch


def is_parametric(estimator: Estimator) -> bool:
    """Whether its fits can have free parameters."""
    return type(estimator).free_parameters is not Estimator.free_parameters


def setting_names(cls: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(cls).parameters.values()
    return [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]


def name_of(estimator: Estimator) -> str:
    return str(vars(type(estimator)).get("_registered_name", type(estimator).__name__))


@savable("estimator.recipe")
@dataclass(frozen=True)
class Recipe:
    """An estimator as data. `settings` is None if they are code, and so cannot be stored."""

    name: str
    package: str
    settings: dict[str, Any] | None

    @classmethod
    def of(cls, estimator: Estimator) -> "Recipe":
        def plain(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return tuple(map(plain, value))
            return cls.of(value) if isinstance(value, Estimator) else value

        settings: dict[str, Any] | None = {k: plain(v) for k, v in estimator.settings.items()}
        try:
            encode(settings)
        except InputError:
            settings = None
        return cls(name_of(estimator), package_of(type(estimator).__module__), settings)


@savable("estimator.origin")
@dataclass(frozen=True)
class Origin:
    """How a model was fitted, and to what."""

    recipe: Recipe
    signature: tuple[float, ...]
    uncertainty: Any = field(default=None, compare=False)
    # The rest is lost in an archive. The train is kept only for a parametric fit's error bars.
    estimator: Estimator | None = field(default=None, init=False)
    train: Train | None = field(default=None, init=False, compare=False)
    # What the estimator learnt on the way, with the very train that it learnt it from.
    findings: tuple[Train, Any] | None = field(default=None, init=False, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """The findings can be far larger than the model, and are not sent to a worker."""
        return vars(self) | {"findings": None}

    def is_of(self, train: Train) -> bool:
        shared = min(len(self.signature), len(own := signature(train)))
        return bool(np.allclose(self.signature[:shared], own[:shared], rtol=1e-8, atol=0))


def signature(train: Train) -> tuple[float, ...]:
    """Sums that tell trains apart, yet survive a shift in time or a change of time unit."""
    intervals = train.intervals
    weights = 1.5 + np.cos(np.arange(len(intervals)))
    sums = float(len(intervals)), float(intervals.sum()), float(intervals @ weights)
    if len(intervals):
        return sums
    waits = [part.times[0] - part.start for part in train.parts if len(part)]
    return *sums, float(len(waits)), float(np.sum(waits))


def with_origin(
    model: Model,
    estimator: Estimator,
    train: Train,
    *,
    findings: Any = None,
    uncertainty: Any = None,
) -> Model:
    """A copy of a model that knows how it was fitted.

    It is done for every fit. An estimator does it itself only to hand on what else it has found:
    the `uncertainty` of its parameters, which archives keep, or any other `findings`.
    """
    model = copy.copy(model)
    origin = Origin(Recipe.of(estimator), signature(train), uncertainty)
    object.__setattr__(origin, "estimator", estimator)
    if estimator.free_parameters(model):
        object.__setattr__(origin, "train", copy.copy(train))
    if findings is not None:
        object.__setattr__(origin, "findings", (train, findings))
    object.__setattr__(model, "fit_origin", origin)
    return model


def findings_of(model: IntensityProcess | None, estimator: Estimator, train: Train) -> Any:
    """What came with a model; None unless this estimator fitted it to this very train."""
    origin = None if model is None else model.fit_origin
    if origin is None or origin.findings is None or origin.estimator != estimator:
        return None
    fitted_train, findings = origin.findings
    return findings if fitted_train is train else None


def _recording_origin(
    fit: Callable[[Any, Train], IntensityProcess],
) -> Callable[[Any, Train], IntensityProcess]:
    @wraps(fit)
    def recorded(self: Estimator, train: Train) -> IntensityProcess:
        if (other := self._suited_to(require_train(train))) is not self:
            return other.fit(train)
        if train.input_names and not self.uses_inputs:
            warn(
                f"The estimator {name_of(self)!r} ignores the inputs "
                f"({', '.join(train.input_names)}); 'adaptive' uses them."
            )
        model = fit(self, train)
        if not isinstance(model, IntensityProcess):
            raise InputError(
                f"{type(self).__name__}.fit returned {type(model).__name__}; it must return an "
                "IntensityProcess, such as a MarkovISIProcess."
            )
        origin = model.fit_origin
        if origin is not None and origin.estimator is self and origin.is_of(train):
            return model
        return with_origin(model, self, train)

    return recorded


class TableEstimator(Estimator, Generic[Fitted]):
    """An estimator of a Markov-ISI law that works on a table, and so can be a part of another."""

    _nested = True

    @abstractmethod
    def _fit(self, table: IntervalTable) -> Fitted:
        """Choose a structure, and estimate its parameters."""

    @abstractmethod
    def _fit_like(self, model: Fitted, table: IntervalTable) -> Fitted:
        """Estimate the parameters of `model` again, keeping its structure."""


def checked_table(train: Train, estimator: Estimator, fewest: int) -> IntervalTable:
    """The table to fit, once the train is known to have enough intervals that differ."""
    require_intervals(train, fewest, f"the estimator {name_of(estimator)!r}")
    require_variation(train)
    return train.spread_table


def require_variation(train: Train) -> None:
    if all_equal(train.intervals):
        raise InputError(
            f"All intervals are equal ({train.intervals[0]:g} s), so they have no density and no "
            "hazard; check that these are spike times. pp.rates(train) still gives the rate."
        )


def require_pasts(table: IntervalTable, order: int) -> None:
    if (found := len(table.rows_with(order))) < 5:
        raise InputError(
            f"Only {found} intervals have {order} before them; lower the order, or use a "
            "longer recording."
        )
