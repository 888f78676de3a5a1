"""What installed packages offer through entry points."""

from functools import cache
from importlib import metadata

PLUGIN_ERRORS = (Exception, SystemExit)  # a plugin may fail in any way


@cache
def offered(group: str) -> tuple[metadata.EntryPoint, ...]:
    """A group's entry points, in an order that does not depend on how they were installed."""
    entries = metadata.entry_points(group=group)
    return tuple(sorted(entries, key=lambda entry: (entry.name, entry.value)))


def why_unused(kind: str, entry: metadata.EntryPoint, error: BaseException) -> str:
    """The warning for a plugin that failed."""
    package = entry.dist.name if entry.dist else entry.module
    return (
        f"The {kind} {entry.name!r} of the package {package!r} is not used: "
        f"{type(error).__name__}: {error}"
    )
