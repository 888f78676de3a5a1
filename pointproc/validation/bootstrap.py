"""Simulating from a fitted model and fitting again: the source of p-values and of bands."""

from collections.abc import Iterator

import numpy as np

from pointproc._errors import InputError, collecting
from pointproc.estimators.registry import estimator_of
from pointproc.processes import IntensityProcess
from pointproc.processes.replicas import replicas
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.observed import require_intervals
from pointproc.trains.whole import whole_table

SIMULATIONS, FEWEST_SIMULATIONS = 39, 19
FEWEST_TO_SIMULATE = 30  # spikes; with fewer no test can tell, so `analyze` simulates none
MOST_INTERVALS = 3000  # in one simulation


def was_fitted(model: IntensityProcess, train: Train) -> bool:
    """Whether the model came from a fit to this very train."""
    return model.fit_origin is not None and model.fit_origin.is_of(train)


def n_tested(train: Train) -> int:
    """The number of spikes that are evidence: all but those that only open a window."""
    return int(whole_table(train).fired.sum())


def opening_of(train: Train, most: int) -> Train:
    """The start of a long recording, with about `most` spikes."""
    if n_tested(train) <= most:
        return train
    if isinstance(train, SpikeTrain):
        return train.between(train.start, train.times[most])
    enough = np.cumsum([len(part) for part in train]).searchsorted(most)
    if not train.aligned:
        return Trials([opening_of(part, most) for part in train[: enough + 1]])  # type: ignore[misc]
    return train[: max(int(enough) + 1, 4)]


class Bootstrap:
    """Trains simulated from a fitted model, to be fitted again.

    With `whole`, they are as long as the recording, however long that is.
    """

    def __init__(
        self,
        model: IntensityProcess,
        train: Train,
        rng: np.random.Generator,
        *,
        whole: bool = False,
    ) -> None:
        self.model = model
        self._estimator = estimator_of(model)
        self._rng = rng
        self.truth = self._estimator.truth_like(model, train)
        # The null law of each statistic barely depends on the length.
        self._like = train if whole else opening_of(train, MOST_INTERVALS)
        # The factor from the simulations' variance to the data's. A slow rate is local, and gains
        # nothing from the rest of a recording.
        steady = model.model_traits.steady
        self.share = n_tested(self._like) / n_tested(train) if steady else 1.0
        self.fits: list[IntensityProcess] = []  # all so far
        self._spare: list[Train] = []
        self._n_drawn = self._n_failed = 0

    def refits(
        self, count: int, order: int | None = None
    ) -> Iterator[tuple[Train, IntensityProcess]]:
        """So many more trains, each with the model (or its law at a lower order) fitted to it."""
        target = self.model if order is None else self.model.at_order(order)
        self._n_drawn += count
        if len(self._spare) < count:  # a few trains cost nearly as much to draw as twenty
            more = max(count - len(self._spare), FEWEST_SIMULATIONS + 1)
            self._spare += replicas(self.truth, self._like, more, self._rng)
        trains = self._spare[:count]
        self._spare = self._spare[count:]
        for train in trains:
            try:
                with collecting():
                    if n_tested(train) < 3:
                        require_intervals(train, 3, "a fit")
                    self.fits.append(self._estimator.refit_like(target, train))
            except ValueError as error:
                self._n_failed += 1
                if self._n_failed > max(self._n_drawn, FEWEST_SIMULATIONS) // 2:
                    raise InputError(
                        f"Most simulations from this model could not be fitted again ({error}) "
                        "For textbook p-values pass calibrate=False."
                    ) from error
            else:
                yield train, self.fits[-1]
