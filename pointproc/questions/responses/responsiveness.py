"""Whether a neuron responds to an event, how soon, and by how much.

The test's statistic is the likelihood ratio of a change of rate within a box of time, averaged over
boxes of every width and place. Its null distribution comes from shifting each trial circularly by a
random time, which keeps the trial's count and its bursts, and leaves nothing locked to the event.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special, stats

from pointproc._arrays import Floats, Integers, Seed, floats, generator, labelled
from pointproc._words import p_text, rounded, time_text
from pointproc.questions.responses.loops import (
    log_mean_ratios,
    pooled_when_shifted,
    variances_when_shifted,
    with_bursts_damped,
)
from pointproc.questions.responses.onset import Response, response_in
from pointproc.questions.responses.raster import Raster, aligned_among, require_aligned
from pointproc.trains import Trials
from pointproc.validation.verdict import LEVEL

# What could have been found: a rise that lasts this share of the trial, and stands so many
# standard errors high. The test finds about nine in ten of those.
_LASTING, _STANDING = 0.2, 4.5
_NO_RESPONSE = Response(*[np.nan] * 7)
_BINS = 256
# The widths of the boxes in bins, each with the chance beforehand that a response is so long.
_WIDTHS = {1: 1, 2: 1, 4: 2, 8: 3, 12: 3, 16: 3, 24: 3, 32: 3, 48: 3, 64: 3, 96: 3, 128: 3, 176: 2}
_BURST_WIDTH = 12  # bins: what varies within this is taken for bursts, and the rest for slow change
_BEFORE_ZERO = 0.03  # how likely a response is to begin there, beside one just after 0
_SOON = 1 / 3  # of the time after 0, at which it is half as likely
_BURST_REACH = 2  # bins on each side of a spike, in which others make it count for less
_PARTS = 4  # of a spike, so that a damped count is still a whole number
_LEAST_DISPERSION = 0.1 * _PARTS  # for a neuron as regular as a clock
# Shifts come in batches, until so many have matched the real trials that the p-value is known.
_BATCHES = {100: 20, 200: 35, 700: 4, 2000: 0}
_NEGLIGIBLE, _TIE = 10.0, 0.02  # nats under the real trials' statistic
# Shifting keeps slow change only nearly: on neurons that have much of it, 6% of p-values were
# under 0.05. They are raised by this factor, which covers that.
_MARGIN = 1.3


@dataclass(frozen=True)
class Responsiveness:
    """The test's result. `response` is None unless it is significant."""

    event_name: str
    p_value: float
    response: Response | None
    detectable: float  # hertz above the mean rate
    lasting: float  # seconds for which that must last

    def in_words(self, more: str = "") -> str:
        """Two sentences. `more` is a clause to end the first."""
        event = self.event_name or "time 0"
        ending = f"; {more}." if more else "."
        if (found := self.response) is None:
            limit = f"A rise of {rounded(self.detectable)} Hz for {time_text(self.lasting)}"
            return (
                f"No clear response to {event} ({p_text(self.p_value)}){ending} {limit} would "
                "most likely have shown."
            )
        when = f"Responds {time_text(found.latency)} after"
        if found.latency < 0:
            when = f"Its rate changes {time_text(-found.latency)} before"
        rates = f"from {rounded(found.baseline_rate)} to {rounded(found.rate)} Hz"
        if rounded(found.baseline_rate) == rounded(found.rate):
            rates = f"from {rounded(found.baseline_rate, 3)} to {rounded(found.rate, 3)} Hz"
        return (
            f"{when} {event}, {rates}{ending} The latency's 95% interval is "
            f"{time_text(found.earliest)} to {time_text(found.latest)} ({p_text(self.p_value)})."
        )

    def as_dataset(self) -> xr.Dataset:
        """What `responsiveness` returns."""
        found = self.response or _NO_RESPONSE
        size = found.rate - found.baseline_rate
        columns = {
            "p_value": (self.p_value, "p-value that nothing is locked to the event", "1"),
            "latency": (found.latency, "onset of the response", "s"),
            "latency_lower": (found.earliest, "lower limit of its 95% interval", "s"),
            "latency_upper": (found.latest, "upper limit of its 95% interval", "s"),
            "sign": (int(np.sign(np.nan_to_num(size))), "1 for a rise, -1 for a fall, or 0", "1"),
            "size": (size, "response rate less baseline rate", "Hz"),
            "baseline_rate": (found.baseline_rate, "rate before the response", "Hz"),
            "response_rate": (found.rate, "rate while at half its height or more", "Hz"),
            "detectable": (self.detectable, "rise that shows if it lasts a fifth of a trial", "Hz"),
        }
        variables = {name: labelled((), *column) for name, column in columns.items()}
        return xr.Dataset(variables, attrs={"summary": self.in_words()})


def responsiveness(trials: Trials | Mapping[str, Trials], *, rng: Seed = None) -> xr.Dataset:
    """Whether the firing is locked to the trials' clock; and if so, when and how it first changes.

    It needs no model and no response window, and works on 20 trials. The p-value allows for bursts,
    for slow change and for the search over times. Its least value is 0.0004.

    Parameters
    ----------
    trials
        On one clock, as from `Trials.around`; or a mapping of such units by name. The time before
        0 is the baseline. Without any, the rate with which the trials begin is.
    rng
        A seed or a NumPy `Generator`.

    Returns
    -------
    xarray.Dataset
        `p_value`; `latency` in seconds, with its 95% interval `latency_lower` to `latency_upper`;
        `sign`; and `size` in hertz, from `baseline_rate` to `response_rate`. Unless p is under
        0.05, the sign is 0 and those others are NaN; `detectable` is the rise that would have
        shown. The attribute `summary` is in words. A mapping adds "unit", and `q_value`.

    Examples
    --------
    >>> trials = Trials([[0.11, 0.13], [0.12], [-0.3, 0.12]] * 10, start=-0.5, stop=0.5)
    >>> int(responsiveness(trials, rng=0)["sign"])
    1
    """
    source = generator(rng)
    if not isinstance(trials, Mapping):
        return responsiveness_of(require_aligned(trials), source).as_dataset()
    units = aligned_among(trials)
    rows = [responsiveness_of(unit, source).as_dataset() for unit in units.values()]
    found = xr.concat(rows, "unit").assign_coords(unit=np.array(list(units), object))
    q_values = np.atleast_1d(stats.false_discovery_control(found["p_value"].to_numpy()))
    found["q_value"] = labelled("unit", q_values, "p-value, corrected over units", "1")
    return found.assign_attrs(summary=responders_in_words(q_values.tolist()))


def responders_in_words(q_values: list[float]) -> str:
    count = sum(q_value < LEVEL for q_value in q_values)
    return f"Corrected for their number, {count} of {len(q_values)} units respond."


def responsiveness_of(trials: Trials, rng: np.random.Generator) -> Responsiveness:
    raster = Raster.of(trials)
    p_value = _locking_p_value(raster, rng)
    mean_rate = raster.rate_between(raster.start, np.nextafter(raster.stop, np.inf))
    watched = _LASTING * (1 - _LASTING) * (raster.stops - raster.starts).sum() / raster.dispersion
    raised = (np.sqrt(mean_rate) + _STANDING / 2 / np.sqrt(watched)) ** 2
    return Responsiveness(
        trials.event_name,
        p_value,
        response_in(raster) if p_value < LEVEL else None,
        float(raised - mean_rate),
        _LASTING * raster.span,
    )


class _Boxes(NamedTuple):
    """Each runs from a bin in `starts` up to that in `stops`."""

    starts: Integers
    stops: Integers
    log_weights: Floats


def _locking_p_value(raster: Raster, rng: np.random.Generator) -> float:
    """The p-value. Shifts stop once the answer is clear (Besag and Clifford, 1991)."""
    edges = np.linspace(raster.start, raster.stop, _BINS + 1)
    is_whole = raster.exposures(edges) > (1 - 1e-6) * raster.span / _BINS
    firsts = is_whole.argmax(axis=1)
    lasts = firsts + is_whole.sum(axis=1)
    counts = np.rint(_PARTS * with_bursts_damped(raster.counts(edges), firsts, lasts, _BURST_REACH))
    even = is_whole * (counts.sum(axis=1) / np.maximum(lasts - firsts, 1))[:, None]

    boxes = _boxes(edges, raster.has_baseline)
    shares = _within(boxes, even.sum(axis=0)) / max(counts.sum(), 1)
    is_telling = (shares > 1e-9) & (shares < 1 - 1e-9)
    if not is_telling.any():
        return 1.0
    boxes = _Boxes._make(column[is_telling] for column in boxes)
    shares = shares[is_telling]
    widths = np.array(list(_WIDTHS))
    by_width = variances_when_shifted(counts, firsts, lasts, widths)
    shifted = np.maximum(np.interp(boxes.stops - boxes.starts, widths, by_width), _LEAST_DISPERSION)
    slow = np.maximum(shifted - by_width[list(_WIDTHS).index(_BURST_WIDTH)], 0)
    # A slow change sets a trial's ends further apart than any two times of the shifted trial, by
    # up to three times in variance. The real trials are charged for as much as they show of that.
    unshifted = np.clip(_dispersions(boxes, counts, even), shifted, shifted + 2 * slow)

    whole_numbers = np.arange(counts.sum() + 1)
    entropies = special.xlogy(whole_numbers, whole_numbers)

    # The best height for a box fits noise the better the more spikes it holds, and pays for that.
    evidence = counts.sum() * shares * (1 - shares) / shifted
    boxes = boxes._replace(log_weights=boxes.log_weights - np.log1p(evidence) / 4)
    rings = counts.astype(np.int32), firsts, lasts

    def statistics(shifts: Floats, dispersions: Floats, floor: float) -> Floats:
        pooled = pooled_when_shifted(*rings, shifts)
        return log_mean_ratios(pooled, *boxes, shares, dispersions, entropies, floor)

    (observed,) = statistics(np.zeros((1, len(counts))), unshifted, -np.inf)
    n_shifts, n_matching = 0, 0
    for size, enough in _BATCHES.items():
        by_chance = statistics(rng.random((size, len(counts))), shifted, observed - _NEGLIGIBLE)
        n_matching += int((by_chance >= observed - _TIE).sum())
        n_shifts += size
        if n_matching >= enough:
            break
    return min(_MARGIN * (n_matching + 1) / (n_shifts + 1), 1.0)


def _boxes(edges: Floats, has_baseline: bool) -> _Boxes:
    """A box may run past the last bin, as a response may outlast the trial."""
    columns = []
    for width, weight in _WIDTHS.items():
        starts = np.arange(0, _BINS - width // 2, np.clip(width // 3, 1, 8))
        chances = (
            _onset_chances(edges[starts + 1], edges[-1]) if has_baseline else np.ones(len(starts))
        )
        stops = np.minimum(starts + width, _BINS)
        columns.append((starts, stops, np.log(weight * chances / chances.sum())))
    return _Boxes(*map(np.concatenate, zip(*columns, strict=True)))


def _onset_chances(times: Floats, stop: float) -> Floats:
    """How likely a response is to begin at each time: most begin soon after their event."""
    soon = 1 / (1 + (times / (_SOON * stop)) ** 2)
    return np.where(times > 0, soon, _BEFORE_ZERO)


def _within(boxes: _Boxes, values: Floats) -> Floats:
    """The sums of the values in each box, along their last axis."""
    running = np.insert(values.cumsum(axis=-1), 0, 0, axis=-1)
    return floats(running[..., boxes.stops] - running[..., boxes.starts])


def _dispersions(boxes: _Boxes, counts: Floats, even: Floats) -> Floats:
    """How much each box's share of the spikes varies between trials, over what chance gives."""
    inside = _within(boxes, counts)
    totals = counts.sum(axis=1, keepdims=True)
    expected = _within(boxes, even)
    expected = np.minimum(expected * inside.sum(axis=0) / expected.sum(axis=0), totals)
    by_chance = (expected * (1 - expected / np.maximum(totals, 1))).sum(axis=0)
    squares = ((inside - expected) ** 2).sum(axis=0)
    return floats(squares / (by_chance * (1 - 1 / len(counts)) + 1e-9))
