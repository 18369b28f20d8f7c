"""A rank's rows of the snapshot matrix, whether they are an array of its own or its share of opened snapshots."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np

from ..catalog.opening import local_series
from ..catalog.snapshots import Snapshots
from ..errors import InputError
from ..model.fields import Field, Series, split_rows_by_field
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
    """

    fields: tuple[Field, ...]
    clock: Clock
    dtype: np.dtype
    offsets: list[int]
    rows: range
    series: list[tuple[int, Series]] = field(default_factory=list)
    array: Array = None
    device: Device | None = None
    source: Snapshots | None = None

    @property
    def snapshots(self) -> int:
        return len(self.clock.times)

    @property
    def order(self) -> Any:
        return self.series[0][1].order if self.series else "C"

    def read(self, start: int, stop: int, out: np.ndarray, steps: range | None = None) -> None:
        """Fill `out` with the global rows from `start` to `stop`, at the snapshots `steps` or at all."""
        steps = range(self.snapshots) if steps is None else steps
        for first, series in self.series:
            a, b = max(start, first), min(stop, first + series.field.size)
            if a < b:
                series.read(steps, a - first, b - first, out[a - start : b - start])

    def cuts(self) -> list[int]:
        """The snapshots at which a read can start or end without cutting through a chunk that has to be decoded."""
        cuts = set(range(self.snapshots + 1))
        return sorted(cuts.intersection(*(s.cuts(self.snapshots) for _, s in self.series if s.grain_is_decoded)))

    def size(self, in_memory: bool) -> InputSize:
        """Describe the input for the memory plan. `in_memory` tells that the sweeps can use `array` as it is."""
        grained = [series for _, series in self.series if series.grain and self.source]
        decoded = any(series.grain_is_decoded for series in grained)
        steps = [min(series.grain[0], self.snapshots) for series in grained if series.grain]
        return InputSize(
            rows=self.offsets[-1],
            snapshots=self.snapshots,
            itemsize=self.dtype.itemsize,
            is_complex=self.dtype.kind == "c",
            ranks=len(self.offsets) - 1,
            slab_rows=int(np.diff(self.offsets).max()),
            in_memory=in_memory,
            time_first=self.order == "F" and self.array is None,
            grain_rows=max((min(s.grain[1], s.field.size) for s in grained if s.grain), default=0),
            grain_snapshots=int(np.diff(self.cuts()).max()) if decoded else max(steps, default=0),
            grain_is_decoded=decoded,
            reader_bytes=0 if in_memory else max((series.overhead for _, series in self.series), default=0),
        )

    def describe(self, row: int, snapshot: int) -> str:
        """Put a place in the snapshot matrix into words, for a message."""
        words = f"row {row}, snapshot {snapshot}"
        details = [f"t = {self.clock.times[snapshot]:.8g}"] if self.clock.unit != "snapshot" else []
        for _, first, own in split_rows_by_field(self.fields, range(row, row + 1)) if self.source else ():
            index = ", ".join(
                f"{d}={i}" for d, i in zip(own.dims, np.unravel_index(row - first, own.shape), strict=True)
            )
            details.insert(0, f"{own.name}[{index}]")
        return f"{words} ({', '.join(details)})" if details else words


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
