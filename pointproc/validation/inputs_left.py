"""The test for an input that the model has left in its residuals."""

import numpy as np

from pointproc._arrays import floats
from pointproc._errors import collecting
from pointproc.estimators.adaptive.candidates import candidates, usable_inputs
from pointproc.estimators.adaptive.features import Moments
from pointproc.estimators.adaptive.screening import evidence, family_p_value
from pointproc.processes import IntensityProcess
from pointproc.processes.intensity import hazard_of
from pointproc.trains import Train
from pointproc.validation.outcome import UNTESTABLE, Outcome

_MOST_INTERVALS = 3000
_MOMENTS = 60_000


def inputs_left(
    model: IntensityProcess, train: Train, rng: np.random.Generator
) -> tuple[Outcome, str]:
    """The outcome, and the input that is left the most.

    Under a right model, any feature of the past sums over the spikes to its integral against the
    rate. Every feature that `adaptive` could choose is tried. The integral is taken at random
    moments, whose noise is allowed for. The effect is the correlation that is left.
    """
    with collecting():  # a fit has named the inputs that say nothing
        kinds = usable_inputs(train)
    features = [feature for feature in candidates(train, kinds) if feature.input in kinds]
    if not features:
        return UNTESTABLE, ""
    table = train.spread_table
    rows = np.arange(len(table))
    rows = rows[rows * 20 % len(rows) < _MOST_INTERVALS] if len(rows) > _MOST_INTERVALS else rows
    ends = np.cumsum(table.intervals[rows])
    along = (np.arange(_MOMENTS) + rng.random(_MOMENTS)) * ends[-1] / _MOMENTS
    owner = ends.searchsorted(along)
    elapsed = np.maximum(table.intervals[rows[owner]] - (ends[owner] - along), 0)
    expected = hazard_of(model.law_at(table, rows[owner], elapsed)) * ends[-1] / _MOMENTS
    spikes = rows[~table.censored[rows]]
    all_rows = np.r_[spikes, rows[owner]]
    times = table.opened[all_rows] + np.r_[table.intervals[spikes], elapsed]
    moments = Moments(table.windows, table.part[all_rows], times, 0.0)
    known = moments.known(kinds)
    fired, expected = known[: len(spikes)], np.nan_to_num(expected, posinf=0) * known[len(spikes) :]
    if fired.sum() < 20 or not expected.any():
        return UNTESTABLE, ""
    sums = []
    for feature in features:
        values = feature.at(moments)
        values = values - expected @ values[len(spikes) :] / expected.sum()
        at_spikes, at_moments = np.split(values, [len(spikes)])
        squares = at_moments**2
        spread = max(np.sqrt(expected @ squares / expected.sum()), 1e-300)
        variance = (expected + expected**2) @ squares + spread**2
        sums.append(
            [
                fired @ at_spikes / spread,
                variance / spread**2,
                expected @ (squares * at_moments) / spread**3 if spread > 1e-50 else 0,
            ]
        )
    statistics = np.nan_to_num(
        evidence(*floats([row if row[1] > 1.5 else [0, 1, 0] for row in sums]).T)
    )
    worst = int(np.argmax(statistics))
    effect = np.sqrt(max(statistics[worst] - 2 * np.log(len(features)), 0) / fired.sum())
    p_value = family_p_value(statistics[worst], len(features))
    return Outcome(statistics[worst], p_value, statistics[worst], min(effect, 1.0)), features[
        worst
    ].input
