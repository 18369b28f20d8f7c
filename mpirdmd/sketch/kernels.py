"""The tall products. Each is one pass over a block: in C where that can read it, and else in the array API standard.

Small operands are NumPy arrays in double precision. Sums come back in double precision too, but stay on the block's
device until `Device.get` or `get_all` fetches them, since each fetch makes a GPU wait.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.device import Array, Device, by_columns, dtype_of
from . import compiled, portable
from .row_block import RowBlock

WIDEST_COMPILED_LIFT = 64  # the BLAS is faster on wider products
NOT_BUILT = "NumPy (the compiled ones were not built)"


def describe(device: Device, dtype: Any) -> str:
    """Name the kernels that multiply data of this type on this device."""
    if not device.on_host:
        return "the device's own"
    if not compiled.instruction_sets():
        return NOT_BUILT
    in_c = compiled.accepts(np.ones((1, 1), dtype))
    return f"C ({compiled.instruction_set()})" if in_c else "NumPy"


def _run_pass(
    block: RowBlock, Z: np.ndarray | None = None, Y: Array = None, energies: Array = None, sum_of: str | None = None
) -> Array:
    in_c = block.dtype.kind == "f" and compiled.accepts(block.values) and (Z is None or Z.size > 0)
    return (compiled if in_c else portable).run_pass(block, Z, Y, energies, sum_of)


def sweep(block: RowBlock, Z: np.ndarray, Y: Array = None, energies: Array = None) -> Array:
    """Compute (X Z)^H X in one pass. If given, set Y to X Z, and `energies` to the squared norms of X's rows."""
    return _run_pass(block, Z, Y, energies, "projection")


def multiply(block: RowBlock, Z: np.ndarray, Y: Array, energies: Array = None) -> None:
    """Set Y to X Z, and `energies` as `sweep` does. Y may be some of the block's own columns."""
    _run_pass(block, Z, Y, energies)


def project(block: RowBlock, Y: Array) -> Array:
    """Compute Y^H X."""
    return _run_pass(block, Y=Y, sum_of="projection")


def gram(block: RowBlock, energies: Array = None) -> Array:
    """Compute X^H X, and set `energies` as `sweep` does."""
    return _run_pass(block, energies=energies, sum_of="gram")


def row_energies(block: RowBlock) -> Array:
    """Compute the squared norms of X's rows."""
    energies = block.device.empty((block.height,), np.float64)
    _run_pass(block, energies=energies)
    return energies


def subset(block: RowBlock, chosen: np.ndarray) -> RowBlock:
    """The block of the rows at the increasing positions `chosen`."""
    factor = None if block.factor is None else block.factor[chosen]
    return replace(block, values=_take_rows(block.device, block.values, chosen), factor=factor)


def _take_rows(device: Device, array: Array, chosen: np.ndarray) -> Array:
    first = int(chosen[0]) if len(chosen) else 0
    if not len(chosen) or chosen[-1] - first == len(chosen) - 1:
        return array[first : first + len(chosen), :]
    if by_columns(array) and compiled.accepts(array):
        return compiled.take_rows(array, chosen)
    return device.take(array, chosen)


def misfits(
    block: RowBlock, Y: Array, coefficients: np.ndarray, chosen: np.ndarray
) -> Iterator[tuple[int, int, Array]]:
    """Yield the rows `chosen` of X - Y coefficients in tiles, each with its start and stop within `chosen`."""
    right = block.device.put(coefficients, block.dtype)
    height = block.device.cached_rows(block.tile_rows, block.snapshots * block.dtype.itemsize)
    for start in range(0, len(chosen), height):
        some = chosen[start : start + height]
        for _, count, tile in subset(block, some).tiles(height):
            yield start, start + count, tile - _take_rows(block.device, Y, some) @ right


def unweight(block: RowBlock, Y: Array) -> None:
    """Divide the block's factor out of Y, which leaves NaN in the rows that were left out."""
    if block.factor is not None:
        inverse = 1 / np.where(block.factor != 0, block.factor, np.nan)
        Y *= block.device.put(inverse[:, None], np.finfo(dtype_of(Y)).dtype)


def lift(device: Device, Y: Array, coefficients: np.ndarray, out: np.ndarray) -> None:
    """Set the host array `out` to Y coefficients, computed in the precision of Y."""
    dtype = dtype_of(Y)
    if compiled.accepts(Y) and Y.shape[1] <= WIDEST_COMPILED_LIFT and out.dtype == dtype:
        multiply(RowBlock.of(Y, dtype, device, 0), coefficients.astype(float), out)
    elif device.on_host:
        np.matmul(Y, coefficients.astype(dtype), out=out)
    else:
        out[...] = device.get(Y @ device.put(coefficients, dtype))
