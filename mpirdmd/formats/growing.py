"""Arrays that a solver lengthens step by step, and that may be read while it does."""

from abc import abstractmethod

from .store import Store


class GrowingStore(Store):
    """A store whose array may have been made longer than what is written of it.

    `growing_axes` are the axes along which the file allows it to grow.
    """

    growing_axes: tuple[int, ...] = ()

    @abstractmethod
    def finished(self, axis: int) -> int:
        """Count the entries along one of the `growing_axes` up to the last that is written in full."""


def still_written_notice(path: str) -> str:
    return f"{path} is still being written. The snapshots that were finished when it was opened are used."


def is_about_unfinished_input(notice: str) -> bool:
    """Tell whether a notice is about snapshots that a solver had yet to finish, which a later reading may have."""
    return "still being written" in notice or "still be writing" in notice
