"""Is a unit tuned? Its spikes are shifted against the input, which keeps all that is slow in both.

Every shift is allowed, forward or with time reversed. Leaving out the short ones, as is usual,
gives too many false finds where the input is slow.
"""

from collections.abc import Callable

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.questions.maps.grid import Grid

MOST_SHIFTS = 999
_AT_ONCE = 111
_ENOUGH = 20  # that do as well, after which the test stops (Besag and Clifford, 1991)
_WIDTHS = (0.035, 0.06, 0.11)  # as shares of the arena's side
_MOST_PLACES = 4_000_000  # of spikes, at once

Rearranging = Callable[[np.random.Generator, int], Integers]  # the cells of the spikes, so often


def shifted(cells: Integers, steps: Integers) -> Rearranging:
    """For spikes in these steps, of an input that is in these cells."""
    twice_each_way = np.concatenate([cells, cells, cells[::-1], cells[::-1]])

    def draw(rng: np.random.Generator, count: int) -> Integers:
        shifts = rng.integers(len(cells), size=count) + 2 * len(cells) * rng.integers(2, size=count)
        return twice_each_way[shifts[:, None] + steps]

    return draw


def shuffled(cells: Integers, steps: Integers) -> Rearranging:
    """The same for trials whose conditions came in a random order."""
    return lambda rng, count: rng.permuted(np.tile(cells, (count, 1)), axis=1)[:, steps]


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
