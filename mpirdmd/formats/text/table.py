"""A table whose rows are points, as arrays on the grid or cloud of its series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.fields import Geometry
from ...model.options import named
from ..array import ArrayStore
from ..container import Container
from ..variable import Variable
from .columns import ALL_COLUMNS, tensor_order
from .header import Header
from .points import Layout
from .programs import davis_line
from .series import FirstFile, Series, StepStore, stacked
from .times import rise_evenly


class Table(Container):
    """One file of a series. `timed` tells to believe the time that it states, and `alone` that there is no other."""

    fixed_mesh = True  # its rows are matched with the first file's as they are read

    def __init__(self, path: str, header: Header, series: Series, timed: bool, alone: bool) -> None:
        self._first = first = series.first_file()
        if not header.has_titles and len(header.columns.each) == len(first.header.columns.each):
            header = replace(header, columns=first.header.columns)
        self.path, self._series = path, series
        self._header, self._columns = replace(header, sample=()), header.columns
        self._time = header.first_time(path) if timed and len(first.steps) == 1 else None
        self.format = "text table" if header.dialect else "Tecplot ASCII"
        # Columns without coordinates or names, or without any other file, are one matrix.
        self._is_matrix = not self._columns.names("coordinate") and (not header.has_titles or alone)
        if len(first.steps) > 1 and len(self._columns.fields) == 1:
            self._is_matrix = False
        self._alone, self._held_bytes = alone, series.held_bytes(header)
        self.sole_array = ALL_COLUMNS if self._is_matrix and not series.fields and len(first.steps) == 1 else ""
        series.check_end(path, self._header)
        self.notices = _zero_vector_notices(path, header, first) if path == series.path else []
        if self.sole_array and alone:
            self.notices += _even_column_notices(path, first)

    def members(self, group: str) -> list[str]:
        return [] if group else [*[ALL_COLUMNS] * self._is_matrix, *self._columns.fields]

    def attributes(self, name: str) -> Mapping[str, Any]:
        if name or self._time is None:
            return {}
        keys = {"time", *self._columns.clock}
        return {label: value for key in keys for label, value in zip((key, f"{key}_units"), self._time, strict=True)}

    def variable(self, name: str) -> Variable | None:
        columns, first, several = self._columns, self._first, len(self._first.steps) > 1
        if name in ("time", *columns.clock) and (several or name in columns.names("time")):
            return self._times(name) if several else None
        is_matrix = self._is_matrix and name == ALL_COLUMNS and not columns.parts(name)
        names = tuple(columns.names("field")) if is_matrix else columns.parts(name)
        if not names and not self._alone:  # in a series, the columns that match a pattern are no steps
            names = columns.matching(name)
        if not names:
            return None
        location = first.steps[0].location(names[0])
        layout = first.layouts[location]
        shape, dims = layout.shape, layout.dims
        if len(names) > 1:
            shape, dims = (*shape, len(names)), ("", "") if is_matrix else (*dims, "component")
        units = columns.by_name[names[0]].units
        # Values in cells are weighted by volume, which only a mesh can tell.
        place = "" if is_matrix else "cell" if layout.geometry.mesh and location == "cell" else "point"
        if several:
            steps = self._series.read(self.path, self._header, names)[1]
            store = ArrayStore(np.stack([stacked(values, names, shape) for values in steps]))
            store.description, store.overhead_bytes = "text, in memory", self._held_bytes
            shape, time = (len(steps), *shape), "time" if self._times("time") else ""
            timed = Variable(self.path, name, shape, np.dtype(float), store, ("time", *dims), units, None, {}, time, 0)
            return replace(timed, location=place)
        step_store = StepStore(self._series, self.path, self._header, names, shape, self._held_bytes)
        return Variable(self.path, name, shape, np.dtype(float), step_store, dims, units, location=place)

    def _times(self, name: str) -> Variable | None:
        """The times of a file with several steps."""
        stated = [step.time for step in self._series.read(self.path, self._header, ())[0] if step.time]
        if not stated:
            return None
        times = np.array([time for time, _ in stated])
        return Variable(self.path, name, times.shape, times.dtype, ArrayStore(times), ("time",), stated[0][1])

    def _layout(self, variable: Variable) -> Layout:
        names = self._columns.parts(variable.name) or ("",)
        return self._first.layouts[self._first.steps[0].location(names[0])]

    def geometry(self, variable: Variable) -> Geometry:
        geometry = self._layout(variable).geometry
        return replace(geometry, coordinates=geometry.coordinates | tensor_order(self._columns.parts(variable.name)))

    def volumes(self, variable: Variable) -> np.ndarray | None:
        layout = self._layout(variable)
        if layout.geometry.mesh:
            from ..vtk.data import mesh_volumes

            return mesh_volumes(layout.geometry.mesh)
        return layout.grid_volumes()


def _even_column_notices(path: str, first: FirstFile) -> list[str]:
    """Tell of a matrix whose first column rises in even steps, and so holds times or places rather than data."""
    name = next(iter(first.header.columns.names("field")), "")
    if not rise_evenly(first.steps[0].values.get(name, [])):
        return []
    return [
        f"The column '{name}' of {path} rises in even steps, but is read as data. If it has the times, give "
        f"{named('time')} as '{name}'. If it has the places, call it x."
    ]


def _zero_vector_notices(path: str, header: Header, first: FirstFile) -> list[str]:
    """DaVis 7 and 8 write a missing vector as zero, and have no column that tells it from a true one."""
    values, fields = first.steps[0].values, header.columns.names("field")
    if not davis_line(header.preamble) or len(fields) < 2:
        return []
    count = np.sum(~np.any([values[name] for name in fields], axis=0))
    notice = (
        f"{count:,} vectors of {path} are exactly zero, which is how DaVis writes one that is masked or missing. They "
        "are read as zeros, which adds noise unless they are the same in all files. Export with 'isValid' to tell them."
    )
    return [notice] if count else []
