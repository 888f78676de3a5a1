"""`contrast`: the differences between two conditions, their tests, and the sentences."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special, stats

from pointproc._arrays import Seed, floats, generator, labelled
from pointproc._errors import InputError, PointprocError, warn
from pointproc._words import p_text, rate_text
from pointproc.questions.contrasts.sides import ConditionData, Estimate
from pointproc.questions.provenance import provenance
from pointproc.trains import Train
from pointproc.trains.trials import require_train
from pointproc.validation.verdict import LEVEL

MEASURES = ("rate", "variability", "serial_dependence", "interval_law")
_QUANTILES = 40
_DRAWS = 1999


class _Difference(NamedTuple):
    """One measure. It is NaN where intervals are too few."""

    first: float = np.nan
    second: float = np.nan
    difference: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan


def contrast(
    first: Train | Mapping[str, Train], second: Train | Mapping[str, Train], *, rng: Seed = None
) -> xr.Dataset:
    """How the firing changed from the first condition to the second.

    The measures are "rate" in hertz, "variability" (the intervals' CV), "serial_dependence" (the
    rank correlation of successive intervals, on normal scores) and "interval_law" (the largest gap
    between the two distribution functions). The p-values allow for dependent intervals, and with
    five trials or more for differences between trials. The rate is spikes over time observed. The
    other measures need 30 intervals on each side, and are otherwise NaN. In short trials the CV
    and the law count the waits that a trial's end cuts short.

    Parameters
    ----------
    first, second
        Trains, trials, or two mappings of them, whose units are matched by name.
    rng
        A seed or a NumPy `Generator`.

    Returns
    -------
    xarray.Dataset
        `first`, `second`, `difference`, its 95% interval `lower` to `upper`, and `p_value` along
        "measure"; with `summary` in words and `drifts`. Mappings add "unit", and `q_value`.
    """
    source = generator(rng)
    if isinstance(first, Mapping) != isinstance(second, Mapping):
        raise InputError("Give two trains, or two mappings of units by name.")
    if not isinstance(first, Mapping) or not isinstance(second, Mapping):
        found = _contrast(require_train(first), require_train(second), source)
        if found["drifts"]:
            warn(f"In this contrast {_DRIFT}")
        about = provenance(rng, [first, second])  # type: ignore[list-item]
        return found.assign_attrs(about, summary=found["summary"].item())
    results, left_out = {}, []
    for name in dict.fromkeys([*first, *second]):
        try:
            if name not in first or name not in second:
                raise InputError("It is in only one of the conditions.")
            results[name] = _contrast(first[name], second[name], source)
        except PointprocError as error:
            left_out.append(f"Unit {name!r} is left out. {error}")
            warn(left_out[-1])
    if not results:
        raise InputError("No unit is in both conditions with enough spikes; match them by name.")
    found = xr.concat(list(results.values()), "unit").assign_coords(
        unit=np.array(list(results), object)
    )
    q_values = stats.false_discovery_control(found["p_value"].fillna(1), axis=0)
    q_values[found["p_value"].isnull()] = np.nan
    found["q_value"] = labelled(("unit", "measure"), q_values, "p-value, corrected over units", "1")
    changed = int((found["q_value"].sel(measure="rate") < LEVEL).sum())
    about = provenance(rng, [*first.values(), *second.values()])
    about["warnings"] += left_out
    summary = f"The rate changed in {changed} of {len(results)} units."
    return found.assign_attrs(about, summary=summary)


def is_contrast(thing: object) -> bool:
    """Whether it is what `contrast` returns."""
    return isinstance(thing, xr.Dataset) and {"difference", "drifts"} <= set(thing.data_vars)


def by_unit(result: xr.Dataset) -> xr.Dataset:
    """A contrast of two trains, as that of two mappings with one unit."""
    if "unit" in result.dims:
        return result
    return result.assign(q_value=result["p_value"]).expand_dims(unit=np.array(["train"], object))


_DRIFT = "the firing drifts within a condition, so a difference may be drift."


def _contrast(first: Train, second: Train, rng: np.random.Generator) -> xr.Dataset:
    one = ConditionData(first)
    other = ConditionData(second)
    usual = (one.n_spikes + other.n_spikes) / (first.duration + second.duration)
    usual *= max(one, other, key=lambda side: side.n_spikes).dispersion
    rate = _difference(one.rate(usual), other.rate(usual))
    variability = serial_dependence = law = of_shape = _Difference()
    if one.has_intervals and other.has_intervals:
        rates = (rate.first, rate.second)
        variability = _variability(one, other, rates)
        serial_dependence = _serial_dependence(one, other, rates)
        law = _gap_between_laws(one, other, (1.0, 1.0), rng)
        of_shape = _gap_between_laws(one, other, rates, rng)
    rows = [rate, variability, serial_dependence, law]  # in the order of MEASURES
    names = {
        "first": "in the first condition",
        "second": "in the second condition",
        "difference": "second less first",
        "lower": "lower limit of its 95% interval",
        "upper": "upper limit of its 95% interval",
        "p_value": "p-value of no change",
    }
    variables = {
        name: labelled("measure", column, text, "1" if name == "p_value" else "Hz for the rate")
        for (name, text), column in zip(names.items(), np.transpose(rows), strict=True)
    }
    drifts = one.drifts or other.drifts
    variables["drifts"] = labelled((), drifts, "whether either condition drifts", "")
    for name, side in ("first", first), ("second", second):
        variables[f"{name}_n_spikes"] = labelled((), side.n_spikes, "number of spikes", "1")
        variables[f"{name}_n_trials"] = labelled((), len(side.parts), "number of trials", "1")
        variables[f"{name}_duration"] = labelled((), side.duration, "time observed", "s")
    words = _in_words(rows, of_shape)
    if drifts:
        words += f" But {_DRIFT}"
    variables["summary"] = labelled((), np.array(words, object), "in words", "")
    return xr.Dataset(variables, {"measure": list(MEASURES)})


def _horizons(
    one: ConditionData, other: ConditionData, scales: tuple[float, float]
) -> list[float | None]:
    """For each side, the wait up to which both can be seen once it is multiplied by its scale.

    It is None where windows are so long that the complete intervals will do.
    """
    if not (one.hides_long_intervals or other.hides_long_intervals):
        return [None, None]
    first_scale, second_scale = scales
    shared = min(one.horizon * first_scale, other.horizon * second_scale)
    return [shared / scale for scale in scales]


def _variability(
    one: ConditionData, other: ConditionData, rates: tuple[float, float]
) -> _Difference:
    """Both laws are followed for as many mean intervals, so that the rate does not matter."""
    first, second = _horizons(one, other, rates)
    return _difference(one.variability(first), other.variability(second))


def _serial_dependence(
    one: ConditionData, other: ConditionData, rates: tuple[float, float]
) -> _Difference:
    """A short trial holds only pairs of short intervals, so both are cut to as many spikes."""
    if one.hides_long_intervals or other.hides_long_intervals:
        first_rate, second_rate = rates
        spikes = min(one.trial_length * first_rate, other.trial_length * second_rate)
        one = one.within(spikes / first_rate)
        other = other.within(spikes / second_rate)
    return _difference(one.serial_dependence(), other.serial_dependence())


def _difference(first: Estimate, second: Estimate) -> _Difference:
    """Welch's test, with a degree of freedom for each wave."""
    variances = floats([np.mean(side.errors**2) for side in (first, second)]) + 1e-150
    freedom = variances.sum() ** 2 / (variances**2 / [len(first.errors), len(second.errors)]).sum()
    change = second.value - first.value
    error = np.sqrt(variances.sum())
    reach = special.stdtrit(freedom, 0.975) * error
    p_value = 2 * special.stdtr(freedom, -abs(change) / error)
    return _Difference(first.value, second.value, change, change - reach, change + reach, p_value)


def _gap_between_laws(
    one: ConditionData, other: ConditionData, scales: tuple[float, float], rng: np.random.Generator
) -> _Difference:
    """The largest gap between the laws of the intervals times each side's scale.

    With no change, the gap is one more draw like the waves, and any rotation of them is too.
    """
    first_scale, second_scale = scales
    first_horizon, second_horizon = _horizons(one, other, scales)
    pooled = np.r_[one.table.intervals * first_scale, other.table.intervals * second_scale]
    limits = np.quantile(pooled, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    if first_horizon is not None:
        limits = np.minimum(limits, first_horizon * first_scale)
    first = one.shares_below(limits / first_scale, first_horizon)
    second = other.shares_below(limits / second_scale, second_horizon)
    count = min(len(first.errors), len(second.errors))
    gap = second.value - first.value
    waves = second.errors[:count] - first.errors[:count]
    rotations = rng.standard_normal((_DRAWS, count + 1))
    lengths = np.linalg.norm(rotations, axis=1)
    rotated = np.abs(rotations @ np.vstack([gap, waves])).max(axis=1) / lengths
    size = float(np.abs(gap).max())
    p_value = (1 + (rotated >= size).sum()) / (_DRAWS + 1)
    noise = np.abs(rotations[:, 1:] @ waves).max(axis=1) / np.sqrt(count)
    reach = np.quantile(noise, 0.95) * special.stdtrit(count, 0.975) / special.ndtri(0.975)
    return _Difference(np.nan, np.nan, size, max(size - reach, 0), min(size + reach, 1), p_value)


def _in_words(rows: list[_Difference], of_shape: _Difference) -> str:
    *summaries, law = rows
    plain = "{:.3g}".format
    subjects = {
        "The rate": rate_text,
        "The intervals' CV": plain,
        "Their serial correlation": plain,
    }
    sentences = []
    for (subject, as_text), row in zip(subjects.items(), summaries, strict=True):
        if np.isnan(row.p_value):
            continue
        verb = "did not clearly change,"
        if row.p_value < LEVEL:
            verb = "rose" if row.difference > 0 else "fell"
        first, second = as_text(row.first), as_text(row.second)
        values = f"from {first.removesuffix(' Hz') if 'Hz' in second else first} to {second}"
        sentences.append(f"{subject} {verb} {values} ({p_text(row.p_value)}).")
    if not np.isnan(law.p_value):
        sentences.append(_law_in_words(law, of_shape))
    if len(sentences) < len(rows):
        sentences.append("There are too few intervals to compare more.")
    return " ".join(sentences)


def _law_in_words(law: _Difference, of_shape: _Difference) -> str:
    if law.p_value >= LEVEL:
        return f"The interval law did not clearly change ({p_text(law.p_value)})."
    shape = "changed too" if of_shape.p_value < LEVEL else "did not clearly change"
    return (
        "The interval law changed: the share of intervals under a given length moved by up to "
        f"{100 * law.difference:.0f} points ({p_text(law.p_value)}). With the rates made equal, "
        f"its shape {shape} ({p_text(of_shape.p_value)})."
    )
