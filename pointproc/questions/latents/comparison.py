"""Factors or states? Both are fitted, compared on held-out data, and laid out for a page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pointproc import _batch
from pointproc._arrays import Floats, floats, labelled
from pointproc._errors import InputError
from pointproc._version import __version__
from pointproc._words import counted, rounded
from pointproc.estimators.registry import find_for_population
from pointproc.processes import LatentModel
from pointproc.questions.latents.doubts import warn_of_doubts
from pointproc.questions.maps.levels import Levels
from pointproc.trains import Train
from pointproc.trains.inputs import Condition
from pointproc.trains.one_clock import OneClock
from pointproc.trains.population import Population, in_same_trials, observed_during, trials_of

KINDS = {"factor": "factors", "state": "states"}
HELD_OUT = "held_out_bits_per_spike"
_STRETCHES, _FEWEST_TRIALS = 30, 9
_SPIKES_IN_THE_RASTER, _STEPS_IN_THE_RASTER = 4000, 1500


def compare_latents(
    units: Mapping[str, Train], seed: int, jobs: int | None, executor: Any
) -> xr.Dataset:
    """Both models of all the data, with their scores from fits to two thirds of it."""
    population = in_same_trials(units)
    clock = OneClock.of(population.values())
    fitted, pieces = _dealt(population, clock, seed)
    tasks = {kind: (name, population) for kind, name in KINDS.items()}
    tasks |= {name: (name, fitted) for name in KINDS.values()}
    models = dict(_batch.run(_fit, tasks, jobs, executor))
    warn_of_doubts(population, [models[kind] for kind in KINDS])
    gains = floats([[_gain(models[name], piece) for piece in pieces] for name in KINDS.values()])
    n_spikes = max(sum(train.n_spikes for piece in pieces for train in piece.values()), 1)
    found = _laid_out({kind: models[kind] for kind in KINDS}, population, clock)
    bits = gains.sum(axis=1) / n_spikes
    found[HELD_OUT] = labelled("model", bits, "held-out co-smoothing", "bit/spike")
    error = float(np.std(gains[0] - gains[1], ddof=1) * np.sqrt(len(pieces)) / n_spikes)
    about = {f"n_{name}": models[kind].n_latents for kind, name in KINDS.items()}
    steps = {f"step_of_{name}_s": models[kind].binning.step for kind, name in KINDS.items()}
    notes = dict.fromkeys(note for train in population.values() for note in train.notes)
    found = found.assign_coords(model=np.array(list(KINDS.values()), object))
    found = found.assign_attrs(about | steps, standard_error=error, n_trials=clock.n_trials)
    better, summary = _in_words(found)
    return found.assign_attrs(
        better=better, seed=seed, summary=summary, version=__version__, warnings=list(notes)
    )


def is_latents(thing: object) -> bool:
    """Whether it is what `compare_latents` gave."""
    return isinstance(thing, xr.Dataset) and HELD_OUT in thing and "factors" in thing


def _fit(estimator: str, units: Population) -> Any:
    with threadpool_limits(1):
        return find_for_population(estimator)().fit(units)


def _dealt(units: Population, clock: OneClock, seed: int) -> tuple[Population, list[Population]]:
    """The units in two of every three trials or stretches; and in each of the rest."""
    if 0 < clock.n_trials < _FEWEST_TRIALS:
        raise InputError(f"There are {clock.n_trials} trials; give {_FEWEST_TRIALS} or more.")
    count = clock.n_trials or _STRETCHES
    # In a random order within each three, since conditions may take turns.
    rounds = np.random.default_rng(seed).permuted(np.tile([0, 1, 2], (count, 1)), axis=1)
    is_held = rounds.ravel()[:count] == 0
    if clock.n_trials:
        held = np.array_split(np.flatnonzero(is_held), min(is_held.sum(), _STRETCHES))
        return trials_of(units, np.flatnonzero(~is_held)), [trials_of(units, x) for x in held]
    starts, stops = clock.watched(units.values())
    passed = np.cumsum(stops - starts)
    knots = np.c_[passed - (stops - starts), passed].ravel(), np.c_[starts, stops].ravel()
    edges = np.interp(np.linspace(0, passed[-1], count + 1), *knots) + clock.zero
    spans = np.c_[edges[:-1], edges[1:]]
    fitted = observed_during(units, spans[~is_held])
    pieces = (observed_during(units, [span]) for span in spans[is_held])
    return fitted, [Population({x: piece[x] for x in piece if x in fitted}) for piece in pieces]


def _gain(model: LatentModel, units: Population) -> float:
    """In bits."""
    return model.bits_per_spike(units) * sum(train.n_spikes for train in units.values())


def _in_words(found: xr.Dataset) -> tuple[str, str]:
    """The better kind, if one is; and the summary."""
    about, bits = found.attrs, found[HELD_OUT].to_numpy()
    units = counted(found.sizes["unit"], "unit")
    if not about["n_factors"] and not about["n_states"]:
        return "", (
            f"Nothing shared was found in {units}: on held-out data, neither factors nor states "
            "let some of them predict the others. More units or time could show weaker ones."
        )
    lead, better = float(np.ptp(bits)), list(KINDS.values())[int(bits.argmax())]
    size = f"{rounded(lead)} ± {rounded(about['standard_error'])} bits per spike"
    verdict = f"{better.capitalize()} predict better, by {size}."
    if lead < 2 * about["standard_error"]:
        better, verdict = "", f"Neither predicts clearly better: {better} lead by {size}."
    return better, (
        f"{verdict} The {units} share {counted(about['n_factors'], 'factor')}, or "
        f"{counted(about['n_states'], 'state')}. On held-out data, factors predict "
        f"{rounded(bits[0], 3)} bits per spike of a unit from the others, and states "
        f"{rounded(bits[1], 3)}."
    )


def _laid_out(models: Mapping[str, LatentModel], units: Population, clock: OneClock) -> xr.Dataset:
    """Each model's latents have their own steps of time."""
    variables: dict[str, Any] = {}
    for kind, model in models.items():
        own = {"latent": kind, "share": f"{kind}_share", "time_scale": f"{kind}_time_scale"}
        latents = model.latents(units).astype(np.float32)
        latents = latents.rename(own | {"time": f"{kind}_time"})
        if kind == "factor":
            variables["factor_error"] = latents["standard_error"].variable.astype(np.float32)
        variables[KINDS[kind]] = latents.drop_vars("standard_error")
        variables[f"{kind}_loadings"] = model.loadings.rename(own)
    found = xr.Dataset(variables | _opening(units, clock, models["state"].binning.step))
    first = next(iter(units.values()))
    inputs = first.parts[0].inputs
    if names := [x for x in inputs if isinstance(inputs[x], Condition) and clock.n_trials]:
        levels = Levels.among([first], names[0])
        texts = [x if isinstance(x, str) else f"{x:.4g}" for x in (*levels.values, "none")]
        found["condition"] = "trial", np.array(texts, object)[levels.of(first, names[0])]
    return found


def _opening(units: Population, clock: OneClock, step: float) -> dict[str, xr.Variable]:
    """The first spikes, for a raster. Trials are whole, and laid end to end."""
    spikes: list[Floats] = [clock.spikes(train) for train in units.values()]
    times = np.concatenate(spikes)
    rows = np.repeat(np.arange(len(spikes)), list(map(len, spikes)))
    early = np.sort(times)[:_SPIKES_IN_THE_RASTER]
    last = early[max(early.searchsorted(early[0] + step * _STEPS_IN_THE_RASTER), 2) - 1]
    trials, own = clock.own_times(times)
    is_shown = trials <= clock.own_times(floats([last]))[0] if clock.n_trials else times <= last
    return {
        "raster_time": labelled("spike", own[is_shown], "time", "s"),
        "raster_trial": labelled("spike", trials[is_shown], "trial", "1"),
        "raster_unit": labelled("spike", rows[is_shown], "the unit's place", "1"),
    }
