"""What a unit does around its trials' event, as recorded and as the final model has it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage

from pointproc._arrays import Floats, Integers, floats, labelled, time_axis
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import law_in_windows
from pointproc.questions.responses import selectivity
from pointproc.questions.responses.psth import psth, psth_along
from pointproc.questions.responses.raster import Raster
from pointproc.questions.responses.responsiveness import Responsiveness, responsiveness_of
from pointproc.questions.responses.selectivity import Selectivity
from pointproc.trains import Train, Trials
from pointproc.trains.conditions import level_text, trials_by
from pointproc.trains.observed import most_share_a_moment
from pointproc.trains.whole import whole_table

_FEWEST_SPIKES = 5
_USUAL_TIMES = 500  # that are kept of a PSTH, unless a brief peak or pause needs more
_KEPT_HEIGHT = 0.8  # the share of a peak's rate that must be left
_MOST_CONDITIONS = 8  # that one figure can show
_MODEL_BINS, _MOST_MODEL_TRIALS = 100, 400


@dataclass(frozen=True)
class Responses:
    """`curves` has the PSTH of all trials, and those of some `conditions` of the clearest input."""

    overall: Responsiveness
    selectivities: list[Selectivity]
    conditions: dict[str, Integers]  # the trials of each, by its text
    curves: xr.Dataset

    @property
    def in_words(self) -> str:
        found = self.overall.response
        has_risen = found is not None and found.rate > found.baseline_rate
        return self.overall.in_words(selectivity.in_words(self.selectivities, has_risen=has_risen))


def responses_of(train: Train, rng: np.random.Generator) -> Responses | None:
    """None unless the train is aligned trials, with some spikes."""
    if not isinstance(train, Trials) or not most_share_a_moment(train):
        return None
    if train.n_spikes < _FEWEST_SPIKES:
        return None
    overall = responsiveness_of(train, rng)
    selectivities = selectivity.selectivities(train, overall.response, rng)
    whole = psth(train)
    stride = _longest_stride(whole)
    name = ""
    groups = {"": np.arange(len(train))}
    curves = whole.expand_dims("condition", axis=-1)
    if selectivities:
        name = selectivities[0].name
        groups = {level_text(level): members for level, members in trials_by(train, name).items()}
        curves = psth_along(train, name, "condition")
    curves = _most_different(curves.assign_coords(condition=np.array(list(groups), object)))
    shown = {text: groups[text] for text in curves["condition"].values}
    codes = np.full(len(train), len(shown), np.int32)
    for code, members in enumerate(shown.values()):
        codes[members] = code
    if name:
        stride = min(stride, _longest_stride(curves))
    curves = _shortened(curves.drop_vars("n_trials").assign(overall=whole["rate"]), stride)
    curves["trial_condition"] = labelled("trial", codes, "its place among the conditions", "1")
    curves.attrs = whole.attrs | {"by": name, "n_conditions": len(groups)}
    return Responses(overall, selectivities, shown, curves)


def _longest_stride(found: xr.Dataset) -> int:
    """How many of a PSTH's times can be averaged into one, with no peak or pause flattened."""
    rate, lower, upper = (np.nan_to_num(found[key].values.T) for key in ("rate", "lower", "upper"))
    stride = -(-found.sizes["time"] // _USUAL_TIMES)
    while stride > 1:
        # Only what lasts for two strides is sure to fill one.
        lasting = (1,) * (rate.ndim - 1) + (2 * stride,)
        without_peaks = ndimage.grey_opening(rate, lasting)
        without_pauses = ndimage.grey_closing(rate, lasting)
        # A change of under a standard error, which is half the way to the band's limit, is no loss.
        loses_peak = without_peaks < np.minimum(_KEPT_HEIGHT * rate, (rate + lower) / 2)
        loses_pause = without_pauses > np.maximum(rate / _KEPT_HEIGHT, (rate + upper) / 2)
        if not (loses_peak | loses_pause).any():
            break
        stride //= 2
    return stride


def _shortened(found: xr.Dataset, stride: int) -> xr.Dataset:
    coarse: xr.Dataset = found.coarsen(time=stride, boundary="trim").mean()
    return coarse.astype(np.float32)


def _most_different(curves: xr.Dataset) -> xr.Dataset:
    """Of too many conditions, those with the highest and the lowest rates."""
    ranks = np.argsort(np.nan_to_num(curves["rate"].fillna(0).mean("time").to_numpy()))
    half = _MOST_CONDITIONS // 2
    return curves.isel(condition=np.unique(np.r_[ranks[:half], ranks[-half:]]))


def model_psth(
    model: IntensityProcess, train: Trials, conditions: dict[str, Integers]
) -> xr.Dataset:
    """The model's rate, given all that came before, as its mean over each condition's trials."""
    raster = Raster.of(train)
    table = whole_table(train, spread=True)
    edges = np.linspace(raster.start, raster.stop, _MODEL_BINS + 1)
    asked = np.intersect1d(np.concatenate(list(conditions.values())), table.part[table.scored])
    stride = -(-len(asked) // _MOST_MODEL_TRIALS)
    groups = [np.intersect1d(members, asked)[::stride] for members in conditions.values()]
    trials = np.concatenate(groups)
    times = np.clip(edges, raster.starts[trials, None], raster.stops[trials, None])
    _, integrals = law_in_windows(model, table, np.repeat(trials, len(edges)), times.ravel())
    borders = np.cumsum([len(group) for group in groups])[:-1]

    def totals(running: Floats) -> Floats:
        return floats([each.sum(axis=0) for each in np.split(np.diff(running), borders)]).T

    watched = totals(times)
    rates = totals(integrals.reshape(times.shape)) / np.where(watched > 0, watched, np.nan)
    variable = labelled(
        ("time", "condition"), rates.astype(np.float32), "the model's mean rate", "Hz"
    )
    coords = time_axis((edges[1:] + edges[:-1]) / 2)
    return xr.Dataset(
        {"rate": variable}, {**coords, "condition": np.array(list(conditions), object)}
    )
