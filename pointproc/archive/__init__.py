"""Archives: folders of plain Parquet tables. `docs/archives.md` specifies the format."""

from pointproc.archive.nodes import read_nodes, write_nodes
from pointproc.archive.things import load, save, verify

__all__ = ["load", "read_nodes", "save", "verify", "write_nodes"]
