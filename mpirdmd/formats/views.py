"""Views of stored arrays that read nothing until they are read: in another shape, in part, or several side by side."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model import boxes
from ..model.boxes import Box
from .binary.plain import PlainStore
from .store import OpenFiles, Store
from .variable import TILE_BYTES, Variable


class View(Store):
    """A store that takes its values from other variables, and shares their files, checks and buffers."""

    reads_in_place = True

    def __init__(self, sources: Sequence[Variable]) -> None:
        self.sources, self.description = sources, sources[0].store.description
        self.paths = tuple(dict.fromkeys(path for source in sources for path in (source.store.paths or (source.path,))))
        self.paths = tuple(filter(None, self.paths))
        self.needs_check = any(source.store.needs_check for source in sources)
        self.overhead_bytes = max(source.store.overhead_bytes for source in sources)

    def check(self, box: Box) -> None:
        for source in self.sources:
            if source.size:
                source.check(boxes.whole(source.shape))

    def variable(self, shape: Sequence[int]) -> Variable:
        first, dtype = self.sources[0], np.result_type(*(source.dtype for source in self.sources))
        return Variable(first.path, first.name, tuple(shape), dtype, self, units=first.units)


def read_flat(
    variable: Variable, start: int, stop: int, files: OpenFiles, dtype: np.dtype | type = float
) -> np.ndarray:
    """Read the entries start:stop of an array, flattened in C order."""
    values, requests, first = np.empty(stop - start, dtype), [], 0
    for box in boxes.row_boxes(variable.shape, start, stop):
        size = math.prod(boxes.extents(box))
        requests.append((box, values[first : first + size].reshape(boxes.extents(box))))
        first += size
    if requests:
        variable.read(requests, files)
    return values


class Reshaped(View):
    """The same values in another shape, in C order."""

    def __init__(self, source: Variable, shape: Sequence[int]) -> None:
        super().__init__([source])
        self.shape = tuple(shape)
        self._long = [axis for axis, size in enumerate(shape) if size != 1]
        self._source_long = [axis for axis, size in enumerate(source.shape) if size != 1]
        self._same_axes = [shape[a] for a in self._long] == [source.shape[a] for a in self._source_long]
        if chunks := source.store.chunks:
            extents = dict(zip(self._long, (chunks[axis] for axis in self._source_long), strict=False))
            self.chunks = tuple(extents.get(axis, 1) for axis in range(len(shape))) if self._same_axes else self.shape

    def fastest(self, files: OpenFiles) -> Store:
        (source,) = self.sources
        store = source.store.fastest(files)
        is_plain = type(store) is PlainStore and not store.fortran and not source.packing
        return replace(store, shape=self.shape) if isinstance(store, PlainStore) and is_plain else self

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        (source,) = self.sources
        if self._same_axes:
            sides = dict(zip(self._source_long, (box[axis] for axis in self._long), strict=True))
            stored = tuple(sides.get(axis, range(1)) for axis in range(len(source.shape)))
            return source.read([(stored, out.reshape(boxes.extents(stored), copy=False))], files)
        dense = (range(box[0][0], box[0][-1] + 1), *boxes.whole(self.shape[1:]))
        for tile in boxes.tiles(dense, self.chunks or (1,) * len(box), TILE_BYTES // out.itemsize):
            if all(part := boxes.clip(box, tile)):
                start = int(np.ravel_multi_index([side[0] for side in tile], self.shape))
                values = read_flat(source, start, start + math.prod(boxes.extents(tile)), files, out.dtype)
                out[boxes.place(part, box)] = values.reshape(boxes.extents(tile))[boxes.place(part, tile)]


def reshaped(source: Variable, shape: Sequence[int]) -> Variable:
    if math.prod(shape) != source.size:
        raise ValueError(f"{source} has the shape {source.shape}, but {tuple(shape)} is needed")
    return source if source.shape == tuple(shape) else Reshaped(source, shape).variable(shape)


class Sliced(View):
    """A box of an array."""

    def __init__(self, source: Variable, box: Box) -> None:
        super().__init__([source])
        self.box = box
        if chunks := source.store.chunks:
            self.chunks = tuple(min(-(-size // side.step), len(side)) for size, side in zip(chunks, box, strict=True))

    def _stored(self, box: Box) -> Box:
        return tuple(side[part] for side, part in zip(self.box, boxes.slices(box), strict=True))

    def check(self, box: Box) -> None:
        self.sources[0].check(self._stored(box))

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        self.sources[0].read([(self._stored(box), out)], files)


class Stacked(View):
    """Arrays of one shape as the components of a vector, along a new last axis, each times a factor."""

    def __init__(self, sources: Sequence[Variable], factors: Sequence[float]) -> None:
        super().__init__(sources)
        self.factors = factors
        self.chunks = next(((*source.store.chunks, 1) for source in sources if source.store.chunks), None)

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        for place, component in enumerate(box[-1]):
            self.sources[component].read([(box[:-1], out[..., place])], files)
            out[..., place] *= self.factors[component]
