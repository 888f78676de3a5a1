"""Fonts for users' own text, such as labels in Chinese, which the usual font draws as boxes."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import matplotlib
from matplotlib import font_manager, ft2font

from pointproc._errors import warn
from pointproc.plots.panel import Panel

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
                "their code points; install one that does, such as Noto Sans CJK."
            )
        return cls(families, frozenset(missing))

    def shown(self, text: str) -> str:
        """With the code point of each missing character, which keeps labels apart."""
        return "".join(f"[U+{ord(c):04X}]" if c in self.missing else c for c in text)


def legible(panel: Panel) -> tuple[Panel, list[str]]:
    """The panel with text that can be drawn, and the font families to draw it in."""
    titles = {key: getattr(panel, key) for key in ("title", "x_label", "y_label", "colour_label")}
    names = {key: found for key in ("x_names", "y_names") if (found := getattr(panel, key))}
    labels = [layer.label for layer in panel.layers]
    lettering = Lettering.of([*titles.values(), *map("".join, names.values()), *labels])
    shown = lettering.shown
    changes = {key: shown(text) for key, text in titles.items()}
    lists = {key: list(map(shown, texts)) for key, texts in names.items()}
    layers = [replace(layer, label=shown(layer.label)) for layer in panel.layers]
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
