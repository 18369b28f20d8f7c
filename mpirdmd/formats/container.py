"""The interface of an open file: named arrays in nested groups, with attributes. The catalog finds their meaning."""

import posixpath
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..model import limits
from ..model.fields import Coordinate, Geometry
from .variable import Variable

TIME_NAMES = frozenset(
    ("time", "times", "simtime", "simulationtime", "physicaltime", "currenttime", "timestamp", "timevalue")
)


def is_time(name: str) -> bool:
    """Tell whether an array, an attribute or an axis is named like time."""
    name = posixpath.basename(name)
    return name == "t" or name.lower().replace("_", "").replace(" ", "") in TIME_NAMES  # T is a temperature


def text(value: Any) -> str:
    """Read an attribute as text. Returns "" if it is something else."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return value.strip("\0 ") if isinstance(value, str) else ""


def marks_time(name: str, attributes: Mapping[str, Any]) -> bool:
    """Tell whether a coordinate is time, by its name or by the CF conventions."""
    return (
        is_time(name)
        or text(attributes.get("axis")) == "T"
        or text(attributes.get("standard_name")) == "time"
        or " since " in text(attributes.get("units"))
    )


class Container(ABC):
    """An open file. Names are paths with "/" between groups and none in front; the top group is ""."""

    format: str
    path: str
    sole_array: str = ""  # the name of the array, in formats that hold just one
    fixed_mesh = False  # whether the format gives all steps the same geometry
    step_numbers = 0  # how many numbers at the start of a group's path tell the step; 0 if any may
    notices: Sequence[str] = ()  # what the user should know about how this file is read

    @abstractmethod
    def members(self, group: str) -> list[str]:
        """List what a group holds, by the last part of the names. An array or an unknown name holds nothing."""

    @abstractmethod
    def variable(self, name: str) -> Variable | None:
        """Describe the array of this name. Returns None if there is none that holds numbers."""

    def attributes(self, name: str) -> Mapping[str, Any]:
        """Return the attributes of an array or a group."""
        return {}

    def geometry(self, variable: Variable) -> Geometry:
        """Load the coordinates or the mesh on which the values lie, in terms of `variable.dims`."""
        coordinates = {}
        for label, (name, axes) in variable.coordinates.items():
            found, shape = self.variable(name), [variable.shape[axis] for axis in axes]
            if found and found.size == np.prod(shape):
                dims = tuple(variable.dims[axis] for axis in axes)
                coordinates[label] = Coordinate(dims, found.values().real.reshape(shape), found.units)
        return Geometry(coordinates)

    def volumes(self, variable: Variable) -> np.ndarray | None:
        """Compute the volume of each cell or point of a mesh, shaped like the variable without its components."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release the file."""

    def names(self, group: str = "") -> Iterator[str]:
        """List the paths of all arrays and empty groups under a group."""
        for member in self.members(group):
            name = posixpath.join(group, member)
            limits.NESTING.check(name.count("/"), self.path)
            yield from list(self.names(name)) or [name]


class FlatContainer(Container):
    """A container whose arrays are all known once it is open."""

    variables: dict[str, Variable]

    @cached_property
    def _groups(self) -> dict[str, dict[str, None]]:
        groups: dict[str, dict[str, None]] = {}
        for name in self.variables:
            parts = name.split("/")
            for depth, part in enumerate(parts):
                groups.setdefault("/".join(parts[:depth]), {})[part] = None
        return groups

    def members(self, group: str) -> list[str]:
        return list(self._groups.get(group, ()))

    def variable(self, name: str) -> Variable | None:
        return self.variables.get(name)
