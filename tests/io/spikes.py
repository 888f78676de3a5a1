"""Three neurons' spikes, in every shape that a file might hold them, and the check of a reading."""

import numpy as np

import pointproc as pp

RATE = 30_000
_draws = np.random.default_rng(5)
SAMPLES = [np.cumsum(_draws.integers(200, 4000, count)) for count in (40, 25, 33)]
TRAINS = [samples / RATE for samples in SAMPLES]
_order = np.argsort(np.concatenate(SAMPLES), kind="stable")
TICKS = np.concatenate(SAMPLES)[_order]
TIMES = TICKS / RATE
IDS = np.repeat([2, 5, 9], [len(train) for train in TRAINS])[_order]


def assert_read(source, names=None, *, origin=0.0, trains=TRAINS, **options):
    units = pp.read(source, **options)
    assert list(units) == (names or list(units))
    assert len(units) == len(trains)
    for unit, times in zip(units.values(), trains, strict=True):
        np.testing.assert_allclose(unit.times + origin, times, atol=2e-6, rtol=0)
    return next(iter(units.values())).notes


def cells(items):
    array = np.empty(len(items), object)
    for place, item in enumerate(items):
        array[place] = item
    return array


def write(path, lines):
    path.write_text("\n".join(map(str, lines)) + "\n", "utf-8")
    return path
