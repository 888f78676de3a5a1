"""The kernel estimator of the conditional hazard, of Benedetto, Polito and Sacerdote."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pointproc._errors import InputError, require_choice, require_count, require_positive
from pointproc.estimators.background import Background
from pointproc.estimators.kernel.bandwidth import MOST_ROWS, MOST_ROWS_HIGH_ORDER, cross_validated
from pointproc.estimators.kernel.process import KernelProcess
from pointproc.estimators.kernel.shapes import SHAPES
from pointproc.estimators.mixture.censoring import CompletingEstimator
from pointproc.estimators.mixture.estimator import Mixture
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.table_estimator import require_pasts
from pointproc.processes import IntensityProcess
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable


@register_estimator("kernel")
@dataclass(frozen=True)
class Kernel(CompletingEstimator[KernelProcess]):
    """The paper's kernel estimator of the conditional hazard.

    With x the interval or its log, and a factor K1 for each lag:

                        sum_i K1((x_prev - x_i) / a) K2((x - x_{i+1}) / b) / b
        f(x | x_prev) = ------------------------------------------------------
                                    sum_i K1((x_prev - x_i) / a)

    and the hazard is f / S, where S is the integral of f beyond x. A cross-validated estimate
    also holds half an observation of the unconditional law and half of a broad one, which take
    over after an unseen interval and in a long pause.

    Parameters
    ----------
    order
        How many past intervals count. Order 0 gives the unconditional hazard.
    bandwidth
        "cv" cross-validates a and b separately. "paper" is a = b = 0.2 n^-0.2 seconds, which
        suits only intervals of a few seconds. A number, or a pair (a, b), fixes them.
    scale
        "log" or "linear". The default is "log" for "cv", and otherwise "linear", in seconds.
    kernel, past_kernel
        K2 and K1: "gaussian", "logistic", or for K2 "epanechnikov". All have unit variance.
    """

    order: int = 1
    bandwidth: str | float | tuple[float, float] = "cv"
    scale: str | None = None
    kernel: str = "gaussian"
    past_kernel: str = "gaussian"

    _subsets: ClassVar[dict[str, int]] = {
        "any bandwidth above order 1 was chosen": MOST_ROWS_HIGH_ORDER,
        "any other bandwidth was chosen": MOST_ROWS,
    }

    def __post_init__(self) -> None:
        require_count("order", self.order)
        require_choice("kernel", self.kernel, SHAPES)
        require_choice("kernel", self.past_kernel, SHAPES)
        if not SHAPES[self.past_kernel].positive:
            raise InputError(
                "past_kernel must be strictly positive, or an unseen interval gives 0/0; "
                "use 'gaussian' or 'logistic'."
            )
        if self.scale is not None:
            require_choice("scale", self.scale, ["log", "linear"])
        if isinstance(self.bandwidth, str):
            require_choice("bandwidth", self.bandwidth, ["cv", "paper"])
        else:
            widths = np.ravel(np.array(self.bandwidth, dtype=object))
            if len(widths) not in (1, 2):
                raise InputError("bandwidth is 'cv', 'paper', a number, or a pair (past, next).")
            pair = tuple(require_positive("bandwidth", width) for width in widths)
            object.__setattr__(self, "bandwidth", pair if len(pair) == 2 else pair[0])
        if self.bandwidth == "paper" and self.scale == "log":
            raise InputError("The paper's bandwidth is on the linear scale; leave scale out.")

    def _fit(self, table: IntervalTable) -> KernelProcess:
        require_pasts(table, self.order)
        scale = self.scale or ("log" if self.bandwidth == "cv" else "linear")
        if self.bandwidth == "cv":
            widths = cross_validated(table, self.order, scale)
        elif isinstance(self.bandwidth, tuple):
            widths = self.bandwidth
        else:
            width = 0.2 * len(table) ** -0.2 if self.bandwidth == "paper" else float(self.bandwidth)
            widths = (width, width)
        guarded = self.bandwidth == "cv" or not SHAPES[self.kernel].positive
        return KernelProcess(
            table.intervals,
            np.flatnonzero(table.depth == 0),
            self.order,
            widths,
            scale,
            self.kernel,
            self.past_kernel,
            Background.of(table.intervals) if guarded else None,
        )

    def truth_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        # A kernel estimate is smoother than the truth, so smoothing it again shows less bias than
        # the real fit has, and that bias would pass for a fault of the order or of the recording.
        if self.bandwidth != "cv" or len(train.intervals) < 100:
            return model
        return Mixture(self.order).fit(train)

    def _fit_like(self, model: KernelProcess, table: IntervalTable) -> KernelProcess:
        return replace(
            model,
            intervals=table.intervals,
            breaks=np.flatnonzero(table.depth == 0),
            background=model.background and Background.of(table.intervals),
        )
