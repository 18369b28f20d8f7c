"""A mesh's cells as XDMF lists them: each one's type, for some types its number of points, and then its points.

Cells that XDMF lacks are cut into tetrahedra or triangles. So are polyhedra, which VTK reads from it only since 9.4.
"""

import numpy as np

from ..model.fields import Mesh
from ..results.cells import simplices
from .slicing import Arrays, faces_of, members, slices, spans, take

# XDMF's cell type for each of VTK's. Its types 1 to 3 are followed by their number of points.
_CELL_TYPES = {1: 1, 2: 1, 3: 2, 4: 2, 7: 3, 5: 4, 8: 5, 9: 5, 10: 6, 14: 7, 13: 8, 11: 9, 12: 9}
_CELL_TYPES |= {21: 34, 28: 35, 22: 36, 23: 37, 24: 38, 27: 39, 26: 40, 25: 48}
_XDMF_TYPE = np.array([_CELL_TYPES.get(kind, 0) for kind in range(256)])
_LAST_COUNTED = 3
_SWAPS = {8: [2], 11: [2, 6]}  # pixels and voxels number their corners row by row
_TETRAHEDRON, _POLYHEDRON = 10, 42
_FLAT = 1e-12  # a tetrahedron with less than this share of its polyhedron's volume lies in one of the faces

Pieces = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # their cells, VTK's types, sizes, and their points


def needs_cutting(mesh: Arrays, chunk_bytes: int) -> bool:
    return not all(_XDMF_TYPE[mesh["types"][part]].all() for part in slices(mesh["types"], chunk_bytes))


def mixed_topology(mesh: Arrays, cells: slice, chunk_bytes: int) -> tuple[np.ndarray, np.ndarray]:
    """List some of the cells. Also returns how many pieces each has become, which is 1 unless it was cut."""
    types = mesh["types"][cells]
    sizes, points = members(mesh["offsets"], mesh["connectivity"], cells)

    def only(chosen: np.ndarray) -> Pieces:
        return np.flatnonzero(chosen), types[chosen], sizes[chosen], points[np.repeat(chosen, sizes)]

    is_known, is_polyhedron = _XDMF_TYPE[types] > 0, types == _POLYHEDRON
    groups = [only(is_known)]
    if is_polyhedron.any():
        groups.append(_tetrahedra(mesh, cells, chunk_bytes))
    if (others := ~is_known & ~is_polyhedron & (sizes > 0)).any():
        groups.append(_simplices(mesh, only(others), chunk_bytes))
    pieces = _in_order(groups) if len(groups) > 1 else groups[0]
    return _listed(*pieces[1:]), np.bincount(pieces[0], minlength=len(types))


def _in_order(groups: list[Pieces]) -> Pieces:
    cells, types, sizes, points = (np.concatenate(arrays) for arrays in zip(*groups, strict=True))
    order = np.argsort(cells, kind="stable")
    return cells[order], types[order], sizes[order], points[spans((np.cumsum(sizes) - sizes)[order], sizes[order])]


def _listed(types: np.ndarray, sizes: np.ndarray, points: np.ndarray) -> np.ndarray:
    starts = np.cumsum(sizes) - sizes
    for kind, corners in _SWAPS.items():
        at = np.add.outer(starts[types == kind], corners)
        points[at], points[at + 1] = points[at + 1], points[at]
    heads = np.stack([_XDMF_TYPE[types], sizes], axis=1)
    present = np.stack([np.ones(len(types), bool), heads[:, 0] <= _LAST_COUNTED], axis=1)
    return np.insert(points, np.repeat(starts, present.sum(axis=1)), heads[present])


def _tetrahedra(mesh: Arrays, cells: slice, chunk_bytes: int) -> Pieces:
    """Cut each polyhedron by joining one of its corners to the triangles of its faces. That is exact if it is convex.

    Faces and cells alike fan out from their point of the lowest number, so that neighbours cut a face the same way.
    """
    face_counts, sizes, points = faces_of(mesh, cells, chunk_bytes)
    starts, cell_of_face = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(face_counts)), face_counts)
    lowest = np.lexsort((points, np.repeat(np.arange(len(sizes)), sizes)))[starts]
    apexes = np.full(len(face_counts), np.iinfo(np.int64).max)
    np.minimum.at(apexes, cell_of_face, points[lowest])

    triangles = np.where(points[lowest] == apexes[cell_of_face], 0, sizes - 2)  # none on a face that has the apex
    face, step = np.repeat(np.arange(len(sizes)), triangles), spans(np.ones_like(triangles), triangles)
    around = [points[starts[face] + ((lowest - starts)[face] + turn) % sizes[face]] for turn in (0, step, step + 1)]
    owners = cell_of_face[face]
    corners = np.stack([*around, apexes[owners]], axis=1)

    places = take(mesh["points"], corners, chunk_bytes).astype(float)
    volumes = np.linalg.det(places[:, 1:] - places[:, :1])
    corners[volumes < 0] = corners[volumes < 0][:, [0, 2, 1, 3]]
    kept = np.abs(volumes) >= _FLAT * np.bincount(owners, np.abs(volumes))[owners]
    return owners[kept], np.full(kept.sum(), _TETRAHEDRON, np.uint8), np.full(kept.sum(), 4), corners[kept].ravel()


def _simplices(mesh: Arrays, whole: Pieces, chunk_bytes: int) -> Pieces:
    """Let VTK cut cells of high order, and other rare ones, between their own points."""
    cells, types, sizes, points = whole
    used, connectivity = np.unique(points, return_inverse=True)
    arrays = {"points": take(mesh["points"], used, chunk_bytes), "types": types, "connectivity": connectivity}
    cut, parents = simplices(Mesh("cell", arrays | {"offsets": np.append(0, np.cumsum(sizes))}))
    return cells[parents], cut.arrays["types"], np.diff(cut.arrays["offsets"]), used[cut.arrays["connectivity"]]
