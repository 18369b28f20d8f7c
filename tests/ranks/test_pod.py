"""POD and spectral POD are the same on any number of ranks, and fail on all of them together."""

import numpy as np
import pytest
from modal import dense_pod, dense_spod, turbulence
from mpi4py import MPI

import mpirdmd

pytestmark = pytest.mark.mpi


def own(array, comm):
    return np.array_split(array, comm.size)[comm.rank]


def assert_same(result, alone, names):
    rows = slice(result.rows.start, result.rows.stop)
    for name in names:
        wanted = getattr(alone, name)[rows] if name in ("modes", "mean") else getattr(alone, name)
        np.testing.assert_allclose(getattr(result, name), wanted, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("points", "dtype"), [(301, float), (301, complex), (3, float)])
def test_pod(comm, folder, points, dtype):
    X, weights = turbulence(points, 80, dtype), np.linspace(1, 9, points)
    alone = mpirdmd.pod(X, 3, weights=weights, blocks=2, comm=MPI.COMM_SELF)
    result = mpirdmd.pod(own(X, comm), 3, weights=own(weights, comm), blocks=2)
    np.testing.assert_allclose(result.energy, dense_pod(X, weights)[2][:3], rtol=1e-3)
    result.save(folder / "pod.h5")
    for found in (result, mpirdmd.load(folder / "pod.h5")):
        assert_same(found, alone, ["energy", "coefficients", "modes", "mean"])


@pytest.mark.parametrize(
    ("points", "dtype", "segment"), [(101, float, 32), (101, complex, 32), (11, float, 16), (3, complex, 2)]
)
def test_spod(comm, folder, points, dtype, segment):
    X, weights = turbulence(points, 300, dtype), np.linspace(1, 9, points)
    alone = mpirdmd.spod(X, segment, weights=weights, comm=MPI.COMM_SELF)
    result = mpirdmd.spod(own(X, comm), segment, weights=own(weights, comm), blocks=3)
    np.testing.assert_allclose(result.energy, dense_spod(X, segment, weights=weights)[1], rtol=1e-7)
    result.save(folder / "spod.h5")
    for found in (result, mpirdmd.load(folder / "spod.h5")):
        assert_same(found, alone, ["energy", "mode_frequency", "modes"])


def test_spod_whose_gram_matrices_exceed_the_budget(comm):
    X = turbulence(100, 1500)
    result = mpirdmd.spod(own(X, comm), 64, memory="8MB", frequencies=0.125)
    assert "decompose" in result.metadata["run"]["seconds"]  # a phase of its own, from the kept coefficients
    np.testing.assert_allclose(result.energy, dense_spod(X, 64)[1], rtol=1e-7)
    assert_same(result, mpirdmd.spod(X, 64, frequencies=0.125, comm=MPI.COMM_SELF), ["modes"])


def test_both_from_a_narrow_sketch(comm):
    X = turbulence(301, 200)
    qb, alone = mpirdmd.rqb(own(X, comm), 5, blocks=2), mpirdmd.rqb(X, 5, blocks=2, comm=MPI.COMM_SELF)
    assert_same(qb.pod(), alone.pod(), ["energy", "coefficients", "modes", "mean"])
    assert_same(qb.spod(32), alone.spod(32), ["energy", "lacking_share", "modes"])
    assert qb.spod(32).notices == alone.spod(32).notices


@pytest.mark.parametrize("function", [mpirdmd.pod, mpirdmd.spod])
def test_one_ranks_fault_stops_all(comm, function):
    X = turbulence(200, 61)
    with pytest.raises(mpirdmd.InputError, match="disagree on remove_mean" if comm.size > 1 else "no setting"):
        function(own(X, comm), **({"remove_mean": comm.rank == 0} if comm.size > 1 else {"delays": 1}))
    X[150, 17] = np.nan
    with pytest.raises(mpirdmd.InputError, match="row 150, snapshot 17"):
        function(own(X, comm), 4)
