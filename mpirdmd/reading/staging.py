"""Row blocks of an input that is stored a snapshot at a time: it is decoded once, into memory or scratch."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..formats.binary.contiguous import Contiguous
from ..model.fields import Field, Series
from ..runtime.communicator import Communicator, share
from ..runtime.plan import Plan
from ..runtime.progress import Progress
from ..runtime.spill import Scratch, read_at
from .exchange import Unit, batches, decode_and_exchange
from .slab import Slab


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
            self._matrix.fill(partial(read_at, self._scratch.descriptor), steps, start, out.T)


def stage(slab: Slab, communicator: Communicator, plan: Plan, folder: str | None, progress: Progress) -> Slab:
    """Return the same slab, from a store that any range of rows can be read from at its own cost. Collective."""
    units = [unit for first, series in slab.series for unit in _units(series, first, slab, plan.unit_bytes)]
    own = units[slice(*share(len(units), communicator.size, communicator.rank))]
    if plan.staging == "scratch":
        with communicator.sharing_errors():
            staged = _Staged(slab, folder)
        decode_and_exchange(slab, communicator, own, staged.write, progress)
        return replace(slab, series=[(slab.rows.start, staged)])

    def keep(steps: range, start: int, values: np.ndarray) -> None:
        array[steps.start : steps.stop, start : start + values.shape[1]] = values

    with communicator.sharing_errors():
        array = np.empty((slab.snapshots, len(slab.rows)), slab.dtype)
    decode_and_exchange(slab, communicator, own, keep, progress)
    return replace(slab, series=[], array=array.T)


def _units(series: Series, first: int, slab: Slab, unit_bytes: int) -> list[Unit]:
    """Cut a series band after band, so that the ranks' shares lie apart, and no rank is sent many units at once."""
    size, most = series.field.size, unit_bytes // slab.dtype.itemsize
    cuts = series.cuts(slab.snapshots) if series.grain else list(range(slab.snapshots + 1))
    grain_rows = series.grain[1] if series.grain else 1
    band = min(size, max(1, most // (int(np.diff(cuts).max()) * grain_rows)) * grain_rows)
    longest = max(1, min(most // band, slab.snapshots // (len(slab.offsets) - 1)))
    return [
        (range(first + start, first + min(start + band, size)), steps)
        for start in range(0, size, band)
        for steps in batches(cuts, 0, longest)
    ]
