"""A grid as an unstructured mesh, whose arrays are computed a slice at a time, since they are many times its size."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_CELL_TYPES = (1, 3, 9, 12)  # VTK's vertex, line, quadrilateral and hexahedron
_CORNERS = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 0], [1, 0, 0], [1, 0, 1], [1, 1, 1], [1, 1, 0]])

Sliceable = Any  # a NumPy array, an HDF5 dataset or a Computed: it has a length, and slicing it gives a NumPy array


@dataclass(frozen=True)
class Computed:
    """An array whose entries are a function of their indices."""

    length: int
    at: Callable[[np.ndarray], np.ndarray]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, part: slice) -> np.ndarray:
        return self.at(np.arange(*part.indices(self.length)))


def grid_as_mesh(shape: tuple[int, ...], xyz: Sequence[np.ndarray], is_rectilinear: bool) -> dict[str, Sliceable]:
    """Describe the mesh of a grid (z, y, x). The points of a list that is no straight line are not joined."""

    def points(numbers: np.ndarray) -> np.ndarray:
        index = np.unravel_index(numbers, shape)
        return np.stack([np.broadcast_to(values, shape)[index] for values in xyz], axis=1)

    sizes, count = [size for size in shape if size > 1], math.prod(shape)
    cells = joining_cells(sizes) if len(sizes) > 1 or (sizes and is_rectilinear) else vertex_cells(count)
    return {"points": Computed(count, points), **cells}


def joining_cells(sizes: Sequence[int]) -> dict[str, Sliceable]:
    """Describe the lines, quadrilaterals or hexahedra between the neighbouring points of a grid."""
    corners, counts = _CORNERS[: 2 ** len(sizes), 3 - len(sizes) :], [size - 1 for size in sizes]
    shifts = np.ravel_multi_index(tuple(corners.T), sizes)

    def connectivity(entries: np.ndarray) -> np.ndarray:
        cell, corner = np.divmod(entries, len(corners))
        return np.ravel_multi_index(np.unravel_index(cell, counts), sizes) + shifts[corner]

    return _like_cells(math.prod(counts), len(sizes), connectivity)


def vertex_cells(count: int) -> dict[str, Sliceable]:
    """Describe a cell for each point of a cloud. ParaView draws no point that is in no cell."""
    return _like_cells(count, 0, lambda entries: entries)


def _like_cells(count: int, dimension: int, connectivity: Callable[[np.ndarray], np.ndarray]) -> dict[str, Sliceable]:
    return {
        "connectivity": Computed(count * 2**dimension, connectivity),
        "offsets": Computed(count + 1, lambda cells: cells * 2**dimension),
        "types": Computed(count, lambda cells: np.full(len(cells), _CELL_TYPES[dimension], np.uint8)),
    }
