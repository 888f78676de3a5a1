"""Conditional firing rates, memory and validation for spike trains with dependent intervals.

Names load on first use, from the list in `__init__.pyi`, so that the command starts quickly.
"""

import lazy_loader

from pointproc import _display

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_display.register()
