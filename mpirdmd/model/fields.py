"""What a reader hands on: a field's place in space, and a way to read it.

All of it is plain metadata that can be sent between ranks. Nothing here holds an open file or an n-sized array,
unless the user passed that array in.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, Literal

import numpy as np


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

    def places(self) -> np.ndarray:
        """Where the values lie, (rows, 3): at the points, or at the mean of each cell's points."""
        points, offsets = self.arrays["points"].astype(float), self.arrays["offsets"]
        if self.location == "point":
            return points
        return np.add.reduceat(points[self.arrays["connectivity"]], offsets[:-1]) / np.diff(offsets)[:, None]


@dataclass(frozen=True)
class Geometry:
    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    mesh: Mesh | None = None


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


class Series(ABC):
    """The chosen snapshots of one field, in the order of their times.

    dtype: what the values decode to: native float32, float64, complex64 or complex128.
    order: the layout of `out` that reads fastest: "F" if a snapshot's points lie together, "C" if a point's times do.
    grain: (snapshots, rows) that are decoded or opened as one, such as a compressed chunk's extent, or (1, all rows)
        for a file a step. None where any range of rows costs only its own bytes.
    grain_is_decoded: whether a part of the grain costs as much as the whole, and not just another opening.
    overhead: bytes that a call of `read` may take besides `out`.
    """

    field: Field
    dtype: np.dtype
    order: Literal["C", "F"] = "F"
    grain: tuple[int, int] | None = None
    grain_is_decoded: bool = False
    overhead: int = 0

    @abstractmethod
    def read(self, steps: range, start: int, stop: int, out: np.ndarray) -> None:
        """Fill out (stop - start, len(steps)), of any strides and of `dtype` or wider, with NaN for missing values.

        It does not communicate, and may be called from a thread other than the main one, one call at a time.
        """

    def cuts(self, count: int) -> list[int]:
        """Where the grain cuts the `count` snapshots, from 0 to `count`: no chunk or file lies across a cut."""
        return [*range(0, count, self.grain[0] if self.grain else count), count]

    def address(self, row: int, step: int) -> tuple[int, int] | None:
        """For plain bytes in a file: the offset of a row's value at a step, and the stride between lines.

        A line is a snapshot or a point, as `order` has it. This is only a hint, with which reads can save a copy.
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


def spans(fields: Sequence[Field], rows: range) -> Iterator[tuple[range, int, Field]]:
    """For each field that has some of these global rows: those rows, and the field's first row."""
    for own, first in zip(fields, accumulate((own.size for own in fields), initial=0), strict=False):
        if common := range(max(rows.start, first), min(rows.stop, first + own.size)):
            yield common, first, own
