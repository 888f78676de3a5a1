"""The whole analysis of one unit."""

import copy
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from pointproc._errors import collecting
from pointproc.analysis.checking import check
from pointproc.analysis.choice import choose_model
from pointproc.analysis.curves import counted_rate
from pointproc.analysis.description import describe
from pointproc.analysis.explanation import explain
from pointproc.analysis.plain import plain_models
from pointproc.analysis.results import Nodes
from pointproc.analysis.tree import Failure, FirstLook, UnitAnalysis, as_nodes, with_notes
from pointproc.estimators import Estimator
from pointproc.trains import Train
from pointproc.trains.mishaps import Gap


def analyze_unit(
    train: Train, estimator: Estimator, rng: np.random.Generator, gaps: Sequence[Gap]
) -> UnitAnalysis | Failure:
    """Describe, choose, check and explain. `gaps` are those that all units of its file share."""
    description = None
    try:
        description = describe(train, rng.spawn(1)[0])
        choice = choose_model(train, estimator, gaps)
        checked = check(choice, rng)
        explanation = explain(checked.kept, description, train)
        plain = plain_models(choice, checked, rng)
    except Exception as error:  # one unit, or one plugin, must not stop the rest
        return Failure(error, description)
    return UnitAnalysis(description, choice, checked.kept, explanation, plain)


def look_at_unit(train: Train, rng: np.random.Generator) -> FirstLook | Failure:
    """The first step alone, which gives the same numbers as in a whole analysis."""
    try:
        description = describe(train, rng.spawn(1)[0])
        is_drawn = description.responses is None and len(train.intervals) > 1
        return FirstLook(description, counted_rate(train) if is_drawn else None)
    except Exception as error:
        return Failure(error, None)


def run_unit(train: Train, estimator: Estimator, seed: int, gaps: Sequence[Gap]) -> Nodes:
    """A worker's task: a train's analysis as nodes."""
    return _as_task(partial(analyze_unit, estimator=estimator, gaps=gaps), train, seed)


def run_first_look(train: Train, seed: int) -> Nodes:
    """The same for `look_at_unit`."""
    return _as_task(look_at_unit, train, seed)


def _as_task(
    work: Callable[..., UnitAnalysis | FirstLook | Failure], train: Train, seed: int
) -> Nodes:
    train = copy.copy(train)  # so that what is derived from it is let go afterward
    # One thread, so that sums come in the same order on every worker.
    with collecting() as notes, _thread_pools().limit(limits=1):
        nodes = as_nodes(work(train, rng=np.random.default_rng(seed)), train)
    return with_notes(nodes, [*train.notes, *notes])


def lost(train: Train, error: Exception) -> Nodes:
    """The nodes for a train whose worker gave none."""
    return with_notes(as_nodes(Failure(error, None), train), [])


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes longer than the analysis of a small unit."""
    return ThreadpoolController()
