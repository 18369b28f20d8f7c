"""The blocks: even shares of all rows, whatever the ranks; and the order in which a rank works on its parts of them."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ..runtime.communicator import share


def block_rows(number: int, blocks: int, total_rows: int) -> range:
    return range(*share(total_rows, blocks, number))


def block_number(row: int, blocks: int, total_rows: int) -> int:
    return ((row + 1) * blocks - 1) // total_rows


def overlap(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))


def batches(cuts: Sequence[int], start: int, longest: int) -> list[range]:
    """Group the snapshots from `start` on into batches that end at cuts, of at most `longest` where those allow."""
    edges = [start]
    while edges[-1] < cuts[-1]:
        edges.append(max(cuts[bisect_right(cuts, edges[-1] + longest) - 1], cuts[bisect_right(cuts, edges[-1])]))
    return [range(a, b) for a, b in pairwise(edges)]


@dataclass(frozen=True)
class Schedule:
    """The order in which a rank works on its blocks, each given by its rows over all ranks.

    A block that lies on several ranks is worked on by all of them at once. A rank has at most two such blocks, at its
    ends, so two turns serve all ranks; in each it has a block or None. Then come the blocks that it has alone.
    """

    shared: list[range | None]
    alone: list[range]

    @property
    def blocks(self) -> list[range]:
        return [*filter(None, self.shared), *self.alone]


def schedule(offsets: list[int], rows: range, blocks: int, done: frozenset[int] = frozenset()) -> Schedule:
    """Order the blocks of the rank that has `rows`. Blocks whose numbers are in `done` are passed over."""
    total = offsets[-1]

    def number_of(row: int) -> int:
        return block_number(row, blocks, total)

    straddling = {number_of(row) for row in offsets if 0 < row < total and number_of(row - 1) == number_of(row)}
    shared = sorted(straddling - done)
    numbers = range(number_of(rows.start), number_of(rows.stop - 1) + 1) if rows else range(0)
    own = {number: block_rows(number, blocks, total) for number in numbers}
    turns = [next((own[n] for n in shared[turn::2] if n in own), None) for turn in range(min(2, len(shared)))]
    return Schedule(turns, [block for n, block in own.items() if n not in straddling and n not in done])
