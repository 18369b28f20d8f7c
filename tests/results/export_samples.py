"""Results on awkward grids and meshes, whose fields are known at every place and time."""

from dataclasses import replace
from functools import cache

import numpy as np
import pyvista as pv

import mpirdmd
from mpirdmd.model.fields import Coordinate, Field, Geometry, Mesh
from mpirdmd.model.vtk_mesh import mesh_arrays

TIMES = 0.25 * np.arange(8)


def shape_at(places, components=1):
    """A complex value for each place (..., 3) and component, no two of which are alike."""
    x, y, z = np.moveaxis(np.asarray(places, float), -1, 0)
    values = np.multiply.outer(1 + x + 10j * y + 100 * z * z + x * y + 1j, np.arange(1, components + 1))
    return values if components > 1 else values[..., 0]


def at_time(shape, time):
    return (shape * np.exp(1j * time)).real


def result_of(parts, comm=None, split=None):
    """The DMD of real fields that turn at an angular frequency of 1. `parts` has each field with its complex shape."""
    rows = np.concatenate([shape.ravel() for _, shape in parts])
    own = np.stack([at_time(rows[split or slice(None)], time) for time in TIMES], axis=1)
    result = mpirdmd.dmd(own, 2, times=TIMES, comm=comm)
    result._context = replace(result._context, fields=tuple(field for field, _ in parts))
    return result


def on_grid(axes, name="u"):
    """`axes` has the coordinates by name, in their stored order, and perhaps the number of "component"s."""
    components, dims = axes.get("component", 1), tuple(axes)
    spatial = {dim: np.asarray(values, float) for dim, values in axes.items() if dim != "component"}
    grids = dict(zip(spatial, np.meshgrid(*spatial.values(), indexing="ij"), strict=True))
    shape = shape_at(np.stack(np.broadcast_arrays(*(grids.get(dim, 0) for dim in "xyz")), axis=-1), components)
    shape = np.moveaxis(shape, -1, dims.index("component")) if components > 1 else shape
    geometry = Geometry({dim: Coordinate((dim,), values) for dim, values in spatial.items()})
    return Field(name, shape.shape, dims, "m/s", lambda: geometry), shape


def on_mesh(grid, location, name="u", components=1):
    mesh = Mesh(location, mesh_arrays(grid))
    shape = shape_at(mesh.positions(), components)
    return Field(name, shape.shape, (location, "component")[: shape.ndim], "", lambda: Geometry(mesh=mesh)), shape


def prisms(count=5):
    """A row of hexagonal prisms, as polyhedra with faces that look in and out, between cubes."""
    turns = np.pi / 3 * np.arange(6)
    prism = np.array([(np.cos(turn), np.sin(turn), z) for z in (0, 1) for turn in turns])
    cube = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 2), (1, 2), (1, 3), (0, 3))])
    faces = [range(6), range(6, 12), *((i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6) for i in range(6))]
    order = np.random.default_rng(0).permutation(20 * count)  # the points are numbered in no order
    cells, points = [], np.empty((20 * count, 3))
    for number, own in enumerate(order.reshape(count, 20)):
        points[own] = np.vstack([prism, cube]) + np.array([3 * number, 0, 0])
        stream = [len(faces), *(entry for face in faces for entry in (len(face), *own[list(face)]))]
        cells += [len(stream), *stream, 8, *own[12:]]
    return pv.UnstructuredGrid(cells, [pv.CellType.POLYHEDRON, pv.CellType.HEXAHEDRON] * count, points)


def curved_cells():
    """Quadrilaterals of nine points, which XDMF has, and Lagrange triangles, which it lacks."""
    square = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1), (1, 1)]
    triangle = [(3, 0), (5, 0), (3, 2), (4, 0), (4, 1), (3, 1)]
    points = np.array([(x, y + lift, 0.0) for lift in (0, 3) for x, y in square + triangle])
    cells = [entry for at in (0, 15) for entry in (9, *range(at, at + 9), 6, *range(at + 9, at + 15))]
    return pv.UnstructuredGrid(cells, [pv.CellType.BIQUADRATIC_QUAD, pv.CellType.LAGRANGE_TRIANGLE] * 2, points)


def cloud():
    """Points with no cells at all."""
    grid = pv.UnstructuredGrid()
    grid.points = np.random.default_rng(1).random((11, 3))
    return grid


X, Y, Z = 0.5 * np.arange(7), 2 + np.arange(5), np.arange(3)
MESHES = {"polyhedra": prisms, "curved cells": curved_cells}
SAMPLES = {
    "a volume": lambda: [on_grid({"z": Z, "y": Y, "x": X})],
    "x first": lambda: [on_grid({"x": X, "y": Y[::-1], "z": Z**2, "component": 3})],
    "an image": lambda: [on_grid({"y": Y[::-1], "x": X})],
    "an upright image": lambda: [on_grid({"z": Z, "x": X})],
    "components first": lambda: [on_grid({"component": 2, "y": Y, "x": X})],
    "flat vectors": lambda: [on_grid({"y": Y, "x": X[::-1], "component": 2})],
    "four components": lambda: [on_grid({"y": Y, "component": 4, "x": X})],
    "tensors": lambda: [on_grid({"z": Z, "y": Y, "x": X, "component": 9})],
    "a line": lambda: [on_grid({"x": X})],
    "two grids": lambda: [on_grid({"y": Y, "x": X}), on_grid({"x": X + 9, "y": Y, "z": Z}, "w")],
    "a cloud": lambda: [on_mesh(cloud(), "point", components=6)],
    "polyhedra": lambda: [on_mesh(prisms(), "point"), on_mesh(prisms(), "cell", "c", 2)],
    "curved cells": lambda: [on_mesh(curved_cells(), "point", components=9), on_mesh(curved_cells(), "cell", "c")],
}
SAMPLES = {name: cache(make) for name, make in SAMPLES.items()}


def padded(values):
    """ParaView's vectors have three components."""
    return np.pad(values, ((0, 0), (0, 1))) if values.shape[1:] == (2,) else values


def check_block(sample, block, values_of, expected_of):
    """Check a data set, given as a dictionary of its "points", its arrays and its cells' "Volume" and "Area".

    `values_of` reads a field from it by name, or gives None. `expected_of` turns a complex shape into its values.
    """
    checked = 0
    for field, shape in SAMPLES[sample]():
        if (values := values_of(field.name)) is None:
            continue
        checked += 1
        if field.dims[0] != "cell":
            components = dict(zip(field.dims, field.shape, strict=True)).get("component", 1)
            assert len(block["points"]) * components == field.size
            wanted = expected_of(padded(shape_at(block["points"], components)))
            np.testing.assert_allclose(values, wanted, atol=1e-6 * np.abs(wanted).max())
            continue
        # A cell may have been cut. The pieces that have its value must then add up to its size.
        sizes, whole = np.add(block["Volume"], block["Area"]), MESHES[sample]().compute_cell_sizes()
        if sample == "polyhedra":
            whole["Volume"] = np.tile([1.5 * np.sqrt(3), 1], 5)
        for wanted, size in zip(expected_of(padded(shape)), whole["Volume"] + whole["Area"], strict=True):
            pieces = np.isclose(values, wanted, rtol=1e-6, atol=1e-9).reshape(len(values), -1).all(axis=1)
            np.testing.assert_allclose(sizes[pieces].sum(), size, rtol=1e-5)
    assert checked


def check_modes(sample, block, label="f0.15915"):
    """The mode of positive frequency is the shape, over the norm of all fields' shapes."""
    norm = np.sqrt(sum(np.linalg.norm(shape) ** 2 for _, shape in SAMPLES[sample]()))
    for part, function in {"real": np.real, "imag": np.imag, "magnitude": np.abs}.items():
        names = {field.name: f"{field.name}_{label}_{part}" for field, _ in SAMPLES[sample]()}
        if part != "imag" or sample not in MESHES:  # cells in a row have one imaginary part, which tells none apart
            check_block(sample, block, lambda name, n=names: block.get(n[name]), lambda z, f=function: f(z / norm))


def check_snapshot(sample, block, time):
    check_block(sample, block, block.get, lambda shape: at_time(shape, time))


def blocks_of(data):
    """Turn what PyVista has read into the dictionaries that the checks take."""
    blocks = [block.compute_cell_sizes() for block in (data if isinstance(data, pv.MultiBlock) else [data])]
    return [{"points": block.points, **block.point_data, **block.cell_data} for block in blocks]
