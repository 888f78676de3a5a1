"""Other people's formats in. `docs/formats.md` describes what is understood."""

from pointproc.io.reading import read

__all__ = ["read"]
