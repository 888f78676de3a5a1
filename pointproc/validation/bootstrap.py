"""Simulating from a fitted model and fitting again: the source of p-values and of bands."""

from collections.abc import Iterator

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError, collecting
from pointproc.estimators.registry import estimator_of
from pointproc.processes import MarkovISIProcess, Model
from pointproc.trains import SpikeTrain, Train, Trials

SIMULATIONS = 39
MOST_INTERVALS = 3000  # in one simulation
_MOST_AT_ONCE = 200_000


def was_fitted(model: Model, train: Train) -> bool:
    return model._origin is not None and model._origin.is_of(train)


def _stand_in(train: Train) -> Train:
    """The start of a long recording. The null law of each statistic barely depends on length."""
    if len(train.intervals) <= MOST_INTERVALS:
        return train
    if isinstance(train, SpikeTrain):
        return train.between(train.start, train.times[MOST_INTERVALS])
    enough = np.cumsum([len(part.intervals) for part in train]).searchsorted(MOST_INTERVALS)
    if not train.aligned:
        return Trials([_stand_in(part) for part in train[: enough + 1]])  # type: ignore[misc]
    return train[: max(int(enough) + 1, 4)]


def _simulations(
    model: Model, like: Train, count: int, rng: np.random.Generator
) -> Iterator[Train]:
    """Trains from the model, observed as `like` was."""
    size, batch = len(like.intervals), max(1, _MOST_AT_ONCE // like.n_spikes)
    starts, stops = like._limits
    for now in np.diff(np.r_[0:count:batch, count]):
        if isinstance(like, SpikeTrain) and isinstance(model, MarkovISIProcess):
            yield from map(
                SpikeTrain._of_intervals, np.split(model._intervals(now * size, rng), now)
            )
            continue
        parts = model._windows(np.tile(starts, now), np.tile(stops, now), rng)
        for first in range(0, len(parts), len(starts)):
            yield (
                Trials(parts[first : first + len(starts)])
                if isinstance(like, Trials)
                else parts[first]
            )


class Bootstrap:
    """Trains simulated from a fitted model, to be fitted again.

    With `whole`, they are as long as the recording, however long that is.
    """

    def __init__(
        self,
        model: Model,
        train: Train,
        count: int,
        rng: np.random.Generator,
        *,
        whole: bool = False,
    ) -> None:
        self._estimator, self._model = estimator_of(model), model
        self.truth = self._estimator._truth_like(model, train)
        like = train if whole else _stand_in(train)
        # The factor from the simulations' variance to the data's. A slow rate is local, and gains
        # nothing from the rest of a recording.
        steady = isinstance(model, MarkovISIProcess)
        self.share = len(like.intervals) / len(train.intervals) if steady else 1.0
        self._trains = list(_simulations(self.truth, like, count, rng))

    def refits(self, order: int | None = None) -> Iterator[tuple[Train, Model]]:
        """Each simulated train, with the model (or its law at a lower order) fitted to it."""
        target, failures = self._model if order is None else self._model._at_order(order), 0
        for train in self._trains:
            try:
                with collecting():
                    train._require_intervals(3, "a fit")
                    fitted = self._estimator._refit(target, train)
            except ValueError as error:
                if (failures := failures + 1) > len(self._trains) // 2:
                    raise InputError(
                        f"Most simulations from this model could not be fitted again ({error}) "
                        "For textbook p-values pass calibrate=False."
                    ) from error
            else:
                yield train, fitted


def tail_probability(evidence: float, null: Floats) -> float:
    """The chance of this much evidence, interpolated among its simulated values.

    Beyond the largest, the tail is taken as exponential, with its scale estimated from the top
    quarter and that estimate's uncertainty kept. Such p-values are extrapolated, and cautious.
    """
    null = np.sort(null[~np.isnan(null)])
    if np.isnan(evidence) or len(null) < 4:
        return np.nan
    count, top = len(null), len(null) // 4
    if evidence <= null[-1]:
        return float(np.interp(evidence, np.r_[0, null], 1 - np.arange(count + 1) / (count + 1)))
    excess = (null[-top:] - null[-top - 1]).sum() + 1e-12
    return float((1 + (evidence - null[-1]) / excess) ** -top / (count + 1))
