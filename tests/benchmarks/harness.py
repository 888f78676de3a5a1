"""What the benchmarks share: choosing parts, running seeds in parallel, timing, reporting.

With `--write`, a figure also goes into `docs/benchmarks.md`, if the benchmark's own section there
has a row of that name.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import loky
from threadpoolctl import threadpool_limits

from pointproc._batch import ONE_THREAD
from tests import shared

RELEASE = "5a51420"
MANUAL = shared.ROOT / "docs/benchmarks.md"
_missed = []


def over(function, cases):
    """`function(*case)` for every case, on all cores."""
    pool = loky.get_reusable_executor(env=ONE_THREAD | {"PYTHONWARNINGS": "ignore"})
    return list(pool.map(function, *zip(*cases, strict=True)))


def seconds(work, repeats=3):
    """The shortest time of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@contextmanager
def released(commit):
    """A folder with a release's code, for `python` to run in."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "shared").symlink_to(shared.SHARED)
        archive = ["git", "archive", "--prefix=main/", commit]
        packed = subprocess.run(archive, cwd=shared.ROOT, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x"], cwd=folder, check=True, input=packed)
        yield Path(folder, "main")


def python(setup, work, folder=shared.ROOT, per="1", clock="perf_counter"):
    """Seconds that `work` takes, and peak bytes in memory, in a new interpreter.

    The seconds are read from `time.<clock>`, and divided by the expression `per`.
    """
    script = f"""
import time, warnings
import pointproc as pp
from tests import shared
warnings.simplefilter("ignore")
{setup}
start = time.{clock}()
{work}
took = (time.{clock}() - start) / {per}
# Unlike getrusage, this does not inherit the parent's peak.
print(took, *(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""
    done = subprocess.run(
        [sys.executable, "-c", script],
        check=True,
        stdout=subprocess.PIPE,
        cwd=folder,
        env=os.environ | ONE_THREAD,
    )
    took, kilobytes = map(float, done.stdout.split()[-2:])
    return took, 1024 * kilobytes


def beside_release(setup, work, per="1", commit=RELEASE):
    """The processor's seconds that `work` takes with the released code, and with today's."""
    # Side by side, so that they are equally disturbed.
    with released(commit) as folder, ThreadPoolExecutor(2) as pool:
        folders = (folder, shared.ROOT)
        # Both compile first. Otherwise one would lag, and end with the machine to itself.
        list(pool.map(lambda each: python(setup, "pass", each), folders))
        runs = [pool.submit(python, setup, work, each, per, "process_time") for each in folders]
        return [run.result()[0] for run in runs]


def report(what, measured, target="", met=True):
    mark = "" if not target else "met" if met else "MISSED"
    print(f"{what:<66} {measured:>24}  {target:<16} {mark}", flush=True)
    if not met:
        _missed.append(what)
    if "--write" in sys.argv:
        shown = measured if met else f"**{measured}**"
        page = with_figure(MANUAL.read_text("utf-8"), Path(sys.argv[0]).stem, what, shown)
        MANUAL.write_text(page, "utf-8")


def span(values, form):
    return f"{min(values):{form}} to {max(values):{form}}"


def sections(page):
    """Each section of the manual's page, with the benchmark that its command names, if any."""
    for section in re.split(r"(?m)^(?=## )", page):
        named = re.search(r"tests\.benchmarks\.([a-z_]+)", section)
        yield named and named[1], section


def with_figure(page, benchmark, what, shown):
    row = re.compile(rf"(?m)^\| {re.escape(what)} \|.*$")
    return "".join(
        row.sub(lambda _: f"| {what} | {shown} |", section) if name == benchmark else section
        for name, section in sections(page)
    )


def main(*parts):
    """Run the parts named on the command line, or all. The exit status is 1 after a miss."""
    if not shared.RECORDINGS.is_dir():
        print(f"Skipped: {shared.ABSENT}.")
        return
    known = {part.__name__: part for part in parts}
    named = [name for name in sys.argv[1:] if name != "--write"]
    if unknown := set(named) - set(known):
        sys.exit(f"Unknown parts {sorted(unknown)}; choose from {list(known)}.")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name in named or known:
            print(f"\n## {name}", flush=True)
            known[name]()
    sys.exit(bool(_missed))
