"""Rate maps within an analysis: those of all units together, and what each unit says of them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from pointproc._errors import InputError
from pointproc._words import p_text, rounded
from pointproc.questions.maps.course import has_places
from pointproc.questions.maps.rate_maps import rate_maps
from pointproc.questions.maps.shifting import MOST_SHIFTS
from pointproc.trains import Train
from pointproc.trains.inputs import Signal
from pointproc.validation.verdict import LEVEL

_LATENCY = 0.05  # seconds; a map is read at no delay, so its signal must change little in so long
_STILL_ALIKE = 0.7  # its correlation with itself


def maps_for(trains: Mapping[str, Train], seed: int) -> list[xr.Dataset]:
    """Those for each slow signal, such as a position or a heading, of the units that have it."""
    slow: dict[str, dict[str, Train]] = {}
    is_slow: dict[str, bool] = {}
    for unit, train in trains.items():
        for name, given in train.parts[0].inputs.items():
            if isinstance(given, Signal) and has_places(given) and train.duration:
                if (key := given.record.key) not in is_slow:
                    is_slow[key] = _is_slow(given)
                if is_slow[key]:
                    slow.setdefault(name, {})[unit] = train
    return list(_each(slow, seed))


def _each(units_by_input: Mapping[str, Mapping[str, Train]], seed: int) -> Iterator[xr.Dataset]:
    for name, units in units_by_input.items():
        try:
            yield rate_maps(units, name, rng=seed)
        except InputError:  # as for a signal that never varies, which the analysis says itself
            continue


def _is_slow(signal: Signal) -> bool:
    times = signal.times[:: 1 + len(signal.times) // 20_000]
    now, later = signal.at(times), signal.at(times + _LATENCY)
    if signal.circular:
        now, later = np.exp(1j * now), np.exp(1j * later)
    is_known = np.isfinite(now - later).reshape(len(times), -1).all(axis=1)
    if not is_known.any():
        return False
    return bool(
        np.var((later - now)[is_known]) < 2 * (1 - _STILL_ALIKE) * now[is_known].var(0).mean()
    )


def tuning_in_words(maps: Sequence[xr.Dataset]) -> dict[str, str]:
    """For each unit that was tested, a sentence for each input."""
    said: dict[str, list[str]] = {}
    for found in maps:
        columns = (found[key].values.tolist() for key in ("unit", "information", "q_value"))
        for unit, information, q_value in zip(*columns, strict=True):
            evidence = p_text(q_value, MOST_SHIFTS)
            evidence = evidence if found.sizes["unit"] == 1 else evidence.replace("p", "q")
            if q_value < LEVEL:
                words = f"It is tuned to {found.attrs['input']}: its map holds "
                words += f"{rounded(information)} bits per spike ({evidence})."
            else:
                words = f"No tuning to {found.attrs['input']} was found in its map ({evidence})."
            said.setdefault(unit, []).extend([words] if np.isfinite(q_value) else [])
    return {unit: " ".join(sentences) for unit, sentences in said.items() if sentences}
