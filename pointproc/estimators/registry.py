"""Estimators by name: built in, registered in a script, or found in installed packages."""

import inspect
from collections.abc import Callable
from functools import cache
from importlib import metadata
from typing import Any, TypeVar

import numpy as np

from pointproc._errors import InputError, require_choice, unknown, warn
from pointproc._plugins import PLUGIN_ERRORS, offered, why_unused
from pointproc._state import claim
from pointproc.estimators.base import Estimator, Recipe, name_of, setting_names
from pointproc.estimators.population import PopulationEstimator
from pointproc.numerics.monte_carlo import HISTOGRAM_BINS, unevenness
from pointproc.processes import IntensityProcess
from pointproc.trains import Train, Trials
from pointproc.trains.brief import brief_changes
from pointproc.trains.observed import at_own_rates, binned, usual_window, warn_of_coarse_clock
from pointproc.trains.whole import has_cut_waits

ENTRY_POINTS = "pointproc.estimators"
_CLEARLY_LOCKED = 0.001  # a p-value
_SEED = 0x10C_CED

Class = TypeVar("Class", bound=type[Estimator] | type[PopulationEstimator])

_REGISTERED: dict[str, type[Estimator]] = {}
_OF_POPULATIONS: dict[str, type[PopulationEstimator]] = {}


def register_estimator(name: str) -> Callable[[Class], Class]:
    """A class decorator that makes an `Estimator` known to `pp.fit` and the rest by name.

    A `PopulationEstimator` becomes known to `pp.fit_population`. A name that another class of the
    same kind holds is an error.
    """

    def register(cls: Class) -> Class:
        if not (isinstance(cls, type) and issubclass(cls, Estimator | PopulationEstimator)):
            raise InputError(f"{cls!r} is not an estimator; derive it from pp.Estimator.")
        claim(_REGISTERED if issubclass(cls, Estimator) else _OF_POPULATIONS, name, cls)
        if "_registered_name" not in vars(cls):
            cls._registered_name = name  # type: ignore[union-attr]
        return cls

    if not isinstance(name, str) or not name:
        raise InputError("register_estimator needs a name: write @pp.register_estimator('a_name').")
    return register


@cache
def _load(entry: metadata.EntryPoint) -> str | None:
    """Register a package's estimator; if that fails, say why."""
    try:
        register_estimator(entry.name)(entry.load())
    except PLUGIN_ERRORS as error:
        return why_unused("plugin", entry, error)
    return None


def list_estimators(*, population: bool = False) -> dict[str, Any]:
    """Every estimator's class by name: of one unit, or else of a `population`.

    This loads all plugins, and warns of each that fails.
    """
    for problem in filter(None, map(_load, offered(ENTRY_POINTS))):
        warn(problem)
    return dict(sorted((_OF_POPULATIONS if population else _REGISTERED).items()))


def _find(name: str) -> type[Estimator]:
    if name in _OF_POPULATIONS and name not in _REGISTERED:
        raise InputError(f"{name!r} fits many units together; pass it to pp.fit_population.")
    return _find_in(_REGISTERED, name)


def find_for_population(name: str) -> type[PopulationEstimator]:
    """The class of that name."""
    return _find_in(_OF_POPULATIONS, name)


def _find_in(classes: dict[str, Class], name: str) -> Class:
    problems = [
        why for entry in offered(ENTRY_POINTS) if entry.name == name and (why := _load(entry))
    ]
    if name in classes:
        for problem in problems:
            warn(problem)
        return classes[name]
    if problems:
        raise InputError(f"{problems[0]} Mend or reinstall that package.")
    plugins = {entry.name for entry in offered(ENTRY_POINTS)} - {name}
    raise unknown("estimator", name, sorted({*classes, *plugins}))


def make_estimator(estimator: str | Estimator | type[Estimator], /, **settings: Any) -> Estimator:
    """The estimator of a name or class with these settings, or an instance with them changed.

    Examples
    --------
    >>> make_estimator("kernel", order=2).order
    2
    """
    if isinstance(estimator, Estimator):
        if not settings:
            return estimator
        cls = type(estimator)
        settings = estimator.settings | settings
    elif isinstance(estimator, type) and issubclass(estimator, Estimator):
        cls = estimator
    elif isinstance(estimator, str):
        cls = _find(estimator)
    elif isinstance(estimator, Recipe):
        return rebuild(estimator)
    else:
        raise InputError(f"{estimator!r} is not an estimator; pass a name such as 'kernel'.")
    try:
        inspect.signature(cls).bind(**settings)
    except TypeError as error:
        for name in settings:
            require_choice(f"{cls.__name__} setting", name, setting_names(cls))
        raise InputError(f"{cls.__name__}: {error}; pass it as a setting.") from error
    try:
        return cls(**settings)
    except InputError:
        raise
    except (TypeError, ValueError) as error:  # a plugin's own check of its settings
        raise InputError(f"{cls.__name__} refuses these settings: {error}") from error


def settings_of(estimator: object) -> set[str]:
    """The names of the settings of an estimator, in any form that `make_estimator` takes."""
    cls = _find(estimator) if isinstance(estimator, str) else estimator
    cls = cls if isinstance(cls, type) else type(cls)
    return set(setting_names(cls)) if issubclass(cls, Estimator) else set()


def rebuild(recipe: Recipe) -> Estimator:
    """The estimator that an archived model names."""
    if recipe.settings is None or recipe.name not in list_estimators():
        raise InputError(
            f"This model was fitted by {recipe.name!r} of the package {recipe.package!r}, which "
            "cannot be rebuilt here; install or register it, or fit the train again."
        )
    return make_estimator(recipe.name, **recipe.settings)


def estimator_of(model: IntensityProcess) -> Estimator:
    return model.fit_origin.estimator or rebuild(model.fit_origin.recipe)


def label_of(estimator: Estimator) -> str:
    """The name, with the settings that are not the defaults."""
    defaults = inspect.signature(type(estimator)).parameters
    changed = [
        f"{name}={' '.join(repr(value).split())}"
        for name, value in estimator.settings.items()
        if repr(value) != repr(defaults[name].default)
    ]
    return name_of(estimator) + (f"({', '.join(changed)})" if changed else "")


def fit(
    train: Train, estimator: str | Estimator | type[Estimator] = "auto", **settings: Any
) -> IntensityProcess:
    """Estimate the law of the next interval given the past.

    Parameters
    ----------
    train
        A `SpikeTrain` or `Trials`.
    estimator
        A registered name, or an `Estimator`.
    **settings
        The estimator's settings, such as `order=1`.

    Returns
    -------
    IntensityProcess
        An ordinary process: it gives the hazard and intensity, simulates and rescales.

    Examples
    --------
    >>> from pointproc import PoissonProcess
    >>> fit(PoissonProcess(20).simulate(500, rng=0), "kernel", order=1).order
    1
    """
    chosen = make_estimator(estimator, **settings)
    model = chosen.fit(train)
    warn_of_coarse_clock(train)
    if name_of(chosen) == "auto" and model.model_traits.steady and _is_locked(train):
        warn(
            "These trials are locked to their event, and a steady law of intervals takes that for "
            "memory or for irregularity; pp.fit(trials, 'adaptive') follows the response."
        )
    return model


def _is_locked(train: Train) -> bool:
    """Whether aligned trials share a clear change of rate, broad or brief."""
    if not (isinstance(train, Trials) and train.aligned and has_cut_waits(train)):
        return False
    edges = np.linspace(*usual_window(train), HISTOGRAM_BINS + 1)
    residuals = binned(train, edges) - at_own_rates(train, edges)
    of_broad, _ = unevenness(residuals, np.random.default_rng(_SEED))
    return min([of_broad, *(each.p_value for each in brief_changes(train))]) < _CLEARLY_LOCKED
