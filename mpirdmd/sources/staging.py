"""Decode once, and hand the rows on.

Where a chunk or a file holds the rows of many blocks, reading block by block would decode it once for each. Instead
the chunks are dealt out to the ranks, and each sends the others their rows, which they keep in memory or in scratch.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..runtime.plan import Plan
from ..runtime.progress import Progress
from ..runtime.shelf import Scratch
from ..runtime.team import Team, share
from .contiguous import Contiguous, read_pieces
from .model import Field, Series
from .slab import Slab


@dataclass(frozen=True)
class _Unit:
    """Whole chunks of one series, read in one call. `rows` count from the series' first row, which is `first`."""

    series: Series
    first: int
    rows: range
    steps: range


class _Staged(Series):
    """A rank's rows in a scratch file, a snapshot after the other."""

    def __init__(self, slab: Slab, folder: str | None) -> None:
        self.field, self.dtype = Field("staged", (len(slab.rows),), ("point",)), slab.dtype
        self._scratch = Scratch(folder, len(slab.rows) * slab.snapshots * slab.dtype.itemsize)
        self._matrix = Contiguous("", 0, slab.dtype, len(slab.rows))

    def write(self, steps: range, start: int, values: np.ndarray) -> None:
        memory, size = np.ascontiguousarray(values).reshape(-1).view(np.uint8), values[0].nbytes
        for offset, place, count in self._matrix.pieces(steps, start, size, size):
            self._scratch.write(memory[place : place + count], offset)

    def read(self, steps: range, start: int, stop: int, out: np.ndarray) -> None:
        with self._scratch.errors():
            self._matrix.fill(partial(read_pieces, self._scratch.descriptor), steps, start, out.T)


def stage(slab: Slab, team: Team, plan: Plan, folder: str | None, progress: Progress) -> Slab:
    """The same slab, from a store that any range of rows can be read from at its own cost."""
    units = [unit for first, series in slab.series for unit in _units(series, first, slab, plan.unit_bytes)]
    own = units[slice(*share(len(units), team.size, team.rank))]
    rounds = -(-len(units) // team.size)
    with team.together():
        array = np.empty((slab.snapshots, len(slab.rows)), slab.dtype) if plan.staging == "memory" else None
        staged = _Staged(slab, folder) if array is None else None
    for number in range(rounds):
        with team.together():
            parcels = _decode(own[number], slab) if number < len(own) else [None] * team.size
        kept, parcels[team.rank] = parcels[team.rank], None
        parcels = team.exchange(parcels)
        with team.together():
            for steps, start, values in filter(None, [kept, *parcels]):
                if staged:
                    staged.write(steps, start, values)
                elif array is not None:
                    array[steps.start : steps.stop, start : start + values.shape[1]] = values
        kept = values = None
        del parcels
        progress.advance(number + 1, rounds)
    if staged:
        return replace(slab, series=[(slab.rows.start, staged)])
    return replace(slab, series=[], array=None if array is None else array.T)


def _units(series: Series, first: int, slab: Slab, unit_bytes: int) -> list[_Unit]:
    """Band after band, so that the ranks' shares of them lie apart, and no rank is sent many at once."""
    size, most = series.field.size, unit_bytes // slab.dtype.itemsize
    cuts = series.cuts(slab.snapshots) if series.grain else list(range(slab.snapshots + 1))
    grain_rows = series.grain[1] if series.grain else 1
    band = min(size, max(1, most // (int(np.diff(cuts).max()) * grain_rows)) * grain_rows)
    longest = max(1, min(most // band, slab.snapshots // (len(slab.offsets) - 1)))
    edges = [0]
    while edges[-1] < slab.snapshots:
        edges.append(max(cuts[bisect_right(cuts, edges[-1] + longest) - 1], cuts[bisect_right(cuts, edges[-1])]))
    return [
        _Unit(series, first, range(start, min(start + band, size)), range(a, b))
        for start in range(0, size, band)
        for a, b in pairwise(edges)
    ]


def _decode(unit: _Unit, slab: Slab) -> list:
    """For each rank: None, or the steps, the first row within its slab, and the values (steps, rows)."""
    values = np.empty((len(unit.rows), len(unit.steps)), slab.dtype, unit.series.order)
    unit.series.read(unit.steps, unit.rows.start, unit.rows.stop, values)
    start = unit.first + unit.rows.start
    parcels: list = []
    for low, high in pairwise(slab.offsets):
        a, b = max(low, start), min(high, start + len(values))
        parcels.append((unit.steps, a - low, np.ascontiguousarray(values[a - start : b - start].T)) if a < b else None)
    return parcels
