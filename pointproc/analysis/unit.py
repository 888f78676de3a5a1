"""The whole analysis of one unit."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pointproc import _state
from pointproc._arrays import labelled
from pointproc._errors import InputError, PointprocError, collecting, warn
from pointproc.analysis.curves import Curves, slow_rate
from pointproc.analysis.memory_profile import memory
from pointproc.estimators import Estimator, Modulated
from pointproc.processes import IntensityProcess
from pointproc.trains import Train, labelling
from pointproc.trains.copies import copied
from pointproc.trains.observed import FORMAT_NOTE
from pointproc.trains.statistics import rates, serial_correlation, variability
from pointproc.trains.table import IntervalTable
from pointproc.validation import verdict
from pointproc.validation.bootstrap import SIMULATIONS, Bootstrap
from pointproc.validation.checks import run_checks

Nodes = dict[str, xr.Dataset]  # a unit's results by name; "" holds its summary as attributes

NOT_ANALYSED = "not analysed"
_DRIFT_SIMULATIONS = 19
_WORSE_NATS = 0.05


def analyze_unit(given: Nodes, estimator: Estimator, seed: int) -> Nodes:
    """The results for a train, given as datasets. A failure is recorded, not raised."""
    train, nodes = labelling.from_datasets(given), dict(given)
    summary: dict[str, Any] = {}
    # One thread, so that sums come in the same order on every worker.
    with collecting() as notes, threadpool_limits(1):
        try:
            _describe(train, nodes, summary)
            _model(train, estimator, np.random.default_rng(seed), nodes, summary)
        except Exception as error:  # one unit, or one plugin, must not stop the rest
            summary |= failure(error)
    summary["warnings"] = []
    for note in dict.fromkeys([*train.notes, *notes]):
        if note.startswith(FORMAT_NOTE):
            summary["format"] = note.removeprefix(FORMAT_NOTE).removesuffix(".")
        else:
            summary["warnings"].append(note)
    return {"": xr.Dataset(attrs=summary)} | nodes


def failure(error: BaseException) -> dict[str, Any]:
    reason = str(error) if isinstance(error, PointprocError) else f"{type(error).__name__}: {error}"
    return {"status": NOT_ANALYSED, "verdict": f"Not analysed. {reason}", "error": reason}


def _describe(train: Train, nodes: Nodes, summary: dict[str, Any]) -> None:
    """All that needs no model, as far as the train allows."""
    summary |= {
        "n_spikes": train.n_spikes,
        "n_trials": len(train.parts),
        "duration_s": train.duration,
    }
    if not len(train.intervals):
        summary |= {"rate_hz": train.n_spikes / train.duration} if train.duration else {}
        train.require_intervals(1, "an analysis")
    found = rates(train)
    summary["rate_hz"] = float(found["count_rate"])
    summary |= {
        f"{name}_hz": float(found[name])
        for name in ("inverse_mean_interval", "mean_inverse_interval")
    }
    if (train.table.depth[~train.table.censored] >= 1).sum() < 3:
        return
    summary |= {str(name): float(value) for name, value in variability(train).items()}
    summary["clock_tick_s"] = train.clock_tick
    if train.clock_tick > train.intervals.std() / 4:
        warn(
            f"The clock is coarse: a tick of {train.clock_tick:.3g} s, against intervals that vary "
            f"by {train.intervals.std():.3g} s. Rounding alone can then look like weak memory."
        )
    nodes["serial_correlation"] = serial_correlation(train)
    summary["kendall_tau"] = float(
        nodes["serial_correlation"]["correlation"].sel(measure="kendall", lag=1)
    )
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
    simulated: Bootstrap
    refits: list[IntensityProcess]

    @classmethod
    def of(
        cls, model: IntensityProcess, train: Train, count: int, rng: np.random.Generator
    ) -> "_Checked":
        simulated = Bootstrap(model, train, count, rng)
        replicates = list(simulated.refits())
        return cls(
            model,
            *run_checks(model, train, replicates, rng),
            simulated,
            [fit for _, fit in replicates],
        )


def _model(
    train: Train,
    estimator: Estimator,
    rng: np.random.Generator,
    nodes: Nodes,
    summary: dict[str, Any],
) -> None:
    best = _Checked.of(estimator.fit(train), train, SIMULATIONS, rng)
    _record("", best.model, train, best.checks, nodes, summary)
    statuses = {
        question: str(best.checks["status"].sel(test=question).item())
        for question in verdict.QUESTIONS
    }
    summary["status"] = verdict.worst(statuses)
    if statuses["stationarity"] == verdict.FAILED and best.model.model_traits.steady:
        try:
            best = _Checked.of(
                _changing(best.model, train, estimator), train, _DRIFT_SIMULATIONS, rng
            )
            _record("drift_", best.model, train, best.checks, nodes, summary)
        except InputError as error:
            warn(f"The changing rate is not removed, so some of the memory may be drift. {error}")
    nodes |= Curves(best.model, train).datasets(best.refits, best.simulated)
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
    model, some = Modulated(estimator).fit(train), train.spread_table.thinned(20_000)
    losses = np.clip(steady.log_scores(some) - model.log_scores(some), -20, 20)
    if losses.mean() > _WORSE_NATS:
        raise InputError(
            "A clock of changing speed fits worse than a steady one, as it does for a cell locked "
            "to a rhythm; cut the recording into steady parts instead."
        )
    return model


def _record(
    prefix: str,
    model: IntensityProcess,
    train: Train,
    checks: xr.Dataset,
    nodes: Nodes,
    summary: dict[str, Any],
) -> None:
    remembered = memory(model.in_own_time(train))
    selected = int(remembered["selected_order"])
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
        "bits_per_spike": float(remembered["bits_per_spike"][selected]),
        **{
            f"p_{question}": float(checks["p_value"].sel(test=question))
            for question in verdict.QUESTIONS
        },
    }
    summary |= {prefix + name: value for name, value in found.items()}
