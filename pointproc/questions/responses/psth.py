"""The peri-stimulus time histogram, of all trials or of each condition."""

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, floats, labelled, time_axis
from pointproc._errors import InputError
from pointproc.questions.responses.pieces import posterior_rate
from pointproc.questions.responses.raster import Raster, require_aligned
from pointproc.trains import Trials
from pointproc.trains.conditions import trials_by

_BAND = "pointwise 95% credible interval of Bayesian binning, with a sandwich variance over trials"
_LONG_NAMES = {
    "rate": "firing rate",
    "lower": "lower limit of the 95% band",
    "upper": "upper limit of the 95% band",
}
_MOST_CONDITIONS = 1000


def psth(trials: Trials, by: str | None = None) -> xr.Dataset:
    """The mean firing rate through a trial, with a pointwise 95% band.

    It keeps a sharp onset, or a peak or a pause of a few milliseconds, and smooths a flat baseline.
    The band allows for bursts, and for a gain that changes between trials. Trials may differ in
    length.

    Parameters
    ----------
    trials
        On one clock, as from `Trials.around`.
    by
        The name of an input with a label or a number for each trial, to have a rate for each.

    Returns
    -------
    xarray.Dataset
        `rate`, `lower` and `upper` in hertz along "time", and along the input's name if it is
        given; and `n_trials`. They are NaN where no trial of a condition was watched. Times are
        0.5 ms apart in windows of up to 20 s. The attribute `band` names the band's method.

    Examples
    --------
    >>> trials = Trials([[0.11, 0.13], [0.12], [-0.3, 0.12]] * 10, start=-0.5, stop=0.5)
    >>> round(float(psth(trials)["rate"].sel(time=slice(0, 1)).idxmax()), 1)
    0.1
    """
    if by in ("time", "n_trials", *_LONG_NAMES) and by in require_aligned(trials).input_names:
        raise InputError(f"The result has a {by!r} of its own; give the input another name.")
    return psth_along(trials, by, by or "")


def psth_along(trials: Trials, by: str | None, dim: str) -> xr.Dataset:
    """As `psth`, with any conditions along a dimension of another name."""
    raster = Raster.of(require_aligned(trials))
    times = (raster.steps[1:] + raster.steps[:-1]) / 2
    coords = time_axis(times)
    if by is None:
        dims: tuple[str, ...] = ()
        rows = _band(raster, times, raster.dispersion)
        n_trials = np.array(len(trials))
    else:
        groups = trials_by(trials, by)
        if len(groups) > min(_MOST_CONDITIONS, len(trials) - 1):
            raise InputError(
                f"{by!r} has {len(groups)} different values in {len(trials)} trials; put them "
                "into a few groups, as with pandas.qcut, and give those as an input."
            )
        rasters = [raster.only(members) for members in groups.values()]
        dims = (dim,)
        n_trials = np.array([each.n_trials for each in rasters])
        dispersion = _within_conditions(rasters)
        rows = np.stack([_band(each, times, dispersion) for each in rasters], axis=-1)
        labels = list(groups)
        has_text = any(isinstance(label, str) for label in labels)
        coords[dim] = labelled(dim, np.array(labels, object if has_text else float), by, "")
    variables = {
        name: labelled(("time", *dims), row, long_name, "Hz")
        for (name, long_name), row in zip(_LONG_NAMES.items(), rows, strict=True)
    }
    variables["n_trials"] = labelled(dims, n_trials, "number of trials", "1")
    return xr.Dataset(variables, coords, {"event": trials.event_name, "band": _BAND})


def _within_conditions(rasters: list[Raster]) -> float:
    """The dispersion of counts. One condition's own would rest on too few trials."""
    weights = [len(each.times) + 1e-9 for each in rasters]
    return float(np.average([each.dispersion for each in rasters], weights=weights))


def _band(raster: Raster, times: Floats, dispersion: float) -> Floats:
    is_watched = (times >= raster.starts.min()) & (times <= raster.stops.max())
    if not raster.watched_until(times[-1:])[0]:
        return np.full((3, len(times)), np.nan)
    return floats(np.where(is_watched, posterior_rate(raster, dispersion).band_at(times), np.nan))
