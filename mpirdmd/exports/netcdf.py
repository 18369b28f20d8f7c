"""Export to netCDF-4, for xarray.

Each field has the variables FIELD_real and FIELD_imag along the dimension "mode", whose coordinates are the table.
"""

import json
import re
from typing import Any, NamedTuple

import numpy as np

from ..errors import require
from ..model.fields import Coordinate, Field
from ..results.atomic import replacing
from ..results.result import rate_units
from .content import Content


def write(path: str, content: Content) -> None:
    netcdf, fields = require("netCDF4", "netcdf", "Writing netCDF"), content.fields
    with replacing(path) as temporary:
        try:
            with netcdf.Dataset(temporary, "w") as file:
                file.setncatts({name: json.dumps(part) for name, part in content.result.metadata.items()})
                writer = _Writer(file)
                leading = writer.write_leading_axis(content)
                for field in fields:
                    writer.write_field(field, content, *leading)
        except RuntimeError as error:  # how the library tells of a full disk
            raise OSError(str(error)) from error


class _Grid(NamedTuple):
    """A field's grid, with the names that its dimensions and its auxiliary coordinates have in the file."""

    field: Field
    coordinates: dict[str, Coordinate]
    dims: list[str]
    auxiliary: list[str]


class _Writer:
    def __init__(self, file: Any) -> None:
        self._file = file
        self._grids: list[_Grid] = []

    def _name(self, text: str, spaces: bool = True) -> str:
        """Make an unused name that netCDF allows. The attribute long_name keeps the text as it was."""
        name = re.sub(r"[\0-\x1f\x7f/]| $" if spaces else r"[\0-\x20\x7f/]", "_", text)
        name = name if re.match(r"\w", name) else f"_{name}"
        while name in self._file.variables or name in self._file.dimensions:
            name += "_"
        return name

    def _variable(self, name: str, dims: list[str], dtype: Any, **attributes: str) -> Any:
        variable = self._file.createVariable(name, dtype, dims, fill_value=False)
        variable.setncatts({key: text for key, text in attributes.items() if text})
        return variable

    def write_leading_axis(self, content: Content) -> tuple[str, list[str]]:
        """Write the dimension of the modes or frames. Return its name and those of its auxiliary coordinates."""
        unit, times = content.result.time_unit, content.times
        name, values = ("mode", np.arange(len(content.result.eigs))) if times is None else ("time", times)
        self._file.createDimension(name, len(values))
        self._variable(name, [name], values.dtype, units="" if times is None else unit)[:] = values
        units = rate_units(unit)
        table = content.table() if times is None else {}
        for column, values in table.items():
            self._variable(column, [name], float, units=units.get(column, ""))[:] = values
        return name, list(table)

    def _write_grid(self, field: Field) -> _Grid:
        """Write a field's dimensions and coordinates, except those that an earlier field on the same grid wrote."""
        geometry = field.geometry()
        places = zip("xyz", geometry.mesh.places().T, strict=True) if geometry.mesh else ()
        coordinates = geometry.coordinates | {name: Coordinate(field.dims[:1], values) for name, values in places}
        dim_names, auxiliary = self._shared_names(field, coordinates)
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
        self._grids.append(_Grid(field, coordinates, [dim_names[dim] for dim in field.dims], auxiliary))
        return self._grids[-1]

    def _shared_names(self, field: Field, coordinates: dict[str, Coordinate]) -> tuple[dict[str, str], list[str]]:
        """Find an earlier grid with these coordinates. Return its names for the dimensions, and its auxiliary ones."""
        sizes = dict(zip(field.dims, field.shape, strict=True))
        needed = {dim for coordinate in coordinates.values() for dim in coordinate.dims}
        for grid in self._grids:
            same_coordinates = grid.coordinates.keys() == coordinates.keys() and all(
                np.array_equal(coordinate.values, grid.coordinates[name].values)
                for name, coordinate in coordinates.items()
            )
            axes = zip(grid.field.dims, grid.dims, grid.field.shape, strict=True)
            dim_names = {dim: name for dim, name, size in axes if sizes.get(dim) == size}
            if same_coordinates and needed <= dim_names.keys():
                return dim_names, grid.auxiliary
        return {}, []

    def write_field(self, field: Field, content: Content, leading: str, table: list[str]) -> None:
        grid = self._write_grid(field)
        dtype = np.finfo(content.result._context.basis.dtype).dtype

        def variable(ending: str, leading_dims: list[str], auxiliary: list[str], units: str = "") -> Any:
            text = f"{field.name}_{ending}"
            coordinates = " ".join(auxiliary + grid.auxiliary)
            return self._variable(
                self._name(text), leading_dims + grid.dims, dtype, long_name=text, units=units, coordinates=coordinates
            )

        if content.times is not None:
            frames = variable(f"mode{content.animated}", [leading], table)
            for number, values in enumerate(content.frames(field)):
                frames[number] = values.reshape(field.shape)
            return
        real, imag = variable("real", [leading], table), variable("imag", [leading], table)
        for number, mode in enumerate(content.modes(field)):
            real[number], imag[number] = mode.real.reshape(field.shape), mode.imag.reshape(field.shape)
        for ending, values in content.mean(field).items():
            variable(ending, [], [], field.units)[:] = values.reshape(field.shape)
