"""The recordings, chains and peers that lie in `../shared`, read in place."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
RECORDINGS = SHARED / "recordings"
ABSENT = "needs the recordings and benchmarks in ../shared, which are not part of the project"

needs_shared = pytest.mark.skipif(not RECORDINGS.is_dir(), reason=ABSENT)


def module(name):
    """One of the modules in `../shared/benchmarks`."""
    folder = str(SHARED / "benchmarks")
    if folder not in sys.path:
        sys.path.append(folder)
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return importlib.import_module(name)
    finally:
        sys.dont_write_bytecode = before


def chain(name, count, seed):
    """The intervals of one of the shared chains."""
    return module("chains").CHAINS[name](count, np.random.default_rng(seed))[0]
