"""Units by name, which are cut, aligned and counted together."""

from abc import ABCMeta
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pointproc._arrays import Flags, Floats, floats, labelled, time_axis
from pointproc._errors import InputError, collecting, require_positive, unknown, warn
from pointproc._words import span_text
from pointproc.trains.inputs import Condition, Events, Input, Inputs, Signal
from pointproc.trains.observed import binned, watched_between, window_limits
from pointproc.trains.one_clock import count_of_trials, has_own_clocks, merged, watched_until
from pointproc.trains.spike_train import SpikeTrain
from pointproc.trains.trials import Train, Trials, require_train

_MOST_COUNTS = 500_000_000
_ROUNDING = 1e-6  # of a bin


class Population(dict[str, Train], metaclass=ABCMeta):
    """Units on one clock: a dictionary from names to trains, as `pp.read` gives.

    Each method returns a new one. Whatever takes a population takes any mapping too.
    `Population(models, sources)`, with two arguments, gives a `ProcessNetwork`.

    Examples
    --------
    >>> units = Population(a=SpikeTrain([0.1, 1.2, 1.3], stop=2), b=SpikeTrain([0.1, 2]))
    >>> units.around([1], window=(0, 1)).counts(0.5).sel(unit="a").values
    array([[2., 0.]])
    """

    # Released programs give this name to a network of models, whose class signs up here.
    _of_models: ClassVar[Callable[..., Any]]

    def __new__(cls, *given: Any, **named: Any) -> Self:
        """Tell trains from the two arguments of a network."""
        has_sources = len(given) == 2 or isinstance(named.get("sources"), Mapping)
        if has_sources and cls is Population:
            return cast(Self, cls._of_models(*given, **named))
        return super().__new__(cls)

    def between(self, start: Any, stop: Any) -> "Population":
        """The time from `start` to `stop`, in seconds: of the recording, or of each trial."""
        return self._each(lambda train: _between(train, start, stop))

    def during(self, epochs: Any) -> "Population":
        """The time inside some epochs. Each unit becomes `Trials`, whose times stay as they are.

        Parameters
        ----------
        epochs
            A start and a stop in each row, in seconds or as dates; or a pynapple `IntervalSet`.
        """
        first = next(iter(population_of(self).values())).parts[0]
        if isinstance(epochs, list) and first.origin:
            epochs = list(map(first.seconds_at, epochs))
        limits = merged(_limits_of(epochs))
        return self._each(lambda train: _inside(train, lambda _: limits))

    def where(self, input: str, condition: Callable[[Any], ArrayLike]) -> "Population":
        """The trials, or the time, in which an input meets a condition.

        Parameters
        ----------
        input
            The name of a signal, or of the trials' labels or numbers.
        condition
            It gets an array of the values, as in `lambda speed: speed > 5` or
            `lambda side: side == "left"`, and gives True or False for each.
        """
        if not callable(condition):
            raise InputError("The condition is a function, as in where('speed', lambda v: v > 5).")
        found: dict[Input, Floats] = {}

        def epochs_of(part: SpikeTrain) -> Floats:
            given = part.inputs[input]
            if not isinstance(given, Signal):
                raise InputError(f"{input!r} holds events; cut around them with `around`.")
            if given not in found:
                found[given] = _while_true(given, condition)
            return found[given]

        def cut(train: Train) -> Train:
            if input not in train.input_names:
                raise unknown("input", input, train.input_names)
            givens = [part.inputs[input] for part in train.parts]
            values = [given.value for given in givens if isinstance(given, Condition)]
            if not values:
                return _inside(train, epochs_of)
            return train[_met(condition, np.array(values))] if isinstance(train, Trials) else train

        return self._each(cut)

    def around(self, events: Any, window: tuple[float, float] | None = (-0.5, 1.0)) -> "Population":
        """Trials with time 0 at each event, as `Trials.around` cuts them."""
        return self._each(lambda train: Trials.around(train, events, window))

    def with_inputs(self, inputs: Mapping[str, Any]) -> "Population":
        """The same units, each with these inputs too."""
        return self._each(lambda train: train.with_inputs(inputs), cuts=False)

    def counts(self, bin_width: float) -> xr.DataArray:
        """The spikes in bins of so many seconds, along `unit`, `trial` and `time`.

        One recording is one trial. A bin that was not observed from end to end is NaN.
        """
        width = require_positive("bin_width", bin_width)
        trains = list(in_same_trials(self).values())
        n_trials = count_of_trials(trains)
        limits = np.hstack([window_limits(train) for train in trains])
        n_bins = int(np.ptp(limits) / width + _ROUNDING)
        if not 0 < n_bins * len(trains) * max(n_trials, 1) <= _MOST_COUNTS:
            raise InputError(
                f"Bins of {width:g} s do not suit the time {span_text(limits.min(), limits.max())};"
                f" choose {'wider' if n_bins else 'narrower'} ones, in seconds."
            )
        edges = limits.min() + width * np.arange(n_bins + 1)
        counts = [_counted(train, edges, by_trial=n_trials > 0) for train in trains]
        coords = {"unit": np.array(list(self), object), "trial": np.arange(max(n_trials, 1))}
        found = labelled(("unit", "trial", "time"), floats(counts), "spikes in a bin", "1")
        return xr.DataArray(found, coords | time_axis(edges[:-1] + width / 2), name="counts")

    def copy(self) -> "Population":
        """Another with the same trains."""
        return Population(self)

    def __or__(self, other: Any) -> "Population":  # type: ignore[override]
        return Population(super().__or__(other))

    def _each(self, change: Callable[[Train], Train], *, cuts: bool = True) -> "Population":
        """A unit that has no time left is left out. A warning that many share is given once."""
        changed, problems = Population(), []
        with collecting() as notes:
            for name, train in population_of(self).items():
                try:
                    changed[name] = change(train)
                except InputError as error:
                    problems.append(f"Unit {name!r}: {error}")
        if problems and not (cuts and changed):
            raise InputError(problems[0])
        notes += [f"{problem} It was left out." for problem in problems]
        for note in dict.fromkeys(notes):
            warn(note)
        return changed


def also_names(network: Callable[..., Any]) -> None:
    """Make `Population(models, sources)` give this class, and count its instances as one."""
    Population._of_models = network
    Population.register(network)  # type: ignore[arg-type]


def population_of(units: Any, names: Any = None) -> Population:
    """A user's mapping, checked; with `names`, only those units, in that order."""
    if not isinstance(units, Mapping) or not units:
        raise InputError(
            "A population is a mapping from the units' names to their trains, as pp.read gives."
        )
    if missing := [name for name in names or () if name not in units]:
        raise InputError(
            f"The population needs the units {', '.join(map(repr, missing))}; add them."
        )
    return Population({name: require_train(units[name]) for name in names or units})


def known_among(units: Any, fitted: Any, what: str) -> Population:
    """Some of the units that `what` was fitted to."""
    population = population_of(units)
    if strangers := [name for name in population if str(name) not in fitted]:
        raise InputError(
            f"{what} has not seen the unit {strangers[0]!r}; leave that out, or fit again with it."
        )
    return Population({str(name): train for name, train in population.items()})


def observed_during(units: Population, epochs: Any) -> Population:
    """As `during`, with no word of the units that were not observed then."""
    with collecting():
        return units.during(epochs)


def trials_of(units: Mapping[str, Train], numbers: Any) -> Population:
    """The same trials of every unit."""
    return Population({name: Trials([x.parts[k] for k in numbers]) for name, x in units.items()})


def in_same_trials(units: Any) -> Population:
    """The same units, each of which has an unobserved trial for any event that only others have."""
    population = population_of(units)
    trials = {part.zero: part for train in population.values() for part in train.parts}
    own = {name: {part.zero: part for part in x.parts} for name, x in population.items()}
    by_event = all(len(own[name]) == len(x.parts) for name, x in population.items())
    longest = max(map(len, own.values()))
    # Units of different days have few events in common, and are matched by position.
    if None in trials or not by_event or len(trials) >= 2 * longest:
        return population
    for name, parts in own.items():
        if len(parts) < len(trials):
            events = sorted(cast(dict[float, SpikeTrain], trials))
            whole = [parts[x] if x in parts else _unobserved(trials[x]) for x in events]
            population[name] = Trials(whole)
    return population


def _unobserved(trial: SpikeTrain) -> SpikeTrain:
    return trial.take(slice(0), stop=trial.start).replacing(lead_in=None)


def with_sources(units: Any, sources: Mapping[str, tuple[str, ...]]) -> Population:
    """Each train with the spikes of its sources as further inputs, trial by trial if aligned."""
    population, found = population_of(units, sources), Population()
    for name, train in population.items():
        parts = []
        for number, part in enumerate(train.parts):
            events = {}
            for source in sources[name]:
                other = population[source]
                by_trial = len(other.parts) == len(train.parts) and has_own_clocks(other)
                events[source] = Events(other.parts[number].times if by_trial else other.all_times)
            parts.append(part.replacing(inputs=Inputs({**part.inputs, **events})))
        found[name] = Trials(parts) if isinstance(train, Trials) else parts[0]
    return found


def _between(train: Train, start: float, stop: float) -> Train:
    """Epochs that lie outside are no loss to warn of, as trials would be."""
    if isinstance(train, Trials) and not has_own_clocks(train):
        with collecting():
            return train.between(start, stop).replacing(notes=train.notes)
    return train.between(start, stop)


def _limits_of(epochs: Any) -> Floats:
    """A row of starts and a row of stops."""
    if hasattr(epochs, "start") and hasattr(epochs, "end"):
        epochs = np.column_stack([epochs.start, epochs.end])
    try:
        rows = np.atleast_2d(floats(epochs))
    except (TypeError, ValueError):
        rows = np.empty((0, 0))
    if rows.shape[1:] != (2,) or not len(rows) or not (rows[:, 0] <= rows[:, 1]).all():
        raise InputError(
            "Epochs are rows of a start and a later stop, in seconds, as in [(0, 60), (90, 120)]."
        )
    return rows.T


def _inside(train: Train, epochs_of: Callable[[SpikeTrain], Floats]) -> Trials:
    pieces = []
    for part in train.parts:
        starts, stops = np.clip(epochs_of(part), part.start, part.stop)
        pieces += [part.between(*span) for span in np.c_[starts, stops][starts < stops]]
    if not pieces:
        raise InputError("None of the time in which it was observed is left; choose more.")
    return Trials(pieces).replacing(notes=train.notes)


def _met(condition: Callable[[Any], ArrayLike], values: Any) -> Flags:
    is_met = np.asarray(condition(values))
    if is_met.dtype != bool or is_met.shape != (len(values),):
        raise InputError(
            f"The condition must give True or False for each of the {len(values)} values; for a "
            "signal of several channels pick one, as in lambda xy: xy[:, 0] > 0."
        )
    return is_met


def _while_true(signal: Signal, condition: Callable[[Any], ArrayLike]) -> Floats:
    """Starts and stops. Each sample stands for the time that is nearest to it, but for gaps."""
    record, times = signal.record, signal.times
    middles = (times[1:] + times[:-1]) / 2
    starts = np.maximum(np.r_[-np.inf, middles], times - record.step)
    stops = np.minimum(np.r_[middles, np.inf], times + record.step)
    return merged(floats([starts, stops])[:, _met(condition, signal.values) & ~record.lost])


def _counted(train: Train, edges: Floats, *, by_trial: bool) -> Floats:
    if by_trial:
        counts, watched = binned(train, edges), watched_between(train, edges)
    else:
        counts = floats(np.histogram(train.all_times, edges)[0])[None]
        watched = np.diff(watched_until(window_limits(train), edges))[None]
    return np.where(watched > (1 - _ROUNDING) * np.diff(edges), counts, np.nan)
