"""Decode once, and hand the rows on.

Where a chunk or a file holds the rows of many blocks, reading block by block would decode it once for each. Instead
the chunks are dealt out to the ranks, and each sends the others their rows.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from functools import partial

import numpy as np

from ..model import progress
from ..runtime.communicator import Communicator
from .read_ahead import ahead
from .slab import Slab

Unit = tuple[range, range]  # the global rows and the snapshots of some whole chunks, which are read in one call
Delivery = Callable[[range, int, np.ndarray], None]  # of snapshots, a first row within the slab, and (snapshots, rows)


def decode_and_exchange(
    slab: Slab,
    communicator: Communicator,
    units: Sequence[Unit],
    deliver: Delivery,
    depth: int = 0,
    group: range | None = None,
) -> None:
    """Decode this rank's `units`, `depth` ahead, and pass what each rank has for this one to `deliver`. Collective.

    In each round every rank decodes one unit, and the parts are delivered in the order of the ranks. If the units hold
    only the rows of a `group` of neighbouring ranks, the parts travel only among those.
    """
    group = group or range(communicator.size)
    offsets, rounds = slab.offsets[group.start : group.stop + 1], communicator.reduce(lambda: len(units), max)
    with (
        nullcontext(communicator) if len(group) == communicator.size else communicator.split(group.start) as neighbours,
        closing(ahead((partial(_decode, unit, slab, offsets) for unit in units), depth)) as decoded,
    ):
        for number in range(rounds):
            with progress.part(number, rounds):
                with communicator.sharing_errors(), progress.listening(None):
                    parts = next(decoded, {})
                received = neighbours.exchange(parts)
                with communicator.sharing_errors():
                    while received:
                        deliver(*received.pop(0))


def _decode(unit: Unit, slab: Slab, offsets: list[int]) -> dict[int, tuple]:
    """Return the arguments of a delivery for each rank that has some of the unit's rows."""
    rows, steps = unit
    values = np.empty((len(rows), len(steps)), slab.dtype, slab.order)
    slab.read(rows.start, rows.stop, values, steps)
    parts = {}
    for rank in range(bisect_right(offsets, rows.start) - 1, bisect_right(offsets, rows.stop - 1)):
        a, b = max(offsets[rank], rows.start) - rows.start, min(offsets[rank + 1], rows.stop) - rows.start
        if a < b:
            parts[rank] = steps, rows.start + a - offsets[rank], np.ascontiguousarray(values[a:b].T)
    return parts
