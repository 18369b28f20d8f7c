"""What a pickle holds in place of the parts of a result that live in a file, on a GPU or in MPI."""

import pickle
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from ..errors import InputError
from ..model.fields import Field
from ..runtime import launch
from ..runtime.communicator import Communicator
from ..runtime.device import Device
from ..sketch.basis import Basis


@dataclass(frozen=True)
class PickledPlace:
    """Stands in for the communicator in a pickle: the rank that held the rows, and whether of ``COMM_WORLD``."""

    rank: int
    size: int
    in_world: bool

    def communicator(self) -> Communicator:
        """Return one process alone for a whole result. A part must be back on its rank of a world of that size."""
        if self.size == 1:
            return Communicator()
        world = launch.world()
        if not (self.in_world and world and (world.rank, world.size) == (self.rank, self.size)):
            raise InputError(
                f"This was pickled on rank {self.rank} of {self.size}, and has only that rank's rows. To move a whole "
                "result between jobs or ranks, use its save() and mpirdmd.load()."
            )
        return Communicator.of(world)


def place_in(comm: Any, is_whole: bool, ranks: int) -> PickledPlace:
    """Find this rank's place in a user's communicator. If that is gone, `is_whole` and the run's `ranks` tell."""
    if isinstance(comm, PickledPlace):
        return comm
    world = launch.mpi() and launch.mpi().COMM_WORLD
    comm = world if comm is None else comm
    if comm:
        return PickledPlace(comm.rank, comm.size, comm == world)
    return PickledPlace(0, 1 if is_whole else max(ranks, 2), in_world=False)


class TallParts:
    """A basis and its fields, which come out of a pickle as a tuple of the two, with all their values in memory.

    A pickle stores each object once. So results that share a basis, as windows do, get one `TallParts` from `of`.
    """

    _alive: ClassVar[WeakValueDictionary[tuple[int, int], "TallParts"]] = WeakValueDictionary()

    def __init__(self, basis: Basis, fields: tuple[Field, ...]) -> None:
        self._basis, self._fields = basis, fields

    @classmethod
    def of(cls, basis: Basis, fields: tuple[Field, ...]) -> "TallParts":
        return cls._alive.setdefault((id(basis), id(fields)), cls(basis, fields))

    def __reduce__(self) -> tuple[Any, ...]:
        fields, distinct = [], dict[bytes, bytes]()  # fields on one mesh share one copy of it
        for field in self._fields:
            geometry = pickle.dumps(field.geometry())
            fields.append(replace(field, geometry=partial(pickle.loads, distinct.setdefault(geometry, geometry))))
        return tuple, ([_in_memory(self._basis), tuple(fields)],)


def _in_memory(basis: Basis) -> Basis:
    device, panels = basis.device, []
    with device.active():
        for panel in basis.panels:
            Y = np.asarray(device.get(panel.Y(0, panel.stop - panel.start)))
            panels.append(replace(panel, Y=partial(_rows_of, Y)))
    weights = basis.weights and _in_memory(basis.weights)
    return replace(basis, panels=tuple(panels), device=Device(device.threads), weights=weights)


def _rows_of(array: np.ndarray, start: int, stop: int) -> np.ndarray:
    return array[start:stop]
