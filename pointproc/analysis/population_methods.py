"""The sections of methods for what many units say together."""

from typing import Any

import xarray as xr

from pointproc._words import counted, time_text
from pointproc.analysis.methods import (
    Q_VALUES,
    Section,
    of_maps,
    warnings_in_words,
    with_references,
)
from pointproc.questions.decoding.scoring import N_SHUFFLES
from pointproc.trains.folds import FOLDS

_DOUBLED = (
    "Their spread was widened by the root of 2, since each pair of folds enters a cross-validated "
    "score twice."
)


def of_rate_maps(maps: xr.Dataset) -> Section:
    """For what `rate_maps` gave."""
    opening = f"The maps were made with pointproc {maps.attrs['version']}."
    return with_references({"Rate maps": " ".join([opening, *of_maps([maps]), Q_VALUES])})


def of_decoding(found: xr.Dataset) -> Section:
    """For what `score_decoder` gave."""
    about = found.attrs
    opening = (
        f"The input {about['input']} was decoded from {counted(int(about['n_units']), 'unit')} "
        f"with pointproc {about['version']} (seed {about['seed']})."
    )
    decoder, scoring = _of_labels(about) if "confusion" in found else _of_path(about)
    warnings = " ".join(warnings_in_words(about["warnings"]))
    return with_references(
        {"Decoder": f"{opening} {decoder}", "Scores": scoring, "Warnings": warnings}
    )


def _of_path(about: Any) -> tuple[str, str]:
    inference = "the forward filter" if about["causal"] else "the forward-backward algorithm"
    decoder = (
        "Each unit's rate was modelled as a field on a grid, times a gain, plus a rate of bursts; "
        "the last two depend on the time since its last spike. The input was a Markov chain of "
        f"its bin and direction along each axis, and its posterior was found by {inference} (after "
        "Zhang et al., 1998). A power of the likelihood and a blur of the posterior were set by "
        "cross-validation within the training data. Each unit counted in inverse proportion to its "
        "overdispersion. The estimate is the posterior mean."
    )
    held = f"The trials were cut into {FOLDS} successive folds."
    if about["guard_s"]:
        held = (
            f"The recording was cut into {FOLDS} successive folds, and "
            f"{time_text(about['guard_s'])} on each side of a fold were kept from its training."
        )
    return decoder, (
        f"{held} Each was decoded by a decoder fitted to the rest. Chance is the error after "
        f"circular shifts of the truth, and the mean error was tested against {N_SHUFFLES} of "
        f"them. {_DOUBLED}"
    )


def _of_labels(about: Any) -> tuple[str, str]:
    decoder = (
        "The square roots of each unit's counts in bins of the trial were modelled as Gaussian, "
        "with noise correlated in time, and independent between units. The effects of the "
        "conditions were shrunk towards time courses that all units share (empirical Bayes). The "
        "number of bins and a power of the likelihood were set by cross-validation within the "
        "training data."
    )
    what = "blocks of trials" if about["in_blocks"] else "trials"
    scoring = (
        f"Each value's {what} were dealt in order to {FOLDS} folds, and each fold was decoded by a "
        f"decoder fitted to the rest. Chance is how often a choice fits the label of any trial, or "
        f"of the neighbouring {what} if that is more. The p-value comes from {N_SHUFFLES} "
        f"permutations of the labels between those. {_DOUBLED}"
    )
    if not about["are_joint"]:
        scoring += (
            " The units had different trials, so held-out trials of the same conditions were "
            "joined into pseudo-trials."
        )
    return decoder, scoring


def of_latents(found: xr.Dataset) -> Section:
    """For what `compare_latents` gave."""
    about = found.attrs
    models = (
        f"Two models of {counted(found.sizes['unit'], 'unit')} were fitted by EM with pointproc "
        f"{about['version']}. In one, log rates are linear in Matérn-3/2 factors, inferred "
        f"by Laplace's method in bins of {time_text(about['step_of_factors_s'])}; each unit's rate "
        "is then a curve fitted to the factors that other units tell. The other is a hidden Markov "
        f"model in bins of {time_text(about['step_of_states_s'])}. Both have Poisson likelihoods, "
        "in which the later spikes of bursts, and overdispersed units, count for less."
    )
    choices = (
        "The number of latents was chosen by co-smoothing (Pei et al., 2021) on a quarter of the "
        "data: each quarter of the units was predicted from the rest. So were a common stretch of "
        "the factors' time scales, and a power of the states' likelihood. Eight latents or more "
        "are the number that predicted best, and not a count of distinct causes."
    )
    held = "trials" if about["n_trials"] else "stretches of the recording"
    scores = (
        f"For the comparison, both were fitted again without one in every three {held} (seed "
        f"{about['seed']}), and scored "
        "on those by co-smoothing, over each unit's fitted mean rate. The standard error of the "
        f"difference is from the scatter between held-out {held}."
    )
    warnings = " ".join(warnings_in_words(about["warnings"]))
    paragraphs = {"Models": models, "Choices": choices, "Scores": scores, "Warnings": warnings}
    return with_references(paragraphs)
