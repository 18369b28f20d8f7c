import tracemalloc

import h5py
import numpy as np
import pytest
from support import TIMES, assert_waves, dense_dmd, distance, shared, waves

import mpirdmd


def fed(stream, X, times=None):
    for j, snapshot in enumerate(X.T):
        stream.add(snapshot, None if times is None else times[j])
    return stream


@pytest.mark.slow
def test_the_wakes_eigenvalues_are_the_deterministic_ones():
    with h5py.File(shared("wake/wake_449x199.h5")) as file:
        X = file["vorticity"][()].reshape(151, -1).T
    assert distance(fed(mpirdmd.Stream(15), X).dmd().eigs, dense_dmd(X, 15)[0]) < 1e-4


@pytest.mark.slow
def test_tall_memory_does_not_grow():
    stream, held = mpirdmd.Stream(4), []
    tracemalloc.start()
    for start in (0, 100, 200):
        for step in range(start, start + 100):
            stream.add(waves([0.05 * step], 20_000))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[0] < 20_000 * 8


def test_a_fit_on_the_way_changes_nothing():
    X = waves(0.05 * np.arange(150), noise=0.1)
    asked = fed(mpirdmd.Stream(4), X[:, :70])
    early = asked.dmd()
    modes = early.select().modes
    np.testing.assert_array_equal(fed(asked, X[:, 70:]).dmd().modes, fed(mpirdmd.Stream(4), X).dmd().modes)
    np.testing.assert_array_equal(early.modes, modes)


def test_the_sketch_error_is_the_true_one():
    X = waves(0.05 * np.arange(300), noise=0.1)
    qb = fed(mpirdmd.Stream(4), X).qb()
    assert qb.sketch_error == pytest.approx(np.linalg.norm(X - qb.Q @ qb.B) / np.linalg.norm(X))


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("cut", [1, 25, 50])
def test_a_restored_stream_goes_on(tmp_path, timed, cut):
    X, weights = waves(), np.linspace(1, 2, 200)
    X[3] = np.nan
    settings, times = {"weights": weights, "dt": None if timed else 0.05}, TIMES if timed else None
    fed(mpirdmd.Stream(4, **settings), X[:, :cut], times).save(tmp_path / "state.h5")
    stream = mpirdmd.Stream(4, **settings)
    stream.restore(tmp_path / "state.h5")
    result = fed(stream, X[:, cut:], times[cut:] if timed else None).dmd()
    assert_waves(result)
    np.testing.assert_allclose(result.modes, mpirdmd.dmd(X, 4, weights=weights).modes, atol=1e-9)
    with pytest.raises(mpirdmd.InputError, match="other weights"):
        mpirdmd.Stream(4).restore(tmp_path / "state.h5")


@pytest.mark.parametrize(
    ("snapshot", "time", "message"),
    [
        (np.ones(7), None, "7 float64 values"),
        (np.ones(200, complex), None, "complex"),
        (np.full(200, np.inf), None, "row 0"),
        (np.ones(200), 3.0, "times"),
        (["a"] * 200, None, "numbers"),
    ],
)
def test_a_bad_snapshot_is_refused_and_loses_nothing(snapshot, time, message):
    stream = fed(mpirdmd.Stream(4, dt=0.05), waves()[:, :36])
    with pytest.raises(mpirdmd.InputError, match=message):
        stream.add(snapshot, time)
    assert_waves(fed(stream, waves()[:, 36:]).dmd())


def test_an_empty_stream():
    with pytest.raises(mpirdmd.InputError, match="no snapshots"):
        mpirdmd.Stream(4).dmd()


@pytest.mark.parametrize("svd_rank", [5, 9, "auto"])
@pytest.mark.parametrize("snapshots", [200, 4000])
def test_a_faint_tone_on_a_large_offset(svd_rank, snapshots):
    x, t = np.linspace(0, 6, 400)[:, None], 0.0503 * np.arange(snapshots)
    stream = mpirdmd.Stream(svd_rank)
    for snapshot, time in zip(
        np.float32(1e5 + np.cos(x - 2 * np.pi * t) + 0.05 * np.cos(3 * x - 5 * np.pi * t)).T, t, strict=True
    ):
        stream.add(snapshot, time)
    np.testing.assert_allclose(np.sort(stream.dmd().frequency), [-2.5, -1, 0, 1, 2.5], atol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 3, 300])
def test_rounding_does_not_add_up_to_a_mode_in_a_long_stream(offset):
    X = np.float32(offset + waves(0.00503 * np.arange(12_000)))
    assert len(fed(mpirdmd.Stream(8, oversampling=0), X).dmd().eigs) == 4 + bool(offset)


def test_single_precision_stays_single():
    stream, snapshots = mpirdmd.Stream(4), np.float32(waves(points=50_000, noise=0.1))
    tracemalloc.start()
    fed(stream, snapshots)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 1.1 * 2 * (2 * 4 + 10) * snapshots[:, 0].nbytes


def test_times_may_start_again_with_a_run():
    result = fed(mpirdmd.Stream(4, runs=[61, 61]), np.hstack([waves(), -waves()]), np.tile(TIMES, 2)).dmd()
    assert_waves(result)
    np.testing.assert_allclose(result.reconstruct(run=1), -waves(), atol=1e-8)


def test_a_transposed_mask_is_refused():
    with pytest.raises(mpirdmd.InputError, match=r"\(20, 10\).*\(10, 20\)"):
        mpirdmd.Stream(4, mask=np.ones((20, 10))).add(np.ones((10, 20)))
