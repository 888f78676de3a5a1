"""Compiling loops on a second core during the first run, while the analysis compiles others.

Both write to Numba's cache, and each loop is looked for there when it is first called.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# The cache's files for a loop of every analysis, and for one of a driven neuron's figures.
_OF_ANY_RUN, _OF_FIGURES = "*count_lower-*.nbi", "simulation*/**/loops.walk-*.nbi"


@contextmanager
def in_background(*, jobs: int | None, with_figures: bool) -> Iterator[None]:
    """Meanwhile, another process compiles, if there is need and a core to spare."""
    if jobs == 1 or _is_compiled(_OF_FIGURES if with_figures else _OF_ANY_RUN) or _cores() == 1:
        yield
        return
    # -P keeps the user's folder off the path, where a file might shadow a module.
    command = [sys.executable, "-P", "-m", __name__]
    silent = subprocess.DEVNULL  # whatever fails there is compiled here, and reported here
    with subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent) as helper:
        try:
            yield
        finally:
            helper.kill()


def _is_compiled(pattern: str) -> bool:
    """Or else cached somewhere that only Numba knows, as for an install that cannot be written."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if not chosen and not os.access(_PACKAGE, os.W_OK):
        return True
    installed = (_PACKAGE / "_version.py").stat().st_mtime  # an upgrade leaves stale files
    return any(
        file.stat().st_mtime >= installed for file in Path(chosen or _PACKAGE).rglob(pattern)
    )


def _cores() -> int:
    import loky

    return int(loky.cpu_count())


def compile_loops() -> None:
    """Run small cases of the loops that an analysis needs late, in the order that it needs them."""
    import numpy as np

    import pointproc as pp
    from pointproc.processes.driven import compile_walk, slow_levels

    train = pp.PoissonProcess(10).simulate(100, rng=0)
    kernel = pp.fit(train, "kernel")
    kernel.rescale(train)
    slow_levels(np.zeros(2), np.arange(2))
    pp.validate(pp.PoissonProcess(10), train, rng=0)
    compile_walk()


if __name__ == "__main__":
    compile_loops()
