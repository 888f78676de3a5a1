"""Running many tasks: in turn, on this machine's cores, or on any executor; and their progress."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

import loky
from threadpoolctl import threadpool_limits

from pointproc._errors import FileError, InputError

Result = TypeVar("Result")
Progress = Callable[[int, int], object]  # called with the numbers of finished steps and of all

_LONG = 2.0  # seconds, after which a call that shows its own progress begins to
# Work that is one step of something larger shows no progress of its own.
_is_a_step: ContextVar[bool] = ContextVar("pointproc_is_a_step", default=False)

_IN_FLIGHT, _FEW = 1024, 64
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# The C library otherwise hands each large temporary array back to the system, only to ask again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}


def run(
    work: Callable[..., Result],
    tasks: Mapping[str, tuple[Any, ...]],
    jobs: int | None,
    executor: Any,
    on_error: Callable[[str, Exception], Result] | None = None,
) -> Iterator[tuple[str, Result]]:
    """`work(*arguments)` for each task, as they finish. They are begun in the order given.

    `on_error` gives the result of a task that failed, such as one that killed every worker.
    """
    workers = min(jobs or loky.cpu_count(), len(tasks))
    if executor is None and workers <= 1:
        for name, arguments in tasks.items():
            yield name, _as_a_step(work, *arguments)
        return
    waiting = iter(tasks)
    running: dict[futures.Future[Result], str] = {}
    most = _IN_FLIGHT if executor else 2 * workers
    with _pool(executor, workers) as pool, threadpool_limits(1):
        try:
            while True:
                for name in islice(waiting, most - len(running)):
                    running[pool.submit(_as_a_step, work, *tasks[name])] = name
                if not running:
                    return
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    name = running.pop(future)
                    yield name, _outcome(future, name, on_error)
        except (futures.BrokenExecutor, futures.CancelledError) as error:
            raise FileError(
                "The workers stopped, perhaps for lack of memory. Run it again with fewer jobs; "
                "with --out or checkpoint=, an analysis keeps its finished units."
            ) from error
        finally:
            for future in running:
                future.cancel()


def next_few(items: Iterator[Result]) -> list[Result]:
    """Enough tasks to keep workers busy, where all at once would take too much memory."""
    return list(islice(items, _FEW))


def _as_a_step(work: Callable[..., Result], *arguments: Any) -> Result:
    with _within_a_step():
        return work(*arguments)


@contextmanager
def _within_a_step() -> Iterator[None]:
    token = _is_a_step.set(True)
    try:
        yield
    finally:
        _is_a_step.reset(token)


def _outcome(
    future: futures.Future[Result], name: str, on_error: Callable[[str, Exception], Result] | None
) -> Result:
    try:
        return future.result()
    except (futures.BrokenExecutor, futures.CancelledError):
        raise
    except Exception as error:
        if on_error is None:
            raise
        return on_error(name, error)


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
        pool = loky.ProcessPoolExecutor(workers, env=ONE_THREAD | _KEEP_MEMORY)
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


@contextmanager
def counting(title: str, total: int, progress: Progress | None) -> Iterator[Callable[[], None]]:
    """Give the function to call after each of up to `total` steps.

    The count goes to a user's `progress`, or else to a bar that appears once the work proves long.
    """
    if progress is not None and not callable(progress):
        raise InputError(
            "progress is called with the numbers of finished steps and of all; pass a function, "
            "such as print, or lambda finished, total: None to show nothing."
        )
    shown = progress_bar(title, delay=_LONG) if progress is None else nullcontext(progress)
    with shown as report, _within_a_step():
        finished = 0

        def step() -> None:
            nonlocal finished
            finished += 1
            report(finished, total)

        report(finished, total)
        yield step
        if finished < total:
            report(total, total)


def progress_bar(title: str, *, delay: float = 0.0) -> AbstractContextManager[Progress]:
    """Show progress from `delay` seconds on, in a terminal or a notebook, and never in a log."""
    if not _is_a_step.get():
        if sys.stderr is not None and sys.stderr.isatty():
            return _terminal_bar(title, delay)
        if "ipykernel" in sys.modules:
            return _notebook_line(title, delay)
    return nullcontext(lambda finished, total: None)


@contextmanager
def _terminal_bar(title: str, delay: float) -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # what goes to a file must still go there
        # The pace is that of the whole run: one unit can outlast rich's default of 30 s.
        speed_estimate_period=math.inf,
    )
    task = bar.add_task(title, total=None)
    # A timer starts it, since the first step alone may be long.
    timer = threading.Timer(delay, bar.start)
    timer.start()
    if not delay:
        timer.join()
    try:
        yield lambda finished, total: bar.update(task, completed=finished, total=total)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()


@contextmanager
def _notebook_line(title: str, delay: float) -> Iterator[Progress]:
    """A count that overwrites itself, since a notebook cannot move the cursor as a bar needs."""
    due = time.monotonic() + delay
    line = ""

    def report(finished: int, total: int) -> None:
        nonlocal line
        if time.monotonic() >= due:
            line = f"{title} {finished}/{total}"
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
