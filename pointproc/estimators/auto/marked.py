"""Whether a train's marks help enough for `auto` to hand it on to ETAS."""

from collections.abc import Callable

import numpy as np

from pointproc._errors import collecting
from pointproc.estimators.etas import MOST_TO_SEARCH, searched, varying_marks
from pointproc.estimators.mixture.estimator import Mixture
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import log_scores
from pointproc.trains import Train
from pointproc.trains.whole import whole_table

_FEWEST = 60  # intervals
_CLEAR_GAIN = 4.0  # nats that one mark must add, which chance gives one time in 200
_PARAMETERS = 5
_HOPELESS = 0.3  # nats an event, by which a renewal law may beat ETAS without its marks


def helpful_mark(train: Train, fit_without: Callable[[Train], IntensityProcess]) -> str | None:
    """One that ETAS clearly gains by, if that then beats the fit without marks too.

    The cheap questions come first, as a neuron's amplitudes nearly always fail one.
    """
    marks, intervals = varying_marks(train), train.intervals
    if not marks or len(intervals) < _FEWEST or intervals.std() < intervals.mean():
        return None
    some = whole_table(train).thinned(MOST_TO_SEARCH, blocks=1)
    with collecting():
        alike = searched(train, some, None).likelihood
        renewal = log_scores(Mixture(0).fit(train.without_inputs()), some).sum()
        if renewal > alike + _HOPELESS * len(some):
            return None
        scores = {mark: searched(train, some, mark).likelihood for mark in marks}
        best = max(scores, key=scores.__getitem__)
        if scores[best] < max(alike + _CLEAR_GAIN + np.log(len(marks)), renewal):
            return None
        # The other is the freer, and has seen these events too, so this favours it.
        other = log_scores(fit_without(train), some).sum()
    return best if scores[best] - _PARAMETERS > other else None
