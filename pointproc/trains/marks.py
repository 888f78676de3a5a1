"""Marks: numbers that each event carries, such as a magnitude or an amplitude."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pointproc._arrays import Floats, floats, read_only
from pointproc._errors import InputError
from pointproc.trains.inputs import MissingInputError

AMPLITUDE, MAGNITUDE = "amplitude", "magnitude"
_SPELLINGS = {AMPLITUDE: ("amplitude", "amplitudes", "amp"), MAGNITUDE: ("magnitude", "mag")}
_LONGEST_UNIT = 2  # letters, as in "uV" and "Mw"; "error" is none


class Marks(Mapping[str, Floats]):
    """By name, a read-only array with a number for each event. NaN is one that is not known."""

    def __init__(self, arrays: Mapping[str, Floats] | None = None) -> None:
        self._arrays = dict(arrays or {})

    @classmethod
    def checked(cls, given: Any, count: int) -> "Marks":
        """A copy of a user's mapping or data frame, for so many times."""
        if not hasattr(given, "items"):
            raise InputError("Give marks by name, as in marks={'magnitude': sizes}.")
        arrays = {}
        for name, values in given.items():
            try:
                array = np.array(values, np.float64)
            except (TypeError, ValueError):
                raise InputError(f"The mark {name!r} is not all numbers; code it so.") from None
            if array.shape not in ((count,), (count, 1)):
                raise InputError(
                    f"The mark {name!r} has {array.size} values for {count} times; give one each."
                )
            arrays[str(name)] = array.ravel()
        return cls(arrays)

    @classmethod
    def joined(cls, parts: Sequence["Marks"], counts: Sequence[int]) -> "Marks":
        """End to end, for parts of so many events. A mark that one lacks is NaN there."""

        def whole(name: str) -> Floats:
            pairs = zip(parts, counts, strict=True)
            return np.concatenate([own.get(name, np.full(count, np.nan)) for own, count in pairs])

        return cls({name: whole(name) for name in dict.fromkeys(x for own in parts for x in own)})

    def take(self, index: Any) -> "Marks":
        """Those of some events."""
        return Marks({name: array[index] for name, array in self.items()}) if self else self

    def named_like(self, kind: str) -> str | None:
        """The one that is called an `AMPLITUDE` or a `MAGNITUDE`, perhaps before its unit."""
        for name in sorted(self, key=len):
            first, *rest = re.findall(r"[^\W_]+", name.casefold()) or [""]
            if first in _SPELLINGS[kind] and all(len(word) <= _LONGEST_UNIT for word in rest):
                return name
        return None

    @property
    def magnitudes(self) -> Floats | None:
        """Those, if it has any."""
        name = self.named_like(MAGNITUDE)
        return None if name is None else self[name]

    def __getitem__(self, name: str) -> Floats:
        if name not in self._arrays:
            raise MissingInputError(
                f"The mark {name!r} is needed, and this train has "
                f"{', '.join(map(repr, self)) or 'none'}; give it by SpikeTrain(..., marks=)."
            )
        return read_only(floats(self._arrays[name]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return self.keys() == other.keys() and all(
            np.array_equal(self[name], other[name], equal_nan=True) for name in self
        )

    def __repr__(self) -> str:
        return repr(self._arrays)


NO_MARKS = Marks()
