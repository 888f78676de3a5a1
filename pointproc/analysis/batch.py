"""Analysing many units: in turn, on this machine's cores, or on any executor."""

from collections.abc import Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from typing import Any

import loky
import xarray as xr
from threadpoolctl import threadpool_limits

from pointproc._errors import FileError, InputError
from pointproc.analysis.unit import Nodes, analyze_unit, failure
from pointproc.estimators import Estimator

_IN_FLIGHT = 1024
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run(
    units: Mapping[str, Nodes], estimator: Estimator, seed: int, jobs: int | None, executor: Any
) -> Iterator[tuple[str, Nodes]]:
    """Each unit's results, as they finish."""
    workers = min(jobs or loky.cpu_count(), len(units))
    if executor is None and workers <= 1:
        for name, given in units.items():
            yield name, analyze_unit(given, estimator, seed)
        return
    # The longest first, so that no worker is left with one at the end.
    waiting = iter(sorted(units, key=lambda name: -units[name]["spikes"].sizes["spike"]))
    running: dict[futures.Future[Nodes], str] = {}
    with _pool(executor, workers) as pool, threadpool_limits(1):
        try:
            while True:
                for name in islice(
                    waiting, (_IN_FLIGHT if executor else 2 * workers) - len(running)
                ):
                    running[pool.submit(analyze_unit, units[name], estimator, seed)] = name
                if not running:
                    return
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    name = running.pop(future)
                    yield name, _outcome(future, units[name])
        except (futures.BrokenExecutor, futures.CancelledError) as error:
            raise FileError(
                "The workers stopped, perhaps for lack of memory. Run it again with fewer jobs; "
                "with --out or checkpoint=, the finished units are kept."
            ) from error
        finally:
            for future in running:
                future.cancel()


def _outcome(future: futures.Future[Nodes], given: Nodes) -> Nodes:
    try:
        return future.result()
    except (futures.BrokenExecutor, futures.CancelledError):
        raise
    except Exception as error:  # such as a unit that killed every worker that tried it
        summary = failure(error) | {"n_spikes": given["spikes"].sizes["spike"], "warnings": []}
        return {"": xr.Dataset(attrs=summary)} | given


@contextmanager
def _pool(executor: Any, workers: int) -> Iterator[futures.Executor]:
    if hasattr(executor, "get_executor"):  # a Dask client
        yield executor.get_executor(pure=False)
    elif hasattr(executor, "submit"):
        yield executor
    elif executor is not None:
        raise InputError("executor must be a concurrent.futures executor or a Dask client.")
    else:
        # Unlike the standard pool, loky needs no main guard and carries plugins from a script.
        pool = loky.ProcessPoolExecutor(workers, env=ONE_THREAD)
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
