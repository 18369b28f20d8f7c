"""Write results, sketches and reconstructions to HDF5, in the layout that docs/format.md describes.

Rank 0 lays the file out, with the tall datasets contiguous and empty. Each rank then writes its own rows: at their
byte offsets, or collectively through parallel HDF5. Where several nodes must not write one file, as on NFS, the ranks
send their rows to rank 0, a chunk at a time. The bytes are the same in all three ways.
"""

import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np

from ..model import progress
from ..model.boxes import row_boxes
from ..model.fields import Field, split_rows_by_field
from ..model.settings import PATH, PathLike
from ..model.timeline import Clock
from ..runtime import filesystems, resources
from ..runtime.communicator import Communicator
from ..runtime.mpio import use_mpio
from ..runtime.spill import write_at
from ..sketch.basis import Basis
from .atomic import check_shared_output, new_hdf5, replacing, write_errors
from .context import ResultContext
from .geometry import attach_scale, write_geometry

FORMAT_VERSION = 3  # the newest; a file says the lowest version that holds it, so that older releases can read it
_FIRST_CONTENTS = ("modes", "sketch", "snapshots")
_COLUMNS_AT_ONCE = 64  # with more, a chunk would have few rows, and each contiguous write would be short

Chunk = tuple[int, int, np.ndarray]  # its first column, its first row within the field, and its (columns, rows)
Stripes = tuple[int, int, np.ndarray]  # a byte offset in the file, a stride, and lines that go that far apart


@dataclass(frozen=True)
class TallDataset:
    """The tall product Q @ coefficients, which is stored as a dataset /<group>/<field> for each field.

    Coefficients of shape (width, count) make datasets of shape (count, *grid), and a vector makes one grid. A matrix
    may be lazy: only its shape, its type and slices of its columns are used. Q is `basis`, or else that of the context.
    """

    group: str
    coefficients: Any
    basis: Basis | None = None

    @property
    def columns(self) -> int:
        return math.prod(self.coefficients.shape[1:])

    def dtype(self, context: ResultContext) -> np.dtype:
        return (self.basis or context.basis).lifted_type(self.coefficients.dtype.kind == "c")

    def own_rows(self, context: ResultContext) -> dict[str, tuple[range, int]]:
        """For each field of which this rank has rows: those, and the field's first row."""
        parts = split_rows_by_field(context.fields, (self.basis or context.basis).rows)
        return {field.name: (rows, first) for rows, first, field in parts}

    def chunks(self, context: ResultContext, rows: range, field_start: int) -> Iterator[Chunk]:
        """Form this rank's rows of one field's dataset, a chunk at a time."""
        matrix = self.coefficients if len(self.coefficients.shape) > 1 else self.coefficients[:, None]
        for column in range(0, self.columns, _COLUMNS_AT_ONCE):
            for row, chunk in (self.basis or context.basis).chunks(matrix[:, column : column + _COLUMNS_AT_ONCE], rows):
                yield column, row - field_start, chunk.T


def weights_of(context: ResultContext) -> list[TallDataset]:
    """Return the dataset of the points' weights, if there are any. A forecast fits its state under them."""
    weights = context.basis.weights
    return [] if weights is None else [TallDataset("weights", np.ones(1), weights)]


def write(
    path: PathLike,
    context: ResultContext,
    content: str,
    clock: Clock,
    talls: list[TallDataset],
    write_small_arrays: Callable[[h5py.File], None] = lambda file: None,
) -> None:
    """Write a file whose `content` is, for example, "modes", "sketch" or "snapshots". Collective.

    Every rank writes its rows of the tall datasets. Only rank 0 calls `write_small_arrays`.
    """
    communicator = context.communicator
    communicator.check_same(lambda: {"the output": PATH.check("output", path)})
    context.check_one_file()
    size = sum(context.total_rows * tall.columns * tall.dtype(context).itemsize for tall in talls)
    check_shared_output(communicator, path, context.input_files, size)
    way = context.metadata["run"]["written_by"] = _way_to_write(os.fsdecode(path), context)

    with ExitStack() as rename, resources.blas_threads(context.basis.device.threads):

        def lay_out() -> tuple[str, dict[str, int]]:
            temporary = rename.enter_context(replacing(path))
            with write_errors(path), new_hdf5(temporary) as file:
                _write_metadata(file, context, content, clock)
                write_small_arrays(file)
                offsets = dict(_allocate(file, context, tall, field) for tall in talls for field in context.fields)
                write_geometry(file, context.fields, [tall.group for tall in talls])
                if content == "snapshots":
                    timed = [tall.group for tall in talls if len(tall.coefficients.shape) > 1]
                    attach_scale(file["times"], [(f"{g}/{field.name}", 0) for g in timed for field in context.fields])
                return temporary, offsets

        temporary, offsets = communicator.on_root(lay_out)
        with communicator.sharing_errors(), write_errors(path):
            if way == "mpio":
                _write_collectively(temporary, context, talls, path)
            elif way == "serial":
                _write_side_by_side(temporary, _stripes(context, talls, offsets))
            else:
                _write_through_root(temporary, _stripes(context, talls, offsets), context.communicator)
        communicator.on_root(rename.close)


def may_write_side_by_side(path: str, communicator: Communicator) -> bool:
    """Whether each rank can safely write its own part of a file. If not, they must write through rank 0. Collective."""
    place = resources.place(communicator)
    if place.nodes == 1:
        return True
    return communicator.reduce(lambda: not place.leads_node or filesystems.allows_shared_writes(path), bool.__and__)


def _way_to_write(path: str, context: ResultContext) -> str:
    mpio = use_mpio(context.io, context.communicator)
    if not may_write_side_by_side(path, context.communicator):
        return "through rank 0"
    return "mpio" if mpio else "serial"


def _format_version(content: str, clock: Clock) -> int:
    """Version 2 added runs, and version 3 control inputs and further contents."""
    if getattr(clock, "control", None) is not None or content not in _FIRST_CONTENTS:
        return 3
    return 2 if len(clock.runs) > 1 else 1


def _write_metadata(file: h5py.File, context: ResultContext, content: str, clock: Clock) -> None:
    version = _format_version(content, clock)
    file.attrs.update(format="mpirdmd", format_version=version, content=content, dtype=context.basis.dtype.name)
    fields = [
        {"name": f.name, "shape": list(map(int, f.shape)), "dims": f.dims, "units": f.units} for f in context.fields
    ]
    for name, value in {**context.metadata, "fields": fields, "notices": context.notices}.items():
        file.attrs[name] = json.dumps(value)
    times = file.create_dataset("times", data=clock.times, track_order=True)
    times.attrs.update(time_unit=clock.unit, resolution=clock.resolution)
    times.attrs.update(
        {k: v for k, v in {"units": clock.origin or clock.unit, "calendar": clock.calendar}.items() if v}
    )
    times.make_scale("time")
    if len(clock.runs) > 1:
        file["runs"] = clock.runs


def _allocate(file: h5py.File, context: ResultContext, tall: TallDataset, field: Field) -> tuple[str, int]:
    """Create a contiguous dataset that HDF5 does not fill. Return its name and its place, which is fixed at once."""
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    shape = (*tall.coefficients.shape[1:], *field.shape)
    group = file.require_group(tall.group)
    dataset = group.create_dataset(field.name, shape, tall.dtype(context), dcpl=creation, fill_time="never")
    if field.units:
        dataset.attrs["units"] = field.units
    return dataset.name, dataset.id.get_offset()


def _counter(context: ResultContext, talls: list[TallDataset]) -> Callable[[int], None]:
    """Make a function that counts the values which this rank has written, and reports the progress."""
    written, total = 0, sum(len((tall.basis or context.basis).rows) * tall.columns for tall in talls)

    def count(values: int) -> None:
        nonlocal written
        written += values
        progress.report(written, total)

    return count


def _stripes(context: ResultContext, talls: list[TallDataset], offsets: dict[str, int]) -> Iterator[Stripes]:
    """Form this rank's chunks of all datasets, each with its place in the file."""
    count = _counter(context, talls)
    for tall in talls:
        own = tall.own_rows(context)
        for field in (field for field in context.fields if field.name in own):
            offset = offsets[f"/{tall.group}/{field.name}"]
            for column, row, chunk in tall.chunks(context, *own[field.name]):
                yield offset + (column * field.size + row) * chunk.itemsize, field.size * chunk.itemsize, chunk
                count(chunk.size)


@contextmanager
def _stripe_writer(path: str) -> Iterator[Callable[[Stripes], None]]:
    """Yield a function that writes stripes. The file is opened for the first, so a rank with none leaves it alone."""
    descriptors: list[int] = []

    def write_stripes(stripes: Stripes) -> None:
        offset, stride, lines = stripes
        if not descriptors:
            descriptors.append(os.open(path, os.O_WRONLY))
        for number, line in enumerate(lines):
            write_at(descriptors[0], line, offset + number * stride)

    try:
        yield write_stripes
        for descriptor in descriptors:
            os.fsync(descriptor)
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


def _write_side_by_side(path: str, own: Iterator[Stripes]) -> None:
    with _stripe_writer(path) as write_stripes:
        for stripes in own:
            write_stripes(stripes)


def _write_through_root(path: str, own: Iterator[Stripes], communicator: Communicator) -> None:
    with _stripe_writer(path) as write_stripes:
        communicator.funnel(own, write_stripes)


def _write_collectively(temporary: str, context: ResultContext, talls: list[TallDataset], path: PathLike) -> None:
    """Write through parallel HDF5, in calls far below its limit of 2 GiB.

    Every rank has to make the same number of calls, so one that has no chunks left writes an empty selection.
    """
    communicator, count = context.communicator, _counter(context, talls)
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    with h5py.File(temporary, "r+", driver="mpio", comm=communicator.comm) as file:
        for tall in talls:
            own = tall.own_rows(context)
            for field in context.fields:
                dataset = file[tall.group][field.name]
                chunks = tall.chunks(context, *own[field.name]) if field.name in own else iter(())
                while True:
                    with communicator.sharing_errors():
                        chunk = next(chunks, None)
                        selection = _selection(dataset, field, chunk)
                    if not communicator.reduce(partial(bool, chunk), bool.__or__):
                        break
                    with communicator.sharing_errors(), write_errors(path):
                        dataset.id.write(*selection, dxpl=transfer)
                        count(chunk[2].size if chunk else 0)


def _selection(dataset: h5py.Dataset, field: Field, chunk: Chunk | None) -> tuple[Any, Any, np.ndarray]:
    """Return the memory space, the file space and the values of one write.

    h5py's own slicing cannot serve, because it skips an empty write, and the other ranks would wait for it forever.
    """
    in_file = dataset.id.get_space()
    in_file.select_none()
    values = np.zeros(1, dataset.dtype) if chunk is None else np.ascontiguousarray(chunk[2])
    in_memory = h5py.h5s.create_simple((values.size,))
    if chunk is None:
        in_memory.select_none()
    elif not dataset.shape:
        in_file.select_all()
    else:
        column, row, _ = chunk
        leading = (range(column, column + len(values)),)[: dataset.ndim - len(field.shape)]
        for box in row_boxes(field.shape, row, row + values.shape[1]):
            starts, counts = zip(*((side.start, len(side)) for side in leading + box), strict=True)
            in_file.select_hyperslab(starts, counts, op=h5py.h5s.SELECT_OR)
    return in_memory, in_file, values
