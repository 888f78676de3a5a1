"""What the fields of an NWB time series mean, whether they are in a file or in PyNWB's object."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pointproc._arrays import floats
from pointproc._errors import InputError
from pointproc.tables.clock import is_regular
from pointproc.tables.column import Column
from pointproc.tables.raw_input import (
    EVENTS,
    RECORDING,
    SIGNAL,
    STEPS,
    RawInput,
)
from pointproc.tables.roles import FEWEST_SAMPLES, SLOWEST_SAMPLING
from pointproc.trains.record import are_frames, require_size

_CONTINUITY = {"continuous": SIGNAL, "step": STEPS, "instantaneous": EVENTS}
# By the series' own type, or that of the group which holds it.
_TYPES = dict.fromkeys(("AnnotationSeries", "SpikeEventSeries", "BehavioralEvents"), EVENTS)
_TYPES |= dict.fromkeys(("SpatialSeries", "ElectricalSeries", "BehavioralTimeSeries"), SIGNAL)
FIELDS = ("data", "timestamps", "starting_time", "channel_conversion")
ATTRIBUTES = ("conversion", "offset", "unit", "continuity", "rate", "neurodata_type")
_MOST_UNMATCHED = 0.01  # of the samples, that may lack a timestamp


def of_object(series: Any) -> RawInput:
    """A `TimeSeries`, or a column of a table."""
    if not hasattr(series, "timestamps"):
        if not hasattr(series, "data"):
            raise InputError(
                f"An NWB {series.neurodata_type} is no series; give one that it holds."
            )
        return RawInput({series.name: Column.of(series[:])})
    fields = {name: getattr(series, name, None) for name in (*FIELDS, *ATTRIBUTES)}
    if series.neurodata_type == "IndexSeries":
        images = series.indexed_images
        template = (
            series.indexed_timeseries.data
            if images is None
            else [x.data for x in images.order_of_images[:]]
        )
        fields["data"] = shown_frames(np.asarray(template[:]), series.data[:])
    holder = getattr(series.parent, "neurodata_type", "")
    return of_series(series.name, {k: v for k, v in fields.items() if v is not None}, holder)


def are_events(own_type: str, holder: str) -> bool:
    """By a series' type, or that of the group which holds it."""
    return own_type == "IntervalSeries" or (_TYPES.get(own_type) or _TYPES.get(holder)) == EVENTS


def shown_frames(template: np.ndarray, index: Any) -> np.ndarray:
    """The frames of a stimulus template, in the order in which an index series showed them."""
    index = np.asarray(index)
    require_size((len(index), *template.shape[1:]))
    if not (index.min(initial=0) >= 0 and index.max(initial=0) < len(template)):
        raise InputError(
            f"Its index runs from {index.min()} to {index.max()}, but its template has the shape "
            f"{template.shape}; save the frames in the file, with time first."
        )
    return np.asarray(template[index.astype(np.int64)])


def of_series(name: str, fields: Mapping[str, Any], holder: str) -> RawInput:
    """`fields` has those of `FIELDS` and `ATTRIBUTES` that it has. `holder` is its group's type."""
    own_type = fields.get("neurodata_type", "")
    origin = f"NWB series {name}"
    data = np.asarray(fields["data"][:]) if "data" in fields else np.empty(0)
    if "timestamps" in fields:
        times = floats(fields["timestamps"][:])
    else:
        steps = np.arange(len(data)) / (float(fields["rate"]) or np.nan)
        times = float(np.ravel(fields.get("starting_time", 0))[0]) + steps
    if own_type == "IntervalSeries":  # a positive number marks a start, and a negative one an end
        return RawInput(
            times=times[data > 0], kind=EVENTS, clock=RECORDING, origin=f"the starts of {origin}"
        )
    if own_type in ("ImageSeries", "OpticalSeries") and not data.size:
        raise InputError("Its frames are in a video file; decode that, and give them as an array.")
    kind = (
        _CONTINUITY.get(fields.get("continuity", "")) or _TYPES.get(own_type) or _TYPES.get(holder)
    )
    is_numeric = bool(data.size) and data.dtype.kind in "biuf"
    has_one_each = data.size == len(times)
    if kind == EVENTS and is_numeric and has_one_each and np.ptp(floats(data)):
        is_sampled = len(times) >= FEWEST_SAMPLES and is_regular(times)
        is_sampled = is_sampled and bool(np.median(np.diff(times)) < SLOWEST_SAMPLING)
        if np.isin(data, (0, 1)).all() and (is_sampled or np.diff(floats(data).ravel()).all()):
            onsets = times[np.diff(floats(data).ravel(), prepend=0) > 0]  # of a line's pulses
            origin = f"where {origin} goes from 0 to 1"
            return RawInput(times=onsets, kind=EVENTS, clock=RECORDING, origin=origin)
        kind = SIGNAL if is_sampled else kind
    if kind == EVENTS or not is_numeric:
        codes = Column.of(data.ravel()) if has_one_each else None
        return RawInput(times=times, kind=EVENTS, clock=RECORDING, origin=origin, codes=codes)

    count = min(len(data), len(times))
    notes = []
    if unmatched := abs(len(data) - len(times)):
        if unmatched > max(1, _MOST_UNMATCHED * count):
            raise InputError(
                f"It has {len(data)} rows of data for {len(times)} timestamps; mend the series."
            )
        notes.append(
            f"Left out its last {unmatched} rows, as its data and timestamps differ in length."
        )
    scale = fields.get("conversion", 1) * floats(fields.get("channel_conversion", [1])[:])
    samples = data[:count]
    if not are_frames(samples) or (scale != 1).any() or fields.get("offset", 0):
        samples = floats(samples if samples.ndim > 2 else samples.reshape(count, -1))
        samples = samples * scale + fields.get("offset", 0)
    unit = str(fields.get("unit", "")).casefold()
    is_angle = unit in ("rad", "rads", "radian", "radians") or holder == "CompassDirection"
    return RawInput(
        samples=samples,
        times=times[:count],
        kind=kind or (None if "timestamps" in fields else SIGNAL),
        clock=RECORDING,
        is_angle=is_angle,
        value_unit=unit,
        origin=origin,
        notes=tuple(notes),
    )
