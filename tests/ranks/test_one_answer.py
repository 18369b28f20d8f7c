"""Any number of ranks gives the answer of one."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support import TIMES, assert_waves, dense_dmd, distance, waves

import mpirdmd
from benchmarks.misleading import CASES

pytestmark = pytest.mark.mpi
ALONE = MPI.COMM_SELF


def own(comm, count, split="uneven"):
    """This rank's rows. Uneven shares grow with the rank; "gaps" leaves the even ranks without any."""
    sizes = np.arange(1, comm.size + 1) if split == "uneven" else np.arange(comm.size) % 2 + (comm.size == 1)
    edges = np.r_[0, np.cumsum(sizes)] * count // sizes.sum()
    return slice(edges[comm.rank], edges[comm.rank + 1])


def assert_same(result, expected, tolerance=1e-10):
    for name in ("eigs", "amplitudes", "residuals", "singular_values", "sketch_error"):
        np.testing.assert_allclose(getattr(result, name), getattr(expected, name), rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(result.modes, expected.modes[result.rows.start : result.rows.stop], atol=tolerance)


@pytest.mark.parametrize("split", ["uneven", "gaps"])
@pytest.mark.parametrize("power_iters", [0, 2, "auto"])
@pytest.mark.parametrize(
    ("blocks", "combine"), [(1, "auto"), (2, "gather"), (5, "allgather"), (5, "tree"), (60, "tree")]
)
def test_randomized(comm, split, power_iters, blocks, combine):
    X, settings = waves(points=5000, noise=0.1), {"blocks": blocks, "power_iters": power_iters, "seed": 3}
    result = mpirdmd.rdmd(X[own(comm, len(X), split)], 7, combine=combine, **settings)
    assert_same(result, mpirdmd.rdmd(X, 7, comm=ALONE, **settings))


@pytest.mark.parametrize("case", ["strong in three rows", "three rows over noise", "period 64", "mostly empty"])
def test_auto_takes_the_same_turns(comm, case):
    X = CASES[case](np.random.default_rng(0), 6000, 60)
    qb, expected = mpirdmd.rqb(X[own(comm, len(X))], 12, blocks=2), mpirdmd.rqb(X, 12, blocks=2, comm=ALONE)
    assert qb.metadata["run"]["sweeps"] == expected.metadata["run"]["sweeps"] > 1
    np.testing.assert_allclose(qb.B, expected.B, atol=1e-9)
    np.testing.assert_allclose(qb.Q, expected.Q[own(comm, len(X))], atol=1e-9)


@pytest.mark.parametrize("split", ["uneven", "gaps"])
def test_deterministic(comm, split):
    X = waves(noise=0.1) + 1j * waves(2 * TIMES)
    result = mpirdmd.dmd(X[own(comm, 200, split)], 9)
    assert distance(result.eigs, dense_dmd(X, 9)[0]) < 1e-9
    assert_same(result, mpirdmd.dmd(X, 9, comm=ALONE))


@pytest.mark.parametrize("sketch", ["gaussian", "uniform", "length-squared", "leverage", "srht", "countsketch"])
def test_compressed(comm, sketch):
    X = waves(points=3000, noise=0.1)
    X[::7] = np.nan
    result = mpirdmd.cdmd(X[own(comm, len(X))], 6, sketch=sketch, blocks=2)
    assert_same(result, mpirdmd.cdmd(X, 6, sketch=sketch, blocks=2, comm=ALONE), 1e-9)


@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
@pytest.mark.parametrize("blocks", [None, 3, 50])
def test_three_rows(comm, function, blocks):
    X = np.array([[0.9], [-0.5], [0.3]]) ** np.arange(12)
    result = function(X[own(comm, 3)], 3, blocks=blocks)
    np.testing.assert_allclose(result.eigs, [0.9, -0.5, 0.3])
    np.testing.assert_allclose(result.reconstruct(), X[own(comm, 3)], atol=1e-10)


def test_weights_masks_and_a_growing_sketch(comm):
    X, weights, rows = waves(noise=0.1), np.geomspace(1e-2, 1e2, 200), own(comm, 200)
    X[:70] = np.nan
    result = mpirdmd.rdmd(X[rows], 0.999, weights=weights[rows], blocks=2)
    assert len(result.eigs) > 32
    assert_same(result, mpirdmd.rdmd(X, 0.999, weights=weights, blocks=2, comm=ALONE), 1e-7)
    np.testing.assert_allclose(comm.allreduce(weights[rows] @ np.nan_to_num(np.abs(result.modes)) ** 2), 1)


def test_any_communicator(comm):
    half = comm.Split(comm.rank % 2)
    step = 1 + comm.rank % 2
    assert_waves(mpirdmd.rdmd(waves(step * TIMES)[own(half, 200)], 4, dt=0.05 * step, comm=half))
    half.Free()


def test_the_callers_messages_are_left_alone(comm):
    request = comm.isend("mine", (comm.rank + 1) % comm.size)
    assert_waves(mpirdmd.rdmd(waves()[own(comm, 200)], 4, dt=0.05))
    assert comm.recv() == "mine"
    request.wait()


LAYOUTS = {
    "plain": {},
    "a chunk a snapshot": {"chunks": (1, 50, 41), "compression": "gzip"},
    "odd chunks": {"chunks": (7, 9, 20)},
}


@pytest.mark.parametrize("memory", ["4MB", "100MB"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_from_file_to_file(comm, folder, layout, memory):
    X = waves(points=2 * 50 * 41, noise=0.1)
    if comm.rank == 0:
        with h5py.File(folder / "in.h5", "w") as file:
            for name, part in zip("uv", np.split(X, 2), strict=True):
                file.create_dataset(name, data=part.T.reshape(61, 50, 41), **LAYOUTS[layout])
            file["time"] = TIMES
    comm.barrier()
    snapshots = mpirdmd.open_snapshots(folder / "in.h5", ["u", "v"], time_axis=0)
    mpirdmd.rdmd(snapshots, 6, blocks=31, memory=memory, scratch=folder, save_sketch=folder / "qb.h5").save(
        folder / "out.h5"
    )
    expected = mpirdmd.rdmd(X, 6, blocks=31, dt=0.05, comm=ALONE)
    assert_same(mpirdmd.load(folder / "out.h5"), expected)
    assert_same(mpirdmd.load(folder / "out.h5", ALONE), expected)
    assert_same(mpirdmd.load(folder / "qb.h5").dmd(), expected)
    assert sorted(path.name for path in folder.iterdir()) == ["in.h5", "out.h5", "qb.h5"]


def test_ranks_with_no_rows_write_too(comm, folder):
    result = mpirdmd.rdmd(waves()[own(comm, 200, "gaps")] + 3, 4, remove_mean=True)
    result.save(folder / "out.h5")
    result.save_reconstruction(folder / "fields.h5", np.arange(150))
    np.testing.assert_allclose(mpirdmd.load(folder / "out.h5", ALONE).reconstruct(), waves() + 3, atol=1e-9)
    with h5py.File(folder / "fields.h5") as file:
        np.testing.assert_allclose(file["snapshots/data"][()].T, waves(0.05 * np.arange(150)) + 3, atol=1e-8)


def test_the_relative_error(comm):
    X = waves(noise=0.2)
    ratios = [
        mpirdmd.rdmd(part, 4, power_iters=0, comm=communicator).relative_error(mpirdmd.dmd(part, 4, comm=communicator))
        for part, communicator in ((X[own(comm, 200)], comm), (X, ALONE))
    ]
    assert ratios[0] == pytest.approx(ratios[1])


@pytest.mark.parametrize("split", ["uneven", "gaps"])
def test_a_stream_is_restored_on_other_ranks(comm, folder, split):
    X, weights, rows = waves(), np.linspace(1, 9, 200), own(comm, 200, split)
    X[50:60] = np.nan
    stream = mpirdmd.Stream(4, dt=0.05, weights=weights[rows])
    for j in range(40):
        stream.add(X[rows, j])
    stream.save(folder / "state.h5")
    for communicator, part, count in ((comm, rows, None), (ALONE, slice(None), None), (comm, own(comm, 200), True)):
        later = mpirdmd.Stream(4, dt=0.05, weights=weights[part], comm=communicator)
        later.restore(folder / "state.h5", count and len(X[part]))
        for j in range(40, 61):
            later.add(X[part, j])
        assert_waves(later.dmd())
        np.testing.assert_allclose(
            later.dmd().modes, mpirdmd.dmd(X, 4, weights=weights, comm=ALONE).modes[part], atol=1e-9
        )


def test_a_checkpoint_serves_other_ranks(comm, folder):
    X, settings = waves(points=1000, noise=0.1), {"blocks": 5, "checkpoint": folder}
    first = mpirdmd.rdmd(X[own(comm, 1000)], 6, **settings)
    if comm.rank == 0:
        next(folder.glob("*block3*")).unlink()
    second = mpirdmd.rdmd(X[own(comm, 1000, "gaps")], 6, **settings)
    assert "4 of 5 blocks" in second.notices[0]
    for result in (first, second):
        assert_same(result, mpirdmd.rdmd(X, 6, blocks=5, comm=ALONE))
