"""One file's stretches of snapshots: for each field its arrays, their time axis, and their times."""

import os
import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..errors import AmbiguityError, InputError
from ..formats.container import Container, is_time, text
from ..formats.variable import Variable, guarded
from ..model.dtypes import numeric
from ..model.selection import FIELD, Selection
from ..model.settings import named
from ..model.timeline import Clock
from . import naming
from .clocks import clock_of
from .segments import FileSegment

_NO_TIMES = f"{named('time')} set to 'none' ignores the input's times"


@dataclass(frozen=True)
class Source:
    """A file or an array, and how to open it."""

    path: str
    opener: Callable[[], Container]

    @contextmanager
    def open(self) -> Iterator[Container]:
        with guarded(self.path), closing(self.opener()) as container:
            yield container


@dataclass(frozen=True)
class Times:
    """Times, where they came from, and the axis that they are declared to run along."""

    clock: Clock
    origin: str
    axis: int | None = None

    def __len__(self) -> int:
        return len(self.clock.times)


@dataclass(frozen=True)
class Found:
    """A stretch of snapshots. `member` is its place along the axis of an ensemble, if that is read as runs."""

    segment: FileSegment
    times: Times | None
    source: Source
    format: str
    member: int = 0


def scan(source: Source, fields: Sequence[str], selection: Selection, alone: bool) -> list[list[Found]]:
    """What a file has of each field. `alone` tells that there are no other files."""
    with source.open() as container:
        if container.only and len(fields) > 1:
            raise InputError(f"{source.path or 'The input'} is a single array, so {FIELD} takes one name at most.")
        scanner = _Scanner(container, selection, alone)
        return [
            [
                Found(part, times, source, container.format, member)
                for segment, times in scanner.segments(container.only or field)
                for member, part in enumerate(_members(segment, selection))
            ]
            for field in fields
        ]


def _members(segment: FileSegment, selection: Selection) -> list[FileSegment]:
    """A stretch for each member of an ensemble that is read as runs; else the stretch itself."""
    if selection.member_axis is None:
        return [segment]
    axis = _axis(segment.variable, selection.member_axis, "runs")
    return [replace(segment, fixed={**segment.fixed, axis: i}) for i in range(segment.variable.shape[axis])]


def dataset_times(container: Container, name: str) -> Times | None:
    variable = container.variable(name)
    if variable is None or variable.location or variable.dtype.kind == "c" or variable.size not in (1, *variable.shape):
        return None
    calendar = text(container.attributes(name).get("calendar"))
    return Times(clock_of(variable.values().ravel(), variable.units, calendar, variable.dtype), f"'{name}'")


class _Scanner:
    def __init__(self, container: Container, selection: Selection, alone: bool) -> None:
        self.container, self.selection, self.alone = container, selection, alone
        self.wanted = selection.time if isinstance(selection.time, str) else None
        self._times_at = cache(self._find_times_at)

    def segments(self, field: str) -> list[tuple[FileSegment, Times | None]]:
        variables = naming.find(self.container, field)
        if not variables:
            return []
        variables[0] = self._with_coordinates(variables[0])
        single = self.alone and len(variables) == 1
        if isinstance(self.selection.time, np.ndarray):
            given = Times(clock_of(self.selection.time), "the array given") if single else None
            return [(self._stretch(variable, given, single, variables[0]), None) for variable in variables]
        if len(variables) > 1:
            times = self._step_times(variables)
        else:
            times = [self._own_times(variables[0], _levels(variables[0].name))]
        pairs = []
        for variable, own in zip(variables, times, strict=True):
            segment = self._stretch(variable, own, single, variables[0])
            if own is not None and len(own) != segment.count:
                if len(own) > 1 or self.wanted:
                    raise InputError(
                        f"{variable} has {segment.count} snapshots, but {own.origin} has {len(own)} times. Check "
                        f"{named('time')} and {named('time_axis')}; {_NO_TIMES}."
                    )
                own = None  # a single time beside many snapshots tells when the file was begun or ended
            pairs.append((segment, own))
        return pairs

    def _with_coordinates(self, variable: Variable) -> Variable:
        """Name the axes after vectors such as x and y beside the array, where their lengths leave no doubt."""
        group = posixpath.dirname(variable.name)
        dims, coordinates = list(variable.dims), dict(variable.coordinates)
        places = dict.fromkeys([group, ""]) if not all(dims) else {}
        vectors = {
            member: found
            for place in reversed(places)
            for member in self.container.members(place)
            if member.lower() in naming.COORDINATE_NAMES or is_time(member)
            if (found := self.container.variable(posixpath.join(place, member))) and found.name != variable.name
            if found.size > 1 and found.size in found.shape
        }
        sizes = [found.size for found in vectors.values()]
        for member, found in vectors.items():
            if variable.shape.count(found.size) == sizes.count(found.size) == 1 and not is_time(member):
                axis = variable.shape.index(found.size)
                if not dims[axis] and member not in dims:
                    dims[axis], coordinates[member] = member, (found.name, (axis,))
        return replace(variable, dims=tuple(dims), coordinates=coordinates)

    def _find_times_at(self, level: str) -> list[Times]:
        """The datasets and attributes of one group or array that are, or could be, the times."""
        container, wanted = self.container, self.wanted
        if wanted:
            names, keys = [wanted.strip("/")], [wanted]
        else:
            members = container.members(level)
            names = [*filter(is_time, members), *(["scales/sim_time"] if "scales" in members else [])]
            keys = list(filter(is_time, container.attributes(level)))
        found = [dataset_times(self.container, posixpath.join(level, name)) for name in names]
        for key in keys:
            holder = posixpath.join(level, posixpath.dirname(key)).strip("/")
            attributes, key = container.attributes(holder), posixpath.basename(key)
            if key in attributes and (values := _numbers(attributes[key])) is not None:
                clock = clock_of(values, text(attributes.get(f"{key}_units")), text(attributes.get("calendar")))
                found.append(Times(clock, f"the attribute '{key}'"))
        return [times for times in found if times is not None]

    def _nearest_times(self, variable: Variable, levels: list[str]) -> Times | None:
        """The times at the first level that has any. A vector that fits the array goes before a single time."""
        found = [self._times_at(level) for level in levels]
        fitting = [[times for times in level if len(times) > 1 and len(times) in variable.shape] for level in found]
        options = next(filter(None, fitting + found if self.alone else found), None)
        if options is None:
            return None
        if any(not np.array_equal(options[0].clock.times, other.clock.times) for other in options[1:]):
            origins = naming.some(times.origin for times in options)
            raise InputError(f"The times of {variable} could be {origins}. Choose with {named('time')}.")
        return options[0]

    def _own_times(self, variable: Variable, levels: list[str], needed: bool = True) -> Times | None:
        if self.wanted == "none":
            return None
        if self.wanted == "name" and not self._nearest_times(variable, levels):
            return _named_times([os.path.splitext(os.path.basename(variable.path))[0]])[0] if needed else None
        if variable.time and not self.wanted and (declared := dataset_times(self.container, variable.time)) is not None:
            return replace(declared, axis=variable.time_axis)
        times = self._nearest_times(variable, levels)
        if times is None and self.wanted and needed:
            raise InputError(
                f"{named('time')} is '{self.wanted}', but {variable} has no vector or attribute of numbers by that "
                f"name. The file holds {naming.contents(self.container)}."
            )
        along = [axes for name, axes in variable.coordinates.values() if times and times.origin == f"'{name}'"]
        return replace(times, axis=along[0][0]) if times and along and along[0] else times

    def _step_times(self, variables: list[Variable]) -> Sequence[Times | None]:
        """The times of an array or group a step: their own, one vector for all of them, or those in their names."""
        common = posixpath.commonpath([variable.name for variable in variables])
        shared = _levels(common)
        own = [self._own_times(v, _levels(v.name)[: -len(shared)], needed=False) for v in variables]
        if self.wanted == "none" or any(times is not None for times in own):
            return own
        steps = [variable.name[len(common) :].lstrip("/").split("/")[0] for variable in variables]
        above = [times for level in shared for times in self._times_at(level)]
        for times in above:
            if len(times) == len(variables):
                clocks = [replace(times.clock, times=times.clock.times[i : i + 1]) for i in range(len(times))]
                return [replace(times, clock=clock) for clock in clocks]
        if self.wanted == "name" or (not self.wanted and _names_are_times(common, steps)):
            return _named_times(steps)
        if self.wanted or any(len(times) > 1 or not self.alone for times in above):
            raise InputError(
                f"The {len(variables)} arrays {naming.some((v.name for v in variables), 3)} in {self.container.path} "
                f"have no time each{f' by the name {self.wanted!r}' if self.wanted else ''}. If they are different "
                f"fields, give each its own {FIELD}. If they are steps, check {named('time')}; {_NO_TIMES}."
            )
        return own

    def _stretch(self, variable: Variable, times: Times | None, single: bool, first: Variable) -> FileSegment:
        """Settle the roles of the axes. `single` tells that this array holds all the snapshots."""
        if variable.shape == first.shape:
            variable = replace(variable, dims=first.dims, coordinates=first.coordinates)
        fixed = {}
        for key, position in (self.selection.index or {}).items():
            axis = _axis(variable, key, "index")
            if not -variable.shape[axis] <= position < variable.shape[axis]:
                raise InputError(f"{named('index')} {key}={position} is outside {variable}: {_axes(variable)}.")
            fixed[axis] = position % variable.shape[axis]
        member_axis = None
        if self.selection.member_axis is not None:
            member_axis = _axis(variable, self.selection.member_axis, "runs")
            if member_axis in fixed:
                raise InputError(f"{named('index')} fixes the axis that {named('runs')} names. Give only one of them.")
            fixed[member_axis] = 0
        if self.selection.time_axis is not None:
            time_axis: int | None = _axis(variable, self.selection.time_axis, "time_axis")
        elif times is not None and times.axis is not None:
            time_axis = times.axis
        elif variable.time_axis is not None and (times is None or len(times) == variable.shape[variable.time_axis]):
            time_axis = variable.time_axis
        else:
            time_axis = _inferred_axis(variable, times, single, fixed)
        if time_axis is not None and time_axis == member_axis:
            raise InputError(f"{named('runs')} names the time axis of {variable}: {_axes(variable)}.")
        if time_axis in fixed:
            raise InputError(f"{named('index')} fixes the time axis of {variable}. Use {named('time_range')}.")
        return FileSegment(variable, time_axis, fixed)


def _inferred_axis(variable: Variable, times: Times | None, single: bool, fixed: dict[int, int]) -> int | None:
    free = [axis for axis, size in enumerate(variable.shape) if axis not in fixed and size != 1]
    if times is not None and len(times) != 1:
        free = [axis for axis in free if variable.shape[axis] == len(times)]
        if not free:
            raise InputError(
                f"No axis of {variable} fits the {len(times)} times of {times.origin}: {_axes(variable)}. Name the "
                f"times with {named('time')}; {_NO_TIMES}."
            )
    elif not single or variable.location or not free or (times is not None and len(free) == 1):
        return None
    if len(free) > 1:
        raise AmbiguityError(
            f"It is not clear which axis of {variable} is time: {_axes(variable, free)}. "
            f"Choose with {named('time_axis')}."
        )
    return free[0]


def _axes(variable: Variable, axes: Sequence[int] | None = None) -> str:
    labels = [f" ({dim})" if dim else "" for dim in variable.dims]
    chosen = range(len(labels)) if axes is None else axes
    return ", ".join(f"axis {a}{labels[a]} has length {variable.shape[a]}" for a in chosen) or "it has no axes"


def _axis(variable: Variable, key: int | str, setting: str) -> int:
    count = len(variable.shape)
    if isinstance(key, str) and key in variable.dims:
        return variable.dims.index(key)
    if isinstance(key, int) and -count <= key < count:
        return key % count
    raise InputError(f"{named(setting)} names the axis {key!r}, which {variable} lacks: {_axes(variable)}.")


def _levels(name: str) -> list[str]:
    """A name and the groups around it, from the inside out."""
    return [name, *_levels(posixpath.dirname(name))] if name else [""]


def _numbers(value: object) -> np.ndarray | None:
    try:
        values = np.ravel(float(text(value)) if text(value) else np.asarray(value))
    except ValueError:
        return None
    return values if numeric(values.dtype) and values.dtype.kind != "c" and values.size else None


def _names_are_times(group: str, steps: list[str]) -> bool:
    """Whether the numbers in names are times, as in 0_25, t=3 and all that FEniCSx writes, or count the steps."""
    if not all(map(naming.step_number, steps)):
        return False
    bare = all(re.fullmatch(r"[-+\d._eE]+", step) for step in steps)
    if (bare and group.startswith("Function/")) or all(re.match(r"(?i)(t|time)[ _=:]*-?\d", step) for step in steps):
        return True
    if all(naming.step_number(step).lstrip("-").isdigit() for step in steps):
        return False
    if bare or not any(re.search(r"\d_\d", step) for step in steps):
        return True
    raise InputError(
        f"It is not clear whether the numbers in {naming.some(steps, 3)} are times. Set {named('time')} to 'name' if "
        "they are, and to 'none' if they count the steps."
    )


def _named_times(names: list[str]) -> list[Times]:
    for name in names:
        if not naming.step_number(name):
            raise InputError(f"{named('time')} is 'name', but the name '{name}' holds no number.")
    return [Times(clock_of(np.array([float(naming.step_number(name))])), "the names") for name in names]
