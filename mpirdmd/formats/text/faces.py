"""Build the cells of Tecplot's polygonal and polyhedral zones, which list faces and the two cells beside each."""

import numpy as np

_POLYGON, _POLYHEDRON = 7, 42  # VTK's types


def cells_of_faces(
    numbers: np.ndarray, dimension: int, faces: int, cells: int, nodes: int
) -> tuple[dict[str, np.ndarray], int]:
    """Read the numbers after a zone's variables. Returns the arrays of a Mesh, and how many numbers they took.

    An error's text continues "the zone".
    """
    labels = np.nan_to_num(numbers, posinf=0, neginf=0).astype(np.int64)
    start = faces if dimension == 3 else 0
    sizes = labels[:faces] if dimension == 3 else np.full(min(faces, len(labels)), 2)
    end = start + int(sizes.sum())
    if not faces or len(labels) < end + 2 * faces or sizes.min() < 2:
        raise ValueError(f"lacks some of the numbers of its {faces:,} faces. The file may be cut short")
    corners, sides = labels[start:end] - 1, labels[end : end + 2 * faces] - 1
    inner = np.flatnonzero(sides >= 0)  # the others lie outside, or in another zone
    inner = inner[np.argsort(sides[inner], kind="stable")]
    owners = sides[inner]
    if not 0 <= corners.min() <= corners.max() < nodes or not 0 < len(np.unique(owners)) == cells == owners[-1] + 1:
        raise ValueError(f"has faces that do not fit its {nodes:,} nodes and {cells:,} elements")
    if dimension == 2:
        return _polygons(corners.reshape(-1, 2)[inner % faces], owners, nodes), end + 2 * faces
    return _polyhedra(corners, sizes, inner, owners, nodes), end + 2 * faces


def _offsets(sizes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(sizes)])


def _polygons(edges: np.ndarray, owners: np.ndarray, nodes: int) -> dict[str, np.ndarray]:
    """Walk around all polygons at once. Each of a polygon's corners has two neighbours, and we came from one."""
    keys = (owners[:, None] * nodes + edges).ravel()
    order = np.argsort(keys)
    corners, neighbours = keys[order][::2], edges[:, ::-1].ravel()[order].reshape(-1, 2)
    if not np.array_equal(corners, keys[order][1::2]):
        raise ValueError("has polygons whose edges do not close")
    sizes = np.bincount(owners)
    offsets, cells = _offsets(sizes), np.arange(len(sizes))
    connectivity, (previous, current) = np.empty(len(edges), np.int64), edges[offsets[:-1]].T
    for position in range(sizes.max()):
        cells, previous, current = (array[sizes[cells] > position] for array in (cells, previous, current))
        connectivity[offsets[cells] + position] = current
        previous, current = current, neighbours[np.searchsorted(corners, cells * nodes + current)].sum(1) - previous
    return {"connectivity": connectivity, "offsets": offsets, "types": np.full(len(sizes), _POLYGON, np.uint8)}


def _polyhedra(
    corners: np.ndarray, sizes: np.ndarray, sides: np.ndarray, owners: np.ndarray, nodes: int
) -> dict[str, np.ndarray]:
    """Give each cell its own faces. Their normals point out of the left cell, so the right one gets them reversed."""
    is_right, faces = np.divmod(sides, len(sizes))
    starts, face_offsets = _offsets(sizes), _offsets(sizes[faces])
    face = np.repeat(np.arange(len(faces)), sizes[faces])
    position = np.arange(len(face)) - face_offsets[face]
    own = corners[np.where(is_right[face], starts[faces + 1][face] - 1 - position, starts[faces][face] + position)]
    cells, connectivity = np.divmod(np.unique(owners[face] * nodes + own), nodes)
    return {
        "connectivity": connectivity,
        "offsets": _offsets(np.bincount(cells)),
        "types": np.full(owners[-1] + 1, _POLYHEDRON, np.uint8),
        "face_connectivity": own,
        "face_offsets": face_offsets,
        "polyhedron_to_faces": np.arange(len(faces)),
        "polyhedron_offsets": _offsets(np.bincount(owners)),
    }
