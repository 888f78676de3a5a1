"""What sorters' formats share: spikes beside cluster numbers, and labels from curation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.io.found import MOST_UNITS, Options, RawTrain, Units, option, require_size
from pointproc.tables import account

NOISE, MULTI, GOOD, UNSORTED = "noise", "mua", "good", "unsorted"


def by_cluster(times: Any, clusters: Any) -> dict[int, Floats]:
    """Each cluster's times, in the order in which they were stored."""
    times = floats(times).ravel()
    clusters = np.ravel(clusters).astype(np.int64)
    if len(times) != len(clusters):
        raise InputError(
            f"It has {len(times)} spike times but {len(clusters)} cluster numbers; save it again "
            "from the sorter."
        )
    order = np.argsort(clusters, kind="stable")
    ids, firsts = np.unique(clusters[order], return_index=True)
    require_size(len(ids), MOST_UNITS, "units")
    return dict(zip(ids.tolist(), np.split(times[order], firsts[1:]), strict=False))


def cluster_units(times: Any, clusters: Any, time_unit: str | float | None) -> Units:
    """A unit for each cluster, named by its number."""
    trains = by_cluster(times, clusters)
    return {str(cluster): RawTrain([train], time_unit) for cluster, train in trains.items()}


def curated(
    units: Units, labels: Mapping[str, str], options: Options, unwanted: tuple[str, ...] = (NOISE,)
) -> Units:
    """The units with the labels that the user asked for, or else all but the unwanted ones."""
    own = {name: labels.get(name, UNSORTED).strip().casefold() for name in units}
    if options.labels is None:
        kept = {name: units[name] for name in units if own[name] not in unwanted}
    elif not labels:
        raise InputError(f"Its units have no labels; leave {option('labels', 'NAME')} out.")
    else:
        wanted = {str(label).strip().casefold() for label in np.atleast_1d(options.labels)}
        kept = {name: units[name] for name in units if own[name] in wanted}
    if units and not kept:
        raise InputError(
            f"No cluster is left; their labels are {sorted({*own.values()})}. Choose with "
            f"{option('labels', 'NAME')}."
        )
    left_out = len(units) - len(kept)
    for name in (name for name in units if name not in kept):
        reason, flag = f"labelled {own[name]}", f"--labels {own[name]}"
        options.account.n_spikes += units[name].n_spikes
        options.account.leave_out(account.SPIKE, units[name].n_spikes, reason, flag)
        options.account.leave_out(account.UNIT, 1, reason, flag)
    if options.labels is not None:
        for label in sorted(wanted - set(own.values())):
            options.note(f"No unit is labelled {label!r}, so that part of labels had no effect.")
    multi = sum(own[name] == MULTI for name in kept)
    if options.labels is None and (left_out or multi):
        options.note(
            f"Left out {left_out} {' or '.join(unwanted) or NOISE} clusters and kept {multi} "
            f"multi-unit ones; for single units only pass {option('labels', repr(GOOD))}."
        )
    return kept


def as_cells(value: Any) -> list[Any]:
    """A MATLAB cell array's items. A lone item may have been stored without its cell."""
    return value if isinstance(value, list) else [value]


def scalar(value: Any) -> float | None:
    """A variable's value, if it is one positive number."""
    numeric = isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf"
    return float(value.item()) if numeric and value.item() > 0 else None
