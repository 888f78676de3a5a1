"""How much of the truth each 95% band holds, and its width beside the textbook's.

The methods were chosen on filtering neurons of seeds under 100, and random ones under 2000.
"""

import numpy as np
import pandas as pd

import pointproc as pp
from tests import shared
from tests.benchmarks.claims import _share_inside, _true_filter, _true_tuning
from tests.benchmarks.harness import main, over, report
from tests.filtering_neurons import NEURONS, STIMULI, filtering, true_filter
from tests.random_neurons import neuron

LEAST, MOST = 0.92, 0.98
WIDEST = 1.1  # times the textbook's width


def _report_held(what, shares):
    held = np.mean(shares)
    measured = f"{held:.1%} of {len(shares)} curves"
    report(what, measured, f"{LEAST:.0%} to {MOST:.0%}", LEAST <= held <= MOST)


def textbook():
    """On neurons for which the textbook's band is right."""
    sharpness = shared.module("sharpness")
    for kind in (sharpness.filter_band, sharpness.tuning_band):
        held, widths = np.transpose([kind(seed) for seed in range(8)])
        _report_held(f"{kind.__name__}: held", held)
        width = widths.mean()
        report(f"{kind.__name__}: width", f"{width:.2f}", f"at most {WIDEST}", width <= WIDEST)


def _held_of_filter(stimulus, kind, seed):
    cell = filtering(stimulus, kind, seed)
    found = pp.response(pp.fit(cell.train), cell.train, "x")
    return _share_inside(found, true_filter(cell, found["lag"].values))


def filters():
    """Every kind of stimulus with every kind of neuron."""
    cases = [(each, kind, seed) for each in STIMULI for kind in NEURONS for seed in range(100, 106)]
    table = pd.DataFrame(cases, columns=["stimulus", "neuron", "seed"])
    table["held"] = over(_held_of_filter, cases)
    for column in ("stimulus", "neuron"):
        for name, own in table.groupby(column):
            _report_held(f"filter, {column}: {name}", own["held"])


def _held_of_random(seed):
    truth = neuron(seed)
    train, rows = truth.train, []
    model = pp.fit(train, "adaptive") if train.input_names else None
    # Only a Poisson neuron's log rate has its clock's filter.
    has_filter = truth.shape == 1 and not truth.correlation and truth.filter is not None
    for name, given in train.inputs.items():
        if given.kind == "signal":
            found = pp.tuning(model, train, name)
            rows.append(("tuning", _share_inside(found, _true_tuning(truth, name, found))))
        if name == "decoy" or has_filter:
            found = pp.response(model, train, name)
            rows.append(("filter", _share_inside(found, _true_filter(truth, name, found))))
    return rows


def random_neurons():
    """Those of the benchmark `claims` that are one long recording."""
    found = over(_held_of_random, [(seed,) for seed in range(2000, 2300, 2)])
    table = pd.DataFrame([row for rows in found for row in rows], columns=["band", "held"])
    for band, own in table.groupby("band"):
        _report_held(f"{band}, random neurons", own["held"])


if __name__ == "__main__":
    main(textbook, filters, random_neurons)
