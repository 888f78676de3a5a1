"""The figures of the model that an analysis ended with."""

import numpy as np
import xarray as xr

from pointproc._errors import InputError
from pointproc._words import duration_text
from pointproc.analysis.results import part_of
from pointproc.plots.panel import BLACK, SKY, Layer, Panel
from pointproc.plots.panels import height_for, is_log, time_scale, train_of

# For each statistic: its title, what it shows, and the labels of its axes.
STATISTICS = {
    "histogram": (
        "Interval histogram",
        "How long intervals last.",
        "interval",
        "intervals (share)",
    ),
    "autocorrelogram": (
        "Autocorrelogram",
        "The mean rate after a spike.",
        "time after a spike",
        "firing rate (Hz)",
    ),
    "fano_factor": (
        "Fano factor",
        "The variance of a count over its mean. A rise at long windows is slow change.",
        "counting window",
        "Fano factor (ratio)",
    ),
    "spectrum": ("Spectrum", "Rhythms show as peaks.", "frequency", "power (Hz)"),
}


def whole_rate(unit: xr.DataTree, detail: float = 1.0) -> Panel:
    found = part_of(unit, "whole_rate")
    train = train_of(unit)
    spikes, bin_s = train.parts[found.attrs["trial"]].times, found.attrs["bin_s"]
    if (stride := round(found.sizes["time"] / (12_000 * detail**1.5))) > 1:
        bin_s = stride * float(found["time"][1] - found["time"][0])
        found = found.coarsen(time=stride, boundary="trim").mean()
    time = found["time"].to_numpy()
    rate = found["rate"].to_numpy()
    where = f"trial {found.attrs['trial']} (from 0)" if len(train.parts) > 1 else "the recording"
    layers = [Layer("line", time, rate, label="final model")]
    if bin_s:
        each = duration_text(bin_s, 2)
        caption = f"The final model's rate through {where}, as its mean in each {each}."
        limits = (time[0], time[-1])
    else:
        caption = f"The final model's rate through {where}, given all that came before."
        layers.append(Layer("spikes", spikes, colour=BLACK, label="spikes"))
        limits = (min(spikes[0], time[0]), time[-1])
    return Panel(
        "The model's rate throughout",
        caption,
        "time (s)",
        "firing rate (Hz)",
        layers,
        limits,
        (0, 1.4 * height_for(rate)),
        wide=True,
    )


def opening_rate(unit: xr.DataTree) -> Panel:
    found = part_of(unit, "opening_rate")
    train = train_of(unit)
    time = found["time"].to_numpy()
    rate = found["rate"].to_numpy()
    spikes = train.parts[found.attrs["trial"]].times
    spikes = spikes[spikes <= time[-1]]
    where = f" of trial {found.attrs['trial']} (from 0)" if len(train.parts) > 1 else ""
    return Panel(
        "Firing rate at each instant",
        f"The final model's rate through the first {len(spikes)} spikes{where}, given all that "
        "came before.",
        "time (s)",
        "firing rate (Hz)",
        [
            Layer("line", time, rate, label="final model"),
            Layer("spikes", spikes, colour=BLACK, label="spikes"),
        ],
        (spikes[0], time[-1]),
        (0, 1.25 * height_for(rate)),
        wide=True,
    )


def simulated(unit: xr.DataTree, statistic: str) -> Panel:
    if not (found := part_of(unit, "likeness")):
        raise InputError(
            f"Unit {unit.attrs['unit']!r} has no simulated trains. {found.attrs['absent']}"
        )
    title, caption, x_label, y_label = STATISTICS[statistic]
    _, axis = found[statistic].dims
    real, *others = found[statistic].to_numpy()
    scale, name = (1.0, "Hz") if statistic == "spectrum" else time_scale(found["interval"])
    x = scale * found[axis].to_numpy()
    layers = [
        Layer("line", x, y, label="" if k else "simulated", colour=SKY)
        for k, y in enumerate(others)
    ]
    if found.attrs["n_spikes"] < unit.attrs["n_spikes"]:
        caption += f" From the first {found.attrs['n_spikes']} spikes."
    return Panel(
        title,
        caption,
        f"{x_label} ({name})",
        y_label,
        [*layers, Layer("line", x, real, colour=BLACK, label="recorded")],
        (x[0], x[-1]),
        (0, 1.3 * float(np.nanmax([real, *others], initial=1e-9))),
        log_x=is_log(x),
    )
