"""Checks of what the ranks' nodes see, with errors that name the nodes on which they fail."""

import platform
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ..errors import Error, FileError
from .communicator import Communicator
from .resources import place

T = TypeVar("T")

_NAMED_NODES = 4  # in a message


@dataclass(frozen=True)
class _Faults:
    """The first error of some ranks, the first few nodes with one, and how many of these ranks looked and failed."""

    looked: int
    failed: int = 0
    error: Error | None = None
    rank: int = 0
    nodes: tuple[str, ...] = ()

    def merge(self, other: "_Faults") -> "_Faults":
        first = self if self.error else other
        nodes = tuple(dict.fromkeys(self.nodes + other.nodes))[: _NAMED_NODES + 1]
        return _Faults(self.looked + other.looked, self.failed + other.failed, first.error, first.rank, nodes)

    def raise_if_any(self) -> None:
        if not self.error:
            return
        if self.failed == self.looked:  # the nodes have nothing to do with it
            raise self.error
        others = ", ".join(self.nodes[1:_NAMED_NODES]) + (" and more" if len(self.nodes) > _NAMED_NODES else "")
        where = f"node {self.nodes[0]} (rank {self.rank})" + (f", and also on {others}" if others else "")
        raise type(self.error)(f"On {where}, but not everywhere: {self.error}")


def check_on_nodes(communicator: Communicator, check: Callable[[], object], once_a_node: bool = False) -> None:
    """Run a check on every rank, or on one of each node, and raise on all what it raises on any. Collective.

    If one of mpirdmd's errors comes on only some of them, its message names their nodes.
    """
    looks = not once_a_node or place(communicator).leads_node

    def look() -> _Faults:
        try:
            if looks:
                check()
        except Error as error:
            return _Faults(1, 1, error, communicator.rank, (platform.node(),))
        return _Faults(int(looks))

    communicator.reduce(look, _Faults.merge, _Faults.raise_if_any)


def on_first_node(communicator: Communicator, work: Callable[[], T]) -> T:
    """Run work with files on rank 0, and give its value to all. A fault names the node, if the job has several."""
    several = place(communicator).nodes > 1

    def naming_the_node() -> T:
        try:
            return work()
        except FileError as error:
            if several:
                raise FileError(f"On node {platform.node()} (rank 0): {error}") from error
            raise

    return communicator.on_root(naming_the_node)
