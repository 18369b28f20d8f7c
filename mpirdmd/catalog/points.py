"""Read a value for each point of a field, such as a weight or a mask, and repeat it along the axes that it lacks."""

import itertools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..errors import InputError
from ..formats.array import ArrayStore
from ..formats.mesh_store import MeshStore
from ..formats.store import OpenFiles, Store
from ..formats.variable import Variable
from ..model import boxes
from ..model.boxes import Box
from ..model.fields import Field
from ..model.spelling import did_you_mean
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


@dataclass
class _MeasuredStore(Store):
    """The volumes of a mesh that can only be loaded whole. They are measured when they are first read."""

    source: Source
    variable: Variable

    reads_in_place = True

    @cached_property
    def _volumes(self) -> np.ndarray:
        with self.source.open() as container:
            volumes = container.volumes(self.variable)
        if volumes is None:
            raise InputError(f"{self.variable} has no mesh that gives cell volumes.")
        return np.asarray(volumes)

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        out[...] = self._volumes[boxes.slices(box)]


@dataclass(frozen=True)
class Volumes:
    """Reads the volumes of a field's rows start:stop. That takes long, so a job measures them once, in advance.

    `whole_mesh` tells that any rows take the whole mesh into memory, so that only one rank should read them.
    """

    read: Callable[[int, int], np.ndarray]
    whole_mesh: bool

    def __call__(self, start: int, stop: int) -> np.ndarray:
        return self.read(start, stop)


def point_values(
    name: str, series: FieldSeries, field: Field, others: Sequence[Source]
) -> Callable[[int, int], np.ndarray]:
    """Make a function that reads rows start:stop of the named values. `others` are input files without snapshots."""
    segment, source = series.first_segment, series.scanned[0].source
    if name == "coslat":
        return _spread(_coslat(field), segment, field)
    if name == "volume" and segment.variable.location:
        return _volumes(source, segment, field)
    return _spread(_find_values(name, [source, *others]), segment, field)


def _volumes(source: Source, segment: FileSegment, field: Field) -> Volumes:
    stored = segment.variable
    in_parts = stored.store.volumes if isinstance(stored.store, MeshStore) else None
    whole_mesh = in_parts is None
    axes = [axis for axis, dim in enumerate(stored.dims) if dim != "component" and axis != segment.time_axis]
    shape, dims = tuple(stored.shape[axis] for axis in axes), tuple(stored.dims[axis] for axis in axes)
    variable = Variable(stored.path, "volume", shape, np.dtype(float), in_parts or _MeasuredStore(source, stored), dims)
    if segment.axes[: len(variable.shape)] != tuple(range(len(variable.shape))):
        return Volumes(_spread(variable, segment, field), whole_mesh)
    return Volumes(partial(_repeated, FileSegment(variable, None), field.size // variable.size), whole_mesh)


def _repeated(cells: FileSegment, components: int, start: int, stop: int) -> np.ndarray:
    """Read the value of each row's cell, in one pass over the mesh even if the rows begin or end within a cell."""
    first, skipped = divmod(start, components)
    return np.repeat(_read(cells, first, -(-stop // components)), components)[skipped : skipped + stop - start]


def _spread(variable: Variable, segment: FileSegment, field: Field) -> Callable[[int, int], np.ndarray]:
    if variable.dtype.kind == "c":
        raise InputError(f"{variable} is complex, but weights and masks must be real.")
    if variable.size:
        variable.check(boxes.whole(variable.shape))
    if field.shape != segment.shape and variable.shape == field.shape[: len(variable.shape)] and variable.shape[1:]:
        # The field is stored flat, and the user has stated its grid.
        on_grid = _BroadcastStore(variable, range(len(variable.shape)))
        return partial(_read, FileSegment(Variable("", variable.name, field.shape, variable.dtype, on_grid), None))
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


def files_and_arrays(name: str) -> list[tuple[str, str]]:
    """List the ways to read a name as FILE:NAME or FILE for a file that exists, each as its path and the rest."""
    splits = [(name[:i], name[i + 1 :]) for i, letter in enumerate(name) if letter == ":"]
    paths = [(os.path.expanduser(path), inner) for path, inner in [*splits, (name, "")]]
    return [(os.path.abspath(path), inner) for path, inner in paths if os.path.isfile(path)]


def _find_values(name: str, inputs: Sequence[Source]) -> Variable:
    """Find the array that NAME, FILE:NAME or FILE means. The inputs are searched first."""
    outside = files_and_arrays(name)
    places = [(source, name) for source in inputs]
    for path, inner in outside[:1]:
        places.append((Source.of_file(path), inner))
    for source, inner in places:
        with source.open() as container:
            if found := lookup.find_arrays(
                container, inner.strip("/") or lookup.only_field(container, only_file=False)
            ):
                return found[0]
    source, inner = places[-1 if outside else 0]
    with source.open() as container:
        held, guess = lookup.describe_contents(container), did_you_mean(inner, [*container.names(), "volume"])
    cause = "no mesh that gives cell volumes, and no array" if name == "volume" else "no array"
    nor = f", and there is no file {name.rsplit(':', 1)[0]}" if not outside and set(name) & set(".:") else ""
    raise InputError(f"{source.path or 'The input'} has {cause} '{inner}'{nor}.{guess} It holds {held}.")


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
