"""netCDF-4 for xarray: FIELD_real and FIELD_imag along the dimension mode, with the table as its coordinates."""

import json
import re
from typing import Any

import numpy as np

from ..errors import require
from ..model.fields import Coordinate, Field
from ..results.atomic import replacing
from ..results.result import singular
from .content import Content


def write(path: str, content: Content) -> None:
    netcdf, fields = require("netCDF4", "netcdf", "Writing netCDF"), content.fields
    with replacing(path) as temporary:
        try:
            with netcdf.Dataset(temporary, "w") as file:
                file.setncatts({name: json.dumps(part) for name, part in content.result.metadata.items()})
                writer = _Writer(file)
                leading = writer.axis(content)
                for field in fields:
                    writer.field(field, content, *leading)
        except RuntimeError as error:  # how the library tells of a full disk
            raise OSError(str(error)) from error


class _Writer:
    def __init__(self, file: Any) -> None:
        self._file = file
        self._grids: list[tuple[Field, dict[str, Coordinate], list[str], list[str]]] = []

    def _name(self, text: str, spaces: bool = True) -> str:
        """A free name that netCDF allows. The attribute long_name has the text as it was."""
        name = re.sub(r"[\0-\x1f\x7f/]| $" if spaces else r"[\0-\x20\x7f/]", "_", text)
        name = name if re.match(r"\w", name) else f"_{name}"
        while name in self._file.variables or name in self._file.dimensions:
            name += "_"
        return name

    def _variable(self, name: str, dims: list[str], dtype: Any, **attributes: str) -> Any:
        variable = self._file.createVariable(name, dtype, dims, fill_value=False)
        variable.setncatts({key: text for key, text in attributes.items() if text})
        return variable

    def axis(self, content: Content) -> tuple[str, list[str]]:
        """The leading dimension, and its further coordinates."""
        unit, times = content.result.time_unit, content.times
        name, values = ("mode", np.arange(len(content.result.eigs))) if times is None else ("time", times)
        self._file.createDimension(name, len(values))
        self._variable(name, [name], values.dtype, units="" if times is None else unit)[:] = values
        unit = singular(unit) or "unit time"
        units = {"frequency": f"cycles per {unit}", "growth_rate": f"per {unit}"}
        table = content.table() if times is None else {}
        for column, values in table.items():
            self._variable(column, [name], float, units=units.get(column, ""))[:] = values
        return name, list(table)

    def _grid(self, field: Field) -> tuple[list[str], list[str]]:
        """The names of a field's dimensions and further coordinates. Fields on one grid share them."""
        geometry = field.geometry()
        places = zip("xyz", geometry.mesh.places().T, strict=True) if geometry.mesh else ()
        coordinates = geometry.coordinates | {name: Coordinate(field.dims[:1], values) for name, values in places}
        renamed, names = {}, []
        for other, known, dims, labels in self._grids:
            if known.keys() == coordinates.keys() and all(
                np.array_equal(own.values, known[name].values) for name, own in coordinates.items()
            ):
                sizes = dict(zip(field.dims, field.shape, strict=True))
                same = [(a, b) for a, b, n in zip(other.dims, dims, other.shape, strict=True) if sizes.get(a) == n]
                if {dim for own in coordinates.values() for dim in own.dims} <= dict(same).keys():
                    renamed, names = dict(same), labels
                    break
        shared = bool(renamed)
        for dim, size in zip(field.dims, field.shape, strict=True):
            if dim not in renamed:
                renamed[dim] = self._file.createDimension(self._name(dim), size).name
        for text, own in coordinates.items() if not shared else ():
            name = renamed[text] if own.dims == (text,) else self._name(text, spaces=False)
            dims = [renamed[dim] for dim in own.dims]
            self._variable(name, dims, own.values.dtype, units=own.units)[:] = own.values
            names += [name] * (dims != [name])
        self._grids.append((field, coordinates, list(map(renamed.__getitem__, field.dims)), names))
        return self._grids[-1][2:]

    def field(self, field: Field, content: Content, leading: str, table: list[str]) -> None:
        dims, labels = self._grid(field)
        dtype = np.finfo(content.result._context.basis.dtype).dtype

        def variable(ending: str, first: list[str], more: list[str], units: str = "") -> Any:
            text = f"{field.name}_{ending}"
            coordinates = " ".join(more + labels)
            return self._variable(
                self._name(text), first + dims, dtype, long_name=text, units=units, coordinates=coordinates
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
