"""Stand-ins for an input, which show what a model does without it."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.trains.inputs import Events, Input, Inputs, restored
from pointproc.trains.record import Record
from pointproc.trains.spike_train import SpikeTrain
from pointproc.trains.trials import Train, Trials

_BLOCKS = 100
_LONG_AGO = 1e6  # times the recording's duration


def with_surrogates(train: Train, surrogates: Mapping[str, Sequence[Input]]) -> Train:
    """The train with other inputs under some names. Each has an entry for every window."""
    parts = [
        part.replacing(
            inputs=Inputs({**part.inputs, **{k: v[place] for k, v in surrogates.items()}})
        )
        for place, part in enumerate(train.parts)
    ]
    return Trials(parts) if isinstance(train, Trials) else parts[0]


def held_steady(train: Train, name: str) -> list[Input]:
    """For each window: a signal held at its mean, or events that were over long ago."""
    first = train.parts[0].inputs[name]
    if first.kind == "events":
        # Two of them, for a rate that looks at the last cycle.
        times = -_LONG_AGO * train.duration * floats([2, 1])
        return [Events(times)] * len(train.parts)
    mean = np.nanmean(first.record.frames, axis=0)
    inputs = [part.inputs[name] for part in train.parts]
    steady = {
        record: Record.of(record.times, np.broadcast_to(mean, record.frames.shape))
        for record in {given.record for given in inputs}
    }
    return [restored(given.kind, steady[given.record], given.offset, "") for given in inputs]


def scrambled(train: Train, name: str, rng: np.random.Generator) -> list[Input]:
    """For each window, an input with the same values that tells nothing of the spikes.

    The windows swap their inputs. Signals and events are also cut into blocks of random lengths
    and put together in another order, since a mere shift would leave a rhythm as it is.
    """
    parts = train.parts
    donors = [parts[place] for place in rng.permutation(len(parts))]
    if parts[0].inputs[name].kind in ("label", "value"):
        return [donor.inputs[name] for donor in donors]
    shuffled: dict[tuple[Record, int], Record] = {}
    showings: Counter[tuple[Record, float]] = Counter()
    found = []
    for part, donor in zip(parts, donors, strict=True):
        given = donor.inputs[name]
        # Each showing of one stimulus is shuffled anew, unless the copies would be movies.
        begins = (given.record, donor.start + given.offset)
        showings[begins] += not given.record.is_movie
        key = (given.record, showings[begins])
        if key not in shuffled:
            shuffled[key] = _shuffled(given, donor, rng)
        offset = given.offset + donor.start - part.start
        found.append(restored(given.kind, shuffled[key], offset, ""))
    return found


def _shuffled(given: Input, window: SpikeTrain, rng: np.random.Generator) -> Record:
    record = given.record
    if given.kind == "events":
        limits = np.r_[record.times, window.start + given.offset, window.stop + given.offset]
        moved = _in_shuffled_blocks(record.times, limits.min(), limits.max(), rng)
        return Record.of(np.sort(moved), record.values)
    count = len(record.times)
    order = np.argsort(_in_shuffled_blocks(floats(np.arange(count)), 0, count, rng))
    return Record.of(record.times, record.frames[order])


def _in_shuffled_blocks(
    times: Floats, start: float, stop: float, rng: np.random.Generator
) -> Floats:
    """Where each time lies once the span is cut into blocks, and those are shuffled."""
    starts = np.r_[start, np.sort(rng.uniform(start, stop, _BLOCKS - 1))]
    order = rng.permutation(_BLOCKS)
    lengths = np.diff(starts, append=stop)[order]
    new_starts = np.empty(_BLOCKS)
    new_starts[order] = start + np.cumsum(lengths) - lengths
    block = starts.searchsorted(times, "right") - 1
    return floats(times + (new_starts - starts)[block])
