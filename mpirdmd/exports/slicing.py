"""Work on a mesh's arrays a slice at a time, since they may lie in a file and be larger than the memory budget."""

from collections.abc import Iterator

import numpy as np

from ..results.grid_cells import Sliceable

_ENTRY_BYTES = 32  # a point's three coordinates, or an index with the temporaries that compute it
_LEAST_CELL_BYTES, _POLYHEDRON_BYTES = 256, 4096  # to convert a cell; a polyhedron has tens of faces and tetrahedra

Arrays = dict[str, Sliceable]  # those of a Mesh


def slices(array: Sliceable, chunk_bytes: int) -> Iterator[slice]:
    length = chunk_bytes // _ENTRY_BYTES
    return (slice(first, min(first + length, len(array))) for first in range(0, len(array), length))


def shape_and_type(array: Sliceable) -> tuple[tuple[int, ...], np.dtype]:
    sample = array[:1]
    return (len(array), *sample.shape[1:]), sample.dtype


def copy(array: Sliceable, target: Sliceable, chunk_bytes: int) -> None:
    for part in slices(array, chunk_bytes):
        target[part] = array[part]


def are_equal(one: Sliceable, other: Sliceable, chunk_bytes: int) -> bool:
    if one is other or (hasattr(one, "id") and one.id == getattr(other, "id", None)):  # links to one HDF5 dataset
        return True
    return len(one) == len(other) and all(np.array_equal(one[at], other[at]) for at in slices(one, chunk_bytes))


def take(array: Sliceable, indices: np.ndarray, chunk_bytes: int) -> np.ndarray:
    """Return array[indices], reading only the slices in which they lie."""
    if isinstance(array, np.ndarray):
        return array[indices]
    wanted, inverse = np.unique(indices, return_inverse=True)
    groups = np.split(wanted, np.flatnonzero(np.diff(wanted // (chunk_bytes // _ENTRY_BYTES))) + 1)
    found = [array[group[0] : group[-1] + 1][group - group[0]] for group in groups if len(group)]
    return np.concatenate([array[:0], *found])[inverse.reshape(indices.shape)]


def spans(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Join the ranges that have these starts and sizes."""
    return np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)


def cell_slices(mesh: Arrays, chunk_bytes: int) -> Iterator[slice]:
    """Split a mesh's cells into groups that are small enough to convert."""
    count = len(mesh["types"])
    least = _POLYHEDRON_BYTES if "face_offsets" in mesh else _LEAST_CELL_BYTES
    length = max(1, chunk_bytes // max(least, _ENTRY_BYTES * len(mesh["connectivity"]) // max(count, 1)))
    return (slice(first, min(first + length, count)) for first in range(0, count, length))


def members(offsets: Sliceable, entries: Sliceable, part: slice) -> tuple[np.ndarray, np.ndarray]:
    """Read some lists of a ragged array, such as cells' points. Returns their sizes, and their entries end to end."""
    bounds = offsets[part.start : part.stop + 1].astype(np.int64)
    return np.diff(bounds), entries[bounds[0] : bounds[-1]].astype(np.int64)


def faces_of(mesh: Arrays, cells: slice, chunk_bytes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return how many faces each cell has, the faces' sizes, and their points. Only polyhedra have faces."""
    counts, faces = members(mesh["polyhedron_offsets"], mesh["polyhedron_to_faces"], cells)
    starts, stops = take(mesh["face_offsets"], np.stack([faces, faces + 1]), chunk_bytes).astype(np.int64)
    return counts, stops - starts, take(mesh["face_connectivity"], spans(starts, stops - starts), chunk_bytes)
