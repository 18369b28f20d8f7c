"""Index arithmetic on boxes: one increasing range for each axis of an array."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

Box = tuple[range, ...]


def whole(shape: Sequence[int]) -> Box:
    """Make the box of a whole array."""
    return tuple(range(size) for size in shape)


def extents(box: Box) -> tuple[int, ...]:
    return tuple(map(len, box))


def slices(box: Box) -> tuple[slice, ...]:
    """Make the index that picks a box from an array. The box must not be empty."""
    return tuple(slice(side[0], side[-1] + 1, side.step if len(side) > 1 else 1) for side in box)


def row_boxes(shape: Sequence[int], start: int, stop: int) -> Iterator[Box]:
    """Split the entries start:stop of an array, flattened in C order, into a few boxes in that order."""
    if start >= stop:
        return
    if not shape:
        yield ()
        return
    inner = math.prod(shape[1:])
    while start < stop:
        index, skip = divmod(start, inner)
        if skip or stop - start < inner:
            end = min(stop - index * inner, inner)
            yield from ((range(index, index + 1), *box) for box in row_boxes(shape[1:], skip, end))
            start += end - skip
        else:
            yield (range(index, stop // inner), *whole(shape[1:]))
            start = stop // inner * inner


def between(side: range, low: int, high: int) -> range:
    """Keep the values of `side` from `low` up to, but not including, `high`."""
    first, last = (max(0, -((side.start - bound) // side.step)) for bound in (low, high))
    return side[first:last]


def clip(box: Box, limits: Box) -> Box:
    """Keep the part of `box` that lies within the bounds of `limits`."""
    return tuple(between(side, limit[0], limit[-1] + 1) for side, limit in zip(box, limits, strict=True))


def place(part: Box, box: Box) -> tuple[slice, ...]:
    """Find the index of `part` in an array that holds `box`."""
    return tuple(
        slice(side.index(inner[0]), side.index(inner[-1]) + 1, max(inner.step // side.step, 1))
        for inner, side in zip(part, box, strict=True)
    )


def view(array: np.ndarray, part: Box, box: Box) -> np.ndarray:
    """View `part` in an array that holds `box`."""
    return array[place(part, box)] if box else array


def hull(boxes: Sequence[Box]) -> Box:
    """Find the smallest box around boxes that have the same steps."""
    return tuple(
        range(min(side[0] for side in sides), max(side[-1] for side in sides) + 1, sides[0].step)
        for sides in zip(*boxes, strict=True)
    )


def touched(box: Box, chunks: Sequence[int]) -> Box:
    """Find the chunks, by their numbers along each axis, from the first to the last that `box` touches."""
    return tuple(range(side[0] // size, side[-1] // size + 1) for side, size in zip(box, chunks, strict=True))


def tiles(box: Box, chunks: Sequence[int], most: int, fortran: bool = False) -> Iterator[Box]:
    """Cut a box along chunk borders, in storage order, into pieces of one chunk or at most `most` entries."""
    if fortran:
        yield from (tile[::-1] for tile in tiles(box[::-1], chunks[::-1], most))
        return
    if math.prod(extents(box)) <= most:
        yield box
        return
    # A tile starts as the box's share of one chunk. From the fastest axis on, it widens by as many chunks as fit.
    counts = [min(len(side), -(-size // side.step)) for side, size in zip(box, chunks, strict=True)]
    pieces: list[list[range]] = []
    for axis in reversed(range(len(box))):
        side, size = box[axis], chunks[axis]
        room = most // math.prod(counts[:axis] + counts[axis + 1 :])
        width = max(room * side.step // size, 1) * size
        lows = range(side[0] // size * size, side[-1] + 1, width)
        cut = [side] if room >= len(side) else [between(side, low, low + width) for low in lows]
        pieces.insert(0, [piece for piece in cut if piece])
        counts[axis] = max(map(len, cut))
    yield from itertools.product(*pieces)
