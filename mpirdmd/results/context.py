"""What a result or a sketch keeps besides its small matrices."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from .. import __version__
from ..errors import FileError, InputError
from ..model.fields import Field, split_rows_by_field
from ..model.spelling import did_you_mean
from ..runtime import launch
from ..runtime.communicator import Communicator
from ..sketch.basis import Basis
from .pickling import PickledPlace, TallParts, place_in

_SPREAD = (
    "This needs a whole field on one rank, and its rows are spread over several. Save the result, and load it with "
    "comm=MPI.COMM_SELF or in a serial program."
)


@dataclass(frozen=True)
class ResultContext:
    """This rank's rows of the basis Q, the fields that they belong to, and a record of how they were made.

    `comm` is the user's communicator. `metadata` holds the plain dictionaries "settings", "inputs", "run" and
    "versions". `io` is the setting of that name, which chooses the HDF5 driver. `offsets` has each rank's first row,
    and then the number of all rows. `loaded_from` is a checksum of the file that this rank loaded, if any.
    """

    basis: Basis
    fields: tuple[Field, ...]
    comm: Any
    metadata: dict[str, Any]
    notices: tuple[str, ...]
    io: str = "auto"
    offsets: Sequence[int] = ()
    loaded_from: int | None = None

    @property
    def communicator(self) -> Communicator:
        return self.comm.communicator() if isinstance(self.comm, PickledPlace) else Communicator.of(self.comm)

    @property
    def real(self) -> bool:
        return self.basis.dtype.kind != "c"

    @property
    def total_rows(self) -> int:
        return sum(field.size for field in self.fields)

    @property
    def input_files(self) -> list[str]:
        """The files that this was made from, which no output may replace."""
        return [*self.metadata["inputs"]["paths"], *self.metadata["inputs"].get("control_paths", ())]

    def check_one_file(self) -> None:
        """Refuse rows that the ranks have loaded from different files, which they do without a message. Collective."""

        def compare(a: tuple[int | None, str], b: tuple[int | None, str]) -> tuple[int | None, str]:
            if a[0] != b[0]:
                raise FileError(
                    f"The result or sketch that {b[1]} loaded differs from that of {a[1]}. One is a stale copy, or "
                    "the file was replaced just then. Put it on a file system that all nodes share, and run again."
                )
            return a

        communicator = self.communicator
        communicator.reduce(lambda: (self.loaded_from, f"rank {communicator.rank} on {platform.node()}"), compare)

    def whole_field(self, name: str | None) -> tuple[Field, range]:
        """Return a field and its rows, all of which this rank must have. None stands for the only field."""
        names = [field.name for field in self.fields]
        if name not in names and (name is not None or len(names) > 1):
            hint = did_you_mean(name, names) if name else ""
            raise InputError(f"Name one of the fields {', '.join(map(repr, names))}, not {name!r}.{hint}")
        for rows, _, field in split_rows_by_field(self.fields, self.basis.rows):
            if field.name == (name or names[0]) and len(rows) == field.size:
                return field, rows
        raise InputError(_SPREAD)

    def whole_fields(self) -> list[tuple[Field, range]]:
        """Return every field with its rows, all of which this rank must have."""
        if len(self.basis.rows) < self.total_rows:
            raise InputError(_SPREAD)
        return [(field, rows) for rows, _, field in split_rows_by_field(self.fields, self.basis.rows)]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle this rank's rows as plain values. Nothing is communicated."""
        place = place_in(self.comm, len(self.basis.rows) == self.total_rows, self.metadata["run"]["ranks"])
        rest = {name: value for name, value in vars(self).items() if name not in ("basis", "fields")}
        return _unpickled, (TallParts.of(self.basis, self.fields), {**rest, "comm": place})


def _unpickled(tall_parts: tuple[Basis, tuple[Field, ...]], rest: dict[str, Any]) -> ResultContext:
    return ResultContext(*tall_parts, **rest)


def versions() -> dict[str, str]:
    """Return the versions of the software that a result records."""
    MPI = launch.mpi()
    vendor, numbers = MPI.get_vendor() if MPI else ("none", ())
    return {
        "mpirdmd": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "h5py": h5py.__version__,
        "hdf5": h5py.version.hdf5_version,
        "mpi": f"{vendor} {'.'.join(map(str, numbers))}".strip(),
    }
