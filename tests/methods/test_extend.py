"""Extending a sketch, against the formula and against a dense DMD of the whole record."""

import h5py
import numpy as np
import pytest
from support import TIMES, assert_waves, dense_dmd, distance, run_cli, slow, waves, with_spectrum

import mpirdmd
from mpirdmd.reading.slab import Slab


def write_steps(folder, X, steps, times=TIMES, shape=(10, 20)):
    for step in steps:
        with h5py.File(folder / f"step_{step}.h5", "w") as file:
            file["u"], file["p"] = X[:, step].reshape(shape), 100 * X[::-1, step].reshape(shape)
            if times is not None:
                file.attrs["time"] = times[step]
    return str(folder / "step_*.h5")


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_the_longer_sketch_holds_both_records_and_modes_that_only_the_new_one_has(dtype):
    X = waves().astype(dtype)
    X[:, 40:] += np.outer(np.cos(7 * np.arange(200)), 0.9 ** np.arange(21))
    old = mpirdmd.rqb(X[:, :40], 4, dt=0.05)
    longer, tolerance = mpirdmd.extend(old, X[:, 40:]), 100 * np.finfo(dtype).eps
    assert longer.Q.dtype == dtype and old.B.shape[1] == 40
    np.testing.assert_allclose(longer.Q @ longer.B, X, atol=tolerance)
    np.testing.assert_allclose(longer.Q[:, :5].conj().T @ longer.Q[:, :5], np.eye(5), atol=tolerance)
    np.testing.assert_allclose(longer.times, TIMES)


def test_many_short_extensions_of_noisy_data_stay_as_accurate_as_one_sketch():
    X = waves(0.05 * np.arange(150), 500, noise=0.2)
    sketch = mpirdmd.rqb(X[:, :20], 4)
    for start, stop in zip([20, 21, *range(30, 150, 10)], [21, *range(30, 151, 10)], strict=True):
        sketch = mpirdmd.extend(sketch, X[:, start:stop])
    assert len(sketch.B) == 18 and distance(sketch.dmd().eigs, dense_dmd(X, 4)[0]) < 2e-4
    assert sketch.sketch_error == pytest.approx(np.linalg.norm(X - sketch.Q @ sketch.B) / np.linalg.norm(X), rel=0.01)


def test_a_rank_that_the_data_decide_grows_with_them():
    X = np.hstack([with_spectrum([9, 8], 400, 100), with_spectrum(np.linspace(9, 5, 60), 400, 150, seed=1)])
    longer = mpirdmd.extend(mpirdmd.rqb(X[:, :100]), X[:, 100:])
    np.testing.assert_allclose(longer.singular_values[:62], np.linalg.svdvals(X)[:62], rtol=1e-9)


def test_weights_and_left_out_points_come_from_the_file(tmp_path):
    X, weights, mask = waves(noise=0.05), 1 + np.arange(200.0), np.arange(200) % 9 > 0
    X[~mask, 45:], X[1] = 1e30, np.nan
    mpirdmd.rqb(X[:, :40], 4, weights=weights, mask=mask, save_sketch=tmp_path / "old.h5")
    longer, live = mpirdmd.extend(tmp_path / "old.h5", X[:, 40:]), mask & (np.arange(200) != 1)
    assert distance(longer.dmd().eigs, dense_dmd((X * np.sqrt(weights[:, None]))[live], 4)[0]) < 1e-4
    np.testing.assert_array_equal(np.isfinite(longer.Q).all(axis=1), live)
    np.testing.assert_allclose(longer.Q[live].T * weights[live] @ longer.Q[live], np.eye(18), atol=1e-10)
    with pytest.raises(mpirdmd.InputError, match="other weights"):
        mpirdmd.extend(tmp_path / "old.h5", X[:, 40:], weights=weights[::-1])


@pytest.mark.slow
@pytest.mark.parametrize("times, flags", [(TIMES, []), (None, ["--dt", 0.05]), slow(7 + 100 * TIMES, ["--dt", 0.05])])
@pytest.mark.parametrize("stride", [slow(1), 2])
def test_the_same_pattern_again_reads_only_the_new_files(tmp_path, monkeypatch, times, flags, stride):
    X, seen, read = waves(), [], Slab.read
    pattern = write_steps(tmp_path, X, range(40), times)
    flags = ["--dt", 0.05 * stride] if flags and times is not None else flags
    options = ["--field", "u", "--field", "p", "--scale", "p=0.01", "--svd-rank", 4, "--stride", stride, *flags]
    run_cli("run", pattern, *options, "--save-sketch", tmp_path / "sketch.h5")
    monkeypatch.setattr(Slab, "read", lambda *arguments: seen.append(arguments[3].size) or read(*arguments))
    for steps in (range(40, 41), range(41, 61)):
        write_steps(tmp_path, X, steps, times)
        out = run_cli("extend", tmp_path / "sketch.h5", pattern, "-o", tmp_path / "sketch.h5").stdout
    assert f"Added {20 // stride} snapshot(s)" in out and sum(seen) == 400 * (20 // stride + 1)
    longer = mpirdmd.load(tmp_path / "sketch.h5")
    assert_waves(longer.dmd())
    np.testing.assert_allclose(longer.Q @ longer.B, np.vstack([X, 100 * X[::-1]])[:, ::stride], atol=1e-9)
    assert "is new to the sketch" in run_cli("extend", tmp_path / "sketch.h5", pattern, "-o", "no.h5", status=2).stderr


@pytest.mark.parametrize("times", [TIMES, None])
def test_the_old_files_may_be_gone_and_a_single_new_one_will_do(tmp_path, times):
    pattern = write_steps(tmp_path, waves(), range(40), times)
    sketch = mpirdmd.rqb(pattern, 4, fields="u", dt=0.05)
    for step in range(37):
        (tmp_path / f"step_{step}.h5").unlink()
    sketch = mpirdmd.extend(sketch, write_steps(tmp_path, waves(), range(40, 60), times))
    write_steps(tmp_path, waves(), [60], times)
    sketch = mpirdmd.extend(sketch, tmp_path / "step_60.h5")
    np.testing.assert_allclose(sketch.dmd().reconstruct(), waves(), atol=1e-9)


def test_without_times_the_old_files_are_known_through_a_link_and_doubted_after_a_move(tmp_path):
    def doubts(longer):
        return " ".join(notice for notice in longer.notices if "following on" in notice)

    case = tmp_path / "case"
    case.mkdir()
    sketch = mpirdmd.rqb(write_steps(case, waves(), range(40), None), 4, fields="u", dt=0.05)
    write_steps(case, waves(), range(40, 61), None)
    (tmp_path / "link").symlink_to(case)
    longer = mpirdmd.extend(sketch, str(tmp_path / "link" / "step_*.h5"))
    assert not doubts(longer)
    np.testing.assert_allclose(longer.dmd().reconstruct(), waves(), atol=1e-9)
    assert not doubts(mpirdmd.extend(sketch, str(case / "step_4?.h5")))
    assert "from step_39.h5 to step_50.h5" in doubts(mpirdmd.extend(sketch, str(case / "step_5?.h5")))
    case.rename(tmp_path / "moved")
    assert "twice" in doubts(mpirdmd.extend(sketch, str(tmp_path / "moved" / "step_*.h5")))


@pytest.mark.parametrize("steps, doubts", [(slice(40, 61), 0), (slice(61), 1)])
def test_without_times_a_longer_namesake_of_the_sketchs_file_is_doubted(tmp_path, steps, doubts):
    def opened(folder, steps):
        (tmp_path / folder).mkdir()
        np.save(tmp_path / folder / "u.npy", waves()[:, steps])
        return mpirdmd.open_snapshots(tmp_path / folder / "u.npy", time_axis=1)

    assert len(mpirdmd.extend(mpirdmd.rqb(opened("a", slice(40)), 4), opened("b", steps)).notices) == doubts


def test_a_file_that_has_grown_and_one_that_counts_from_another_date(tmp_path):
    def write(name, steps, units, times):
        with h5py.File(tmp_path / name, "w") as file:
            file["u"], file["time"] = waves()[:, steps].T, times
            file["time"].attrs["units"] = units
        return tmp_path / name

    sketch = mpirdmd.rqb(write("a.h5", slice(30), "days since 2000-01-01", TIMES[:30]), 4)
    sketch = mpirdmd.extend(sketch, write("a.h5", slice(45), "days since 2000-01-01", TIMES[:45]))
    assert not sketch.notices
    sketch = mpirdmd.extend(sketch, write("b.h5", slice(42, 61), "hours since 2000-01-02", 24 * (TIMES[42:] - 1)))
    assert sketch.notices[0].startswith("3 of the given snapshots") and sketch.time_unit == "days"
    np.testing.assert_allclose(sketch.times, TIMES)
    assert_waves(sketch.dmd())


def test_further_runs(tmp_path):
    for number, sign in enumerate([1, -2, 3]):
        with h5py.File(tmp_path / f"run{number}.h5", "w") as file:
            file["u"], file["time"] = sign * waves().T, TIMES
        if number == 1:
            sketch = mpirdmd.rqb(str(tmp_path / "run*.h5"), 4, runs="files")
    sketch = mpirdmd.extend(sketch, str(tmp_path / "run*.h5"))
    sketch = mpirdmd.extend(sketch, 4 * waves()[:, :20], runs=[20])
    result = mpirdmd.extend(sketch, 4 * waves()[:, 20:]).dmd()
    assert result.runs == (61, 61, 61, 61)
    for run, sign in enumerate([1, -2, 3, 4]):
        np.testing.assert_allclose(result.reconstruct(run=run), sign * waves(), atol=1e-9)


def test_missing_values_in_the_new_snapshots():
    X = waves()
    old, new = mpirdmd.rqb(X[:, :30], 4, dt=0.05), X[:, 30:].copy()
    new[:, 5] = new[7, 9] = np.nan
    with pytest.raises(mpirdmd.InputError, match="row 7, snapshot 9"):
        mpirdmd.extend(old, new)
    filled = mpirdmd.extend(old, new, missing="fill")
    np.testing.assert_allclose(filled.Q @ filled.B, np.delete(X, 35, axis=1), atol=1e-7)
    new[7] = np.nan
    with pytest.raises(mpirdmd.InputError, match=r"row 7.*'drop'"):
        mpirdmd.extend(old, new)
    dropped = mpirdmd.extend(old, new, missing="drop").dmd()
    assert_waves(dropped)
    assert np.isnan(dropped.modes[7]).all()


def test_what_does_not_go_together_is_refused(tmp_path):
    X = waves()
    old = mpirdmd.rqb(X[:, :40], 4, times=TIMES[:40])
    old.dmd().save(tmp_path / "modes.h5")
    for sketch, data, settings, words in [
        (old, X[:199, 40:], {}, "They must be the same"),
        (old, X[:, :30], {"times": TIMES[:30]}, "is new to the sketch"),
        (old, X[:, 40:], {"fit": "tls"}, "no setting fit"),
        (tmp_path / "modes.h5", X[:, 40:], {}, "no sketch file"),
        (X, X, {}, "not a ndarray"),
    ]:
        with pytest.raises(mpirdmd.InputError, match=words):
            mpirdmd.extend(sketch, data, **settings)
    pattern = write_steps(tmp_path, X, range(40))
    of_u = mpirdmd.rqb(pattern, 4, fields="u")
    with pytest.raises(mpirdmd.InputError, match=r"u \(10, 20\), but .* u \(20, 10\)"):
        mpirdmd.extend(of_u, write_steps(tmp_path, X, range(61), shape=(20, 10)))


def test_a_streams_state_can_be_extended():
    stream = mpirdmd.Stream(4, dt=0.05)
    for snapshot in waves().T[:40]:
        stream.add(snapshot)
    assert_waves(mpirdmd.extend(stream.qb(), waves()[:, 40:]).dmd())


def test_points_that_have_moved_get_a_notice(tmp_path):
    for name, steps, x in (("a.h5", slice(40), np.arange(200.0)), ("b.h5", slice(40, 61), np.arange(200.0)[::-1])):
        with h5py.File(tmp_path / name, "w") as file:
            file.update(u=waves()[:, steps].T, time=TIMES[steps], x=x)
    longer = mpirdmd.extend(mpirdmd.rqb(tmp_path / "a.h5", 4), tmp_path / "b.h5")
    assert "in another order" in longer.notices[0]


@pytest.mark.parametrize("dt", [None, 0.05])
def test_a_blank_snapshot_at_the_end_of_a_part_keeps_its_place_in_time(dt):
    X = waves()
    X[:, [19, 38, 39]] = np.nan
    longer = mpirdmd.extend(mpirdmd.extend(mpirdmd.rqb(X[:, :20], 4, dt=dt), X[:, 20:40]), X[:, 40:])
    np.testing.assert_allclose(longer.times, np.delete(np.arange(61), [19, 38, 39]) * (dt or 1))


def test_the_budget_counts_the_old_snapshots_too():
    X = np.random.default_rng(0).standard_normal((12, 20_200))
    old = mpirdmd.rqb(X[:, :20_000], 2)
    assert mpirdmd.rqb(X[:, 20_000:], 2, memory="20MB").B.shape == (12, 200)
    with pytest.raises(mpirdmd.InputError, match=r"needs .* of memory"):
        mpirdmd.extend(old, X[:, 20_000:], memory="20MB")
    assert mpirdmd.extend(old, X[:, 20_000:], memory="80MB").B.shape == (12, 20_200)


def test_a_notice_of_unfinished_snapshots_goes_once_they_are_added(tmp_path):
    def write(finished):
        with h5py.File(tmp_path / "run.h5", "w") as file:
            file.create_dataset("u", data=waves().T[: finished + 1], maxshape=(None, 200))
            file.create_dataset("time", data=TIMES[:finished], maxshape=(None,))
        return tmp_path / "run.h5"

    sketch = mpirdmd.rqb(write(30), 4)
    assert ["first 30 of the 31" in notice for notice in sketch.notices] == [True]
    sketch = mpirdmd.extend(sketch, write(45))
    assert ["first 45 of the 46" in notice for notice in sketch.notices if "finished" in notice] == [True]
    sketch = mpirdmd.extend(sketch, write(61))
    assert not [notice for notice in sketch.notices if "finished" in notice]
    assert_waves(sketch.dmd())
