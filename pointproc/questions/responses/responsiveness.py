"""Whether a neuron responds to an event, how soon, and by how much."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy import stats

from pointproc._arrays import Seed, generator, labelled
from pointproc._words import listed, p_text, rounded, time_text
from pointproc.questions.responses.brief import brief_changes
from pointproc.questions.responses.locking import locking_p_value
from pointproc.questions.responses.onset import Response, response_in
from pointproc.questions.responses.raster import Raster, aligned_among, require_aligned
from pointproc.trains import Trials
from pointproc.validation.verdict import LEVEL

# What could have been found: a rise that lasts this share of the trial, and stands so many
# standard errors high. The test finds about nine in ten of those.
_LASTING, _STANDING = 0.2, 4.5
_MOST_PHASES_IN_WORDS = 3
_NEXT_TO = 0.25  # of its length: a phase so soon after another is compared with that one
_INTERVAL = "shortest 95% credible interval of a change point"
_NO_RESPONSE = Response._make([*[np.nan] * 7, ()])


@dataclass(frozen=True)
class Responsiveness:
    """The test's result. `response` is None unless it is significant."""

    event_name: str
    p_value: float
    response: Response | None
    detectable: float  # hertz above the mean rate
    lasting: float  # seconds for which that must last

    def in_words(self, more: str = "") -> str:
        """Two sentences, and one for any later phases. `more` is a clause to end the first."""
        event = self.event_name or "time 0"
        ending = f"; {more}." if more else "."
        if (found := self.response) is None:
            limit = f"A rise of {rounded(self.detectable)} Hz for {time_text(self.lasting)}"
            return (
                f"No clear response to {event} ({p_text(self.p_value)}){ending} {limit} would "
                "most likely have shown."
            )
        when = f"Responds {time_text(found.latency)} after"
        if found.latency < 0:
            when = f"Its rate changes {time_text(-found.latency)} before"
        rate = found.phases[0].rate
        digits = 3 if rounded(found.baseline_rate) == rounded(rate) else 2
        rates = f"from {rounded(found.baseline_rate, digits)} to {rounded(rate, digits)} Hz"
        later = []
        for last, phase in pairwise(found.phases[: 1 + _MOST_PHASES_IN_WORDS]):
            goes_on = phase.onset - last.stop < _NEXT_TO * (phase.stop - phase.onset)
            verb = (
                "rises" if phase.rate > (last.rate if goes_on else found.baseline_rate) else "falls"
            )
            span = f"from {time_text(phase.onset)} to {time_text(phase.stop)}"
            later.append(f"{verb} to {rounded(phase.rate)} Hz {span}")
        if len(found.phases) - 1 > len(later):
            later.append(f"has {len(found.phases) - 1 - len(later)} more such phases")
        then = f" Then it {listed(later)}." if later else ""
        return (
            f"{when} {event}, {rates}{ending} The latency's 95% interval is "
            f"{time_text(found.earliest)} to {time_text(found.latest)} ({p_text(self.p_value)})."
            f"{then}"
        )

    def as_dataset(self) -> xr.Dataset:
        """What `responsiveness` returns."""
        found = self.response or _NO_RESPONSE
        size = found.rate - found.baseline_rate
        columns = {
            "p_value": (self.p_value, "p-value that nothing is locked to the event", "1"),
            "latency": (found.latency, "onset of the response", "s"),
            "latency_lower": (found.earliest, "lower limit of its 95% interval", "s"),
            "latency_upper": (found.latest, "upper limit of its 95% interval", "s"),
            "sign": (int(np.sign(np.nan_to_num(size))), "1 for a rise, -1 for a fall, or 0", "1"),
            "size": (size, "response rate less baseline rate", "Hz"),
            "baseline_rate": (found.baseline_rate, "rate before the response", "Hz"),
            "response_rate": (found.rate, "rate while at half its height or more", "Hz"),
            "detectable": (self.detectable, "rise that shows if it lasts a fifth of a trial", "Hz"),
        }
        variables = {name: labelled((), *column) for name, column in columns.items()}
        return xr.Dataset(variables, attrs={"summary": self.in_words(), "interval": _INTERVAL})


def responsiveness(trials: Trials | Mapping[str, Trials], *, rng: Seed = None) -> xr.Dataset:
    """Whether the firing is locked to the trials' clock; and if so, when and how it first changes.

    It needs no model and no response window, and works on 20 trials. The p-value allows for bursts,
    for slow change and for the search over times. Its least value is 0.0004.

    Parameters
    ----------
    trials
        On one clock, as from `Trials.around`; or a mapping of such units by name. The time before
        0 is the baseline. Without any, the rate with which the trials begin is.
    rng
        A seed or a NumPy `Generator`.

    Returns
    -------
    xarray.Dataset
        `p_value`; `latency` in seconds, with its 95% interval `latency_lower` to `latency_upper`;
        `sign`; and `size` in hertz, from `baseline_rate` to `response_rate`. Unless p is under
        0.05, the sign is 0 and those others are NaN; `detectable` is the rise that would have
        shown. The attribute `summary` is in words, and `interval` names the method of the
        latency's. A mapping adds "unit", and `q_value`.

    Examples
    --------
    >>> trials = Trials([[0.11, 0.13], [0.12], [-0.3, 0.12]] * 10, start=-0.5, stop=0.5)
    >>> int(responsiveness(trials, rng=0)["sign"])
    1
    """
    source = generator(rng)
    if not isinstance(trials, Mapping):
        return responsiveness_of(require_aligned(trials), source).as_dataset()
    units = aligned_among(trials)
    rows = [responsiveness_of(unit, source).as_dataset() for unit in units.values()]
    found = xr.concat(rows, "unit").assign_coords(unit=np.array(list(units), object))
    q_values = np.atleast_1d(stats.false_discovery_control(found["p_value"].to_numpy()))
    found["q_value"] = labelled("unit", q_values, "p-value, corrected over units", "1")
    return found.assign_attrs(summary=responders_in_words(q_values.tolist()))


def responders_in_words(q_values: list[float]) -> str:
    count = sum(q_value < LEVEL for q_value in q_values)
    return f"Corrected for their number, {count} of {len(q_values)} units respond."


def responsiveness_of(trials: Trials, rng: np.random.Generator) -> Responsiveness:
    raster = Raster.of(trials)
    brief = brief_changes(raster)
    p_value = locking_p_value(raster, brief, rng)
    mean_rate = raster.rate_between(raster.start, np.nextafter(raster.stop, np.inf))
    watched = _LASTING * (1 - _LASTING) * (raster.stops - raster.starts).sum() / raster.dispersion
    raised = (np.sqrt(mean_rate) + _STANDING / 2 / np.sqrt(watched)) ** 2
    return Responsiveness(
        trials.event_name,
        p_value,
        response_in(raster, brief) if p_value < LEVEL else None,
        float(raised - mean_rate),
        _LASTING * raster.span,
    )
