"""A figure as data, which Matplotlib and the report's page both draw."""

from dataclasses import dataclass, field
from typing import Any, Literal

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, GREEN, VERMILION, GREY, BLACK = "#0072B2", "#009E73", "#D55E00", "#8A8A8A", "#222222"
SKY = "#56B4E9"
CONDITION_COLOURS = (BLUE, VERMILION, GREEN, "#CC79A7", "#E69F00", SKY, BLACK, "#8C6D31")
COLOUR_MAP, DIVERGING_MAP = "viridis", "RdBu_r"


@dataclass
class Layer:
    """`extra` is a band's upper edge, an image's values by `y` and `x`, or the cells' q-values."""

    kind: Literal["line", "band", "points", "dots", "ticks", "spikes", "image", "cells"]
    x: Any
    y: Any = None
    extra: Any = None
    colour: str = BLUE
    label: str = ""
    dashed: bool = False
    faint: bool = False
    series: str = ""  # its name among the saved numbers, if the legend has none for it
    is_mark: bool = False  # such as a stimulus's shade, which is no data
    names: list[str] | None = None  # of its points, which a page shows under the pointer
    links: list[str] | None = None  # the places on the page to which they lead


@dataclass
class Panel:
    title: str
    caption: str
    x_label: str
    y_label: str
    layers: list[Layer] = field(default_factory=list)
    x_limits: tuple[float, float] | None = None
    y_limits: tuple[float, float] | None = None
    log_x: bool = False
    log_y: bool = False
    whole_x: bool = False  # ticks at whole numbers only
    whole_y: bool = False
    has_dates: bool = False  # x is in days since 1970
    wide: bool = False  # it runs along time, and can be zoomed
    colour_label: str = ""
    colour_top: float = 1.0
    diverging: bool = False  # the colours run from -colour_top, and not from 0
    x_names: list[str] | None = None  # in place of the numbers 0, 1 and so on
    y_names: list[str] | None = None
    tall: bool = False
    small: bool = False  # one of a gallery
    true_shape: bool = False  # both axes have one scale
    anchor: str = ""  # by which a page links to it
