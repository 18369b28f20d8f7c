"""Write modes and time series for other programs, on any number of ranks and within a memory budget.

`analyses` says which arrays an analysis gives. Each format is a module with a function lay_out(path, content, outputs),
with which rank 0 writes all but those arrays, and tells where they go. `filling` then has every rank write its rows.
"""

import os
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.fields import split_rows_by_field
from ..model.options import named
from ..model.settings import PATH, SIZE, SWITCH, PathLike
from ..model.timeline import Clock
from ..results.atomic import check_output, check_shared_output, write_errors
from ..results.context import ResultContext
from ..results.notices import warn_of_notices
from ..runtime import launch, resources
from ..runtime.budget import chunk_within
from ..runtime.communicator import Communicator
from . import netcdf, table, vtkhdf, vtu, xdmf
from .analyses import Analysis, animation_content, chosen_fields, modes_content, series_content, whole_table
from .content import Content
from .filling import COLUMNS_AT_ONCE, fill
from .placement import Layout

_FORMATS = {".xdmf": xdmf, ".xmf": xdmf, ".vtu": vtu, ".vtkhdf": vtkhdf, ".nc": netcdf}
SERIES_SUFFIXES = (".xdmf", ".xmf", ".vtkhdf", ".nc")
TABLE_SUFFIX = ".csv"
_BYTES_PER_ARRAY = 32  # its offset in the file and perhaps its time, with their copies on the way to the ranks
_COEFFICIENT_COPIES = 4  # of a batch of complex columns, with the temporaries that form it


def export(
    result: Analysis,
    path: PathLike,
    *,
    fields: str | Sequence[str] | None = None,
    animate: int | None = None,
    frames: int = 24,
    by_frequency: bool = False,
    memory: int | str | None = None,
) -> None:
    """Write the modes for ParaView, xarray or a spreadsheet.

    The call is collective if the fields are spread over several ranks. A rank that has all their rows writes them
    alone, and any rank can write a table.

    Parameters
    ----------
    result : Result, POD, SPOD or the list of `QB.windows`
        The modes to write. Use its `select` to write only some.
    path : str or path-like
        The file, whose suffix chooses the format: .xdmf, .vtu or .vtkhdf for ParaView, .nc for xarray, or .csv for the
        table alone.
    fields : str or list of str, optional
        The names of the fields to write, by default all.
    animate : int, optional
        The number of one mode, to write over its period and without its growth, in place of all modes.
    frames : int, default 24
        The number of steps in that period.
    by_frequency : bool, default False
        Write each conjugate pair once, named by its frequency, and with its magnitude and phase as well.
    memory : int or str, optional
        The memory budget of each rank, in bytes or such as "2GB".

    Examples
    --------
    >>> mpirdmd.export(result.select(count=5), "modes.xdmf", by_frequency=True)
    >>> mpirdmd.export(result, "shedding.xdmf", animate=1)
    """
    if not isinstance(result, Analysis):
        raise InputError(f"Only a Result, a POD, an SPOD or windows can be exported, not {type(result).__name__}.")
    name, by_frequency = PATH.check("output", path), SWITCH.check("by_frequency", by_frequency)
    if suffix_of(name) == TABLE_SUFFIX:
        if animate is not None:
            raise InputError(f"A table cannot be animated. Leave out {named('animate')}, or write .xdmf or .nc.")
        check_output(name, result._context.input_files)
        return table.write(name, whole_table(result, by_frequency), result.time_unit)

    context = result._context
    alone = _needs_no_messages(context, fields)
    with (Communicator() if alone else context.communicator).sharing_errors():
        _check_suffix(name, [*_FORMATS, TABLE_SUFFIX])
        chosen = chosen_fields(context, fields)
        if animate is None:
            content = modes_content(result, chosen, by_frequency)
        else:
            content = animation_content(result, chosen, animate, frames, by_frequency)
    if not alone:
        _write(name, content, memory)
    elif any(field.name == chosen[0].name for _, _, field in split_rows_by_field(context.fields, result.rows)):
        _write(name, replace(content, context=replace(content.context, comm=launch.mpi().COMM_SELF)), memory)


def _needs_no_messages(context: ResultContext, names: str | Sequence[str] | None) -> bool:
    """Tell whether one of several ranks has all rows of the named fields. Every rank finds the same by itself.

    That rank may call alone, and any other has nothing to do. So may one that names an unknown field, if no
    field is split.
    """
    if len(context.offsets) <= 2:
        return False
    parts = split_rows_by_field(context.fields, range(context.total_rows))
    holders = {field.name: np.searchsorted(context.offsets, [rows[0], rows[-1]], "right") for rows, _, field in parts}
    try:
        return not np.ptp([holders[field.name] for field in chosen_fields(context, names)])
    except InputError:
        return not np.ptp(list(holders.values()), axis=1).any()


def write_series(
    context: ResultContext,
    clock: Clock,
    path: PathLike,
    coefficients: Callable[[np.ndarray], np.ndarray],
    memory: int | str | None = None,
) -> None:
    """Write the fields Q @ coefficients(times) at a clock's times, in their order and each once. Collective."""
    in_order = Clock(np.unique(clock.times), clock.unit, clock.origin, clock.calendar)
    _write(PATH.check("output", path), series_content(context, in_order, coefficients), memory)


def files_of(path: str) -> list[str]:
    """Name the files that make up an output: itself, and for XDMF the one with its arrays."""
    return [path, xdmf.heavy_path(path)] if _FORMATS.get(suffix_of(path)) is xdmf else [path]


def suffix_of(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _check_suffix(path: str, allowed: Collection[str]) -> None:
    if suffix_of(path) not in allowed:
        raise InputError(f"The output {path} must end in one of {', '.join(allowed)}.")


def _write(path: str, content: Content, memory: int | str | None) -> None:
    """Lay the file out on rank 0, and fill it from all ranks. Collective."""
    rows, own = sum(field.size for field in content.fields), content.context
    communicator = content.context.communicator
    communicator.check_same(lambda: {"the output": path, **content.summary()})
    own.check_one_file()
    with communicator.sharing_errors():
        content = content if memory is None else _within(content, SIZE.check("memory", memory))
    size = rows * content.array_count * content.dtype.itemsize
    check_shared_output(communicator, path, own.input_files, size)
    with ExitStack() as outputs, resources.blas_threads(own.basis.device.threads):

        def laid_out() -> Layout:
            with write_errors(path):
                return _FORMATS[suffix_of(path)].lay_out(path, content, outputs)

        layout = communicator.on_root(laid_out)
        fill(path, layout, content)
        communicator.on_root(outputs.close)
    warn_of_notices(layout.notices)


def _within(content: Content, budget: int) -> Content:
    """Choose the size of the chunks that are lifted and written."""
    batch = max(stack.coefficients(slice(COLUMNS_AT_ONCE)).nbytes for stack in content.stacks)
    held = _BYTES_PER_ARRAY * content.array_count * len(content.fields) + _COEFFICIENT_COPIES * batch
    basis = replace(content.context.basis, chunk_bytes=chunk_within(budget, held))
    return replace(content, context=replace(content.context, basis=basis))
