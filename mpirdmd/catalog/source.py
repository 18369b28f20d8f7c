"""One file or array of the input. It holds nothing open, so a file's Source can be sent between ranks."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..formats.container import Container
from ..formats.detect import open_array, open_file
from ..formats.store import read_errors
from ..model.selection import Selection


@dataclass(frozen=True)
class Source:
    """A path and the function that opens it. The path of an array is empty."""

    path: str
    opener: Callable[[], Container]

    @staticmethod
    def of_file(path: str, selection: Selection | None = None) -> "Source":
        return Source(path, partial(open_file, path, selection))

    @staticmethod
    def of_array(array: Any) -> "Source":
        return Source("", partial(open_array, array))

    @contextmanager
    def open(self) -> Iterator[Container]:
        """Open the source, and name it in any error that is raised while it is open."""
        with read_errors(self.path), closing(self.opener()) as container:
            yield container
