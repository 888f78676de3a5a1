"""Fitting the smooth terms of the log rate, each to what those before it leave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.covariates.points import TimePoints
from pointproc.estimators.adaptive.smoothing import Basis, smoothed
from pointproc.estimators.adaptive.term_specs import TermSpec
from pointproc.processes.driven.smooth_terms import SmoothTerm
from pointproc.trains.folds import FOLDS

_WORTH_KEEPING = 1.0  # held-out nats


class Exposure(NamedTuple):
    """Some points, with their folds: spikes, and others that each stand for some expected ones."""

    points: TimePoints
    spikes: Floats
    expected: Floats


def fit_terms(specs: Sequence[TermSpec], data: Exposure) -> dict[TermSpec, SmoothTerm]:
    """The terms that predict unseen folds. Each has a version without each fold."""
    folds = data.points.folds
    assert folds is not None
    # A row for each version, so that no fold reaches its own version through an earlier term.
    is_seen = folds != np.arange(FOLDS)[:, None]
    expected = np.tile(data.expected, (FOLDS, 1))
    found = {}
    for spec in specs:
        expected_seen = (expected * is_seen).sum(axis=1)
        if not expected_seen.all():  # the inputs are known in one fold only
            break
        expected *= ((is_seen @ data.spikes + 0.5) / expected_seen)[:, None]
        shape = tuple(len(axis.centres) for axis in spec.axes)
        nearest = [np.rint(axis.places(data.points)).astype(np.int64) for axis in spec.axes]
        bins = np.ravel_multi_index(nearest, shape)
        versions = _versions(spec, bins, data.spikes * is_seen, expected * is_seen)
        if versions is None:
            continue
        held_out = versions[folds, bins]
        expected_before = expected[folds, np.arange(len(folds))]
        if data.spikes @ held_out - expected_before @ np.expm1(held_out) > _WORTH_KEEPING:
            expected *= np.exp(versions)[:, bins]
            counts = floats(np.bincount(bins, data.spikes, versions.shape[1])).reshape(shape)
            tables = versions.reshape(FOLDS, *shape)
            quickest = _quickest(spec, tables.mean(axis=0), counts)
            found[spec] = SmoothTerm(spec.input, spec.axes, tables, quickest)
    return found


def _versions(spec: TermSpec, bins: Integers, spikes: Floats, expected: Floats) -> Floats | None:
    """The log rate in each bin, for each row of spikes and of expected ones.

    There is none if the first does little even for the spikes that it was fitted to.
    """
    if not spikes.any(axis=1).all():  # all of them lie in one fold
        return None
    along = tuple(len(axis.centres) for axis in spec.along)
    n_curves = int(np.prod([len(axis.centres) for axis in spec.by]))
    n_bins = n_curves * int(np.prod(along))
    basis = Basis.over(along, spec.grids, circular=any(axis.circular for axis in spec.along))
    found: list[Floats] = []
    for own_spikes, own_expected in zip(spikes, expected, strict=True):
        counts = floats(np.bincount(bins, own_spikes, n_bins)).reshape(n_curves, -1)
        due = floats(np.bincount(bins, own_expected, n_bins)).reshape(n_curves, -1)
        logs = smoothed(counts, due, basis.needed(counts.sum(axis=0), due.sum(axis=0)))
        if not found and (counts * logs - due * np.expm1(logs)).sum() < _WORTH_KEEPING:
            return None
        found.append(logs.ravel())
    return floats(found)


def _quickest(spec: TermSpec, table: Floats, counts: Floats) -> float:
    """The time in which the log rate changes by about a half, where the spikes are."""
    if not spec.along:
        return spec.crossing
    slopes = np.gradient(table, axis=-1) * table.shape[-1]
    return float(spec.crossing / (2 * np.sqrt(np.average(slopes**2, weights=counts)) + 1))
