"""Read a value for each point of a field, such as a weight or a mask, and repeat it along the axes that it lacks."""

import itertools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..formats.array import ArrayStore
from ..formats.store import OpenFiles, Store
from ..formats.variable import Variable
from ..model import boxes
from ..model.boxes import Box
from ..model.fields import Field
from . import lookup
from .field_series import FieldSeries
from .naming import short_list
from .segments import FileSegment
from .source import Source

# The units of a latitude by the CF conventions, in lower case.
_NORTH = ("degrees_north", "degree_north", "degree_n", "degrees_n", "degreen", "degreesn")


@dataclass
class _BroadcastStore(Store):
    """An array repeated along further axes. `axes` tells where each of its axes goes, or None if it has length 1."""

    variable: Variable
    axes: Sequence[int | None]

    reads_in_place = True

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        stored = tuple(range(1) if axis is None else box[axis] for axis in self.axes)
        values = np.empty(boxes.extents(stored))
        self.variable.read([(stored, values)], files)
        order = np.argsort([-1 if axis is None else axis for axis in self.axes])
        out[...] = values.transpose(order).reshape([len(side) if a in self.axes else 1 for a, side in enumerate(box)])


def point_values(
    name: str, series: FieldSeries, field: Field, others: Sequence[Source]
) -> Callable[[int, int], np.ndarray]:
    """Make a function that reads rows start:stop of the named values. `others` are input files without snapshots."""
    segment, source = series.first_segment, series.scanned[0].source
    if name == "coslat":
        variable = _coslat(field)
    elif name == "volume" and segment.variable.location:
        with source.open() as container:
            volumes = container.volumes(segment.variable)
        assert volumes is not None
        variable = _in_memory(name, volumes, segment.variable.dims[: volumes.ndim])
    else:
        variable = _find_values(name, [source, *others])
    if variable.dtype.kind == "c":
        raise InputError(f"{variable} is complex, but weights and masks must be real.")
    if variable.size:
        variable.check(boxes.whole(variable.shape))
    if variable.shape == (field.size,) and segment.shape.count(field.size) == 0:
        return partial(_read, FileSegment(variable, None))
    spread = _BroadcastStore(variable, _placement(variable, segment, field))
    return partial(_read, replace(segment, variable=replace(segment.variable, store=spread, packing=None)))


def _read(segment: FileSegment, start: int, stop: int) -> np.ndarray:
    out = np.empty((stop - start, 1))
    with OpenFiles() as files:
        segment.read(range(1), start, stop, out, files)
    return out[:, 0]


def _in_memory(name: str, values: np.ndarray, dims: tuple[str, ...]) -> Variable:
    return Variable("", name, values.shape, values.dtype, ArrayStore(values), dims)


def _coslat(field: Field) -> Variable:
    coordinates = field.geometry().coordinates
    for name, coordinate in coordinates.items():
        if coordinate.units.lower() in _NORTH or name.lower() in ("lat", "latitude"):
            angles = coordinate.values if coordinate.units.lower().startswith("rad") else np.radians(coordinate.values)
            if np.any(np.abs(angles) > np.pi / 2 + 1e-6):
                raise InputError(f"The latitude '{name}' of '{field.name}' has values beyond the poles.")
            return _in_memory("coslat", np.cos(angles).clip(min=0), coordinate.dims)
    raise InputError(
        f"'coslat' needs a coordinate named lat or latitude, or one in degrees_north, but '{field.name}' has "
        f"{short_list(coordinates) or 'no coordinates'}. Name a dataset or FILE:NAME instead."
    )


def _find_values(name: str, inputs: Sequence[Source]) -> Variable:
    """Find the array that NAME, FILE:NAME or FILE means. The inputs are searched first."""
    splits = [(name[:i], name[i + 1 :]) for i, letter in enumerate(name) if letter == ":"]
    outside = [(path, inner) for path, inner in [*splits, (name, "")] if os.path.isfile(os.path.expanduser(path))]
    places = [(source, name) for source in inputs]
    for path, inner in outside[:1]:
        path = os.path.abspath(os.path.expanduser(path))
        places.append((Source.of_file(path), inner))
    for source, inner in places:
        with source.open() as container:
            if found := lookup.find_arrays(
                container, inner.strip("/") or lookup.only_field(container, only_file=False)
            ):
                return found[0]
    source, inner = places[-1 if outside else 0]
    with source.open() as container:
        held = lookup.describe_contents(container)
    cause = "no mesh that gives cell volumes, and no array" if name == "volume" else "no array"
    nor = f", and there is no file {splits[-1][0] if splits else name}" if not outside and set(name) & set(".:") else ""
    raise InputError(f"{source.path or 'The input'} has {cause} '{inner}'{nor}. It holds {held}.")


def _placement(variable: Variable, segment: FileSegment, field: Field) -> list[int | None]:
    """Match each axis of `variable` to an axis of the snapshots' array, by name or else by length."""
    target = segment.variable
    long = [axis for axis, size in enumerate(variable.shape) if size != 1]
    space = [axis for axis in range(len(target.shape)) if axis != segment.time_axis]

    def fits(axes: Sequence[int]) -> bool:
        return [target.shape[axis] for axis in axes] == [variable.shape[axis] for axis in long]

    by_name = [axis for i in long for axis in space if target.dims[axis] == variable.dims[i]]
    options: list[Sequence[int]] = [by_name] if len(set(by_name)) == len(long) and fits(by_name) else []
    # By length, the grid without a vector's components is tried first, then the whole grid, then the fixed axes too.
    for allowed in ([axis for axis in segment.axes if target.dims[axis] != "component"], segment.axes, space):
        options = options or list(filter(fits, itertools.combinations(allowed, len(long))))
    if len(options) != 1:
        verdict = "could run along several axes of" if options else "does not fit"
        raise InputError(
            f"{variable}, of shape {variable.shape}, {verdict} the grid of '{field.name}', {field.shape}. Give an "
            "array of the grid's shape, without a time axis."
        )
    places = dict(zip(long, options[0], strict=True))
    return [places.get(axis) for axis in range(len(variable.shape))]
