"""The curves of an analysis: hazards, the rate at each instant, and the slow rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, labelled, time_axis
from pointproc._errors import collecting
from pointproc.analysis.checking import CheckedModel
from pointproc.processes import IntensityProcess
from pointproc.processes.intensity import without_memory
from pointproc.processes.laws import LOG_SURVIVAL, NO_PAST, hazard_of, law_after, rate_along
from pointproc.questions.bands import JACKKNIFE_BAND, SIMULATED_BAND, jackknife_band, simulated_band
from pointproc.trains import Train, Trials
from pointproc.trains.statistics import rates
from pointproc.validation.bootstrap import FEWEST_SIMULATIONS, FEWEST_TO_SIMULATE, Bootstrap
from pointproc.validation.checks import Checks

_MOST_INTERVALS = 400
_MOST_INSTANTS = 6000
_AFTER = {"short": 0.1, "typical": 0.5, "long": 0.9}
_ELAPSED_RANGE = (0.002, 0.995)
_PREVIOUS_RANGE = (0.01, 0.99)
_LEVELS = (*_AFTER.values(), *_ELAPSED_RANGE, *_PREVIOUS_RANGE)  # of the intervals' quantiles
_SLOW_WINDOWS = 50
_FEWEST_TO_DRAW = 4  # intervals


def curves_of(tested: CheckedModel, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """What the figures of a model's interval law show, by the name of each node."""
    _, model, train, checks = tested
    found = {}
    if len(train.intervals) >= _FEWEST_TO_DRAW:
        curves = _Curves(model, train, rough=checks.amount.n_tested < FEWEST_TO_SIMULATE)
        simulated = checks.simulated
        if simulated is not None and simulated.model is not model:  # the tests had a cheaper one
            simulated = Bootstrap(model, train, rng)
            list(simulated.refits(FEWEST_SIMULATIONS))
        found = curves.datasets(simulated)
    return found | {"residuals": residuals_of(checks), "slow_rate": _slow_rate(train, model)}


def residuals_of(checks: Checks) -> xr.Dataset:
    """The rescaled waits that a model's tests saw."""
    uniforms = checks.uniforms.astype(np.float32)
    follows = checks.rescaled.depth > 0
    residuals = {
        "uniform": labelled("interval", uniforms, "1 - exp(-rescaled interval)", "1"),
        "follows": labelled("interval", follows, "follows the row before in its trial", "1"),
    }
    return xr.Dataset(residuals)


def spans_decades(values: Floats) -> bool:
    """Whether intervals are better shown on a log axis."""
    low, high = np.quantile(values, [0.05, 0.99])
    return bool(high > 30 * low)


def fullest_trial(train: Train) -> int:
    """The number of the trial with most spikes, which is the one that a figure of time shows."""
    return int(np.argmax([len(part) for part in train.parts]))


@dataclass
class _Curves:
    """A model's curves on grids that suit the train.

    `rough` is for a train so short that its model can have no fine detail.
    """

    model: IntensityProcess
    train: Train
    rough: bool = False

    def __post_init__(self) -> None:
        self._intervals = self.model.in_own_time(self.train).intervals
        self._logarithmic = spans_decades(self._intervals)
        self._quantiles = dict(zip(_LEVELS, np.quantile(self._intervals, _LEVELS), strict=True))
        self._elapsed = self._elapsed_grid(300)
        self._previous = np.array([self._quantiles[level] for level in _AFTER.values()])
        self._trial = fullest_trial(self.train)
        part = self.train.parts[self._trial]
        self._times = self._instants(part.times)
        self._shown = part.between(part.start, self._times[-1])

    def _instants(self, spikes: Floats) -> Floats:
        """Times in the first intervals, closest where the hazard changes, so a comb is resolved."""
        spikes = spikes[: _MOST_INTERVALS + 1]
        lengths = np.diff(spikes)
        typical = np.median(self._intervals)
        count = 200 if self.rough else 2000
        fine = np.geomspace(min(typical, lengths.min()) / 100, lengths.max(), count)
        hazard = hazard_of(law_after(self.model, fine, NO_PAST, self.train.parts[self._trial]))
        top = np.quantile(hazard[fine <= max(self._elapsed[-1], fine[0])], 0.99, method="lower")
        change = np.abs(np.diff(np.minimum(hazard / (top or 1), 1), prepend=0))
        path = 12 * np.cumsum(np.nan_to_num(change)) + 10 * np.log1p(fine / typical)
        grid = np.interp(np.arange(path[0], path[-1]), path, fine)
        counts = grid.searchsorted(lengths * (1 - 1e-6))
        shown = max(1, int(np.cumsum(counts + 1).searchsorted(_MOST_INSTANTS)))
        return np.unique(
            np.concatenate(
                [spikes[1 : shown + 1], *(spikes[i] + grid[: counts[i]] for i in range(shown))]
            )
        )

    def _elapsed_grid(self, count: int) -> Floats:
        """From near zero to near the longest interval."""
        shortest, longest = (self._quantiles[level] for level in _ELAPSED_RANGE)
        if self._logarithmic:
            return np.geomspace(shortest / 2, longest, count)
        return np.linspace(longest / count, longest, count)

    def _previous_grid(self, count: int) -> Floats:
        shortest, longest = (self._quantiles[level] for level in _PREVIOUS_RANGE)
        return (np.geomspace if self._logarithmic else np.linspace)(shortest, longest, count)

    def _law_after(self, model: IntensityProcess, previous: Floats, elapsed: Floats) -> Floats:
        """The law at each of `elapsed` (the last axis) after each of `previous`."""
        return law_after(model, elapsed, previous[:, None], self._shown)

    def _values(self, model: IntensityProcess, law: Floats | None = None) -> Floats:
        """All that gets a band, in one row: the hazards, then the rate at each instant."""
        if law is None:
            law = self._law_after(model, self._previous, self._elapsed)
        return np.concatenate([hazard_of(law).ravel(), rate_along(model, self._shown, self._times)])

    def datasets(self, simulated: Bootstrap | None) -> dict[str, xr.Dataset]:
        """The bands come from the simulations that tested the model, if there were any."""
        law = self._law_after(self.model, self._previous, self._elapsed)
        estimate = self._values(self.model, law)

        def values(model: IntensityProcess) -> Floats:
            return estimate if model is self.model else self._values(model)

        if simulated is not None:
            limits = simulated_band(values, simulated, most=FEWEST_SIMULATIONS)
            method = SIMULATED_BAND
        elif self.rough:
            limits = np.full((2, len(estimate)), np.nan)
            method = "none"
        else:
            limits = jackknife_band(values, self.model, self.train)
            method = JACKKNIFE_BAND
        with np.errstate(over="ignore"):
            rows: Any = np.vstack([estimate, limits]).astype(np.float32)
        hazards, instants = np.split(rows, [len(_AFTER) * len(self._elapsed)], axis=1)
        hazard = self._hazard(hazards.reshape(3, len(_AFTER), -1), np.exp(law[LOG_SURVIVAL]))
        return {
            "hazard": hazard.assign_attrs(band=method),
            "hazard_map": self._map(),
            "rates": self._rates(instants).assign_attrs(band=method),
        }

    def _hazard(self, values: Floats, survival: Floats) -> xr.Dataset:
        dims = ("after", "elapsed")
        traits = self.model.model_traits
        plain = hazard_of(law_after(self.model, self._elapsed, NO_PAST, self._shown))
        variables = _banded("hazard", dims, values, "hazard") | {
            "survival": labelled(dims, survival.astype(np.float32), "chance of no spike yet", "1"),
            "unconditional": labelled("elapsed", plain, "unconditional hazard", "Hz"),
        }
        coords = {
            "after": list(_AFTER),
            "previous": labelled("after", self._previous, "previous interval", "s"),
            "elapsed": labelled("elapsed", self._elapsed, "time since the last spike", "s"),
        }
        return xr.Dataset(
            variables,
            coords,
            {
                "order": max(traits.order, int(traits.whole_past)),
                "changing_rate": traits.changing_rate,
            },
        )

    def _map(self) -> xr.Dataset:
        previous = self._previous_grid(30)
        elapsed = self._elapsed_grid(150)
        law = self._law_after(self.model, previous, elapsed)
        values = np.where(law[LOG_SURVIVAL] > np.log(0.005), hazard_of(law), np.nan).astype(
            np.float32
        )
        coords = {
            "previous": labelled("previous", previous, "previous interval", "s"),
            "elapsed": labelled("elapsed", elapsed, "time since the last spike", "s"),
        }
        name = "hazard; NaN where under 0.5% of intervals last so long"
        return xr.Dataset({"hazard": labelled(("previous", "elapsed"), values, name, "Hz")}, coords)

    def _rates(self, values: Floats) -> xr.Dataset:
        plain = rate_along(without_memory(self.model), self._shown, self._times).astype(np.float32)
        variables = _banded("conditional", "time", values, "conditional firing rate")
        variables["unconditional"] = labelled("time", plain, "unconditional firing rate", "Hz")
        return xr.Dataset(variables, time_axis(self._times), {"trial": self._trial})


def _banded(
    name: str, dims: str | tuple[str, ...], values: Floats, long_name: str
) -> dict[str, xr.Variable]:
    names = {
        name: long_name,
        "lower": "lower limit of the 95% band",
        "upper": "upper limit of the 95% band",
    }
    return {
        key: labelled(dims, row, text, "Hz")
        for (key, text), row in zip(names.items(), values, strict=True)
    }


def counted_rate(train: Train) -> xr.Dataset:
    """Counts in sliding windows."""
    span = max(part.stop for part in train.parts) - min(part.start for part in train.parts)
    finer = 3 if isinstance(train, Trials) and train.aligned else 1
    window = span / np.clip(train.n_spikes // 20, 2, finer * _SLOW_WINDOWS)
    with collecting():  # windows without an interval are ordinary here
        found = rates(train, window=window, step=window / 4)
    return found.assign_attrs(window_s=window)


def _slow_rate(train: Train, model: IntensityProcess) -> xr.Dataset:
    """Those, with the fitted slow rate if the model has one."""
    found = counted_rate(train)
    if (rate_at := model.model_traits.slow_rate) is not None:
        fitted = rate_at(found.variables["time"].to_numpy())
        found["fitted"] = labelled("time", fitted, "slow firing rate", "Hz")
    return found
