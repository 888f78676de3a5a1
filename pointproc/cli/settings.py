"""Values of --set, --input and --skip."""

import ast
from collections.abc import Iterable
from typing import Any

from pointproc._errors import InputError

_WORDS = {"true": True, "false": False, "none": None}


def parse(settings: Iterable[str]) -> dict[str, Any]:
    parsed = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, as in --set order=2; got {setting!r}.")
        parsed[name.strip().replace("-", "_")] = _value(text.strip())
    return parsed


def _value(text: str) -> Any:
    """A number, a truth value, none, several values apart by commas, or else text."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        if "," in text:
            return tuple(_value(part.strip()) for part in text.split(","))
        return _WORDS.get(text.casefold(), text)


def reading_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `pp.read`, from the flags of the same names."""
    labels = flags["labels"] and flags["labels"].split(",")
    inputs = _parse_inputs(flags.get("inputs", ()))
    return flags | {"labels": labels, "skip": _parse_gaps(flags["skip"]), "inputs": inputs}


def _parse_inputs(inputs: Iterable[str]) -> dict[str, str]:
    """Values of --input. A bare NAME is that of a series in the file of spikes."""
    places = {}
    for given in inputs:
        name, _, place = given.partition("=")
        if not place or "@" in name:  # as in Strobed@code=11
            place = given if place else name
            name, _, _ = place.partition("@")
        places[name] = place
    return places


def _parse_gaps(gaps: Iterable[str]) -> list[tuple[float, float]]:
    """Values of --skip."""
    try:
        return [(float(start), float(stop)) for start, stop in (gap.split(":") for gap in gaps)]
    except ValueError:
        raise InputError("--skip takes START:STOP in seconds, as in --skip 30:3600.") from None
