"""Missing values, and the exchange of decoded rows, on every rank."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support import assert_waves, distance, waves, write_time_first

import mpirdmd
from mpirdmd.runtime import communicator as communicators

pytestmark = pytest.mark.mpi
TIMES = 0.05 * np.arange(120)


def uneven_share(comm, X):
    """The second rank has no rows."""
    edges = np.linspace(0, len(X), max(comm.size, 2)).astype(int).tolist()
    edges = [0, edges[1], *edges[1:]] if comm.size > 1 else edges
    return X[edges[comm.rank] : edges[comm.rank + 1]]


@pytest.mark.parametrize("radix", [2, 3, 4])
def test_an_exchange_brings_each_part_to_its_rank_in_order(comm, monkeypatch, radix):
    monkeypatch.setattr(communicators, "_RADIX", radix)
    parts = {target: np.full(10**5 * target, comm.rank) for target in range(comm.size) if (target + comm.rank) % 3 != 1}
    received = communicators.Communicator.of(comm).exchange(parts)
    expected = [np.full(10**5 * comm.rank, source) for source in range(comm.size) if (source + comm.rank) % 3 != 1]
    np.testing.assert_array_equal(received, expected)


def test_small_chunks_are_exchanged_only_among_neighbours(comm, folder):
    X = waves(TIMES, 12_000)
    if comm.rank == 0:
        with h5py.File(folder / "in.h5", "w") as file:
            file.create_dataset("u", data=X.T, chunks=(1, 700), compression="lzf")
            file["time"] = TIMES
    comm.barrier()
    result = mpirdmd.rdmd(folder / "in.h5", 4, memory=int(1.5 * X.nbytes / comm.size + 1.5e6))
    assert result.metadata["run"]["route"]
    np.testing.assert_allclose(result.reconstruct(), X[result.rows], atol=1e-9)


@pytest.mark.parametrize("missing", ["error", "drop", "fill"])
def test_a_blank_snapshot_is_a_gap_on_all_ranks(comm, folder, missing):
    X = waves(TIMES, 3001)
    X[:, 30] = X[:1200] = np.nan
    assert_waves(mpirdmd.dmd(uneven_share(comm, X), 4, dt=0.05, missing=missing))
    opened = comm.bcast(write_time_first(folder, X, "a chunk a snapshot") if comm.rank == 0 else None)
    assert_waves(mpirdmd.rdmd(mpirdmd.open_snapshots(*opened), 4, memory="5MB", missing=missing))


def test_a_snapshot_that_only_the_first_rows_lack_is_no_gap(comm):
    X = waves()
    X[:100, 30] = np.nan
    with pytest.raises(mpirdmd.InputError, match="row 0, snapshot 30"):
        mpirdmd.rdmd(uneven_share(comm, X), 4)
    for missing in ("drop", "fill"):
        result = mpirdmd.rdmd(uneven_share(comm, X), 4, dt=0.05, missing=missing)
        assert_waves(result, 1e-7)
        assert len(result.times) == 61


def test_filled_noisy_data_give_one_answer_on_any_ranks(comm):
    X = waves(points=1500, noise=0.1)
    X[np.random.default_rng(3).random(X.shape) < 0.2] = np.nan
    settings = dict(svd_rank=4, dt=0.05, missing="fill", blocks=6, memory="8MB")  # so that only some rows are sampled
    alone, shared = mpirdmd.rdmd(X, comm=MPI.COMM_SELF, **settings), mpirdmd.rdmd(uneven_share(comm, X), **settings)
    assert distance(alone.eigs, shared.eigs) < 1e-10 and alone.notices == shared.notices
    np.testing.assert_allclose(shared.modes, alone.modes[shared.rows], atol=1e-9)
    assert_waves(shared, 0.03)
