"""The compiled count behind the empirical copula."""

import numpy as np

from pointproc._arrays import Integers
from pointproc._compile import compiled


@compiled
def count_lower(ranks: Integers, tree: Integers, found: Integers) -> None:
    """For each rank, how many up to its place are no larger, by a Fenwick tree of zeros."""
    for place in range(len(ranks)):
        node = ranks[place] + 1
        while node < len(tree):
            tree[node] += 1
            node += node & -node
        node = ranks[place] + 1
        total = np.int64(0)
        while node > 0:
            total += tree[node]
            node -= node & -node
        found[place] = total
