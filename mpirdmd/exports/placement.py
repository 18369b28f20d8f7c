"""Where a field's rows go in a file whose arrays are contiguous, and may be in another order than the rows."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import h5py
import numpy as np

from ..model.boxes import Box, tiles, whole
from ..model.fields import Field
from ..results.space import Space
from .content import Stack


@dataclass(frozen=True)
class CutCells:
    """Cells that were cut into pieces, each of which repeats its cell's value.

    At the byte `offset`, the file has the int64 number of each cell's first piece, and then that of all pieces.
    """

    offset: int
    pieces: int
    most_in_a_cell: int

    def first_pieces(self, path: str, cells: range) -> np.ndarray:
        """Read the numbers of these cells' first pieces, and that of the piece after their last."""
        integer = np.dtype(np.int64)
        return np.fromfile(path, integer, len(cells) + 1, offset=self.offset + integer.itemsize * cells.start)


@dataclass(frozen=True)
class Placement:
    """How a field of shape `stored` becomes an array of the file.

    order, flipped: the stored axes in the file's order, and those of the file's axes that are reversed.
    components: if the file has others along its last axis, the stored component that each is, or None for zeros.
    """

    stored: tuple[int, ...]
    order: tuple[int, ...] = (0,)
    flipped: tuple[int, ...] = ()
    components: tuple[int | None, ...] = ()
    cut: CutCells | None = None

    @staticmethod
    def in_space(space: Space, tensor_order: list[int] | None) -> "Placement":
        """Place a field as VTK wants it: x varies fastest, a point's components are last, and a vector has three."""
        components = (0, 1, None) if space.components == 2 else tuple(tensor_order or ())
        axes = [axis for axis, size in enumerate(space.stored) if size > 1]
        order = tuple(axes.index(axis) for axis in space.order if axis in axes)
        if not space.flipped and list(order) == sorted(order):
            return Placement((math.prod(space.shape), space.components), (0, 1), (), components)
        flipped = tuple(sum(size > 1 for size in space.shape[:axis]) for axis in space.flipped)
        return Placement(tuple(space.stored[axis] for axis in axes), order, flipped, components)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array in the file."""
        shape = [self.stored[axis] for axis in self.order]
        shape[-1] = len(self.components) or shape[-1]
        shape[0] = self.cut.pieces if self.cut else shape[0]
        return tuple(shape)

    @property
    def transposes(self) -> bool:
        return list(self.order) != sorted(self.order)

    def tiles(self, most: int) -> list[Box]:
        """Cut the field into boxes of about `most` values, with long runs in both the stored and the new order."""
        grain, room = [1] * len(self.stored), max(math.isqrt(most), len(self.components))
        for axis in reversed(self.order):
            grain[axis] = max(1, min(self.stored[axis], room))
            room //= self.stored[axis]
        return list(tiles(whole(self.stored), grain, most))

    def move(self, box: Box, values: np.ndarray, path: str) -> Iterator[tuple[Box, np.ndarray]]:
        """Turn the values (columns, *box) of a stored box into boxes of the file's array, and their values."""
        sides, shape = [box[axis] for axis in self.order], self.shape
        values = np.flip(values.transpose(0, *np.add(self.order, 1)), tuple(axis + 1 for axis in self.flipped))
        for axis in self.flipped:
            sides[axis] = range(shape[axis] - sides[axis].stop, shape[axis] - sides[axis].start)
        if self.cut:
            starts = self.cut.first_pieces(path, sides[0])
            sides[0], values = range(starts[0], starts[-1]), np.repeat(values, np.diff(starts), axis=1)
        if not self.components:
            yield tuple(sides), values
            return
        # A rank's rows may end in the middle of a point. The zeros are written by whoever has its first component.
        present = {
            place: np.zeros_like(values[..., 0]) if source is None else values[..., sides[-1].index(source)]
            for place, source in enumerate(self.components)
            if (source or 0) in sides[-1]
        }
        if len(present) == len(self.components):
            yield (*sides[:-1], range(len(present))), np.stack(list(present.values()), axis=-1)
        else:
            yield from (((*sides[:-1], range(at, at + 1)), part[..., None]) for at, part in present.items())


@dataclass(frozen=True)
class Destination:
    """Where one field of one stack goes. `offsets` has the first byte of each array, as (parts, columns)."""

    placement: Placement
    offsets: np.ndarray


@dataclass(frozen=True)
class Layout:
    """A file that rank 0 has laid out, with a destination for each stack's name and axis, and each field's name."""

    path: str
    destinations: dict[tuple[str, str, str], Destination] = dataclasses.field(default_factory=dict)
    notices: list[str] = dataclasses.field(default_factory=list)

    def add(self, stack: Stack, field: Field, placement: Placement, offsets: np.ndarray | list) -> None:
        self.destinations[stack.name, stack.axis, field.name] = Destination(placement, np.asarray(offsets, np.int64))

    def of(self, stack: Stack, field: Field) -> Destination:
        return self.destinations[stack.name, stack.axis, field.name]


def runs(shape: tuple[int, ...], box: Box) -> np.ndarray:
    """Find where each contiguous run of a box begins, counted in values of an array in C order."""
    partial = max((axis for axis, side in enumerate(box) if len(side) < shape[axis]), default=0)
    corners = [*box[:partial], *(side[:1] for side in box[partial:])]
    return np.ravel_multi_index(np.ix_(*corners), shape).ravel()


def allocate(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: np.dtype) -> h5py.Dataset:
    """Create a contiguous dataset whose place in the file is fixed at once, and which HDF5 does not fill."""
    kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(group.id, name.encode(), kind, space, *_creation_properties()))


@cache
def _creation_properties() -> tuple[Any, Any]:
    """Those of a dataset and of its link. A long series has many datasets, and h5py would make these anew for each."""
    dataset, link = h5py.h5p.create(h5py.h5p.DATASET_CREATE), h5py.h5p.create(h5py.h5p.LINK_CREATE)
    dataset.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    dataset.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    dataset.set_obj_track_times(False)
    link.set_create_intermediate_group(True)
    link.set_char_encoding(h5py.h5t.CSET_UTF8)
    return dataset, link


def column_offsets(dataset: h5py.Dataset, count: int) -> np.ndarray:
    """Find the first byte of each of `count` arrays that lie one after another in a contiguous dataset."""
    return dataset.id.get_offset() + dataset.nbytes // count * np.arange(count)
