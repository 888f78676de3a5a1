"""`pointproc simulate`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scipy import stats

import pointproc as pp
from pointproc._errors import (
    ExistingFileError,
    InputError,
    require_choice,
    require_positive,
    unknown,
)
from pointproc._files import write_whole
from pointproc.analysis.results import is_analysis
from pointproc.cli.settings import parse
from pointproc.estimators.base import setting_names


def _gamma(rate: float = 20, shape: float = 4) -> pp.RenewalProcess:
    scale = 1 / require_positive("rate", rate) / require_positive("shape", shape)
    return pp.RenewalProcess(stats.gamma(shape, scale=scale))


def _adapting(rate: float = 20, shape: float = 4, rho: float = -0.5) -> pp.PointProcess:
    return pp.CopulaProcess(_gamma(rate, shape), pp.copulas.Gaussian(rho))


def _poisson(rate: float = 20, refractory: float = 0) -> pp.PointProcess:
    return pp.PoissonProcess(rate, refractory)


def _fgm(rate: float = 1, refractory: float = 0.5, alpha: float = 1) -> pp.PointProcess:
    return pp.CopulaProcess(pp.PoissonProcess(rate, refractory), pp.copulas.FGM(alpha))


_PROCESSES: dict[str, Callable[..., pp.PointProcess]] = {
    "adapting": _adapting,
    "poisson": _poisson,
    "gamma": _gamma,
    "fgm": _fgm,
    "two-compartment": pp.TwoCompartmentNeuron,
}


def _process(name: str, settings: dict[str, Any]) -> pp.PointProcess:
    if (build := _PROCESSES.get(name.replace("_", "-"))) is not None:
        for key in settings:
            require_choice(f"{name} setting", key, setting_names(build))
        return build(**settings)
    if not Path(name).exists():
        raise unknown("process", name, _PROCESSES)
    stored = pp.load(name)
    stored = pp.fitted_model(stored) if is_analysis(stored) else stored
    if settings or not isinstance(stored, pp.PointProcess):
        raise InputError("To simulate from an archive, give one that holds a model, and no --set.")
    return stored


def run(
    process: str,
    n_intervals: int | None,
    duration: Any,
    n_trials: Any,
    settings: tuple[str, ...],
    seed: int | None,
    out: Path | None,
    overwrite: bool,
) -> None:
    if out is not None and out.exists() and not overwrite:
        raise ExistingFileError(f"{out} exists; pass --overwrite, or choose another name.")
    size: dict[str, Any] = {
        "n_intervals": 1000 if n_intervals is None and duration is None else n_intervals
    }
    train = _process(process, parse(settings)).simulate(
        **size, duration=duration, n_trials=n_trials, rng=seed
    )
    frame = pp.to_pandas(train)
    if isinstance(train, pp.Trials):  # a row without a time keeps an empty trial
        frame = frame.merge(type(frame)({"trial": range(len(train))}), how="right")
    text = frame.to_csv(index=False, lineterminator="\n")
    if out is None or str(out) == "-":
        sys.stdout.write(text)
    elif out.suffix in ("", ".csv", ".txt") and (out.is_file() or not out.exists()):
        write_whole(out.resolve(), [text.encode()])
    else:  # a pipe, or a file that pandas compresses
        frame.to_csv(out, index=False, lineterminator="\n")
