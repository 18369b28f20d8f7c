"""Write results, sketches and reconstructions to HDF5, in the layout that docs/format.md describes.

Rank 0 lays the file out, with the tall datasets contiguous and empty. Each rank then writes its own rows: at their
byte offsets, or collectively through parallel HDF5. The bytes are the same either way.
"""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np

from ..model.boxes import row_boxes
from ..model.fields import Field, split_rows_by_field
from ..model.settings import PATH, PathLike
from ..model.timeline import Clock
from ..runtime import resources
from ..runtime.mpio import use_mpio
from ..runtime.spill import write_at
from .atomic import check_output, new_hdf5, replacing, write_errors
from .context import ResultContext
from .geometry import write_geometry

FORMAT_VERSION = 2  # the newest; it adds runs, and a file without them says 1, so that older releases read it
_COLUMNS_AT_ONCE = 64  # with more, a chunk would have few rows, and each contiguous write would be short

Chunk = tuple[int, int, np.ndarray]  # its first column, its first row within the field, and its (columns, rows)


@dataclass(frozen=True)
class Tall:
    """The tall product Q @ coefficients, which is stored as a dataset /<group>/<field> for each field.

    Coefficients of shape (width, count) make datasets of shape (count, *grid), and a vector makes one grid.
    """

    group: str
    coefficients: np.ndarray

    def dtype(self, context: ResultContext) -> np.dtype:
        return context.basis.lifted_type(self.coefficients.dtype.kind == "c")

    def chunks(self, context: ResultContext, field: Field) -> Iterator[Chunk]:
        """Form this rank's rows of one field's dataset, a chunk at a time."""
        matrix = self.coefficients.reshape(len(self.coefficients), -1)
        for rows, field_start, owner in split_rows_by_field(context.fields, context.basis.rows):
            if owner is not field:
                continue
            for column in range(0, matrix.shape[1], _COLUMNS_AT_ONCE):
                for row, chunk in context.basis.chunks(matrix[:, column : column + _COLUMNS_AT_ONCE], rows):
                    yield column, row - field_start, chunk.T


def write(
    path: PathLike,
    context: ResultContext,
    content: str,
    clock: Clock,
    talls: list[Tall],
    write_small_arrays: Callable[[h5py.File], None] = lambda file: None,
) -> None:
    """Write a file whose `content` is "modes", "sketch" or "snapshots". Collective.

    Every rank writes its rows of the tall datasets. Only rank 0 calls `write_small_arrays`.
    """
    communicator = context.communicator
    communicator.check_same(lambda: {"the output": PATH.check("output", path)})
    mpio = use_mpio(context.io, communicator)
    context.metadata["run"]["written_by"] = "mpio" if mpio else "serial"
    size = sum(context.total_rows * tall.coefficients[0].size * tall.dtype(context).itemsize for tall in talls)

    with ExitStack() as rename, resources.blas_threads(context.basis.device.threads):

        def lay_out() -> tuple[str, dict[str, int]]:
            check_output(path, context.metadata["inputs"]["paths"], size)
            temporary = rename.enter_context(replacing(path))
            with write_errors(path), new_hdf5(temporary) as file:
                _write_metadata(file, context, content, clock)
                write_small_arrays(file)
                datasets = [_allocate(file, context, tall, field) for tall in talls for field in context.fields]
                write_geometry(file, context.fields, datasets)
                if content == "snapshots":
                    for dataset in datasets:
                        dataset.dims[0].attach_scale(file["times"])
                return temporary, {dataset.name: dataset.id.get_offset() for dataset in datasets}

        temporary, offsets = communicator.on_root(lay_out)
        with communicator.sharing_errors(), write_errors(path):
            if mpio:
                _write_collectively(temporary, context, talls, path)
            else:
                _write_at_offsets(temporary, context, talls, offsets)
        communicator.on_root(rename.close)


def _write_metadata(file: h5py.File, context: ResultContext, content: str, clock: Clock) -> None:
    version = FORMAT_VERSION if len(clock.runs) > 1 else 1
    file.attrs.update(format="mpirdmd", format_version=version, content=content, dtype=context.basis.dtype.name)
    fields = [
        {"name": f.name, "shape": list(map(int, f.shape)), "dims": f.dims, "units": f.units} for f in context.fields
    ]
    for name, value in {**context.metadata, "fields": fields, "notices": context.notices}.items():
        file.attrs[name] = json.dumps(value)
    times = file.create_dataset("times", data=clock.times)
    times.attrs.update(time_unit=clock.unit, resolution=clock.resolution)
    times.attrs.update(
        {k: v for k, v in {"units": clock.origin or clock.unit, "calendar": clock.calendar}.items() if v}
    )
    times.make_scale("time")
    if len(clock.runs) > 1:
        file["runs"] = clock.runs


def _allocate(file: h5py.File, context: ResultContext, tall: Tall, field: Field) -> h5py.Dataset:
    """Create a contiguous dataset whose place in the file is fixed at once, and which HDF5 does not fill."""
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    shape = (*tall.coefficients.shape[1:], *field.shape)
    group = file.require_group(tall.group)
    dataset = group.create_dataset(field.name, shape, tall.dtype(context), dcpl=creation, fill_time="never")
    if field.units:
        dataset.attrs["units"] = field.units
    return dataset


def _write_at_offsets(path: str, context: ResultContext, talls: list[Tall], offsets: dict[str, int]) -> None:
    descriptor = os.open(path, os.O_WRONLY)
    try:
        for tall in talls:
            for field in context.fields:
                offset = offsets[f"/{tall.group}/{field.name}"]
                for first_column, row, chunk in tall.chunks(context, field):
                    for column, values in enumerate(chunk, first_column):
                        write_at(descriptor, values, offset + (column * field.size + row) * values.itemsize)
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _write_collectively(temporary: str, context: ResultContext, talls: list[Tall], path: PathLike) -> None:
    """Write through parallel HDF5, in calls far below its limit of 2 GiB.

    Every rank has to make the same number of calls, so one that has no chunks left writes an empty selection.
    """
    communicator = context.communicator
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    with h5py.File(temporary, "r+", driver="mpio", comm=communicator.comm) as file:
        for tall in talls:
            for field in context.fields:
                dataset, chunks = file[tall.group][field.name], tall.chunks(context, field)
                while True:
                    with communicator.sharing_errors():
                        chunk = next(chunks, None)
                        selection = _selection(dataset, field, chunk)
                    if not communicator.reduce(partial(bool, chunk), bool.__or__):
                        break
                    with communicator.sharing_errors(), write_errors(path):
                        dataset.id.write(*selection, dxpl=transfer)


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
