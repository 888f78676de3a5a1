"""Values as JSON and arrays, so that storing a model needs no pickle.

A class can be stored once it is a dataclass marked `@savable`. Decoding builds only classes
marked in this way, and SciPy's own distributions: a name in a file is a key, never an import.
"""

import dataclasses
import json
import math
from collections.abc import Callable
from functools import cache
from importlib import metadata
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from scipy import stats

from pointproc._errors import ArchiveError, InputError

Class = TypeVar("Class", bound=type)

_CLASSES: dict[str, type] = {}
_HOW_TO_SAVE = (
    "To make it savable, write it as a dataclass marked @pp.savable('a_name') whose fields are "
    "numbers, text, arrays, processes or classic frozen SciPy distributions such as "
    "stats.gamma(2); give a changing speed as a sampled array."
)


class MissingClassError(InputError):
    """A stored value whose class is not installed."""


class Model:
    """What `pp.save` stores by its fields, though it is no process."""


def savable(name: str) -> Callable[[Class], Class]:
    """Let archives store a dataclass, by its fields, under a name that never changes.

    Parameters
    ----------
    name
        The key written in archives. Begin it with your package's name.
    """

    def mark(cls: Class) -> Class:
        if not dataclasses.is_dataclass(cls):
            raise InputError(f"{cls.__name__} is not a dataclass; put @dataclass below @savable.")
        claim(_CLASSES, name, cls)
        cls._archive_name = name  # type: ignore[attr-defined]
        return cls

    if not isinstance(name, str):
        raise InputError("savable needs a name: write @pp.savable('a_name').")
    return mark


def is_known(name: str) -> bool:
    return name in _CLASSES


def how_to_get(name: str, package: str) -> str:
    if package == "__main__":
        return f"The model {name!r} was defined in a script; run that definition, then load it."
    verb = "upgrade" if package == "pointproc" else "install"
    return f"The model {name!r} needs the package {package!r}; {verb} it, then load it again."


def claim(registry: dict[str, Any], name: str, cls: type) -> None:
    """Name a class. Only the same class, defined again as in a notebook, may take the name over."""
    holder = registry.get(name, cls)
    if (holder.__module__, holder.__qualname__) != (cls.__module__, cls.__qualname__):
        raise InputError(
            f"The name {name!r} belongs to {holder.__module__}.{holder.__qualname__}; "
            "choose another."
        )
    registry[name] = cls


@cache
def package_of(module: str) -> str:
    """The name under which pip knows the package that holds a module."""
    top = module.partition(".")[0]
    if top in ("pointproc", "__main__"):
        return top
    return metadata.packages_distributions().get(top, [top])[0]


def encode(value: Any, arrays: list[Any] | None = None) -> Any:
    """Plain JSON for a value. Float arrays go to `arrays` if it is given, else inline."""
    if isinstance(value, np.generic) and not isinstance(value, str | float):
        return {"scalar": encode(np.asarray(value))}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(float(value))}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": [encode(item, arrays) for item in value]}
    if isinstance(value, dict):
        return {"dict": [[encode(key), encode(item, arrays)] for key, item in value.items()]}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, complex):
        return {"complex": encode([value.real, value.imag])}
    if isinstance(value, np.ndarray):
        if arrays is not None and value.dtype == np.float64:
            arrays.append(value)
            return {"numbers": len(arrays) - 1, "shape": list(value.shape)}
        flat = value.ravel().astype(np.int64) if value.dtype.kind in "mM" else value.ravel()
        return {"array": encode(flat.tolist()), "dtype": value.dtype.str, "shape": value.shape}
    family: Any = getattr(value, "dist", None)
    if type(family) is type(getattr(stats, getattr(family, "name", ""), stats)):
        return {"scipy": family.name, "args": encode(list(value.args)), "kwds": encode(value.kwds)}
    name = vars(type(value)).get("_archive_name")
    if name is None:
        what = getattr(value, "__qualname__", type(value).__name__)
        raise InputError(f"{what} cannot be saved: archives hold data, never code. {_HOW_TO_SAVE}")
    fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    state = {
        "class": name,
        "package": package_of(type(value).__module__),
        "fields": {key: encode(item, arrays) for key, item in fields.items()},
    }
    if getattr(value, "fit_origin", None) is not None:
        state["origin"] = encode(value.fit_origin, arrays)
    return state


def decode(state: Any, arrays: list[Any] | None = None) -> Any:
    match state:
        case list():
            return [decode(item, arrays) for item in state]
        case {"scalar": array}:
            return decode(array)[()]
        case {"float": text}:
            return float(text)
        case {"tuple": items}:
            return tuple(decode(items, arrays))
        case {"dict": pairs}:
            return dict(decode(pairs, arrays))
        case {"bytes": text}:
            return bytes.fromhex(text)
        case {"complex": parts}:
            return complex(*decode(parts))
        case {"numbers": index, "shape": shape} if arrays is not None:
            return arrays[index].reshape(shape)
        case {"array": items, "dtype": dtype, "shape": shape}:
            return np.array(decode(items), dtype=dtype).reshape(shape)
        case {"scipy": name, "args": args, "kwds": kwds}:
            family = vars(stats).get(name)
            if not isinstance(family, stats.rv_continuous):
                raise ArchiveError(f"This SciPy has no distribution {name!r}; upgrade SciPy.")
            return family(*decode(args), **decode(kwds))
        case {"class": name, "package": package, "fields": fields}:
            if name not in _CLASSES:
                raise MissingClassError(how_to_get(name, package))
            value = _CLASSES[name](**{key: decode(item, arrays) for key, item in fields.items()})
            if "origin" in state:
                object.__setattr__(value, "fit_origin", decode(state["origin"], arrays))
            return value
        case dict():
            raise ArchiveError(f"Unknown stored value {list(state)}; upgrade pointproc.")
    return state


def to_dataset(value: Any) -> xr.Dataset:
    arrays: list[Any] = []
    state = json.dumps(encode(value, arrays))
    sizes = np.array([array.size for array in arrays], dtype=np.int64)
    numbers = np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])
    return xr.Dataset({"value": ("number", numbers)}, attrs={"state": state, "sizes": sizes})


def from_dataset(dataset: xr.Dataset) -> Any:
    arrays = np.split(dataset["value"].to_numpy().copy(), np.cumsum(dataset.attrs["sizes"]))
    return decode(json.loads(dataset.attrs["state"]), arrays)
