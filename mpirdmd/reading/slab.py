"""A rank's rows of the snapshot matrix, whether they are an array of its own or its share of opened snapshots."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from typing import Any, cast

import numpy as np

from ..catalog.joined_series import JoinedSeries
from ..catalog.opening import local_series
from ..catalog.snapshots import Snapshots
from ..errors import InputError
from ..model.fields import Field, SeriesReader, split_rows_by_field
from ..model.timeline import Clock
from ..runtime.budget import InputSize
from ..runtime.communicator import Communicator, share
from ..runtime.device import Array, Device, dtype_of
from ..runtime.device_choice import device_of


@dataclass(frozen=True)
class Slab:
    """Rank r has the rows from offsets[r] to offsets[r + 1], and this one has `rows`.

    series: each with the global number of its first row.
    array: this rank's rows, if they are in memory; on `device` if that is given, else on the host.
    may_have_blanks: whether the caller would search for blank snapshots, and start again without them.
    numbers: after that search, the number that each remaining snapshot has in the input.
    blank_at_end: how many blank snapshots followed the last of those.
    """

    fields: tuple[Field, ...]
    clock: Clock
    dtype: np.dtype
    offsets: list[int]
    rows: range
    series: list[tuple[int, SeriesReader]] = field(default_factory=list)
    array: Array = None
    device: Device | None = None
    source: Snapshots | None = None
    may_have_blanks: bool = False
    numbers: np.ndarray | None = None
    blank_at_end: int = 0

    @property
    def snapshots(self) -> int:
        return len(self.clock.times)

    @property
    def order(self) -> Any:
        return self.series[0][1].order if self.series else "C"

    @property
    def fields_share_grains(self) -> bool:
        """Whether decoding a snapshot of one field gives those of all, as the parsing of a table does."""
        return len(self.series) > 1 and self.source is not None and self.source._fields_share_grains

    def read(self, start: int, stop: int, out: np.ndarray, steps: range | None = None) -> None:
        """Fill `out` with the global rows from `start` to `stop`, at the snapshots `steps` or at all."""
        steps = range(self.snapshots) if steps is None else steps
        for some in self._grains(steps) if self.fields_share_grains else [steps]:
            columns = slice(some.start - steps.start, some.stop - steps.start)
            for first, series in self.series:
                a, b = max(start, first), min(stop, first + series.field.size)
                if a < b:
                    series.read(some, a - first, b - first, out[a - start : b - start, columns])

    def _grains(self, steps: range) -> list[range]:
        inner = self._cuts[bisect_right(self._cuts, steps.start) : bisect_right(self._cuts, steps.stop - 1)]
        return [range(a, b) for a, b in pairwise([steps.start, *inner, steps.stop])]

    def cuts(self) -> Sequence[int]:
        """The snapshots at which a read can start or end without cutting through a chunk that has to be decoded."""
        return self._cuts

    @cached_property
    def _cuts(self) -> Sequence[int]:
        own = [np.asarray(series.cuts(self.snapshots)) for _, series in self.series if series.grain_is_decoded]
        return reduce(np.intersect1d, own).tolist() if own else range(self.snapshots + 1)

    def read_in_copies(self) -> "Slab":
        """The same rows, which are read into buffers of the job's own even if they are an array in memory."""
        if self.device is None or self.array is None:
            return replace(self, array=None)
        return replace(
            self, array=None, series=[(self.rows.start, local_series(_FromDevice(self.array, self.device))[0])]
        )

    def at(self, chosen: np.ndarray) -> "Slab":
        """Keep only the snapshots with these increasing numbers."""
        numbers = chosen if self.numbers is None else self.numbers[chosen]
        if len(chosen) == self.snapshots:
            return replace(self, numbers=numbers)
        slab = self.read_in_copies()
        series: list[tuple[int, SeriesReader]] = [
            (first, cast(JoinedSeries, own).take(chosen)) for first, own in slab.series
        ]
        return replace(slab, series=series, clock=self.clock.at(chosen), numbers=numbers)

    def size(self, in_memory: bool) -> InputSize:
        """Describe the input for the memory plan. `in_memory` tells that the sweeps can use `array` as it is."""
        grained = [series for _, series in self.series if series.grain and self.source]
        decoded = any(series.grain_is_decoded for series in grained)
        steps = [min(series.grain[0], self.snapshots) for series in grained if series.grain]
        grain_rows = max((min(s.grain[1], s.field.size) for s in grained if s.grain), default=0)
        return InputSize(
            rows=self.offsets[-1],
            snapshots=self.snapshots,
            itemsize=self.dtype.itemsize,
            is_complex=self.dtype.kind == "c",
            ranks=len(self.offsets) - 1,
            slab_rows=int(np.diff(self.offsets).max()),
            in_memory=in_memory,
            time_first=self.order == "F" and self.array is None,
            grain_rows=self.offsets[-1] if grained and self.fields_share_grains else grain_rows,
            grain_snapshots=int(np.diff(self.cuts()).max()) if decoded else max(steps, default=0),
            grain_is_decoded=decoded,
            reader_bytes=0 if in_memory else max((series.overhead_bytes for _, series in self.series), default=0),
        )

    def describe(self, row: int, snapshot: int) -> str:
        """Put a place in the snapshot matrix into words, for a message."""
        words = f"row {row}, snapshot {snapshot if self.numbers is None else self.numbers[snapshot]}"
        details = [f"t = {self.clock.times[snapshot]:.8g}"] if self.clock.unit != "snapshot" else []
        for _, first, own in split_rows_by_field(self.fields, range(row, row + 1)) if self.source else ():
            index = ", ".join(
                f"{d}={i}" for d, i in zip(own.dims, np.unravel_index(row - first, own.shape), strict=True)
            )
            details.insert(0, f"{own.name}[{index}]")
        return f"{words} ({', '.join(details)})" if details else words


class _FromDevice:
    """A device's array as a lazy one on the host."""

    def __init__(self, array: Array, device: Device) -> None:
        self._array, self._device = array, device
        self.shape, self.dtype, self.ndim = tuple(array.shape), dtype_of(array), 2

    def __getitem__(self, index: Any) -> np.ndarray:
        with self._device.active():
            return self._device.get(self._array[index])


def even_offsets(rows: int, ranks: int) -> list[int]:
    return [*(share(rows, ranks, rank)[0] for rank in range(ranks)), rows]


def shared_slab(snapshots: Snapshots, ranks: int, rank: int) -> Slab:
    """Make the slab that is an even share of opened snapshots. This does not communicate."""
    fields = tuple(series.field for series in snapshots._series)
    firsts = accumulate((own.size for own in fields), initial=0)
    offsets = even_offsets(snapshots.shape[0], ranks)
    series = list(zip(firsts, snapshots._series, strict=False))
    rows = range(offsets[rank], offsets[rank + 1])
    return Slab(fields, snapshots._clock, np.dtype(snapshots.dtype), offsets, rows, series, source=snapshots)


def own_slab(data: Any, communicator: Communicator) -> Slab:
    """Make the slab where each rank passes an array of its own rows. Collective."""
    with communicator.sharing_errors():
        data = _as_matrix(data)
        device = device_of(data)
        series, clock = local_series(np.empty((0, data.shape[1]), dtype_of(data)) if device else data)
    communicator.check_same(lambda: {"the number of snapshots": data.shape[1]})

    def combined(parts: list[tuple[int, np.dtype]]) -> tuple[list[int], np.dtype]:
        if not any(count for count, _ in parts):
            raise InputError("The data have no rows. Pass an array of points by snapshots.")
        return [0, *accumulate(count for count, _ in parts)], np.result_type(*{t for count, t in parts if count})

    offsets, dtype = communicator.gather(lambda: (data.shape[0], series.dtype), combined)
    rows = range(offsets[communicator.rank], offsets[communicator.rank + 1])
    in_memory = device or (isinstance(data, np.ndarray) and not isinstance(data, np.memmap | np.ma.MaskedArray))
    array = (data if device else np.asarray(data)) if in_memory else None
    fields = (Field("data", (offsets[-1],), ("point",)),)
    return Slab(fields, clock, dtype, offsets, rows, [] if device else [(rows.start, series)], array, device)


def _as_matrix(data: Any) -> Any:
    if not (hasattr(data, "shape") and hasattr(data, "dtype")):
        try:
            data = np.asarray(data)
        except (ValueError, TypeError) as error:
            raise InputError(f"The data are no array of points by snapshots: {error}") from None
    if len(data.shape) != 2:
        raise InputError(
            f"The data must be a matrix of this rank's points by all snapshots, not of shape {tuple(data.shape)}. "
            "Reshape them, or pass the whole array, on every rank, to open_snapshots with its time_axis."
        )
    return data
