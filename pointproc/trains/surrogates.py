"""Stand-ins for an input, which show what a model does without it."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.trains.inputs import Input, Inputs, restored
from pointproc.trains.record import MOST_CHANNELS, Record
from pointproc.trains.spike_train import SpikeTrain
from pointproc.trains.trials import Train, Trials

_BLOCKS = 100
_MOST_MATCHES = 50_000  # samples among which the next block is sought
_FAR = 10  # times the time that the windows and the events span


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
    """For each window: a signal held at its mean, or the same events put off until long after."""
    inputs = [part.inputs[name] for part in train.parts]
    first = inputs[0]
    if first.kind == "events":
        limits = [
            part.stop - given.times[:1] for part, given in zip(train.parts, inputs, strict=True)
        ]
        delay = _FAR * (np.abs(np.concatenate(limits)).max(initial=0) + train.duration)
        return [restored("events", given.record, given.offset - delay, "") for given in inputs]
    mean = np.nanmean(first.record.frames, axis=0)
    steady = {
        record: Record.of(record.times, np.broadcast_to(mean, record.frames.shape))
        for record in {given.record for given in inputs}
    }
    return [restored(given.kind, steady[given.record], given.offset, "") for given in inputs]


def scrambled(train: Train, name: str, rng: np.random.Generator) -> list[Input]:
    """For each window, an input of like values that tells nothing of the spikes.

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
    return Record.of(record.times, record.frames[_matched_blocks(record, rng)])


def _matched_blocks(record: Record, rng: np.random.Generator) -> Integers:
    """Samples for a block bootstrap, in which each block begins at about the value that the last
    one reached. A jump would seem a vast speed to a model that reads how a signal changes."""
    count = len(record.times)
    values = np.nan_to_num(floats(record.values[:, :MOST_CHANNELS]))
    values /= values.std(axis=0) + 1e-300
    typical = max(count // _BLOCKS, 1)
    order = np.empty(count, np.int64)
    done = 0
    while done < count:
        length = min(int(rng.integers(typical // 2, 3 * typical // 2 + 1)) or 1, count - done)
        starts = rng.integers(count - length + 1, size=min(count, _MOST_MATCHES))
        distances = np.zeros(len(starts))
        if done:
            following = min(order[done - 1] + 1, count - 1)
            distances += ((values[starts] - values[following]) ** 2).sum(axis=1)
            distances[np.abs(starts - following) < typical] = np.inf
        distances[np.abs(starts - done) < typical] = np.inf  # that would be the real signal
        order[done : done + length] = starts[distances.argmin()] + np.arange(length)
        done += length
    return order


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
