"""What a whole analysis costs: the processor's time on one core, beside the release's."""

import numpy as np

from tests.benchmarks.harness import beside_release, main, python, report

# Each setup ends with a small run, so that compiling is not timed.
_SETUP = """
import numpy, tempfile
from tests.driven_neurons import filtered
def whole(units):
    with tempfile.TemporaryDirectory() as folder:
        for name, train in units.items():
            pp.write_report(pp.analyze({name: train}, jobs=1), f"{folder}/{name}.html")
"""
_CORTEX = """
cortex = shared.module("cortex")
others = {"it": cortex.temporal_cortex()["it_3"], "place": cortex.open_field()["place_1"]}
whole({name: unit.as_recorded() for name, unit in others.items()})
units = {name: unit.as_recorded() for name, unit in cortex.units().items()}
"""
_SURVEY = """
neurons = shared.module("survey").neurons()
whole({name: pp.SpikeTrain(neurons[name]) for name in ("grasshopper_1", "visual_9")})
units = {name: pp.SpikeTrain(times) for name, times in neurons.items()}
"""
_DRIVEN = {
    "a filtered stimulus": "filtered(numpy.random.default_rng(0), 60)[1]",
    "a place cell": "shared.module('cortex').open_field()['place_0'].as_recorded()",
    "a unit in trials": "shared.module('cortex').temporal_cortex()['it_12'].as_recorded()[:150]",
    "a grasshopper": "(case := shared.module('driven').grasshopper(1)).trials(case.fit)",
}


def _times_as_fast(what, setup, work, least=1, **release):
    before, now = beside_release(_SETUP + setup, work, **release)
    report(what, f"{now:.0f} s")
    measured = f"{before:.0f} s: {before / now:.2f}"
    report("  the release's; times as fast", measured, f"{least} at least", before >= least * now)


def cortex():
    _times_as_fast("the 18 sparse neurons", _CORTEX, "whole(units)", 5, commit="33dda90")


def survey():
    _times_as_fast("the 37 neurons at rest", _SURVEY, "whole(units)", 3, commit="33dda90")


def small_units():
    setup = "units = {str(n): pp.PoissonProcess(5).simulate(19, rng=n) for n in range(1000)}\n"
    setup += "pp.analyze(pp.PoissonProcess(5).simulate(19, rng=1000))"
    _times_as_fast("1,000 units of 20 spikes, with no report", setup, "pp.analyze(units, jobs=1)")


def simulation():
    for what, make in _DRIVEN.items():
        setup = f"{_SETUP}train = {make}\nmodel = pp.fit(train)\n"
        setup += "count = model.simulate(like=train, rng=1).n_spikes"
        before, now = beside_release(setup, "model.simulate(like=train, rng=1)", "count")
        report(f"simulating a spike of {what}", f"{1e3 * now:.2g} ms", "under 0.1", now < 1e-4)
        report(f"{what}: times as fast", f"{before / now:.2f}", "1 at least", before >= now)


def growth():
    setup = _SETUP + "from tests.trial_neurons import objects\nrng = numpy.random.default_rng(0)\n"
    sized = "make = lambda size: {}\nwhole({{'a': make(0.5)}})\nunits = {{'a': make({})}}"
    makers = {
        "duration, with an input": "filtered(rng, int(120 * size))[1]",
        "duration, with none": "filtered(rng, int(120 * size))[1].without_inputs()",
        "trials": "objects(rng, int(300 * size))[0]",
    }
    for what, make in makers.items():
        short, long = (
            python(setup + sized.format(make, size), "whole(units)", clock="process_time")
            for size in (1, 10)
        )
        ratios = np.divide(long, short)
        measured = f"{long[0]:.0f} s; {ratios[0]:.1f}, {ratios[1]:.1f}"
        report(f"ten times the {what}: time, memory", measured, "10 at most", ratios.max() <= 10)


if __name__ == "__main__":
    main(cortex, survey, small_units, simulation, growth)
