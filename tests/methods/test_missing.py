"""Blank snapshots as gaps in time, and missing="fill"."""

import array_api_strict
import h5py
import numpy as np
import pytest
from support import TIMES, CountedArray, assert_waves, dense_dmd, distance, shared, slow, waves, write_time_first

import mpirdmd
from mpirdmd.fit.gappy import learn_patterns
from mpirdmd.model.timeline import Clock

METHODS = [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd]
LONG = 0.05 * np.arange(120)


def holed(X, share=0.1, seed=1):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def blanked(X, *snapshots):
    X = X.copy()
    X[:, list(snapshots)] = np.nan
    return X


@pytest.mark.parametrize("missing", ["error", "drop", "fill"])
@pytest.mark.parametrize("method", METHODS)
def test_a_blank_snapshot_is_a_gap_in_time(method, missing):
    X = blanked(waves(), 0, 30, 31, 60)
    X[::7] = np.nan
    result = method(X, 4, dt=0.05, missing=missing)
    assert_waves(result)
    np.testing.assert_allclose(result.times, np.delete(TIMES, [0, 30, 31, 60]))
    np.testing.assert_allclose(result.reconstruct([1.5])[1], waves()[1, 30])
    assert "4 snapshot(s) are missing" in result.notices[0] and "30 (t = 1.5)" in result.notices[0]


@pytest.mark.slow
@pytest.mark.parametrize("missing", ["error", slow("drop")])
@pytest.mark.parametrize(
    "layout, blank", [("a file a step", 0), ("chunks of three snapshots", 77), ("contiguous", 119)]
)
def test_a_blank_snapshot_in_time_order_with_a_checkpoint(tmp_path, layout, blank, missing):
    snapshots = mpirdmd.open_snapshots(*write_time_first(tmp_path, blanked(waves(LONG, 6000), blank), layout))
    for resumed in (False, True):
        result = mpirdmd.rdmd(snapshots, 4, memory="10MB", missing=missing, checkpoint=tmp_path / "kept")
        assert_waves(result)
        assert result.metadata["run"]["route"] and len(result.times) == 119
        assert any("taken from the checkpoint" in notice for notice in result.notices) == resumed


@pytest.mark.parametrize("missing", ["error", "drop", "fill"])
def test_each_field_may_lack_other_snapshots(tmp_path, missing):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.update(u=blanked(waves(), 17).T, v=blanked(waves(points=90), 17, 40).T, time=TIMES)
    result = mpirdmd.rdmd(tmp_path / "in.h5", 4, fields=["u", "v"], missing=missing)
    assert_waves(result)
    assert len(result.times) == 59 and np.isfinite(result.modes).all()


def test_runs_keep_their_own_snapshots():
    X = np.hstack([blanked(waves(), 30), -waves()[:, :40]])
    result = mpirdmd.rdmd(X, 4, dt=0.05, runs=[61, 40])
    assert result.runs == (60, 40)
    np.testing.assert_allclose(result.reconstruct([0.0], run=1), -waves()[:, :1], atol=1e-9)
    with pytest.raises(mpirdmd.InputError, match="a run with none"):
        mpirdmd.rdmd(blanked(X, 99, 100), 4, runs=[99, 2])


def test_a_stray_value_is_refused_by_its_number_in_the_input_and_after_little_reading():
    X = blanked(waves(), 5)
    X[150, 17] = np.nan
    with pytest.raises(mpirdmd.InputError, match=r"row 150, snapshot 17.*'fill'.*'drop'"):
        mpirdmd.rdmd(X, 4)
    counted = CountedArray(holed(waves(points=5000)))
    with pytest.raises(mpirdmd.InputError, match="is missing"):
        mpirdmd.rdmd(counted, 4)
    assert counted.values_read < 1.01 * 5000 * 61


def test_the_storm_lacks_a_snapshot():
    result = mpirdmd.rdmd(mpirdmd.open_snapshots(shared("storm/Tstorm.cdf"), "t", time="timestep"), 5)
    assert len(result.times) == 63 and any("snapshot 17" in notice for notice in result.notices)


@pytest.mark.parametrize("blocks", [None, 7])
@pytest.mark.parametrize("method", METHODS)
def test_gaps_are_filled_exactly_where_the_rank_is_low(method, blocks):
    X = holed(waves())
    X[3] = np.nan
    before = X.copy()
    result = method(X, dt=0.05, svd_rank=4, missing="fill", blocks=blocks)
    assert_waves(result, 1e-8)
    np.testing.assert_array_equal(X, before)
    np.testing.assert_allclose(np.delete(result.reconstruct(), 3, 0), np.delete(waves(), 3, 0), atol=1e-7)
    assert np.isnan(result.modes[3]).all()
    assert result.notices[0].startswith(f"{np.isnan(X).sum() - 61:,} values")


@pytest.mark.parametrize(
    "X",
    [
        np.float32(1e3 + waves()),
        waves() + 1j * waves()[::-1] ** 2,
        np.asfortranarray(waves(8 * TIMES / 3)),  # three snapshots a period, where a line between neighbours is useless
        waves(0.05 * np.arange(600), points=30),
        waves(points=13),
    ],
    ids=["offset", "complex", "fast", "wide", "few points"],
)
def test_filled_data_have_the_eigenvalues_of_the_whole(X):
    rank = np.linalg.matrix_rank(X, rtol=1e-6)
    assert distance(mpirdmd.rdmd(holed(X), int(rank), missing="fill").eigs, dense_dmd(X, rank)[0]) < 1e-4


def clouds(shape, share, seed=0):
    """Gaps that last several snapshots and cover many neighbouring points."""
    coarse = np.random.default_rng(seed).random((shape[0] // 25 + 1, shape[1] // 6 + 1)) < share
    return coarse.repeat(25, 0).repeat(6, 1)[: shape[0], : shape[1]]


def filling_error(X, truth, gaps):
    series = np.where(gaps, np.nan, X)
    patterns = learn_patterns(series, Clock(np.arange(X.shape[1], dtype=float)), 0)
    return np.sqrt(np.mean(np.abs(patterns.estimate(series, ~gaps, 1e-9) - truth[gaps]) ** 2)), patterns


@pytest.mark.parametrize("share", [0.3, slow(0.6)])
def test_under_clouds_the_filled_values_are_better_than_the_noise(share):
    error, patterns = filling_error(waves(LONG, 1000, 0.1), waves(LONG, 1000), clouds((1000, 120), share))
    assert error < 0.06 and patterns.count == 4
    assert patterns.error == pytest.approx(0.1 / waves(LONG, 1000).std(), rel=0.25)


def test_points_that_share_nothing_are_filled_as_well_as_by_a_line():
    X = np.random.default_rng(0).standard_normal((300, 100)).cumsum(axis=1)
    gaps = np.isnan(holed(X))
    lines = np.array([np.interp(range(100), np.flatnonzero(~g), x[~g]) for x, g in zip(X, gaps, strict=True)])
    assert filling_error(X, X, gaps)[0] < 1.05 * np.sqrt(np.mean((lines - X)[gaps] ** 2))


def test_a_tone_in_a_few_of_many_rows_is_filled_from_a_file_within_a_small_budget(tmp_path):
    X = waves(LONG, 8000)
    X[4000:4012] += 3 * np.cos(np.arange(12)[:, None] - 14 * np.pi * LONG)
    snapshots = mpirdmd.open_snapshots(*write_time_first(tmp_path, holed(X), "a chunk a snapshot"))
    result = mpirdmd.rdmd(snapshots, 6, missing="fill", memory="12MB", scratch=tmp_path)
    assert result.metadata["run"]["blocks"] > 1
    np.testing.assert_allclose(result.frequency, [1, -1, 2.5, -2.5, 7, -7], atol=1e-6)


def test_masked_points_count_for_nothing_and_infinity_is_not_filled():
    X, mask = holed(waves()), np.arange(200) >= 20
    X[:20] *= np.inf
    assert_waves(mpirdmd.rdmd(X, 4, dt=0.05, missing="fill", mask=mask, weights=1 + np.arange(200.0)), 1e-8)
    with pytest.raises(mpirdmd.InputError, match="row 0, snapshot 0 is infinite"):
        mpirdmd.rdmd(X, 4, missing="fill")


def test_noise_is_not_claimed_to_be_filled_well():
    notice = mpirdmd.rdmd(holed(np.random.default_rng(0).standard_normal((200, 61))), 4, missing="fill").notices[0]
    assert "from 0 time pattern" in notice and "smoother than the data" in notice


def test_on_another_device():
    X = array_api_strict.asarray(holed(blanked(waves(), 30)), device=array_api_strict.Device("device1"))
    assert_waves(mpirdmd.rdmd(X, 4, dt=0.05, missing="fill"), 1e-8)
