"""`fit_decoder`."""

from collections.abc import Callable, Mapping
from typing import Any

from threadpoolctl import threadpool_limits

from pointproc import _batch
from pointproc._arrays import Seed, generator
from pointproc._errors import InputError
from pointproc.questions.decoding.base import Decoder
from pointproc.questions.decoding.design import Design
from pointproc.questions.decoding.label_fit import fit_labels
from pointproc.questions.decoding.path_fit import fit_path
from pointproc.questions.maps.course import input_of
from pointproc.trains import Train
from pointproc.trains.inputs import Signal
from pointproc.trains.population import population_of

_FEWEST_TRIALS = 3  # of a label


def fit_decoder(
    units: Mapping[str, Train],
    input: str,
    *,
    rng: Seed = 0,
    jobs: int | None = 1,
    executor: Any = None,
    progress: _batch.Progress | None = None,
) -> Decoder:
    """Learn to tell an input from the spikes of some units. There is no bin width to choose.

    It allows for each unit's memory, learns how a signal moves, and calibrates its posterior on
    held-out data.

    Parameters
    ----------
    units
        Trains by name, which have the input. They may have been recorded on different days.
    input
        The name of a signal of one or two channels, of an angle, or of the trials' label or number.
    rng
        A seed. The present methods draw nothing.
    jobs, executor, progress
        As in `pp.analyze`, for a signal. One process is the default, as a unit takes little time.

    Examples
    --------
    >>> from pointproc import Trials
    >>> trials = Trials([[0.5], [0.2, 0.4, 0.6]] * 6, start=0, stop=1)
    >>> decoder = fit_decoder({"a": trials.with_inputs({"side": ["left", "right"] * 6})}, "side")
    >>> decoder.decode({"a": trials[:2]})["estimate"].values.tolist()
    ['left', 'right']
    """
    generator(rng)
    population = population_of(units)
    given = input_of(population, input)
    if not any(train.n_spikes for train in population.values()):
        raise InputError("These units have no spikes to learn from; choose others.")

    def run(work: Callable[..., Any], tasks: dict[str, tuple[Any, ...]]) -> dict[str, Any]:
        done = {}
        for name, found in _batch.run(work, tasks, jobs, executor):
            done[name] = found
            if progress:
                progress(len(done), len(tasks))
        return done

    try:
        with threadpool_limits(1):  # the matrices are too small to share out
            if isinstance(given, Signal):
                return fit_path(population, input, given.circular, run)
            return fit_labels(population, input, Design.of(population, input, _FEWEST_TRIALS))
    except InputError as error:
        raise InputError(f"The input {input!r}: {error}") from None
