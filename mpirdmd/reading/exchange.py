"""Decode once, and hand the rows on.

Where a chunk or a file holds the rows of many blocks, reading block by block would decode it once for each. Instead
the chunks are dealt out to the ranks, and each sends the others their rows.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from itertools import pairwise

import numpy as np

from ..runtime.communicator import Communicator
from ..runtime.progress import Progress
from .read_ahead import ahead
from .slab import Slab

Unit = tuple[range, range]  # the global rows and the snapshots of some whole chunks, which are read in one call
Delivery = Callable[[range, int, np.ndarray], None]  # of snapshots, a first row within the slab, and (snapshots, rows)


def batches(cuts: Sequence[int], start: int, longest: int) -> list[range]:
    """Group the snapshots from `start` on into batches that end at cuts, of at most `longest` where those allow."""
    edges = [start]
    while edges[-1] < cuts[-1]:
        edges.append(max(cuts[bisect_right(cuts, edges[-1] + longest) - 1], cuts[bisect_right(cuts, edges[-1])]))
    return [range(a, b) for a, b in pairwise(edges)]


def decode_and_exchange(
    slab: Slab, communicator: Communicator, units: Sequence[Unit], deliver: Delivery, progress: Progress, depth: int = 0
) -> None:
    """Decode this rank's `units`, `depth` ahead, and pass what each rank has for this one to `deliver`. Collective.

    In each round every rank decodes one unit, and the parts are delivered in the order of the ranks.
    """
    rounds = communicator.reduce(lambda: len(units), max)
    with closing(ahead((partial(_decode, unit, slab) for unit in units), depth)) as decoded:
        for number in range(rounds):
            with communicator.sharing_errors():
                parts = next(decoded, [None] * communicator.size)
            own, parts[communicator.rank] = parts[communicator.rank], None
            parts = communicator.alltoall(parts)
            parts[communicator.rank] = own
            with communicator.sharing_errors():
                for part in filter(None, parts):
                    deliver(*part)
            own = part = None
            del parts
            progress.advance(number + 1, rounds)


def _decode(unit: Unit, slab: Slab) -> list:
    """Return the arguments of a delivery for each rank, or None if the unit has none of its rows."""
    rows, steps = unit
    values = np.empty((len(rows), len(steps)), slab.dtype, slab.order)
    slab.read(rows.start, rows.stop, values, steps)
    parts: list = []
    for low, high in pairwise(slab.offsets):
        a, b = max(low, rows.start) - rows.start, min(high, rows.stop) - rows.start
        parts.append((steps, rows.start + a - low, np.ascontiguousarray(values[a:b].T)) if a < b else None)
    return parts
