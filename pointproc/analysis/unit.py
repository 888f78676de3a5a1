"""The whole analysis of one unit."""

import copy
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from pointproc import _state
from pointproc._arrays import by_label, labelled
from pointproc._errors import InputError, PointprocError, collecting, warn
from pointproc.analysis import search
from pointproc.analysis.conclusion import Nodes, conclude
from pointproc.analysis.curves import Curves, slow_rate
from pointproc.analysis.effects import is_silenced
from pointproc.analysis.likeness import whole_rate
from pointproc.analysis.memory_profile import interval_memory, memory
from pointproc.estimators import Auto, Estimator, Mixture, Modulated
from pointproc.estimators.auto.estimator import kept_steady
from pointproc.estimators.base import name_of, subsets_used
from pointproc.estimators.registry import estimator_of
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import log_scores
from pointproc.trains import Train, labelling
from pointproc.trains.copies import copied
from pointproc.trains.mishaps import Gap, mishaps
from pointproc.trains.observed import FORMAT_NOTE
from pointproc.trains.statistics import rates, serial_correlation, variability
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table
from pointproc.validation import verdict
from pointproc.validation.bootstrap import FEWEST_TO_SIMULATE, SIMULATIONS, Bootstrap, n_tested
from pointproc.validation.checks import run_checks

NOT_ANALYSED = "not analysed"
_FEWEST_SPIKES = 5
_FEWEST_TO_DRAW = 4  # intervals
_DRIFT_SIMULATIONS = 19
_WORSE_NATS, _FAR_WORSE_NATS = 0.05, 0.2


def analyze_unit(train: Train, estimator: Estimator, seed: int, gaps: Sequence[Gap] = ()) -> Nodes:
    """The results for a train. A failure is recorded, not raised.

    `gaps` are those that all the units of its file share.
    """
    train = copy.copy(train)  # so that what is derived from it is let go afterward
    nodes = labelling.to_datasets(train)
    summary: dict[str, Any] = {}
    # One thread, so that sums come in the same order on every worker.
    with collecting() as notes, _thread_pools().limit(limits=1):
        try:
            _describe(train, nodes, summary)
            _model(train, estimator, gaps, np.random.default_rng(seed), nodes, summary)
        except Exception as error:  # one unit, or one plugin, must not stop the rest
            summary |= failure(error)
    summary["warnings"] = []
    for note in dict.fromkeys([*train.notes, *notes]):
        if note.startswith(FORMAT_NOTE):
            summary["format"] = note.removeprefix(FORMAT_NOTE).removesuffix(".")
        else:
            summary["warnings"].append(note)
    return {"": xr.Dataset(attrs=summary)} | nodes


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes longer than the analysis of a small unit."""
    return ThreadpoolController()


def lost(train: Train, error: Exception) -> Nodes:
    """The results for a train whose worker gave none."""
    summary = failure(error) | {"n_spikes": train.n_spikes, "warnings": []}
    return {"": xr.Dataset(attrs=summary)} | labelling.to_datasets(train)


def failure(error: BaseException) -> dict[str, Any]:
    reason = str(error) if isinstance(error, PointprocError) else f"{type(error).__name__}: {error}"
    return {
        "status": NOT_ANALYSED,
        "verdict": f"Not analysed. {reason}",
        "error": reason,
        "best_status": NOT_ANALYSED,
    }


def _describe(train: Train, nodes: Nodes, summary: dict[str, Any]) -> None:
    """All that needs no model, as far as the train allows."""
    summary |= {
        "n_spikes": train.n_spikes,
        "n_trials": len(train.parts),
        "duration_s": train.duration,
    }
    if not len(train.intervals):
        summary |= {"rate_hz": train.n_spikes / train.duration} if train.duration else {}
        if n_tested(train) < _FEWEST_SPIKES:
            raise InputError(
                f"Too few spikes for an analysis: there are {train.n_spikes} in "
                f"{train.duration:.3g} s. {verdict.Amount.of(train).enough}"
            )
        return
    found = rates(train)
    summary["rate_hz"] = float(found.variables["count_rate"])
    summary |= {
        f"{name}_hz": float(found.variables[name])
        for name in ("inverse_mean_interval", "mean_inverse_interval")
    }
    if (train.table.depth[~train.table.censored] >= 1).sum() < 3:
        return
    summary |= {str(name): float(value) for name, value in variability(train).variables.items()}
    summary["clock_tick_s"] = train.clock_tick
    if train.clock_tick > train.intervals.std() / 4:
        warn(
            f"The clock is coarse: a tick of {train.clock_tick:.3g} s, against intervals that vary "
            f"by {train.intervals.std():.3g} s. Rounding alone can then look like weak memory."
        )
    serial = nodes["serial_correlation"] = serial_correlation(train)
    summary["kendall_tau"] = float(by_label(serial, "correlation")["kendall"][0])
    if repeats := int(copied(train.intervals[:20_000]).sum()):
        warn(
            f"{repeats} intervals repeat an earlier stretch almost exactly. If sweeps that overlap "
            "were joined, remove the copy: the tests take it for new evidence."
        )


class _Checked(NamedTuple):
    """A model with its checks. One set of refits serves the tests and the bands."""

    model: IntensityProcess
    checks: xr.Dataset
    uniforms: IntervalTable
    simulated: Bootstrap | None
    refits: list[IntensityProcess]

    @classmethod
    def of(
        cls, model: IntensityProcess, train: Train, count: int, rng: np.random.Generator
    ) -> "_Checked":
        estimator = estimator_of(model)
        if n_tested(train) < FEWEST_TO_SIMULATE:
            checks, uniforms = run_checks(estimator.for_checking(model, train), train, None, rng)
            return cls(model, checks, uniforms, None, [])
        simulated = Bootstrap(model, train, count, rng)
        replicates = list(simulated.refits())
        null_model, like = estimator.calibrating(model, train)
        null = (
            replicates if null_model is model else Bootstrap(null_model, like, count, rng).refits()
        )
        checks, uniforms = run_checks(estimator.for_checking(model, train), train, null, rng)
        return cls(model, checks, uniforms, simulated, [fit for _, fit in replicates])


def _model(
    whole: Train,
    estimator: Estimator,
    gaps: Sequence[Gap],
    rng: np.random.Generator,
    nodes: Nodes,
    summary: dict[str, Any],
) -> None:
    """Fit the estimator. The default one is only the first step of a search."""
    searching = isinstance(estimator, Auto)
    train = whole.without_inputs() if searching else whole
    faults = mishaps(whole, gaps, partial(is_silenced, whole))
    shown = _Checked.of(kept_steady(estimator, train).fit(train), train, SIMULATIONS, rng)
    _record("", shown.model, train, shown.checks, nodes, summary)
    kind = search.STEADY if shown.model.model_traits.steady else name_of(estimator)
    first, changing = search.Account(kind, shown.model, shown.checks), None
    statuses = by_label(shown.checks, "status")
    summary["status"] = verdict.worst(
        {question: statuses[question] for question in verdict.QUESTIONS}
    )
    if statuses["stationarity"] == verdict.FAILED and kind == search.STEADY:
        bare = train.without_inputs()
        try:
            shown = _Checked.of(
                _changing(shown.model, bare, estimator), bare, _DRIFT_SIMULATIONS, rng
            )
            _record("drift_", shown.model, bare, shown.checks, nodes, summary)
            changing = search.Account(search.CHANGING, shown.model, shown.checks)
        except InputError as error:
            if not searching:  # else the adaptive model follows the change
                warn(
                    f"The changing rate is not removed, so some of the memory may be drift. {error}"
                )
    _draw(shown, train, nodes)
    best = changing or first
    if isinstance(estimator, Auto) and not faults and (shown.simulated or whole.input_names):
        best = search.search(whole, estimator.order, first, changing, rng)
    if best is not first and best is not changing:
        nodes |= {"best_model": _state.to_dataset(best.model), "best_checks": best.checks}
    conclude(best, whole, faults, nodes, summary, searched=searching and not faults)
    if subsets := subsets_used(estimator_of(best.model), len(whole.intervals)):
        summary["subsets"] = subsets
    if shown.simulated:
        nodes["whole_rate"] = whole_rate(best.model, whole)


def _draw(best: _Checked, train: Train, nodes: Nodes) -> None:
    """Add what the figures show."""
    if len(train.intervals) >= _FEWEST_TO_DRAW:
        curves = Curves(best.model, train, rough=best.simulated is None)
        nodes |= curves.datasets(best.refits, best.simulated)
    nodes["residuals"] = xr.Dataset(
        {
            "uniform": labelled(
                "interval",
                best.uniforms.intervals.astype(np.float32),
                "1 - exp(-rescaled interval)",
                "1",
            ),
            "follows": labelled(
                "interval", best.uniforms.depth > 0, "follows the row before in its trial", "1"
            ),
        }
    )
    nodes["slow_rate"] = slow_rate(train, best.model)


def _changing(steady: IntensityProcess, train: Train, estimator: Estimator) -> IntensityProcess:
    """The model with a changing rate, unless stretching time does more harm than good."""
    some = whole_table(train, spread=True).thinned(20_000)

    def loss(plain: IntensityProcess, changing: IntensityProcess) -> float:
        return float(np.clip(log_scores(plain, some) - log_scores(changing, some), -20, 20).mean())

    # A quick law shows a smeared comb before a costly one is fitted to it.
    quick = Mixture(0)
    if loss(quick.fit(train), Modulated(quick).fit(train)) < _FAR_WORSE_NATS:
        model = Modulated(estimator).fit(train)
        if loss(steady, model) <= _WORSE_NATS:
            return model
    raise InputError(
        "A clock of changing speed fits worse than a steady one, as it does for a cell locked to "
        "a rhythm; the estimator 'adaptive' follows such a change."
    )


def _record(
    prefix: str,
    model: IntensityProcess,
    train: Train,
    checks: xr.Dataset,
    nodes: Nodes,
    summary: dict[str, Any],
) -> None:
    remembered = (memory if train.input_names else interval_memory)(model.in_own_time(train))
    selected, p_values = int(remembered["selected_order"]), by_label(checks, "p_value")
    nodes |= {f"{prefix}checks": checks, f"{prefix}memory": remembered}
    try:
        nodes[f"{prefix}model"] = _state.to_dataset(model)
    except InputError as error:
        warn(f"The result holds no copy of the model. {error}")
    found = {
        "verdict": checks.attrs["verdict"],
        "model": repr(model),
        "order": int(model.model_traits.order),
        "memory": remembered.attrs["summary"],
        "selected_order": selected,
        "bits_per_spike": float(by_label(remembered, "bits_per_spike")[selected]),
        **{f"p_{question}": float(p_values[question]) for question in verdict.QUESTIONS},
    }
    summary |= {prefix + name: value for name, value in found.items()}
