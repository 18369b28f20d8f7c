"""Write the fields that a decomposition gives at many times, without ever holding them all."""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.settings import PATH, SIZE, PathLike
from ..model.timeline import Clock
from ..runtime.budget import chunk_within
from . import writing
from .context import ResultContext

Coefficients = Callable[[np.ndarray], np.ndarray]  # gives the matrix C for which Q C are the fields at some times

_TIME_COPIES = 6  # room that a memory budget leaves for the times, while they are checked and written


def save_series(
    context: ResultContext,
    clock: Clock,
    coefficients: Coefficients,
    path: PathLike,
    memory: int | str | None,
    identity: dict[str, Any],
) -> None:
    """Write the fields at a clock's times on their grids, a few times and rows at once. Collective.

    `identity` has the values that must agree between the ranks, besides the times.
    """
    times = clock.times
    with context.communicator.sharing_errors():
        PATH.check("output", path)
        if not len(times):
            raise InputError("times is empty, so there is nothing to write. Give at least one.")
        ends = coefficients(np.array([times.min(), times.max()]))  # what overflows does so at an end
        if memory is not None:
            chunk_bytes = chunk_within(SIZE.check("memory", memory), _TIME_COPIES * times.nbytes)
            context = replace(context, basis=replace(context.basis, chunk_bytes=chunk_bytes))
    described = f"{len(times)} from {times[0]:g} to {times[-1]:g} (checksum {zlib.crc32(times.tobytes())})"
    context.communicator.check_same(lambda: {**identity, "times": described})
    from ..exports import SERIES_SUFFIXES, suffix_of, write_series  # late, since the exports build on the results

    if suffix_of(os.fsdecode(path)) in SERIES_SUFFIXES:
        return write_series(context, clock, path, coefficients, memory)
    snapshots = writing.TallDataset("snapshots", _Columns(coefficients, times, (len(ends), len(times)), ends.dtype))
    writing.write(path, context, "snapshots", clock, [snapshots])


@dataclass(frozen=True)
class _Columns:
    """The matrix of a series' coefficients, whose columns are computed only when they are sliced out."""

    coefficients: Coefficients
    times: np.ndarray
    shape: tuple[int, int]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        return self.coefficients(self.times[index[1]])
