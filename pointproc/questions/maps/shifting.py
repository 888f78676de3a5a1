"""Is a unit tuned? Its spikes are shifted against the input, which keeps all that is slow in both.

Every shift is allowed, forward or with time reversed. Leaving out the short ones, as is usual,
gives too many false finds where the input is slow.
"""

from collections.abc import Callable

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.questions.maps.grid import Grid
from pointproc.questions.maps.levels import blocks_of

MOST_SHIFTS = 999
_AT_ONCE = 111
_ENOUGH = 20  # that do as well, after which the test stops (Besag and Clifford, 1991)
_WIDTHS = (0.035, 0.06, 0.11)  # as shares of the arena's side
_PIECES, _MANY_CHANGES = 4, 40
_FORGOTTEN = 0.1  # a signal's correlation with its own past
_NEIGHBOURS = 10
FEWEST_BLOCKS = 8  # two labels in fewer have too few orders for a p-value under 5%
_MOST_PLACES = 4_000_000  # of spikes, at once

Rearranging = Callable[[np.random.Generator, int], Integers]  # the cells of the spikes, so often


def shifted(cells: Integers, steps: Integers, n_pieces: int) -> Rearranging:
    """For spikes in these steps, of an input that is in these cells. Pieces shift apart."""
    pieces = np.array_split(cells, n_pieces)
    lengths = np.array(list(map(len, pieces)))
    starts = lengths.cumsum() - lengths
    piece_of = starts.searchsorted(steps, "right") - 1
    twice_each_way = np.concatenate([np.r_[x, x, x[::-1], x[::-1]] for x in pieces])

    def draw(rng: np.random.Generator, count: int) -> Integers:
        size = count, n_pieces
        shifts = 3 * starts + rng.integers(lengths, size=size)
        shifts += 2 * lengths * rng.integers(2, size=size)
        places: Integers = twice_each_way[shifts[:, piece_of] + steps]
        return places

    return draw


def pieces_for(values: Floats, circular: bool) -> int:
    """One shift of a periodic signal only moves a field, so one that changes often gets several."""
    is_quick = steps_to_forget(values, circular) * _MANY_CHANGES <= len(values)
    return _PIECES if is_quick else 1


def steps_to_forget(values: Floats, circular: bool) -> int:
    """After which a signal is unlike itself; a tenth of its length at most."""
    if not len(values):
        return 1
    waves = np.exp(1j * values) if circular else values
    waves = waves - waves.mean(axis=0)
    waves /= np.linalg.norm(waves, axis=0) * np.sqrt(waves.shape[1]) + 1e-300
    lag, longest = 1, len(values) // 10
    while lag < longest and np.vdot(waves[:-lag], waves[lag:]).real > _FORGOTTEN:
        lag = min(2 * lag, longest)
    return lag


def shuffled(cells: Integers, steps: Integers) -> Rearranging:
    """The same for trials. A block of one condition is moved whole."""
    blocks = blocks_of(cells)
    return lambda rng, count: cells[nearby_orders(blocks, cells.max() + 1, rng, count)[:, steps]]


def nearby_orders(
    blocks: Integers, n_levels: int, rng: np.random.Generator, count: int
) -> Integers:
    """Orders of the trials in which blocks change places only with their neighbours.

    So a mix of conditions that changes slowly stays as it is, and drift does not pass for tuning.
    """
    n_blocks = int(blocks.max()) + 1
    n_groups = max(n_blocks // max(_NEIGHBOURS, 2 * n_levels), 1)
    places = np.arange(n_blocks) * n_groups // n_blocks + rng.random((count, n_blocks))
    return np.argsort(places[:, blocks], axis=1, kind="stable")


def p_value(
    grid: Grid,
    cells: Integers,
    amounts: Floats,
    occupancy: Floats,
    rearranged: Rearranging,
    rng: np.random.Generator,
) -> float:
    """The chance of as much information, for spikes of these weights in these cells."""
    share = (occupancy / occupancy.sum()).astype(np.float32)
    nearby = [grid.smoothed(share, width) + np.float32(1e-12) for width in _WIDTHS]

    def informations(places: Integers) -> Floats:
        """For each row, the mean of the log of Skaggs's information over the widths."""
        flat = (places + grid.size * np.arange(len(places))[:, None]).ravel()
        counts = np.bincount(flat, np.tile(amounts, len(places)), grid.size * len(places))
        counts = counts.reshape(len(places), -1).astype(np.float32)
        total = np.zeros(len(places))
        for width, time in zip(_WIDTHS, nearby, strict=True):
            rates = grid.smoothed(counts, width) / time + np.float32(1e-12)
            means = rates @ share
            total += np.log(
                np.maximum((rates * np.log(rates)) @ share / means - np.log(means), 1e-9)
            )
        return floats(total)

    observed = informations(cells[None])[0] - 1e-4  # so that rounding does not break a tie
    at_once = int(np.clip(_MOST_PLACES // len(cells), 1, _AT_ONCE))
    n_tried = n_as_good = 0
    while n_tried < MOST_SHIFTS:
        count = min(at_once, MOST_SHIFTS - n_tried)
        so_far = n_as_good + np.cumsum(informations(rearranged(rng, count)) >= observed)
        if so_far[-1] >= _ENOUGH:
            return _ENOUGH / (n_tried + 1 + int(so_far.searchsorted(_ENOUGH)))
        n_tried, n_as_good = n_tried + count, int(so_far[-1])
    return (n_as_good + 1) / (MOST_SHIFTS + 1)
