"""A field's place in space, and the interface through which its snapshots are read.

All of it is plain metadata that can be sent between ranks. Nothing here holds an open file or an n-sized array,
unless the user passed that array in.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

# The two usual orders of a symmetric tensor's six entries, where 12 stands for xy. A field that is such a tensor has
# its order as the coordinate "component".
TENSOR_BY_ROWS = (11, 12, 13, 22, 23, 33)  # in OpenFOAM and XDMF
TENSOR_DIAGONAL_FIRST = (11, 22, 33, 12, 23, 13)  # in VTK


@dataclass(frozen=True)
class Coordinate:
    """Values along one axis of a grid, or over several of them (a curvilinear grid)."""

    dims: tuple[str, ...]
    values: np.ndarray
    units: str = ""


@dataclass(frozen=True)
class Mesh:
    """An unstructured mesh in VTK's conventions. The field's first axis runs over its cells or its points.

    `arrays` has points (p, 3), connectivity, offsets (cells + 1) and types (cells). A mesh with polyhedra also has
    face_connectivity, face_offsets, polyhedron_to_faces and polyhedron_offsets, as VTKHDF defines them.
    """

    location: Literal["cell", "point"]
    arrays: dict[str, np.ndarray]

    def positions(self) -> np.ndarray:
        """Compute where the values lie, (rows, 3): at the points, or at the mean of each cell's points."""
        points, offsets = self.arrays["points"].astype(float), self.arrays["offsets"]
        if self.location == "point":
            return points
        return np.add.reduceat(points[self.arrays["connectivity"]], offsets[:-1]) / np.diff(offsets)[:, None]


@dataclass(frozen=True)
class Geometry:
    """Where a field's values lie: along coordinates, on a mesh, or neither if the input does not say."""

    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    mesh: Mesh | None = None

    def of_tensor_by_rows(self) -> "Geometry":
        """Mark the field's components as those of a symmetric tensor, in the order of OpenFOAM and XDMF."""
        order = Coordinate(("component",), np.array(TENSOR_BY_ROWS))
        return Geometry({**self.coordinates, "component": order}, self.mesh)

    def tensor_order(self, wanted: Sequence[int]) -> list[int] | None:
        """Find where the field has each of a symmetric tensor's entries. Returns None if it is not known to be one."""
        labels = self.coordinates.get("component")
        stored = [] if labels is None else labels.values.tolist()
        return [stored.index(entry) for entry in wanted] if sorted(stored) == sorted(wanted) else None


@dataclass(frozen=True)
class Field:
    """One quantity on its grid. Its rows of the snapshot matrix are the grid flattened in C order.

    `name` is unique in a run and holds no "/". `dims` names each axis; the axis of a vector's components is named
    "component". `geometry` may be n-sized, so it is loaded only when a file is written or a picture drawn.
    """

    name: str
    shape: tuple[int, ...]
    dims: tuple[str, ...]
    units: str = ""
    geometry: Callable[[], Geometry] = Geometry

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class SeriesReader(ABC):
    """Reads the chosen snapshots of one field, in the order of their times.

    Attributes
    ----------
    dtype : numpy.dtype
        What the values decode to: native float32, float64, complex64 or complex128.
    order : {"C", "F"}
        The layout of `out` that reads fastest: "F" if a snapshot's points lie together, "C" if a point's times do.
    grain : (snapshots, rows) or None
        The block that is decoded or opened as one: a compressed chunk's extent, or (1, all rows) for one file per
        step. It is None if any range of rows costs only its own bytes.
    grain_is_decoded : bool
        Whether a part of the grain costs as much as the whole, and not just another opening of its file.
    overhead_bytes : int
        The bytes that a call of `read` may take besides `out`.
    """

    field: Field
    dtype: np.dtype
    order: Literal["C", "F"] = "F"
    grain: tuple[int, int] | None = None
    grain_is_decoded: bool = False
    overhead_bytes: int = 0

    @abstractmethod
    def read(self, steps: range, start: int, stop: int, out: np.ndarray) -> None:
        """Fill out (stop - start, len(steps)), of any strides and of `dtype` or wider, with NaN for missing values.

        It does not communicate, and may be called from a thread other than the main one, one call at a time.
        """

    def cuts(self, count: int) -> list[int]:
        """List the snapshots, from 0 to `count`, at which a grain begins or ends. No chunk or file lies across one."""
        return [*range(0, count, self.grain[0] if self.grain else count), count]

    def address(self, row: int, step: int) -> tuple[int, int] | None:
        """Find the byte offset of a row's value at a step, and the stride, if the values are plain bytes in a file.

        The stride leads to the next snapshot if `order` is "F", and to the next point if it is "C". Both are only
        hints, with which a read can save a copy.
        """
        return None

    @property
    def suits_mpio(self) -> bool:
        """Whether `reading` can open the data through parallel HDF5."""
        return False

    @contextmanager
    def reading(self, mpio_comm: Any = None) -> Iterator[None]:
        """Keep files open between reads. With a communicator, they open and close collectively, through mpio."""
        yield


def split_rows_by_field(fields: Sequence[Field], rows: range) -> Iterator[tuple[range, int, Field]]:
    """Split a range of global rows by field. Yields the rows in a field, that field's first row, and the field."""
    first = 0
    for quantity in fields:
        if common := range(max(rows.start, first), min(rows.stop, first + quantity.size)):
            yield common, first, quantity
        first += quantity.size
