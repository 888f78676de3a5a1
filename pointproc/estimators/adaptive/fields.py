"""Smooth curves and maps of the log rate: over the time in a trial, a place, or a condition.

Each is fitted once without each fold. A fitted moment is given the version that did not see it, so
what is learnt from a field later is not misled by its noise. Any other moment gets their mean.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.covariates.points import TimePoints
from pointproc.estimators.adaptive.smoothing import Basis, smoothed
from pointproc.processes.driven.smooth_terms import SmoothTerm, TermAxis
from pointproc.trains.folds import FOLDS

_WORTH_KEEPING = 1.0  # held-out nats


class TermSpec(NamedTuple):
    """A field that may be fitted: smooth along `along`, with a curve for each bin of `by`."""

    input: str
    along: tuple[TermAxis, ...]
    by: tuple[TermAxis, ...]
    grids: tuple[int, ...]
    crossing: float  # about the time that it takes to pass along an axis

    def without(self, name: str) -> "TermSpec | None":
        """What is left of it without an input or a clock, if anything is."""
        along = tuple(axis for axis in self.along if axis.of.input != name)
        if name in (self.input, *(axis.of.input for axis in self.by)):
            return None
        return self._replace(along=along, grids=self.grids if along else ())


class Exposure(NamedTuple):
    """Some points, with their folds: spikes, and others that each stand for some expected ones."""

    points: TimePoints
    spikes: Floats
    expected: Floats


def fit_fields(plans: Sequence[TermSpec], data: Exposure) -> Iterator[tuple[TermSpec, SmoothTerm]]:
    """The fields that predict unseen folds, each fitted to what those before it leave."""
    folds = data.points.folds
    assert folds is not None
    # A row for each version, so that no fold reaches its own version through an earlier field.
    unseen = folds != np.arange(FOLDS)[:, None]
    expected = np.tile(data.expected, (FOLDS, 1))
    for plan in plans:
        axes = (*plan.by, *plan.along)
        shape = tuple(len(axis.centres) for axis in axes)
        nearest = [np.rint(axis.places(data.points)).astype(np.int64) for axis in axes]
        bins = np.ravel_multi_index(nearest, shape)
        if not (expected * unseen).any(axis=1).all():  # the inputs are known in one fold only
            return
        expected *= ((unseen @ data.spikes + 0.5) / (expected * unseen).sum(axis=1))[:, None]
        versions = _versions(plan, bins, data.spikes * unseen, expected * unseen)
        if versions is None:
            continue
        logs, before = versions[folds, bins], expected[folds, np.arange(len(folds))]
        if data.spikes @ logs - before @ np.expm1(logs) > _WORTH_KEEPING:
            expected *= np.exp(versions)[:, bins]
            spikes = floats(np.bincount(bins, data.spikes, versions.shape[1])).reshape(shape)
            field = SmoothTerm(plan.input, axes, versions.reshape(FOLDS, *shape), np.inf)
            yield (
                plan,
                replace(field, quickest=_quickest(plan, field.versions.mean(axis=0), spikes)),
            )


def _versions(plan: TermSpec, bins: Integers, spikes: Floats, expected: Floats) -> Floats | None:
    """The log rate in each bin, for each row of spikes and of expected ones.

    There is none if the first does little even for the spikes that it was fitted to.
    """
    along = tuple(len(axis.centres) for axis in plan.along)
    shape = (int(np.prod([len(axis.centres) for axis in plan.by])), int(np.prod(along)))
    circular = any(axis.circular for axis in plan.along)
    basis, found = Basis.over(along, plan.grids, circular=circular), []
    if not spikes.any(axis=1).all():  # all of them lie in one fold
        return None
    for pair in zip(spikes, expected, strict=True):
        counts, due = (
            floats(np.bincount(bins, x, shape[0] * shape[1])).reshape(shape) for x in pair
        )
        found.append(smoothed(counts, due, basis.needed(counts.sum(axis=0), due.sum(axis=0))))
        if (
            len(found) == 1
            and (counts * found[0] - due * np.expm1(found[0])).sum() < _WORTH_KEEPING
        ):
            return None
    return floats(found).reshape(len(found), -1)


def _quickest(plan: TermSpec, table: Floats, spikes: Floats) -> float:
    """The time in which the log rate changes by about a half, where the spikes are."""
    if not plan.along:
        return np.inf
    slopes = np.gradient(table, axis=-1) * table.shape[-1]
    return float(plan.crossing / (2 * np.sqrt(np.average(slopes**2, weights=spikes)) + 1))
