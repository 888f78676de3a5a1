"""Fonts for users' own text, such as labels in Chinese, which the usual font draws as boxes."""

import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import groupby
from typing import NamedTuple

import matplotlib
from matplotlib import font_manager, ft2font

from pointproc._errors import warn
from pointproc.plots.panel import Panel

_LONGEST_NAME = 18  # on an axis
_REGULAR = 400  # a weight
_ONLY_BOXES = "Last Resort"  # a font that has a placeholder for everything


class Lettering(NamedTuple):
    """The font families that some texts need, and the characters that none of them has."""

    families: list[str]
    missing: frozenset[str]

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Lettering":
        """The usual families come first. It warns of what is missing."""
        families = list(matplotlib.rcParams["font.family"])
        missing = {letter for letter in "".join(texts) if not letter.isascii()}
        for family in families if missing else ():
            missing -= _letters_of(family)
        for letter in sorted(missing):
            if letter in missing and (family := _family_with(letter)):
                families.append(family)
                missing -= _letters_of(family)
        if missing:
            warn(
                f"No installed font has {''.join(sorted(missing))[:20]!r}, so the figure shows "
                "codes for them; install one that does, such as Noto Sans CJK."
            )
        return cls(families, frozenset(missing))

    def shown(self, text: str) -> str:
        """With a code for each run of missing characters, which keeps labels apart."""
        runs = groupby(text, self.missing.__contains__)
        return "".join(_code_of("".join(run)) if lost else "".join(run) for lost, run in runs)


def _code_of(letters: str) -> str:
    """The last one's code point, with a checksum if there are several."""
    checksum = f" #{zlib.crc32(letters.encode(errors='replace')) % 0x10000:04x}"
    return f"[U+{ord(letters[-1]):04X}{checksum if len(letters) > 1 else ''}]"


def _shortened(names: list[str]) -> list[str]:
    """Cut in their middle; and numbered, if that makes any two alike."""
    first = _LONGEST_NAME // 3
    short = [
        name
        if len(name) <= _LONGEST_NAME
        else f"{name[:first]}\u2026{name[first + 1 - _LONGEST_NAME :]}"
        for name in names
    ]
    is_told_apart = len(set(short)) == len(set(names))
    return short if is_told_apart else [f"{name} ({k})" for k, name in enumerate(short, 1)]


def legible(panel: Panel) -> tuple[Panel, list[str]]:
    """The panel with text that can be drawn, and the font families to draw it in."""
    titles = {key: getattr(panel, key) for key in ("title", "x_label", "y_label", "colour_label")}
    names = {key: found for key in ("x_names", "y_names") if (found := getattr(panel, key))}
    labels = [layer.label + "".join(layer.names or ()) for layer in panel.layers]
    lettering = Lettering.of([*titles.values(), *map("".join, names.values()), *labels])
    shown = lettering.shown
    changes = {key: shown(text) for key, text in titles.items()}
    lists = {key: _shortened(list(map(shown, texts))) for key, texts in names.items()}
    layers = [
        replace(x, label=shown(x.label), names=x.names and _shortened(list(map(shown, x.names))))
        for x in panel.layers
    ]
    return replace(panel, layers=layers, **changes, **lists), lettering.families  # type: ignore[arg-type]


@cache
def _family_with(letter: str) -> str | None:
    return next((font.name for font in _installed() if letter in _letters_in(font.fname)), None)


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Regular and sans-serif ones first."""
    manager = font_manager.fontManager
    # Matplotlib's own list lacks any that were installed after it first ran.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):  # a bitmap font, or a broken one
            manager.addfont(path)
    fonts = [font for font in manager.ttflist if not font.name.startswith(_ONLY_BOXES)]
    upright = [font for font in fonts if font.style == "normal"]
    return sorted(upright, key=lambda font: (font.weight != _REGULAR, "Sans" not in font.name))


def _letters_of(family: str) -> frozenset[str]:
    return _letters_in(str(font_manager.findfont(font_manager.FontProperties(family=[family]))))


@cache
def _letters_in(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, ft2font.FT2Font(path).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()
