"""From a train and its movie to the features that may go into the gain."""

from dataclasses import replace

import numpy as np

from pointproc._arrays import Floats
from pointproc.covariates.features import Feature
from pointproc.covariates.movies.features import Component, LNOutput, WithinFrame
from pointproc.covariates.movies.pursuit import pursue
from pointproc.covariates.movies.stimulus import ReducedStimulus
from pointproc.trains import Train
from pointproc.trains.whole import whole_table

_WEAKEST_KEPT = 0.02  # of a filter's strongest pattern


def features_of_movie(train: Train, name: str, lookahead: float) -> list[Feature]:
    """There are none if the movie tells nothing of unseen spikes."""
    return train.memo.get(("movie", name, lookahead), lambda: _searched(train, name, lookahead))


def _searched(train: Train, name: str, lookahead: float) -> list[Feature]:
    stimulus = ReducedStimulus.of(whole_table(train, spread=True), name, lookahead)
    if (found := pursue(stimulus)) is None:
        return []
    components = tuple(_component(name, stimulus, own) for own in found.filters.swapaxes(0, 1))
    bits = found.nats / np.log(2) / stimulus.counts.sum()
    viewing = LNOutput(name, stimulus.step, components, found.heights, bits)
    return [viewing, *components, replace(viewing, is_trend=True), WithinFrame(name, stimulus.step)]


def _component(name: str, stimulus: ReducedStimulus, filters: Floats) -> Component:
    """From each fold's filter: the few patterns that they use, and their courses at every step."""
    _, sizes, axes = np.linalg.svd(filters.reshape(-1, filters.shape[2]), full_matrices=False)
    axes = axes[sizes > _WEAKEST_KEPT * sizes[0]]
    lags, steps = (
        stimulus.stride * np.arange(stimulus.n_lags),
        np.arange(stimulus.stride * (stimulus.n_lags - 1) + 1),
    )
    finer = (
        np.transpose([np.interp(steps, lags, row) for row in np.eye(stimulus.n_lags)])
        / stimulus.stride
    )
    patterns, courses = axes @ stimulus.patterns, finer @ filters @ axes.T
    return Component(
        name, stimulus.step, stimulus.centre, patterns, courses, stimulus.stride, stimulus.block
    )
