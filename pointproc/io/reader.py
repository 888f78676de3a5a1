"""The base of the readers of known formats."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from pointproc.io.found import Options
from pointproc.io.source import Source


class Reader(ABC):
    """One file format: it says which files are its own, and reads them.

    Name a subclass in the entry point group `pointproc.readers`, and `pp.read` and the command
    use it. `time_unit`, `sampling_rate`, `start` and `stop` are applied to whatever it returns.

    Attributes
    ----------
    name
        The format, as notes and errors call it.
    obeys
        The other arguments of `pp.read` that it looks at. The rest are refused.
    """

    name: ClassVar[str]
    obeys: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def claims(self, source: Source) -> bool:
        """Whether this is the format, told quickly from a signature.

        `source.path` is the file or folder, and `source.head` a file's first 4,096 bytes.
        """

    @abstractmethod
    def read(self, source: Source, options: Options) -> Mapping[str, Any]:
        """Each unit's `SpikeTrain`, `Trials` or array of seconds, by name.

        `options` has the arguments of `pp.read` as attributes, and `options.note(text)` tells
        the user of something that was assumed.
        """
