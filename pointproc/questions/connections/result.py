"""`connections`: who drives whom, as a labelled matrix."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from threadpoolctl import threadpool_limits

from pointproc._arrays import Flags, Seed, generator, labelled
from pointproc._errors import require_count, visible, warn
from pointproc._words import time_text
from pointproc.questions.connections.correlograms import (
    LAGS,
    SimultaneousUnits,
    counted_twice,
    share_refractoriness,
    share_spikes,
    split_units,
)
from pointproc.questions.connections.pairs import Pairs, weakest_seen
from pointproc.questions.provenance import provenance
from pointproc.trains import Train

EXCITES, INHIBITS, NONE = "excites", "inhibits", "none found"
TOO_FEW, SAME, COMMON = "too few to tell", "same neuron", "common input"
FALSE_DISCOVERIES = 0.02  # in real networks, indirect paths add to what chance gives
_METHOD = (
    "likelihood-ratio test and interval, from the integrated likelihood of a quasi-Poisson model "
    "of the correlogram"
)
_MOST_NAMED = 5  # pairs with common input, in the summary
_COARSE = 0.003  # seconds in a tick
_STRONG = 0.05  # spikes added for each of the source's; few synapses in cortex are stronger


def connections(
    units: Mapping[str, Train],
    *,
    rng: Seed = 0,
    jobs: int | None = None,
    executor: Any = None,
    progress: Callable[[int, int], object] | None = None,
) -> xr.Dataset:
    """Find which units drive which, from a narrow peak or dip 1 to 10 ms after their spikes.

    A peak that is even about zero lag is common input, and only what is uneven counts for a
    synapse. That is evidence from timing, and no proof: an unrecorded neuron that drives both with
    different delays looks the same.

    Parameters
    ----------
    units
        Trains or trials that were recorded together, by name.
    rng
        The seed with which spikes are spread within their clock's tick.
    jobs, executor, progress
        As in `pp.analyze`. The result is the same on any number of workers.

    Returns
    -------
    xarray.Dataset
        Along "source" and "target": `connected` (a q-value under 0.02), `status` in
        words, `p_value`, `q_value`, `strength` (spikes added for each of the source's, negative
        for inhibition) with its 95% interval `lower` to `upper`, the `delay` of the peak in
        seconds, the `weakest` synapse that would have been seen, and whether the two have
        `common_input`, with or without a synapse. Along "pair" and "lag": the `correlogram` of
        each pair that was found, and what was `expected` without it. The attribute
        `interval_method` names how the p-value and the interval were found.
    """
    if jobs is not None:
        require_count("jobs", jobs, 1)
    recording = SimultaneousUnits.of(units, generator(rng))
    n_steps = 1

    def report(done: int, total: int) -> None:
        nonlocal n_steps
        n_steps = total
        if progress is not None:
            progress(done, total)

    if recording.tick > _COARSE:
        warn(
            f"A clock with ticks of {time_text(recording.tick)} blurs a synapse's peak, so few "
            "will be found, and too weak. Use finer times."
        )
    later = recording.later_counts(jobs, executor, report)
    with threadpool_limits(1):  # so that sums come in the same order on every machine
        pairs = Pairs(recording, later)
        same = _sorted_twice(pairs)
        found = _labelled(recording.names, pairs, same, is_blurred=recording.tick > _COARSE)
    if note := _of_spikes_counted_twice(recording, pairs):
        warn(note)
        found.attrs["warning"] = note
    found.attrs |= provenance(rng, units.values())
    report(n_steps, n_steps)
    return found


def _sorted_twice(pairs: Pairs) -> Flags:
    shared, apart = [], []
    for some in pairs.batches():
        first = pairs.first[some]
        second = pairs.second[some]
        counts = pairs.counts(some)
        fewer = np.minimum(pairs.seen_by[first, second], pairs.seen_by[second, first])
        shared.append(share_spikes(counts, fewer))
        apart.append(share_refractoriness(counts))
    is_split = split_units(np.concatenate(apart), pairs.first, pairs.second)
    return np.concatenate(shared) | is_split


def _of_spikes_counted_twice(recording: SimultaneousUnits, pairs: Pairs) -> str:
    """A warning, if some units have the same spikes; or nothing."""
    twice = np.concatenate([counted_twice(pairs.counts(some)) for some in pairs.batches()])
    if not twice.any():
        return ""
    share = twice.sum() / sum(map(len, recording.spikes))
    worst = twice.argmax()
    one, other = recording.names[pairs.first[worst]], recording.names[pairs.second[worst]]
    return (
        f"About {twice.sum():,.0f} spikes ({100 * share:.2g}%) seem to be counted twice: they fall "
        f"within 0.5 ms of one of another unit, most often in {one!r} and {other!r}. Neighbouring "
        "channels may have picked up the same spike. Those lags are left out here, but the copies "
        "raise rates and correlations, so remove them in your sorter."
    )


def _labelled(names: list[str], pairs: Pairs, same: Flags, *, is_blurred: bool) -> xr.Dataset:
    measured, suspects = pairs.measure(same)
    delay = np.full(measured.added.shape, np.nan)
    delay[suspects.pair, suspects.back] = suspects.delay
    sources = np.column_stack([pairs.first, pairs.second])
    targets = sources[:, ::-1]
    seen = pairs.seen_by[sources, targets]
    n_source = np.where(seen > 0, seen, np.nan)
    tested = np.isfinite(n_source).all(axis=1, keepdims=True) & ~same[:, None] & np.ones(2, bool)
    p_value = np.where(tested, measured.p_value, np.nan)
    q_value = np.full(sources.shape, np.nan)
    q_value[tested] = stats.false_discovery_control(p_value[tested])
    connected = (q_value < FALSE_DISCOVERIES) & np.isfinite(delay)
    level = FALSE_DISCOVERIES * max(connected.sum(), 1) / max(tested.sum(), 1)
    strength = measured.added / n_source
    weakest = weakest_seen(measured.noise, level) / n_source
    weakest[~tested | is_blurred] = np.inf
    # The direction with less of a synapse judges, since in its fit the other's is allowed for.
    common_p_value = measured.common_p_value[np.arange(len(same)), measured.p_value.argmax(axis=1)]
    common = np.zeros(sources.shape, bool)
    of_pairs = common_p_value[tested[:, 0]]
    common[tested[:, 0]] = stats.false_discovery_control(of_pairs)[:, None] < FALSE_DISCOVERIES
    status = np.select(
        [same[:, None], connected & (strength > 0), connected, common, weakest > _STRONG],
        [SAME, EXCITES, INHIBITS, COMMON, TOO_FEW],
        NONE,
    )

    def matrix(values: Any, long_name: str, units: str = "1", blank: Any = np.nan) -> xr.Variable:
        whole = np.full((len(names), len(names)), blank, object if blank == "" else None)
        whole[sources, targets] = values
        return labelled(("source", "target"), whole, long_name, units)

    shown, back = np.nonzero(connected | (same[:, None] & [True, False]))
    observed = np.where(back[:, None], pairs.counts(shown)[:, ::-1], pairs.counts(shown))
    expected = np.median(observed, axis=1, keepdims=True) * np.ones(len(LAGS))
    place = np.full(sources.shape, -1)
    place[suspects.pair, suspects.back] = np.arange(len(suspects.pair))
    is_found = connected[shown, back]
    expected[is_found] = suspects.chance[place[shown, back][is_found]]
    variables = {
        "connected": matrix(connected, "whether the source drives the target", "", False),
        "status": matrix(status, "result in words", "", ""),
        "p_value": matrix(p_value, "p-value of no connection"),
        "q_value": matrix(q_value, "that p-value, corrected for the number of pairs"),
        "strength": matrix(strength, "spikes added for each spike of the source"),
        "lower": matrix(measured.lower / n_source, "lower limit of its 95% interval"),
        "upper": matrix(measured.upper / n_source, "upper limit of its 95% interval"),
        "delay": matrix(np.where(connected, delay, np.nan), "delay of the peak", "s"),
        "weakest": matrix(weakest, "weakest excitation that is found four times in five"),
        "common_input": matrix(common, "whether they share a peak at zero lag", "", False),
        "correlogram": labelled(("pair", "lag"), observed, "pairs of spikes", "1"),
        "expected": labelled(("pair", "lag"), expected, "pairs expected by chance", "1"),
    }
    labels = np.array(names, object)
    coords = {
        "source": labels,
        "target": labels,
        "lag": labelled("lag", LAGS, "the target's spike after the source's", "s"),
        "pair_source": ("pair", labels[sources[shown, back]]),
        "pair_target": ("pair", labels[targets[shown, back]]),
    }
    sharing = np.flatnonzero(common[:, 0])
    clearest = sharing[np.argsort(common_p_value[sharing], kind="stable")]
    summary = _summary(status, len(names), same.sum(), labels[sources[clearest]])
    return xr.Dataset(variables, coords, {"summary": summary, "interval_method": _METHOD})


def _summary(status: np.ndarray, n_units: int, n_sorted_twice: int, sharing: np.ndarray) -> str:
    """`sharing` has the two names of each pair with common input."""
    counts = {kind: int((status == kind).sum()) for kind in (EXCITES, INHIBITS, TOO_FEW)}
    words = f"Of {status.size} ordered pairs of {n_units} units, "
    excite = "excites" if counts[EXCITES] == 1 else "excite"
    inhibit = "inhibits" if counts[INHIBITS] == 1 else "inhibit"
    words += f"{counts[EXCITES]} {excite} and {counts[INHIBITS]} {inhibit}."
    if counts[TOO_FEW]:
        words += f" In {counts[TOO_FEW]} the correlogram is too noisy or too uneven to rule out a"
        words += " strong synapse."
    if len(sharing):
        named = [f"{one} with {other}" for one, other in sharing[:_MOST_NAMED]]
        if len(sharing) > _MOST_NAMED:
            named.append("and others")
        words += " Pairs with common input, a peak that is even about zero lag and no sign of a"
        words += f" synapse by itself: {len(sharing)} ({visible(', '.join(named))})."
    if n_sorted_twice:
        words += f" Pairs that look like one neuron sorted twice: {n_sorted_twice}."
    return words


def is_connections(thing: object) -> bool:
    """Whether it is what `connections` returns."""
    return isinstance(thing, xr.Dataset) and {"connected", "correlogram"} <= set(thing.data_vars)


def found_pairs(result: xr.Dataset) -> list[dict[str, Any]]:
    """A row for each pair that has a correlogram, with its place along "pair"; strongest first."""
    ends = {"source": result["pair_source"], "target": result["pair_target"]}
    columns = ("status", "strength", "lower", "upper", "delay", "p_value", "q_value")
    values = {name: result[name].sel(ends).values.tolist() for name in columns}
    values["common_input"] = [False] * result.sizes["pair"]  # older results do not say
    if "common_input" in result:
        values["common_input"] = result["common_input"].sel(ends).values.tolist()
    values = {name: end.values.tolist() for name, end in ends.items()} | values
    rows = [
        {name: column[k] for name, column in values.items()} | {"pair": k}
        for k in range(result.sizes["pair"])
    ]
    return sorted(rows, key=lambda row: -np.nan_to_num(abs(row["strength"])))
