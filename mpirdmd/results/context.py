"""What a result or a sketch keeps besides its small matrices."""

import platform
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from .. import __version__
from ..errors import InputError
from ..model.fields import Field, split_rows_by_field
from ..runtime import launch
from ..runtime.communicator import Communicator
from ..sketch.basis import Basis


@dataclass(frozen=True)
class ResultContext:
    """This rank's rows of the basis Q, the fields that they belong to, and a record of how they were made.

    `comm` is the user's communicator. `metadata` holds the plain dictionaries "settings", "inputs", "run" and
    "versions". `io` is the setting of that name, which chooses the HDF5 driver.
    """

    basis: Basis
    fields: tuple[Field, ...]
    comm: Any
    metadata: dict[str, Any]
    notices: tuple[str, ...]
    io: str = "auto"

    @property
    def communicator(self) -> Communicator:
        return Communicator.of(self.comm)

    @property
    def real(self) -> bool:
        return self.basis.dtype.kind != "c"

    @property
    def total_rows(self) -> int:
        return sum(field.size for field in self.fields)

    def whole_field(self, name: str | None) -> tuple[Field, range]:
        """Return a field and its rows, all of which this rank must have. None stands for the only field."""
        names = [field.name for field in self.fields]
        if name not in names and (name is not None or len(names) > 1):
            raise InputError(f"Name one of the fields {', '.join(map(repr, names))}, not {name!r}.")
        for rows, _, field in split_rows_by_field(self.fields, self.basis.rows):
            if field.name == (name or names[0]) and len(rows) == field.size:
                return field, rows
        raise InputError(
            "This needs a whole field on one rank, and its rows are spread over several. Save the result, and load it "
            "with comm=MPI.COMM_SELF or in a serial program."
        )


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
