"""Archives: folders of plain Parquet tables. `docs/archives.md` specifies the format."""

import lazy_loader

# So that reading can ask whether a folder is an archive without importing every model.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
