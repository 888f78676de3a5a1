"""Archives and analyses of many units.

python -m tests.benchmarks.scale [archives] [workers] [units]
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import pointproc as pp
from tests import shared
from tests.benchmarks.harness import main, python, report, seconds, span

ADAPTING = pp.CopulaProcess(stats.gamma(4, scale=0.01), pp.copulas.Gaussian(-0.5))


def population(count, intervals):
    return {f"u{seed}": ADAPTING.simulate(intervals, rng=seed) for seed in range(count)}


def archives():
    many = population(1000, 5000)
    sets = {
        "1,000 simulated units": many,
        "the same on a 30 kHz clock": {
            k: pp.SpikeTrain(np.unique(np.round(t.times * 3e4)) / 3e4) for k, t in many.items()
        },
        **{
            name: pp.read(shared.RECORDINGS / name)
            for name in ("punit_long.npy", "three_units.nwb", "purkinje.csv", "grasshopper_1.txt")
        },
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sizes = []
        for number, (what, units) in enumerate(sets.items()):
            pp.save(units, folder / str(number))
            np.savez_compressed(
                folder / "peer.npz", **{key: train.times for key, train in units.items()}
            )
            peer, ours = (
                (folder / file).stat().st_size for file in ("peer.npz", f"{number}/spikes.parquet")
            )
            whole = sum(file.stat().st_size for file in (folder / str(number)).iterdir())
            report(
                f"spike table over .npz, {what} (whole archive {whole / peer:.2f})",
                f"{ours / peer:.2f}",
                "<= 1",
                ours <= peer,
            )
            sizes.append(whole / peer)
        report("an archive's size over a compressed `.npz`", span(sizes, ".2f"))
        one, everything = (
            seconds(lambda: pp.load(folder / "0", unit="u500")),
            seconds(lambda: pp.load(folder / "0")),
        )
        report("loading one unit of 1,000, over loading all", f"{one / everything:.3f}")


def workers():
    units = population(40, 1000)
    pp.analyze(units["u0"])
    one, two = (seconds(lambda jobs=jobs: pp.analyze(units, jobs=jobs), 1) for jobs in (1, 2))
    report(
        "two workers against one, 40 units",
        f"{one / two:.2f} times as fast",
        ">= 1.7",
        one / two >= 1.7,
    )


def units():
    """The whole command, with its archive and report. The quickest estimator stores as much."""
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (50, 500):
            pp.save(population(count, 500), f"{folder}/in{count}")
            arguments = [
                "analyze",
                f"{folder}/in{count}",
                "--out",
                f"{folder}/out{count}",
                "--estimator",
                "poisson",
                "--jobs",
                "1",
            ]
            peaks.append(
                python(
                    "from pointproc.cli import main", f"main({arguments}, standalone_mode=False)"
                )[1]
            )
        page = Path(folder, "out500/report.html").stat().st_size
    ratio = peaks[1] / peaks[0]
    report(
        "peak memory of 500 units; over that of 50",
        f"{peaks[1] / 1e6:.0f} MB; {ratio:.2f}",
        "<= 2",
        ratio <= 2,
    )
    report("report of 500 units", f"{page / 1e6:.0f} MB")


if __name__ == "__main__":
    main(archives, workers, units)
