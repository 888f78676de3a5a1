"""A section of methods for a paper, which says only what a result shows to have been done."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from pointproc._words import duration_text, listed, rounded, time_text
from pointproc.analysis import wording
from pointproc.analysis.choice import ADAPTIVE, AFTERSHOCKS, CHANGING, STEADY, SWITCHING
from pointproc.analysis.events import all_are_events, of_events
from pointproc.analysis.results import (
    STIMULUS,
    Stages,
    has_model,
    hazards_are_final,
    maps_in,
    summary_of,
    units_of,
)
from pointproc.questions import effects
from pointproc.questions.connections.result import FALSE_DISCOVERIES
from pointproc.questions.maps.shifting import MOST_SHIFTS

_REFERENCES = {
    "Benedetto et al.": "Benedetto, Polito and Sacerdote, On firing rate estimation for dependent "
    "interspike intervals.",
    "Benjamini and Hochberg, 1995": "Benjamini and Hochberg (1995), J. R. Stat. Soc. B 57:289.",
    "Besag and Clifford, 1991": "Besag and Clifford (1991), Biometrika 78:301.",
    "Brown et al., 2002": "Brown et al. (2002), Neural Computation 14:325.",
    "Clark and West, 2007": "Clark and West (2007), Journal of Econometrics 138:291.",
    "Endres et al., 2008": "Endres et al. (2008), Advances in Neural Information Processing "
    "Systems 20.",
    "Müller and Watson, 2015": "Müller and Watson (2015), NBER Working Paper 21564.",
    "Ogata, 1988": "Ogata (1988), J. Am. Stat. Assoc. 83:9.",
    "Pei et al., 2021": "Pei et al. (2021), Neural Latents Benchmark, arXiv:2109.04463.",
    "Shao and Zhang, 2010": "Shao and Zhang (2010), J. Am. Stat. Assoc. 105:1228.",
    "Skaggs et al., 1993": "Skaggs et al. (1993), Advances in Neural Information Processing "
    "Systems 5.",
    "Zhang et al., 1998": "Zhang et al. (1998), Journal of Neurophysiology 79:1017.",
}
_MODELS = {
    STEADY: "A steady law gives the hazard of the next interspike interval, given any previous "
    "ones that it depends on (Benedetto et al.).",
    ADAPTIVE: "An adaptive law multiplies the hazard of an interval law by a gain, which is "
    "learnt from any inputs, the time and the neuron's own spikes by case-control logistic "
    "regression; and it corrects that for the long past by a regression on earlier rescaled "
    "intervals. Each part is kept only if it adds to the likelihood, held out or penalised.",
    CHANGING: "A law with a changing rate is a steady law of intervals on a clock whose "
    "speed is a penalised spline.",
    SWITCHING: "A model with hidden states switches between interval laws as a Markov chain.",
    AFTERSHOCKS: "In the ETAS model each event adds to the rate by a power law in time, scaled by "
    "the exponential of its mark (Ogata, 1988). It was fitted by maximum likelihood.",
}
_TESTS = {
    "uniformity": "uniformity (Kolmogorov-Smirnov)",
    "memory": "dependence at lags 1 to 10 (rank scores)",
    "stationarity": "stationarity (cumulative sums)",
    "inputs": "any effect left of the inputs (score tests)",
    "counts": "counts against the rate's integral at every scale (Poisson tests)",
    "rhythm": "a cycle of fixed period (Rayleigh's test)",
    "simulation": "the likeness of its simulations to the recording",
}
_BANDS = {"tuning": "Tuning curves", "response": "Filters", "field": "Receptive fields"}
_CONTRASTS = {
    "rate": "The rate is the spikes over the time observed",
    "variability": "Variability is the intervals' coefficient of variation",
    "serial_dependence": "Serial dependence is the correlation of successive intervals' normal "
    "scores. Windows that hold few spikes lower it, so any such were cut to as many expected "
    "spikes on both sides",
    "interval_law": "The interval laws were compared by the largest gap between their "
    "distribution functions",
}
Q_VALUES = "Q-values give the false discovery rate over units (Benjamini and Hochberg, 1995)."
_MOST_WARNINGS = 12

Section = dict[str, str]  # paragraphs, by their headings


def of_analysis(result: xr.DataTree) -> Section:
    """For all the units of what `analyze` gave."""
    units = list(units_of(result).values())
    with_model = [unit for unit in units if has_model(unit)]
    told = of_events if all_are_events([unit.attrs for unit in units]) else str
    paragraphs = {
        "Data": _data(result.attrs, units),
        "Responses": _responses(units),
        "Rate maps": of_maps(maps_in(result)),
        "Model": map(told, _model(result.attrs, with_model)),
        "Memory and drive": map(told, _findings(with_model)),
        "Tests": map(told, _tests(with_model)),
        "Many units": _many(units),
        "Warnings": warnings_in_words([note for unit in units for note in unit.attrs["warnings"]]),
    }
    return with_references({heading: " ".join(said) for heading, said in paragraphs.items()})


def of_connections(result: xr.Dataset) -> Section:
    """For what `connections` gave. An older result does not say how it was found."""
    about = result.attrs
    if "version" not in about:
        return {}
    lags = result["lag"].to_numpy()
    method = (
        f"The spikes of {result.sizes['source']} units were analysed with pointproc "
        f"{about['version']}{_with_seed(about)}. Each pair's cross-correlogram was counted in "
        f"{time_text(lags[1] - lags[0])} bins to {time_text(lags[-1])} on each side, "
        "without the bins at zero lag or in which the sorter was "
        "blind. It was modelled as a smooth or even baseline, times what any trials and the other "
        "units predict, plus a synaptic peak or dip in each direction. A strength is the target's "
        f"spikes added for each of the source's, with a {about['interval_method']}. A pair was "
        f"called connected at a false discovery rate of {FALSE_DISCOVERIES:.0%} (Benjamini and "
        "Hochberg, 1995). A peak that is even about zero lag was called common input."
    )
    notes = [*about.get("warnings", ()), *filter(None, [about.get("warning")])]
    return with_references({"Connections": method, "Warnings": " ".join(warnings_in_words(notes))})


def of_contrast(result: xr.Dataset) -> Section:
    """For what `contrast` gave, by unit. An older result does not say how it was found."""
    about = result.attrs
    if "version" not in about:
        return {}
    n_units = result.sizes["unit"]
    units = "one unit" if n_units == 1 else f"{n_units} units"
    said = [
        f"The firing of {units} was compared between two conditions with pointproc "
        f"{about['version']}{_with_seed(about)}.",
        *filter(None, [about.get("compared")]),
        *(_size_of_side(result, side) for side in ("first", "second")),
        *_stimulus(about),
    ]
    measured = result["difference"].notnull().any("unit").to_series()
    said += [f"{words}." for measure, words in _CONTRASTS.items() if measured[measure]]
    said.append(
        "Standard errors came from the slowest cosine components of each measure's terms, which "
        "allows for dependent intervals and for differences between trials (Müller and Watson, "
        "2015). A difference was tested by Welch's t, with a 95% confidence interval."
    )
    if measured["interval_law"]:
        said.append("The gap between the laws was tested by random rotations of those components.")
    if n_units > 1:
        said.append(Q_VALUES)
    warnings = " ".join(warnings_in_words(about["warnings"]))
    return with_references({"Contrast": " ".join(said), "Warnings": warnings})


def _size_of_side(result: xr.Dataset, side: str) -> str:
    spikes, trials, seconds = (
        _range(result[f"{side}_{key}"].values.tolist())
        for key in ("n_spikes", "n_trials", "duration")
    )
    within = f"{seconds} s" if trials == "1" else f"{trials} trials and {seconds} s"
    return f"In the {side}, a unit had {spikes} spikes in {within}."


def _stimulus(about: Any) -> Iterator[str]:
    if STIMULUS in about:
        yield f"The stimulus lasted {time_text(about[STIMULUS])}."


def with_references(paragraphs: Section) -> Section:
    """With a last paragraph of the works that they cite."""
    own = " ".join(text for heading, text in paragraphs.items() if heading != "Warnings")
    cited = " ".join(full for short, full in _REFERENCES.items() if short in own)
    return {heading: text for heading, text in (paragraphs | {"References": cited}).items() if text}


def _with_seed(about: Any) -> str:
    return f" (seed {about['seed']})" if "seed" in about else ""


def _range(values: Sequence[float], digits: int = 4) -> str:
    """As in "20", or "20 to 35"."""
    ends = min(values), max(values)
    texts = [str(end) if isinstance(end, int) else rounded(end, digits) for end in ends]
    return " to ".join(dict.fromkeys(texts))


def _data(about: Any, units: Sequence[xr.DataTree]) -> Iterator[str]:
    rows = [summary_of(unit) for unit in units]
    size = f"{_range([row['n_spikes'] for row in rows])} spikes"
    size = of_events(size) if all_are_events(rows) else size
    if durations := [row["duration_s"] for row in rows if "duration_s" in row]:
        ends = (duration_text(end, 4) for end in (min(durations), max(durations)))
        size += f" in {' to '.join(dict.fromkeys(ends)).replace(' s to ', ' to ')}"
    what = f"One unit ({size}) was" if len(rows) == 1 else f"{len(rows)} units ({size} each) were"
    version = json.loads(about["versions"])["pointproc"]
    yield f"{what} analysed with pointproc {version}{_with_seed(about)}."

    windows = [unit.children["windows"] for unit in units if "windows" in unit.children]
    if aligned := [unit.children["windows"] for unit in units if "psth" in unit.children]:
        fullest = max(aligned, key=lambda each: each.sizes["trial"])
        start, stop = (rounded(float(fullest[key].median()), 4) for key in ("start_s", "stop_s"))
        counts = _range([each.sizes["trial"] for each in aligned])
        event = fullest.attrs.get("event") or "their event"
        yield f"There were {counts} trials, as a rule from {start} to {stop} s around {event}."
    yield from _stimulus(about)
    if any(each.attrs["kind"] == "trials" for each in windows) and any(map(has_model, units)):
        yield "Whole windows were scored, with the wait for the first spike and any without one."
    ticks = [row["clock_tick_s"] for row in rows if row.get("clock_tick_s")]
    if ticks and any(map(has_model, units)):
        tick = " to ".join(dict.fromkeys(map(wording.tick_text, (min(ticks), max(ticks)))))
        yield f"Times were spread uniformly within the clock's tick of {tick}."
    for line in wording.shared_inputs(rows):
        yield f"Input {line}."
    if n_left_out := sum("error" in row for row in rows):
        yield f"No model could be fitted to {n_left_out} of them."


def _responses(units: Sequence[xr.DataTree]) -> Iterator[str]:
    if not any("response" in unit.attrs for unit in units):
        return
    yield (
        "A response was tested by the likelihood ratio of a change of rate, averaged over its "
        "times and lengths, against trials shifted circularly by random times. Its latency is the "
        "posterior median of a change point, with the shortest 95% credible interval. The PSTH is "
        "a posterior mean over piecewise exponential rates (after Endres et al., 2008), with a "
        "pointwise 95% credible band. A phase of the response is a span in which that rate stays "
        "at half its greatest departure from the baseline or more, or a lower plateau beside one. "
        "Its size is the mean rate there less the baseline, which is the mean rate before the "
        "latency."
    )
    if any("selectivity" in unit.attrs for unit in units):
        yield "Conditions were compared by shuffling their labels between trials."


def of_maps(maps: Sequence[xr.Dataset]) -> Iterator[str]:
    """The sentences on some rate maps."""
    if not maps:
        return
    for found in maps:
        size = " by ".join(map(str, found["occupancy"].shape[::-1]))
        yield f"Rates were mapped over {found.attrs['input']} in {size} bins."
    if any(found.attrs["kind"] in ("signal", "angle") for found in maps):
        yield (
            "A map is a blend of Gaussian kernel estimates, in which long stays count for less, "
            "with the weights that best predict held-out stretches. Tuning was tested by its "
            f"information against up to {MOST_SHIFTS} circular shifts of the spikes, forward and "
            "reversed in time (Besag and Clifford, 1991)."
        )
    else:
        yield (
            f"Tuning was tested against up to {MOST_SHIFTS} permutations among neighbouring "
            "trials, or among blocks if their conditions came so (Besag and Clifford, 1991)."
        )
    yield (
        "The information in bits per spike (Skaggs et al., 1993) is the mean of its fitted and its "
        "held-out value, whose biases are opposite."
    )


def _model(about: Any, units: Sequence[xr.DataTree]) -> Iterator[str]:
    if not units:
        return
    name = str(about.get("estimator_name", about["estimator"]))
    given = json.loads(about["settings"]).items()
    settings = ", ".join(f"{key} = {value}" for key, value in given if value not in (None, []))
    if name in ("auto", "adaptive"):
        settings = settings.replace("order = ", "order up to ")
    yield (
        "The firing rate at each instant, given the past, was fitted by the estimator "
        f"{f'{name} ({settings})' if settings else name}."
    )
    if name == "auto":
        yield "Held-out likelihood chose the first model to test; others followed if it failed."
    kinds = Counter(summary_of(unit)["best_kind"] for unit in units)
    kept = [
        wording.KINDS.get(kind, kind) + (f" ({count} of the units)" if len(units) > 1 else "")
        for kind, count in kinds.most_common()
    ]
    yield f"The model that was kept was {listed(kept)}."
    yield from (_MODELS[kind] for kind in kinds if kind in _MODELS)
    if name == "auto" and kinds.keys() & {STEADY, CHANGING}:
        yield (
            "That law is a blend of parametric, kernel, copula and mixture estimates, with the "
            "weights and the order that held-out likelihood supports (stacking)."
        )
    if len(units) == 1 and ADAPTIVE not in kinds:
        (tried,) = [each for each in wording.models_tried(units[0]) if each.outcome == "kept"]
        yield f"Here it is {tried.model}."
    if len(units) == 1 and "subsets" in units[0].attrs:
        yield units[0].attrs["subsets"]
    elif any("subsets" in unit.attrs for unit in units):
        yield "In the longest trains some steps saw a subset of the intervals, as each unit says."


def _findings(units: Sequence[xr.DataTree]) -> Iterator[str]:
    if not units:
        return
    yield (
        "Memory is the gain in held-out log likelihood from each further past interval, in five "
        "contiguous blocks, beyond any inputs and slow change that were found."
    )
    if any("effects" in unit.children for unit in units):
        yield (
            "What an input adds is the held-out log likelihood that is lost when the model is "
            "fitted without it, in bits per spike. Its error and its one-sided p-value come from "
            f"{effects.BATCHES} batches, with the adjustment for nested models "
            "(Clark and West, 2007) where the input was selected."
        )
    bands = {
        _BANDS[found[1]]: node.attrs["band"]
        for unit in units
        for name, node in unit.children.items()
        if (found := re.fullmatch(r"(tuning|response|field)_\d+", name)) and "band" in node.attrs
    }
    for unit in units:
        if "hazard" in unit.children and hazards_are_final(unit):
            method = unit.children["hazard"].attrs.get("band", "none")
            bands |= {"Fitted hazards": method} if method != "none" else {}
    yield from (f"{what} have a pointwise 95% {method}." for what, method in bands.items())


def _tests(units: Sequence[xr.DataTree]) -> Iterator[str]:
    if not (finals := [final for unit in units if (final := Stages.of(unit).final)]):
        return
    made = (final.checks["p_value"].dropna("test") for final in finals)
    asked = {test for p_values in made for test in p_values["test"].values.tolist()}
    if not (tests := [words for test, words in _TESTS.items() if test in asked]):
        yield "There were too few spikes to test the model."
        return
    yield f"The model was tested by time rescaling (Brown et al., 2002), for {listed(tests)}."
    if "counts" in asked:  # older archives lack this test too
        yield "A step in the rate was sought by a self-normalised test (Shao and Zhang, 2010)."
    if counts := [n for final in finals if (n := int(final.checks.attrs["n_simulations"]))]:
        yield (
            f"The tests of uniformity, dependence and cumulative sums were calibrated by "
            f"{_range(counts)} simulations, which stopped early if the result was clear (Besag and "
            "Clifford, 1991)."
        )
        is_adaptive = [summary_of(unit)["best_kind"] == ADAPTIVE for unit in units]
        if any(is_adaptive):
            yield (
                "An adaptive law's gain was tested on folds that it had not seen, so only its "
                "correction for the long past was simulated and fitted again."
            )
        if not all(is_adaptive):
            yield f"{'Any other' if any(is_adaptive) else 'The'} model was fitted again to each."
    if len(counts) < len(finals):
        yield "Where there were too few spikes to simulate, the p-values are textbook ones."
    yield "The verdict is at the 5% level, corrected for the number of tests by Šidák's rule."


def _many(units: Sequence[xr.DataTree]) -> Iterator[str]:
    if len(units) > 1:
        yield Q_VALUES


def warnings_in_words(notes: Sequence[str]) -> Iterator[str]:
    """The commonest first, since those of reading are every unit's."""
    ranked = [note for note, _ in Counter(notes).most_common()]
    yield from ranked[:_MOST_WARNINGS]
    if len(ranked) > _MOST_WARNINGS:
        yield f"There are {len(ranked) - _MOST_WARNINGS} more, each with its unit."
