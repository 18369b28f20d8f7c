"""Row blocks of an input that is stored a snapshot at a time: it is decoded once, into memory or scratch."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..formats.binary.contiguous import Contiguous
from ..model.fields import Field, SeriesReader
from ..runtime.communicator import Communicator, share
from ..runtime.plan import Plan
from ..runtime.spill import Scratch, read_at
from .blocks import batches, overlap
from .exchange import Unit, decode_and_exchange
from .slab import Slab


class _Staged(SeriesReader):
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
            self._matrix.fill(partial(read_at, self._scratch.descriptor), steps, start, out.T)


def stage(slab: Slab, communicator: Communicator, plan: Plan, folder: str | None) -> Slab:
    """Return the same slab, from a store that any range of rows can be read from at its own cost. Collective."""
    own = _own_units(slab, communicator, plan.unit_bytes)
    if plan.staging == "scratch":
        with communicator.sharing_errors():
            staged = _Staged(slab, folder)
        decode_and_exchange(slab, communicator, own, staged.write)
        return replace(slab, series=[(slab.rows.start, staged)])

    def keep(steps: range, start: int, values: np.ndarray) -> None:
        array[steps.start : steps.stop, start : start + values.shape[1]] = values

    with communicator.sharing_errors():
        array = np.empty((slab.snapshots, len(slab.rows)), slab.dtype)
    decode_and_exchange(slab, communicator, own, keep)
    return replace(slab, series=[], array=array.T)


def _own_units(slab: Slab, communicator: Communicator, unit_bytes: int) -> list[Unit]:
    """List this rank's even share of the units, without listing those of the others.

    They go band after band, so that the ranks' shares lie apart, and no rank is sent many units at once.
    """
    if slab.fields_share_grains:
        grids = [_cut(range(slab.offsets[-1]), slab.offsets[-1], slab.cuts(), slab, unit_bytes)]
    else:
        grids = [
            _cut(range(first, first + series.field.size), *_grains(series, slab.snapshots), slab, unit_bytes)
            for first, series in slab.series
        ]
    count = sum(len(starts) * len(steps) for starts, steps in grids)
    own, units, passed = range(*share(count, communicator.size, communicator.rank)), [], 0
    for starts, steps in grids:
        for number in overlap(own, range(passed, passed + len(starts) * len(steps))):
            band, batch = divmod(number - passed, len(steps))
            units.append((range(starts[band], min(starts[band] + starts.step, starts.stop)), steps[batch]))
        passed += len(starts) * len(steps)
    return units


def _grains(series: SeriesReader, snapshots: int) -> tuple[int, Sequence[int]]:
    """The rows of a series' grain, and the snapshots at which one begins or ends."""
    return (series.grain[1], series.cuts(snapshots)) if series.grain else (1, range(snapshots + 1))


def _cut(rows: range, grain_rows: int, cuts: Sequence[int], slab: Slab, unit_bytes: int) -> tuple[range, list[range]]:
    """Cut some rows into units of whole grains. Return the first rows of the bands, and the batches of snapshots."""
    most = unit_bytes // slab.dtype.itemsize
    band = min(len(rows), max(1, most // (int(np.diff(cuts).max()) * grain_rows)) * grain_rows)
    longest = max(1, min(most // band, slab.snapshots // (len(slab.offsets) - 1)))
    return range(rows.start, rows.stop, band), batches(cuts, 0, longest)
