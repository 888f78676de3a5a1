"""Which change in a trial's rate is the response, when it begins, and how large it is.

Heights are measured in the square root of the rate, whose noise is the same at every rate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc.questions.responses.pieces import rough_posterior_rate
from pointproc.questions.responses.raster import Raster

# A change is clear if it has so many nats of its own, and this share of the clearest one's height.
_LEAST_NATS, _LEAST_HEIGHT = 6.0, 0.3
_BEYOND_DOUBT = 30.0  # nats, with which half of that height will do
_RECENT = 0.25  # of the time before 0, over which the baseline's trend is taken
_JUST_BEFORE = 0.1  # of the time before 0: the least over which a change is seen to be under way
_UNDER_WAY = 0.2  # of its height: a change that had come so far by time 0 began before it
_RETURN = 0.6  # of its height: a change that undoes so much of an earlier one is only its end
_PLATEAU = 1.5  # times as long as the higher level beside it; a ramp's or a decay's is no longer
_EDGE = 0.02  # of the span: trials often lack spikes at their very start
_ONSETS = 80
# How long a rise may take, as a share of the time from its onset to the response's end, each with
# its chance beforehand.
_RISES = {0.0: 0.58, 0.05: 0.07, 0.1: 0.07, 0.2: 0.07, 0.35: 0.07, 0.6: 0.07, 1.0: 0.07}
_STAIRS = 6  # in which a rise is taken
_BEFORE_ZERO = 0.02  # how likely an onset is there, beside one after 0


class Excursion(NamedTuple):
    """It is at half its height or more from `start` to `stop`, after a baseline `steady_from`."""

    steady_from: float
    start: float
    stop: float
    sign: float
    height: float
    nats: float
    peak: float  # the time at which it is furthest from its baseline
    first_step_until: float  # its stop, or that of a clear but lower step that leads up to it


def _response_among_changes(raster: Raster, smoothed: "_RootRate") -> Excursion:
    """The first clear change after the event, unless that belongs to one which began before."""
    if not raster.has_baseline:
        return smoothed.first_change(smoothed.opening_level())
    opening = smoothed.median(raster.start, 2 / 3 * raster.start)
    earlier, at_zero = smoothed.at(floats([_RECENT * raster.start, 0]))
    # A baseline that is still falling from some earlier event may go on falling.
    steps = np.clip(smoothed.times / (-_RECENT * raster.start), 0, 1 / _RECENT)
    trend = at_zero * min(at_zero / earlier, 1) ** steps
    after = smoothed.first_change(at_zero, trend, since=0.0)
    if after.nats < _LEAST_NATS:  # the only change may lie before the event
        anywhere = smoothed.first_change(opening)
        return anywhere if anywhere.nats > max(2 * after.nats, _LEAST_NATS) else after
    # As in a ramp that leads up to a movement.
    lately = np.clip(-after.start, _RECENT * raster.start, _JUST_BEFORE * raster.start)
    is_under_way = after.sign * (at_zero - smoothed.at(lately)) > _UNDER_WAY * after.height
    # As in a burst around a movement. What ended early in the baseline is the last trial's tail.
    halfway = smoothed.at(raster.start / 2)
    undone = min(after.sign * (opening - at_zero), after.sign * (halfway - at_zero))
    is_return = undone > _RETURN * after.height
    return smoothed.first_change(opening) if is_under_way or is_return else after


class _RootRate:
    """The square root of the smoothed rate."""

    def __init__(self, raster: Raster, brief: Floats) -> None:
        smoothed = rough_posterior_rate(raster, brief)
        self.raster = raster
        self.edges = smoothed.edges
        self.roots = np.sqrt(smoothed.mean)
        self.times = (smoothed.edges[1:] + smoothed.edges[:-1]) / 2

    def at(self, times: Floats | float) -> Floats:
        """In the last bin that has ended by each time, so that nothing later blurs it."""
        return floats(self.roots[np.maximum(self.edges.searchsorted(times, "right") - 2, 0)])

    def median(self, start: float, stop: float) -> float:
        return float(np.median(np.interp(np.linspace(start, stop, 101), self.times, self.roots)))

    def opening_level(self) -> float:
        """For trials with no baseline: the usual level, unless they clearly open at another."""
        raster = self.raster
        usual = self.median(raster.start, raster.stop)
        changes = self.changes(usual, usual, raster.start)
        first = changes[0]
        clearest = max(changes, key=lambda change: change.nats)
        is_lasting = first.stop - raster.start > _EDGE * raster.span and _is_clear(first, clearest)
        if first.start == raster.start and (first is clearest or is_lasting):
            return self.median(first.start, first.stop)
        return usual

    def first_change(
        self, level: float, trend: Floats | None = None, since: float = -np.inf
    ) -> Excursion:
        """The first clear one from a level, and from a trend too if there is one."""
        changes = self.changes(level, level if trend is None else trend, since)
        changes = [change for change in changes if change.start > self.raster.start] or changes
        clearest = max(changes, key=lambda change: change.nats)
        return next(each for each in changes if each is clearest or _is_clear(each, clearest))

    def changes(self, level: float, trend: Floats | float, since: float) -> list[Excursion]:
        """Each span in which the rate stays on one side of both, in order: one at least."""
        return [self._change(*each) for each in self._runs(level, trend, since)]

    def levels(self, level: float, since: float) -> list[Excursion]:
        """The same, with any lower plateau that leads up to one or follows it."""
        return [found for run in self._runs(level, level, since) for found in self._levels(*run)]

    def _levels(self, run: Integers, expected: Floats, sign: float) -> list[Excursion]:
        highest = self._change(run, expected, sign)
        shortest = _PLATEAU * (highest.stop - highest.start)

        def plateaus(part: Flags) -> list[Excursion]:
            lower = self._levels(run[part], expected[part], sign) if part.any() else []
            return [x for x in lower if x.nats >= _BEYOND_DOUBT and x.stop - x.start > shortest]

        before, after = self.edges[run] < highest.start, self.edges[run] >= highest.stop
        return [*plateaus(before), highest, *plateaus(after)]

    def _runs(
        self, level: float, trend: Floats | float, since: float
    ) -> list[tuple[Integers, Floats, float]]:
        """For each: its bins, what is expected in them, and its sign."""
        expected = np.clip(self.roots, np.minimum(level, trend), np.maximum(level, trend))
        is_later = self.edges[1:] > since
        offsets = (self.roots - expected) * is_later
        is_off = is_later & (np.abs(offsets) >= _LEAST_HEIGHT / 2 * np.abs(offsets).max())
        sides = np.copysign(is_off, offsets)
        runs = np.split(np.arange(len(sides)), np.flatnonzero(np.diff(sides)) + 1)
        return [(run, expected[run], sides[run[0]]) for run in runs if is_off[run[0]]]

    def _change(self, run: Integers, expected: Floats, sign: float) -> Excursion:
        raster = self.raster
        sizes = np.abs(self.roots[run] ** 2 - expected**2)
        inside = np.flatnonzero(sizes >= sizes.max() / 2)
        start, stop = self.edges[[run[inside[0]], run[inside[-1]] + 1]]
        watched = np.diff(raster.watched_until(floats([start, stop])))[0]
        seen = np.nan_to_num(raster.rate_between(start, stop))
        nats = special.kl_div(seen, np.mean(expected[inside] ** 2)) * watched / raster.dispersion
        height = float(np.abs(self.roots[run] - expected).max())
        # Its baseline reaches back until the rate was clearly something else.
        is_other = np.abs(self.roots[: run[0]] - expected[0]) > height / 2
        steady_from = self.edges[np.flatnonzero(np.r_[True, is_other])[-1]]
        if start - steady_from < _EDGE * raster.span:
            steady_from = raster.start
        first_step_until = stop
        if n_lower := inside[0]:  # as when a brief peak stands on a slow response
            shoulder = self._change(run[:n_lower], expected[:n_lower], sign)
            if shoulder.nats >= _BEYOND_DOUBT:
                first_step_until = shoulder.first_step_until
        peak = float(self.times[run[sizes.argmax()]])
        return Excursion(steady_from, start, stop, sign, height, nats, peak, first_step_until)


def _is_clear(change: Excursion, clearest: Excursion) -> bool:
    is_high = change.height >= _LEAST_HEIGHT * clearest.height
    return change.nats >= (_LEAST_NATS if is_high else _BEYOND_DOUBT)


class Phase(NamedTuple):
    """A span in which the rate is at half its height or more, above or below the baseline."""

    onset: float
    peak: float
    stop: float
    rate: float


class Response(NamedTuple):
    """The first clear change of rate. It is at half its height or more from `start` to `stop`."""

    latency: float
    earliest: float  # the limits of the latency's 95% interval
    latest: float
    start: float
    stop: float
    baseline_rate: float
    rate: float
    phases: tuple[Phase, ...] = ()  # the first begins at the latency


def response_in(raster: Raster, brief: Floats) -> Response:
    """The response of trials that are known to have one, given their `brief_changes`."""
    smoothed = _RootRate(raster, brief)
    change = _response_among_changes(raster, smoothed)
    earliest, latency, latest = _onset(raster, change) + np.array([-0.5, 0, 0.5]) * raster.tick
    baseline_rate = raster.rate_between(change.steady_from, latency)
    rate = raster.rate_between(max(change.start, latency), change.stop)
    phases = _phases(smoothed, change, latency, rate)
    limits = change.start, change.stop
    return Response(latency, earliest, latest, *limits, baseline_rate, rate, phases)


def _phases(
    smoothed: _RootRate, change: Excursion, latency: float, rate: float
) -> tuple[Phase, ...]:
    """Any plateau that leads up to the response's change; that; and those that follow."""
    raster = smoothed.raster
    baseline = floats([change.steady_from, latency])
    level = np.sqrt(np.nan_to_num(raster.rate_between(*baseline)))
    levels = smoothed.levels(level, min(latency, change.start))
    phases = [
        Phase(each.start, each.peak, each.stop, raster.rate_between(each.start, each.stop))
        for each in levels
        if latency < each.stop <= change.start and each.nats >= _BEYOND_DOUBT
    ]
    first, *rest = *phases, Phase(change.start, change.peak, change.stop, rate)
    first = first._replace(onset=latency, peak=max(first.peak, latency))
    return first, *rest, *_later_phases(raster, levels, change, baseline)


def _later_phases(
    raster: Raster, levels: list[Excursion], first: Excursion, baseline: Floats
) -> Iterator[Phase]:
    """The clear changes from the same baseline, whose own noise counts too."""
    for change in levels:
        spans = floats([baseline, (change.start, change.stop)])
        counts = np.diff(raster.pooled.searchsorted(spans)).ravel()
        watched = np.diff(raster.watched_until(spans)).ravel()
        if change.start < first.stop or not watched.all():
            continue
        if_alike = counts.sum() * watched / watched.sum()
        nats = special.kl_div(counts, if_alike).sum() / raster.dispersion
        if _is_clear(change._replace(nats=nats), first):
            yield Phase(change.start, change.peak, change.stop, counts[1] / watched[1])


def _onset(raster: Raster, change: Excursion) -> Floats:
    """The posterior's median, between the limits of the shortest interval that holds 95% of it.

    The onsets that are tried lie closest near the change, and then where the posterior was found.
    """
    stop = change.first_step_until
    near = min(change.start, stop)
    scale = (change.stop - change.start) / 4
    low, high = np.arcsinh((floats([change.steady_from, stop]) - near) / scale)
    edges = near + scale * np.sinh(np.linspace(low, high, _ONSETS + 1))
    below = _chances_below(raster, change, edges)

    # Three quarters of the new edges follow that posterior, and the rest keep its tails.
    even = np.linspace(0, 1, _ONSETS + 1)
    blurred = np.convolve(np.pad(below, 1, "edge"), np.ones(3) / 3, "valid")
    edges = np.interp(even, (3 * blurred + even) / 4, edges)
    edges[[0, -1]] = change.steady_from, stop
    below = _chances_below(raster, change, edges)

    left_out = np.linspace(1e-4, 0.05 - 1e-4, 51)  # on the early side
    earliest, latest = np.interp([left_out, left_out + 0.95], below, edges)
    shortest = np.argmin(latest - earliest)
    return floats([earliest[shortest], np.interp(0.5, below, edges), latest[shortest]])


def _chances_below(raster: Raster, change: Excursion, edges: Floats) -> Floats:
    """The posterior probability that the onset comes before each edge."""
    logs = special.logsumexp(_log_chances(raster, change, (edges[1:] + edges[:-1]) / 2), axis=1)
    running = np.r_[0, np.cumsum(np.exp(logs - logs.max()) * np.diff(edges))]
    return floats(running / running[-1])


def _log_chances(raster: Raster, change: Excursion, onsets: Floats) -> Floats:
    """For each onset and each length of rise: the rate is flat, changes evenly, and then holds."""
    rises = np.outer(change.first_step_until - onsets, list(_RISES))[..., None]
    stairs = onsets[:, None, None] + rises * np.linspace(0, 1, _STAIRS + 1)
    ends = change.steady_from, change.first_step_until
    edges = np.pad(stairs, ((0, 0), (0, 0), (1, 1)), constant_values=ends)
    counts = np.diff(raster.pooled.searchsorted(edges)) / raster.dispersion
    watched = np.diff(raster.watched_until(edges)) / raster.dispersion
    risen = np.r_[0, (np.arange(_STAIRS) + 0.5) / _STAIRS, 1]
    shapes = np.stack([1 - risen, risen])[:, None, None]
    exposures = (shapes * watched).sum(axis=-1, keepdims=True)
    # Half a spike keeps each of the two levels from 0. It must not hold back a tall peak.
    mean_rate = len(raster.times) / raster.watched_until(floats([raster.stop]))[0]
    prior_exposure = 0.5 / np.fmax(mean_rate, raster.rate_between(change.start, change.stop))
    levels = np.ones_like(exposures)
    for _ in range(4):  # each spike is shared between the two levels, which are then fitted again
        parts = levels * shapes
        shared = (counts * parts / parts.sum(axis=0)).sum(axis=-1, keepdims=True) + 0.5
        levels = shared / (exposures + prior_exposure)
    rates = (levels * shapes).sum(axis=0)
    logs = (counts * np.log(rates) - watched * rates).sum(axis=-1)
    priors = np.log(levels / shared) / 2 - prior_exposure * levels  # with Laplace's volume
    logs += priors.sum(axis=0)[..., 0] + np.log(list(_RISES.values()))
    before, after = levels[..., 0]
    has_wrong_sign = change.sign * (after - before) < 0
    logs -= np.where(has_wrong_sign, 50, 0)
    is_early = raster.has_baseline & (onsets < 0)
    return floats(logs + np.log(np.where(is_early, _BEFORE_ZERO, 1))[:, None])
