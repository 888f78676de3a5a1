"""The plain models, which every result has nodes and keys for, whichever model is kept.

They are the estimator's own fit and, if that is not stationary, the same with a changing rate.
One that was never in the running is fitted here, as cheaply as can be: by the estimator's sketch,
with textbook p-values and jackknife bands.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pointproc._arrays import by_label
from pointproc.analysis.checking import Checked, CheckedModel, tested, with_changing_rate
from pointproc.analysis.choice import Choice, fitted
from pointproc.analysis.curves import curves_of
from pointproc.analysis.results import DRIFT, PLAIN, Nodes
from pointproc.estimators import Auto
from pointproc.estimators.base import is_sketch
from pointproc.estimators.registry import estimator_of
from pointproc.questions import verdicts
from pointproc.questions.memory import interval_memory, memory_given_inputs
from pointproc.validation import verdict


@dataclass(frozen=True)
class PlainModels:
    """The first two are by the prefix of their names."""

    models: dict[str, CheckedModel]
    memories: dict[str, xr.Dataset]
    curves: Nodes  # of the last model

    @property
    def nodes(self) -> Nodes:
        """All but those of the models themselves and their checks."""
        return {f"{prefix}memory": each for prefix, each in self.memories.items()} | self.curves

    @property
    def summary(self) -> dict[str, Any]:
        """Their keys."""
        summary = {"status": self.models[PLAIN].checks.judgement.worst}
        for prefix, model in self.models.items():
            keys = _keys_of(model, self.memories[prefix])
            summary |= {prefix + key: value for key, value in keys.items()}
        return summary


def plain_models(choice: Choice, checked: Checked, rng: np.random.Generator) -> PlainModels:
    """Those that were checked, and a sketch of any that was not."""
    sketch = choice.estimator.sketching()
    plain = checked.plain or tested(choice.plain or fitted(sketch, choice.bare), 0, rng)
    changing = checked.changing
    if not checked.has_tried_changing:
        changing = with_changing_rate(choice, plain, sketch, 0, rng)
    models = {PLAIN: plain} | ({DRIFT: changing} if changing else {})
    memories = {prefix: _memory_of(model) for prefix, model in models.items()}
    return PlainModels(models, memories, curves_of(changing or plain, rng))


def _memory_of(plain: CheckedModel) -> xr.Dataset:
    train = plain.model.in_own_time(plain.train)
    if train.input_names:
        return memory_given_inputs(train, fitted=plain.model)
    # The memory of a law that was only sketched is read from the same few members.
    blend = Auto().sketching() if is_sketch(estimator_of(plain.model)) else Auto()
    return interval_memory(train, blend, plain.model.interval_law)


def _keys_of(plain: CheckedModel, remembered: xr.Dataset) -> dict[str, Any]:
    selected = int(remembered["selected_order"])
    outcomes = plain.checks.outcomes
    return {
        "verdict": verdicts.overall(plain.checks),
        "model": repr(plain.model),
        "order": int(plain.model.model_traits.order),
        "memory": remembered.attrs["summary"],
        "selected_order": selected,
        "bits_per_spike": float(by_label(remembered, "bits_per_spike")[selected]),
        **{f"p_{question}": float(outcomes[question].p_value) for question in verdict.QUESTIONS},
    }
