"""One pass in time order, for input that is stored time first and exceeds the memory."""

import json
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from support import assert_waves, dense_dmd, distance, run_cli, shared, slow, waves, write_time_first

import mpirdmd
from benchmarks.misleading import CASES, CASES_IN_TIME, rank_k_error
from mpirdmd.reading.slab import Slab

LAYOUTS = ["contiguous", "a file a step", "a chunk a snapshot", "chunks of three snapshots"]
TIMES = 0.05 * np.arange(200)
ROUTE = "one pass in time order"


def time_first(X):
    """Snapshots that are read lazily from an array in which each lies together."""
    return mpirdmd.open_snapshots(np.ascontiguousarray(X.T), time_axis=0)


def in_time_order(X, svd_rank="auto", function=mpirdmd.rdmd, share=1.0, **settings):
    made = function(time_first(X), svd_rank, memory=int(share * X.nbytes), **settings)
    assert made.metadata["run"]["route"] == ROUTE
    return made


@pytest.fixture
def reads(monkeypatch):
    """The first row and the snapshots of each read, in order."""
    log, read = [], Slab.read

    def logged(self, start, stop, out, steps=None):
        log.append((start, steps))
        read(self, start, stop, out, steps)

    monkeypatch.setattr(Slab, "read", logged)
    return log


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_snapshot_is_read_once_in_order_with_no_scratch_and_within_the_budget(tmp_path, reads, layout):
    X = waves(TIMES, 18_000).astype(np.float32)
    snapshots = mpirdmd.open_snapshots(*write_time_first(tmp_path, X, layout))
    tracemalloc.start()
    result = mpirdmd.rdmd(snapshots, 4, memory="10MB", scratch=tmp_path / "absent")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.metadata["run"]["route"] == ROUTE and peak < 10e6 < X.nbytes
    assert [step for _, steps in reads for step in steps] == list(range(200))
    assert_waves(result, 1e-6)
    assert result.modes.dtype == np.complex64
    np.testing.assert_allclose(result.reconstruct(), X, atol=2e-5)


@pytest.mark.parametrize("settings", [{"blocks": 12}, {"power_iters": 2}, {"memory": "1GB"}])
def test_the_papers_scheme_stays_where_it_is_asked_for_or_the_data_fit(settings):
    X = waves(TIMES, 6000, noise=0.1)
    result = mpirdmd.rdmd(time_first(X), 4, **{"memory": X.nbytes, **settings})
    assert "route" not in result.metadata["run"]
    same = mpirdmd.rdmd(X, 4, **{**settings, "blocks": result.metadata["run"]["blocks"]})
    np.testing.assert_allclose(result.eigs, same.eigs, atol=1e-12)


@pytest.mark.parametrize("case", [*map(slow, CASES), *CASES_IN_TIME])
def test_it_is_as_accurate_as_two_power_iterations(case):
    for seed, dtype in enumerate((np.float64, np.float32)):
        X = (CASES | CASES_IN_TIME)[case](np.random.default_rng(seed), 6000, 160).astype(dtype)
        found, paper = in_time_order(X, 12, mpirdmd.rqb, 1.2), mpirdmd.rqb(X, 12, power_iters=2)
        assert rank_k_error(X, found, 12) < 1.01 * rank_k_error(X, paper, 12) + 10 * np.finfo(dtype).eps


@pytest.mark.parametrize(("dtype", "noise"), [("f4", 0.1), ("f4", 1e-4), ("f8", 1e-10), ("c8", 0.1)])
def test_q_is_orthonormal_and_the_sketch_error_is_the_true_one(dtype, noise):
    X = (waves(TIMES, 8000, noise) * (1 + 1j * np.sin(TIMES) if dtype == "c8" else 1)).astype(dtype)
    weights = np.linspace(1, 3, len(X))
    qb = in_time_order(X, 4, mpirdmd.rqb, weights=weights)
    Q, scaled = np.sqrt(weights)[:, None] * qb.Q, np.sqrt(weights)[:, None] * X
    np.testing.assert_allclose(Q.conj().T @ Q, np.eye(len(qb.B)), atol=100 * np.finfo(dtype).eps)
    assert qb.sketch_error == pytest.approx(np.linalg.norm(scaled - Q @ qb.B) / np.linalg.norm(scaled), rel=0.02)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("svd_rank", "noise"), [("auto", 0), ("auto", 0.1), ("cv", 0.1), (0.999, 0), (12, 0)])
def test_the_rank_of_two_waves(dtype, svd_rank, noise):
    assert len(in_time_order(waves(TIMES, 12_000, noise).astype(dtype), svd_rank).eigs) == 4


def many_tones(rows, snapshots, count):
    rng, phases = np.random.default_rng(0), np.outer(np.linspace(0.1, 2.9, count), np.arange(snapshots))
    X = rng.standard_normal((rows, 2 * count)) @ np.vstack([np.cos(phases), np.sin(phases)])
    return np.float32(X + 0.1 * rng.standard_normal(X.shape))


def test_the_sketch_widens_to_a_high_rank_in_one_reading(reads):
    X = many_tones(10_000, 600, 35)
    result = in_time_order(X, share=1.5)
    assert Counter(step for _, steps in reads for step in steps) == Counter(range(600))
    np.testing.assert_allclose(np.sort(np.angle(result.eigs))[35:], np.linspace(0.1, 2.9, 35), atol=1e-4)


@pytest.mark.slow
def test_a_rank_that_the_memory_cannot_hold_gives_a_notice(tmp_path):
    opened = mpirdmd.open_snapshots(*write_time_first(tmp_path, many_tones(20_000, 200, 45), "a chunk a snapshot"))
    with pytest.warns(mpirdmd.Notice, match="memory holds about"):
        without_scratch = mpirdmd.rqb(opened, memory="14MB", scratch=tmp_path / "absent")
    assert without_scratch.metadata["run"]["route"] == ROUTE
    with pytest.warns(mpirdmd.Notice, match="memory holds about"):  # row blocks hold more, but not all either
        assert len(without_scratch.B) < len(mpirdmd.rqb(opened, memory="14MB").B) < 90


@pytest.mark.slow
def test_rows_that_are_too_many_for_one_pass_are_read_in_bands(tmp_path, reads):
    X = waves(TIMES[:100], 40_000, noise=0.01)
    result = in_time_order(X, 4, share=0.2, scratch=tmp_path)
    bands = {start for start, _ in reads}
    assert len(bands) > 1 and sum(len(steps) for _, steps in reads) == 100 * len(bands)
    assert distance(result.eigs, dense_dmd(X, 4)[0]) < 1e-6
    assert np.linalg.norm(result.reconstruct() - X) < 0.015 * np.linalg.norm(X)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_single_precision_values_whose_squares_are_out_of_range(scale):
    assert_waves(in_time_order(np.float32(scale * waves(TIMES, 8000)), 4, dt=0.05), 1e-5)


def test_absent_and_masked_points_are_left_out():
    X, mask = waves(TIMES, 6000), np.arange(6000) % 5 > 0
    X[~mask, 3:], X[7::10] = np.inf, np.nan
    result = in_time_order(X, 4, mask=mask, dt=0.05)
    assert_waves(result)
    assert np.array_equal(np.isnan(result.modes[:, 0]), ~mask | (np.arange(6000) % 10 == 7))


@pytest.mark.parametrize(("steps", "named"), [(117, 117), (0, 0), (slice(0, 150), 0)])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_stray_value_is_named_or_dropped(steps, named, value):
    X = waves(TIMES, 6000)
    X[150, steps], X[9] = value, np.nan
    with pytest.raises(mpirdmd.InputError, match=f"row 150, snapshot {named} .*'drop'"):
        in_time_order(X, 4)
    with pytest.warns(mpirdmd.Notice, match="1 point"):
        result = in_time_order(X, 4, missing="drop", dt=0.05)
    assert_waves(result)
    assert np.flatnonzero(np.isnan(result.modes[:, 0])).tolist() == [9, 150]


@pytest.mark.parametrize(("scale", "message"), [(0, "zero"), (np.nan, "left out"), (1e200, "Scale them")])
def test_nothing_to_fit(scale, message):
    with pytest.raises(mpirdmd.InputError, match=message):
        in_time_order(scale * waves(TIMES, 6000), 4)


@pytest.mark.slow
@pytest.mark.parametrize("svd_rank", [slow(6), "auto"])
def test_a_checkpoint_resumes_without_reading_again(tmp_path, monkeypatch, reads, svd_rank):
    X = waves(TIMES, 12_000, noise=0.1)
    X[5] = np.nan
    opened = mpirdmd.open_snapshots(*write_time_first(tmp_path, X, "a chunk a snapshot"))
    settings = {"svd_rank": svd_rank, "memory": "16MB", "checkpoint": tmp_path / "kept"}
    expected, read = mpirdmd.rdmd(opened, **{**settings, "checkpoint": None}), Slab.read

    def failing(self, start, stop, out, steps):
        if 150 in steps:
            raise OSError("the disk is gone")
        read(self, start, stop, out, steps)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="gone"):
        patch.setattr(Slab, "read", failing)
        mpirdmd.rdmd(opened, **settings)
    assert json.loads((tmp_path / "kept/mpirdmd-checkpoint.json").read_text())["time_order"]
    for least in (100, 200):
        reads.clear()
        result = mpirdmd.rdmd(opened, **settings)
        taken = int(result.notices[0].split(" of 200 snapshots")[0])
        assert taken >= least and [step for _, steps in reads for step in steps] == list(range(taken, 200))
        np.testing.assert_allclose(result.eigs, expected.eigs, atol=1e-10)
        np.testing.assert_allclose(result.modes, expected.modes, atol=1e-9)
        assert len(list(tmp_path.glob("kept/*.h5"))) == 1

    state = next(tmp_path.glob("kept/*.h5"))
    state.write_bytes(state.read_bytes()[:-999] + bytes(999))
    assert not any("checkpoint" in notice for notice in mpirdmd.rdmd(opened, **settings).notices)


@pytest.mark.parametrize(
    ("name", "flags", "memory", "frequencies"),
    [
        ("wake/wake_449x199.h5", [15], "24MB", [0.16332, 1.14359]),
        ("trixi_h5/solution_*.h5", [15, "--field", "variables_1"], "3MB", np.array([2.001, 4.003, 5.998]) / 2 / np.pi),
        ("trixi_vtu/solution_000.pvd", [15, "--field", "density"], "3MB", np.array([2.001, 4.004, 6]) / 2 / np.pi),
        ("wake/openfoam/wake.foam", [9, "--field", "U"], "12MB", [0.16332, 0.32663]),
    ],
)
@pytest.mark.slow
def test_public_data_on_two_ranks(tmp_path, name, flags, memory, frequencies):
    command = ["run", shared(name), "--svd-rank", *flags, "--memory", memory, "--scratch", tmp_path / "absent"]
    assert ROUTE in run_cli(*command, "-o", tmp_path / "modes.h5", ranks=2).stdout
    found = mpirdmd.load(tmp_path / "modes.h5").frequency
    assert np.abs(np.subtract.outer(frequencies, found)).min(axis=1).max() < 1e-4
