"""The one way in which derived values are kept beside the thing that they come from."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar, cast

Value = TypeVar("Value")


class Memo:
    """Values that are costly to work out, by key. It lives as long as its owner does."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._versions: dict[Hashable, Hashable] = {}

    def get(self, key: Hashable, compute: Callable[[], Value], version: Hashable = None) -> Value:
        """The value under `key`, computed on first use. Only its latest `version` is kept."""
        if key not in self._values or self._versions.get(key) != version:
            self._values[key] = compute()
            self._versions[key] = version
        return cast(Value, self._values[key])

    def put(self, key: Hashable, value: object) -> None:
        """Set a value that is known already."""
        self._values[key] = value


class HasMemo:
    """An immutable value, on which any package may keep what it has derived from it."""

    @cached_property
    def memo(self) -> Memo:
        """What has been derived from this value so far."""
        return Memo()
