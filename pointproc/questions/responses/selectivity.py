"""Whether a neuron fires more under one condition than under another."""

from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._words import time_text
from pointproc.questions.responses.onset import Response
from pointproc.questions.responses.raster import Raster
from pointproc.trains import Trials
from pointproc.trains.conditions import condition_names, level_text, trials_by
from pointproc.validation.verdict import LEVEL

_SHUFFLES, _BATCH = 5000, 500
_ENOUGH = 50  # shuffles that match the real labels, after which the p-value is known well enough
_FEWEST_EACH = 2  # trials of a condition, on average
_LEAST_SEEN = 0.8  # of a window's spikes: the root of a smaller count would run low
_BLOCKED = 0.25  # labels come in blocks if they change this seldom, beside shuffled ones


@dataclass(frozen=True)
class Selectivity:
    """Of one input that has a condition for each trial. The p-value allows for the other inputs."""

    name: str
    p_value: float
    share: float  # of the variance between trials that the condition explains (omega squared)
    preferred: str
    n_levels: int
    is_blocked: bool
    when: tuple[float, float] | None  # where it holds, unless it does so in the response too
    was_so_before: bool  # whether the same condition clearly led before the event

    @property
    def preference(self) -> str:
        """As in "side = left"."""
        return f"{self.name} = {self.preferred}"


def selectivities(
    trials: Trials, response: Response | None, rng: np.random.Generator
) -> list[Selectivity]:
    """Of each condition, the clearest first.

    Rates are compared after the event, in each third of that time, and during the response. None of
    those windows is chosen by the labels, so shuffling the labels tests them all at once.
    """
    groups = {name: trials_by(trials, name) for name in condition_names(trials)}
    groups = {k: v for k, v in groups.items() if 1 < len(v) <= len(trials) / _FEWEST_EACH}
    if not groups:
        return []
    raster = Raster.of(trials)
    windows = _windows(raster, response)
    rates = _rates(raster, windows)
    before = _rates(raster, [floats([min(raster.start, 0), 0])])
    filled = _filled(np.c_[rates, before])
    found = []
    for name, members in groups.items():
        codes = np.empty(len(trials), np.int64)
        for code, numbers in enumerate(members.values()):
            codes[numbers] = code
        p_value, window, share = _tested(np.sqrt(rates), codes, rng)
        means = floats([filled[numbers].mean(axis=0) for numbers in members.values()])
        *leaders, leader_before = means.argmax(axis=0).tolist()
        best = leaders[window]
        holds_throughout = best == leaders[-1 if response else 0]
        was_so_before = raster.has_baseline and best == leader_before and p_value < LEVEL
        if was_so_before:
            p_before, _, _ = _tested(np.sqrt(before), codes, rng)
            was_so_before = p_before < LEVEL / 5
        start, stop = windows[window]
        found.append(
            Selectivity(
                name,
                p_value=1 - (1 - p_value) ** len(groups),
                share=share,
                preferred=level_text(list(members)[best]),
                n_levels=len(members),
                is_blocked=_is_blocked(codes),
                when=None if holds_throughout else (start, stop),
                was_so_before=was_so_before,
            )
        )
    return sorted(found, key=lambda each: (each.p_value >= LEVEL, -each.share))


def in_words(found: list[Selectivity], *, has_risen: bool) -> str:
    """A clause such as "more for side = left". After a fall, "more" alone would be ambiguous."""
    clear = [each for each in found if each.p_value < LEVEL]
    if not clear:
        names = " or ".join(each.name for each in found)
        return f"no clear difference by {names}" if found else ""
    clauses = []
    for each in clear:
        clause = f"{'more' if each.n_levels == 2 else 'most'} for {each.preference}"
        if each.when is not None:
            start, stop = each.when
            clause += f" from {time_text(start)} to {time_text(stop)}"
        if each.was_so_before:
            clause += ", as before the event"
        if each.is_blocked:
            clause += " (given in blocks, so this may be drift)"
        clauses.append(clause)
    words = ", and ".join(clauses)
    return words if has_risen else f"it fires {words}"


def _windows(raster: Raster, response: Response | None) -> list[Floats]:
    """All the time after the event comes first, and any response last."""
    thirds = np.linspace(0 if raster.has_baseline else raster.start, raster.stop, 4)
    windows = [thirds[[0, 3]], thirds[:2], thirds[1:3], thirds[2:]]
    if response is not None:
        windows.append(floats([response.start, response.stop]))
    return windows


def _rates(raster: Raster, windows: list[Floats]) -> Floats:
    """A row for each trial, and a column for each window; NaN where a trial lacks the window.

    A trial that watched part of one is scaled by the share of the window's spikes which that part
    usually holds. Its share of the time would make a trial that missed the peak look weak.
    """
    begun = np.sort(raster.starts).searchsorted(raster.pooled, "right")
    ended = np.sort(raster.stops).searchsorted(raster.pooled)
    usual = np.r_[0, np.cumsum(1 / np.maximum(begun - ended, 1))]  # spikes a trial, so far
    columns = []
    for start, stop in windows:
        limits = np.clip([raster.starts, raster.stops], start, stop)
        (in_part,) = np.diff(usual[raster.pooled.searchsorted(limits)], axis=0)
        (in_whole,) = np.diff(usual[raster.pooled.searchsorted([start, stop])])
        is_seen = in_part > _LEAST_SEEN * in_part.max()
        per_spike = in_whole / np.where(is_seen, in_part * (stop - start), np.nan)
        columns.append(raster.counts(floats([start, stop]))[:, 0] * per_spike)
    return np.column_stack(columns)


def _filled(values: Floats) -> Floats:
    """With each column's mean in its gaps, which favours no condition."""
    is_known = np.isfinite(values)
    means = np.nansum(values, axis=0) / np.maximum(is_known.sum(axis=0), 1)
    return floats(np.where(is_known, values, means))


def _tested(values: Floats, codes: Integers, rng: np.random.Generator) -> tuple[float, int, float]:
    """The p-value, the window in which conditions differ most, and the share explained there."""
    values = _filled(values)
    centred = values - values.mean(axis=0)
    scaled = centred / np.sqrt(np.maximum((centred**2).sum(axis=0), 1e-12))
    sizes = np.bincount(codes)
    firsts = np.cumsum(sizes) - sizes

    def explained(orders: Integers) -> Floats:
        """For each order in which the trials are dealt to the conditions, and each window."""
        sums = floats([np.add.reduceat(column.take(orders), firsts, axis=1) for column in scaled.T])
        return floats((sums**2 / sizes).sum(axis=2).T)

    observed = explained(np.argsort(codes)[None])[0]
    n_shuffles, n_matching = 0, 0
    while n_shuffles < _SHUFFLES and n_matching < _ENOUGH:
        orders = rng.permuted(np.tile(np.arange(len(codes)), (_BATCH, 1)), axis=1)
        n_matching += int((explained(orders).max(axis=1) >= observed.max() - 1e-9).sum())
        n_shuffles += _BATCH
    error = (1 - observed.max()) / (len(codes) - len(sizes))
    share = max((observed.max() - (len(sizes) - 1) * error) / (1 + error), 0.0)
    return (n_matching + 1) / (n_shuffles + 1), int(observed.argmax()), float(share)


def _is_blocked(codes: Integers) -> bool:
    shares = np.bincount(codes) / len(codes)
    return bool((np.diff(codes) != 0).mean() < _BLOCKED * (1 - shares @ shares))
