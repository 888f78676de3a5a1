"""Reading large files."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import io, sparse

from tests.benchmarks.harness import main, python, report

# pandas parses on every core, so Arrow may too.
READY = "import os, pandas, pyarrow; pyarrow.set_cpu_count(os.cpu_count()); pp.read"


def long_table():
    rng, count = np.random.default_rng(0), 5_000_000
    times = np.cumsum(rng.exponential(1e-3, count))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spikes.csv")
        frame = pd.DataFrame({"unit": rng.integers(200, size=count), "time_s": times})
        frame.to_csv(path, index=False, float_format="%.5f")
        idle = python(READY, "")[1]
        ours, memory = min(python(READY, f"pp.read({str(path)!r})") for _ in range(3))
        peer = min(python(READY, f"pandas.read_csv({str(path)!r})")[0] for _ in range(3))
        growth = (memory - idle) / path.stat().st_size
    report("5 million rows: memory over the file's size", f"{growth:.1f}", "at most 8", growth <= 8)
    report(
        "5 million rows: time; over that of pandas",
        f"{ours:.2f} s; {ours / peer:.1f}",
        "at most 3",
        ours <= 3 * peer,
    )


def sparse_matrix():
    matrix = sparse.random_array((200, 3_600_000), density=3e-4, rng=0).astype(bool).astype(float)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "raster.mat")
        io.savemat(path, {"raster": matrix}, do_compression=True)
        took, memory = python(
            READY, f"assert len(pp.read({str(path)!r}, sampling_rate=1000)) == 200"
        )
        growth = memory - python(READY, "")[1]
    report("a sparse 200 by 3.6 million", f"{took:.2f} s, {growth / 1e6:.0f} MB")


if __name__ == "__main__":
    main(long_table, sparse_matrix)
