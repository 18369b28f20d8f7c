"""Whether HDF5 files go through the mpio driver."""

import h5py

from ..errors import InputError
from ..model.options import named
from .communicator import Communicator


def has_mpio() -> bool:
    return bool(h5py.get_config().mpi)


def use_mpio(wanted: str, communicator: Communicator) -> bool:
    """Decide from the setting `io` whether to use the driver. A process that works alone gains nothing from it."""
    if wanted == "mpio" and not (has_mpio() and communicator.comm):
        raise InputError(
            f"{named('io')} is 'mpio', but this h5py was built without MPI. Install a parallel h5py, "
            "or set it to 'auto' or 'serial', which give the same result."
        )
    return wanted == "mpio" or (wanted == "auto" and has_mpio() and communicator.size > 1)
