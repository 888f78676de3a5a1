import gc
import os

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import pointproc as pp
from tests.strategies import ADAPTING

# Importing, compiling and drawing make many small objects, and few that only a collector can free.
gc.set_threshold(100_000, 20, 20)

# Derandomised, so that a statistical property sees the same examples in every run.
settings.register_profile(
    "seeded",
    max_examples=15,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_core():
    """The tests fill every core already, so only those that ask for workers start any."""
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"
    gc.freeze()  # spares the collector all that was imported
    with threadpool_limits(1):
        yield


@pytest.fixture
def rough_figures(monkeypatch):
    """Saved figures are drawn, but their panels are not spaced, which takes most of the time."""
    from matplotlib.figure import Figure

    save = Figure.savefig

    def save_as_it_stands(figure, *arguments, **options):
        figure.set_layout_engine(None)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", save_as_it_stands)


@pytest.fixture(scope="session")
def train():
    return ADAPTING.simulate(1000, rng=0)


@pytest.fixture(scope="session")
def result():
    """An analysis of a train, of trials and of an empty unit, with awkward names."""
    units = {
        "<script>alert(1)</script>": ADAPTING.simulate(400, rng=1),
        "=1+1": ADAPTING.simulate(duration=1, n_trials=20, rng=2),
        "../empty": pp.SpikeTrain([]),
    }
    with pytest.warns(pp.PointprocWarning, match="Too few spikes"):
        return pp.analyze(units, "kernel", jobs=1)
