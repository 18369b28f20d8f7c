"""Export to netCDF-4, for xarray.

Each field has the variables FIELD_real and FIELD_imag along the dimension "mode", whose coordinates are the table. The
netCDF library lays the file out. Its variables are contiguous HDF5 datasets, which the ranks fill like any others.
"""

import json
import re
import unicodedata
from contextlib import ExitStack
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..errors import require
from ..model.fields import Coordinate, Field, Mesh
from ..model.timeline import Clock
from ..results.atomic import replacing
from ..results.table import rate_units
from .content import MARK, PARTS, Content, Stack
from .domains import geometry_of
from .placement import Layout, Placement, column_offsets
from .slicing import are_equal, cell_slices, members, slices, take


def lay_out(path: str, content: Content, outputs: ExitStack) -> Layout:
    netcdf = require("netCDF4", "netcdf", "Writing netCDF")
    layout = Layout(outputs.enter_context(replacing(path)))
    try:
        with netcdf.Dataset(layout.path, "w") as file:
            file.setncatts({name: json.dumps(part) for name, part in content.context.metadata.items()} | MARK)
            writer = _Writer(file, content)
            variables = [entry for field in content.fields for entry in writer.declare_field(field)]
    except RuntimeError as error:  # how the library tells of a full disk
        raise OSError(str(error)) from error
    with open(layout.path, "rb") as raw, h5py.File(raw) as file:
        for stack, field, names in variables:
            offsets = [column_offsets(file[name], stack.count) for name in names]
            layout.add(stack, field, Placement((field.size,)), offsets)
    return layout


class _Grid(NamedTuple):
    """A field's grid, with the names that its dimensions and its auxiliary coordinates have in the file."""

    field: Field
    coordinates: dict[str, Coordinate]
    mesh: Mesh | None
    dims: list[str]
    auxiliary: list[str]


class _Writer:
    def __init__(self, file: Any, content: Content) -> None:
        self._file, self._content, self._chunk_bytes = file, content, content.context.basis.chunk_bytes
        self._grids: list[_Grid] = []
        self._units = rate_units(content.record.unit)
        self._auxiliary = {stack.axis: self._write_axis(stack) for stack in content.stacks}
        for name, (dims, values) in content.small_arrays.items():
            if "time" in dims:
                self._write_times(content.record)
            for part in ("real", "imag") if np.iscomplexobj(values) else ("",):
                self._write_small(f"{name}_{part}" if part else name, dims, PARTS[part](values))

    def _name(self, text: str, spaces: bool = True) -> str:
        """Make an unused name that netCDF allows, and stores as it is. The attribute long_name keeps the text."""
        name = re.sub(r"[\0-\x1f\x7f/]| $" if spaces else r"[\0-\x20\x7f/]", "_", unicodedata.normalize("NFC", text))
        name = name if re.match(r"\w", name) else f"_{name}"
        while name in self._file.variables or name in self._file.dimensions:
            name += "_"
        return name

    def _variable(self, name: str, dims: list[str], dtype: Any, **attributes: str) -> Any:
        variable = self._file.createVariable(name, dtype, dims, fill_value=False, contiguous=True)
        variable.setncatts({key: text for key, text in attributes.items() if text})
        return variable

    def _write_small(self, name: str, dims: tuple[str, ...], values: np.ndarray, **attributes: str) -> None:
        for dim, size in zip(dims, values.shape, strict=True):
            if dim not in self._file.dimensions:
                self._file.createDimension(dim, size)
        units = self._units.get(name.removeprefix("mode_").removesuffix("_error"), "")
        self._variable(name, list(dims), values.dtype, **{"units": units, **attributes})[:] = values

    def _write_times(self, clock: Clock) -> None:
        self._write_small("time", ("time",), clock.times, units=clock.origin or clock.unit, calendar=clock.calendar)

    def _write_axis(self, stack: Stack) -> list[str]:
        """Write the dimension of a stack's columns. Return the names of its auxiliary coordinates."""
        if self._content.clock:
            self._write_times(self._content.clock)
        tables = {"mode": self._content.table, "input": {"input": np.arange(stack.count)}}
        for column, values in tables.get(stack.axis, {}).items():
            self._write_small(column, (stack.axis,), values)
        return [column for column in tables.get(stack.axis, {}) if column != stack.axis]

    def _write_grid(self, field: Field) -> _Grid:
        """Write a field's dimensions and coordinates, except those that an earlier field on the same grid wrote."""
        geometry = geometry_of(field)
        coordinates, mesh = geometry.coordinates, geometry.mesh
        dim_names, auxiliary = self._shared_names(field, coordinates, mesh)
        is_shared = bool(dim_names)
        for dim, size in zip(field.dims, field.shape, strict=True):
            if dim not in dim_names:
                dim_names[dim] = self._file.createDimension(self._name(dim), size).name
        if not is_shared:
            for text, coordinate in coordinates.items():
                name = dim_names[text] if coordinate.dims == (text,) else self._name(text, spaces=False)
                dims = [dim_names[dim] for dim in coordinate.dims]
                self._variable(name, dims, coordinate.values.dtype, units=coordinate.units)[:] = coordinate.values
                if dims != [name]:
                    auxiliary.append(name)
            auxiliary += self._write_positions(mesh, dim_names[field.dims[0]]) if mesh else []
        self._grids.append(_Grid(field, coordinates, mesh, [dim_names[dim] for dim in field.dims], auxiliary))
        return self._grids[-1]

    def _write_positions(self, mesh: Mesh, dim: str) -> list[str]:
        """Write the x, y and z of a mesh's points, or of the mean of each cell's points. Return their names."""
        variables, arrays = [self._variable(self._name(name), [dim], float) for name in "xyz"], mesh.arrays
        on_cells = mesh.location == "cell"
        for part in cell_slices(arrays, self._chunk_bytes) if on_cells else slices(arrays["points"], self._chunk_bytes):
            if on_cells:
                sizes, corners = members(arrays["offsets"], arrays["connectivity"], part)
                places = take(arrays["points"], corners, self._chunk_bytes).astype(float)
                places = np.add.reduceat(places, np.cumsum(sizes) - sizes) / sizes[:, None]
            else:
                places = arrays["points"][part]
            for variable, values in zip(variables, places.T, strict=True):
                variable[part] = values
        return [variable.name for variable in variables]

    def _same_places(self, one: Mesh | None, other: Mesh | None) -> bool:
        if not (one and other):
            return one is other
        needed = ("points", "offsets", "connectivity") if one.location == "cell" else ("points",)
        return one.location == other.location and all(
            are_equal(one.arrays[name], other.arrays[name], self._chunk_bytes) for name in needed
        )

    def _shared_names(
        self, field: Field, coordinates: dict[str, Coordinate], mesh: Mesh | None
    ) -> tuple[dict[str, str], list[str]]:
        """Find an earlier grid with these coordinates. Return its names for the dimensions, and its auxiliary ones."""
        sizes = dict(zip(field.dims, field.shape, strict=True))
        needed = {dim for coordinate in coordinates.values() for dim in coordinate.dims} | {*field.dims[: bool(mesh)]}
        for grid in self._grids:
            same_coordinates = grid.coordinates.keys() == coordinates.keys() and all(
                np.array_equal(coordinate.values, grid.coordinates[name].values)
                for name, coordinate in coordinates.items()
            )
            axes = zip(grid.field.dims, grid.dims, grid.field.shape, strict=True)
            dim_names = {dim: name for dim, name, size in axes if sizes.get(dim) == size}
            if same_coordinates and needed <= dim_names.keys() and self._same_places(mesh, grid.mesh):
                return dim_names, grid.auxiliary
        return {}, []

    def declare_field(self, field: Field) -> list[tuple[Stack, Field, list[str]]]:
        """Make room for a field's variables. Return each stack with the field, and the names of its parts."""
        grid, declared = self._write_grid(field), []
        for stack in self._content.stacks:
            dims, names = [stack.axis] * bool(stack.axis) + grid.dims, []
            attributes = {"coordinates": " ".join(self._auxiliary[stack.axis] + grid.auxiliary)}
            for part in stack.parts:
                text = stack.array_name(field, part)
                units = "radian" if part == "phase" else field.units if stack.has_units else ""
                names.append(self._name(text))
                variable = self._variable(
                    names[-1], dims, self._content.dtype, long_name=text, units=units, **attributes
                )
                variable[(0,) * len(dims) or ...] = 0  # its first value gives it its place in the file
            declared.append((stack, field, names))
        return declared
