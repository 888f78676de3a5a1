"""Telling IPython, if it is running, how to show results. They stay plain xarray objects."""

import sys
from typing import Any


def register() -> None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None:
        formatter = shell.display_formatter.formatters["text/html"]
        formatter.for_type_by_name("xarray.core.datatree", "DataTree", _html)
        formatter.for_type_by_name("xarray.core.dataset", "Dataset", _html)


def _html(thing: Any) -> Any:
    from pointproc.report.notebook import html_of

    try:
        return html_of(thing) or thing._repr_html_()
    except (KeyError, IndexError):  # a result that was cut down
        return thing._repr_html_()
