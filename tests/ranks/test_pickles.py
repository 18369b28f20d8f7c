"""A pickle holds one rank's rows, and never passes for more."""

import pickle

import numpy as np
import pytest
from mpi4py import MPI
from support import waves

import mpirdmd

pytestmark = pytest.mark.mpi


def test_each_rank_takes_back_its_own_part(comm, folder):
    result = mpirdmd.rdmd(np.array_split(waves(), comm.size)[comm.rank], 4)
    pickle.loads(pickle.dumps(result)).save(folder / "modes.h5")
    np.testing.assert_allclose(mpirdmd.load(folder / "modes.h5", MPI.COMM_SELF).reconstruct(), waves(), atol=1e-9)


@pytest.mark.mpi(min_size=2)
def test_a_part_on_another_rank_is_not_saved_as_the_whole(comm, folder):
    result = mpirdmd.rdmd(np.array_split(waves(), comm.size)[comm.rank], 4)
    other = comm.allgather(result)[comm.rank - 1]
    np.testing.assert_allclose(other.reconstruct(), waves()[other.rows], atol=1e-9)
    with pytest.raises(mpirdmd.InputError, match="only that rank's rows"):
        other.save(folder / "modes.h5")
    with pytest.raises(mpirdmd.InputError, match="spread over several"):
        result.grid_modes()


def test_a_whole_result_works_alone_on_any_rank(comm, folder):
    whole = comm.bcast(mpirdmd.rdmd(waves(), 4, comm=MPI.COMM_SELF) if comm.rank == 0 else None)
    if comm.rank == comm.size - 1:
        whole.save(folder / "modes.h5")
        assert mpirdmd.load(folder / "modes.h5", MPI.COMM_SELF).modes.shape == (200, 4)
