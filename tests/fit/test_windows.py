"""Sliding windows, against a chirp's formula and a dense DMD of each window."""

import json
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
from support import dense_dmd, distance, run_cli

import mpirdmd

X, T = 2 * np.pi * np.arange(60)[:, None] / 60, 0.05 * np.arange(400)
CHIRP = np.cos(X - 2 * np.pi * (T + 0.025 * T**2))  # its frequency is 1 + 0.05 t


def test_the_windows_follow_a_chirp(tmp_path):
    windows = mpirdmd.rqb(CHIRP, 2, dt=0.05).windows(2, length=40, step=30)
    assert isinstance(windows, list) and len(windows) == 13
    windows.save(tmp_path / "windows.h5")
    for copy in (windows, mpirdmd.load(tmp_path / "windows.h5"), pickle.loads(pickle.dumps(windows))):
        np.testing.assert_allclose([result.frequency[0] for result in copy], 1 + 0.05 * copy.centres, atol=2e-3)
        np.testing.assert_allclose(copy[3].times, T[90:130])
        assert distance(copy[3].eigs, dense_dmd(CHIRP[:, 90:130], 2)[0]) < 1e-10
        np.testing.assert_allclose(copy[3].reconstruct(), CHIRP[:, 90:130], atol=0.2)


def test_saving_leaves_the_windows_no_larger(tmp_path):
    windows = mpirdmd.rqb(np.tile(CHIRP, 25), 2).windows(2, length=9000, step=100)
    windows[0].save(tmp_path / "first.h5")  # so that no import is counted
    tracemalloc.start()
    windows.save(tmp_path / "windows.h5")
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 2 * 9000 * 16  # one window's dynamics


def test_windows_that_were_sorted_are_not_saved_under_each_others_times(tmp_path):
    windows = mpirdmd.rqb(CHIRP, 2).windows(2, length=100)
    windows.sort(key=lambda result: -result.frequency[0])
    with pytest.raises(mpirdmd.InputError, match="has been changed"):
        windows.save(tmp_path / "windows.h5")


def test_each_window_has_its_own_shapes_and_none_crosses_a_run():
    data = np.hstack([np.cos(X - 2 * np.pi * T[:50]), 2 + np.cos(4 * X - 6 * np.pi * T[:45])])
    windows = mpirdmd.rqb(data, 5, dt=0.05, runs=[50, 45]).windows(2, length=20, remove_mean=True, num_trials=3)
    np.testing.assert_allclose([result.frequency[0] for result in windows], [1] * 4 + [3] * 3)
    np.testing.assert_allclose(windows[-1].mean, 2)
    assert windows[0].frequency_error.max() < 1e-9


def test_a_window_that_cannot_be_fitted_is_named():
    qb = mpirdmd.rqb(CHIRP * (T > 4), 2, dt=0.05)
    with pytest.raises(mpirdmd.InputError, match=r"window from t = 0 to 1\.95"):
        qb.windows(2, length=40)
    with pytest.raises(mpirdmd.InputError, match="only 400 snapshots"):
        qb.windows(2, length=401)


def test_the_command_takes_snapshots_or_a_sketch(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"], file["time"] = CHIRP.T, T
    flags = ["--svd-rank", 2, "--length", 40, "--step", 90]
    run_cli("windows", "in.h5", *flags, "--save-sketch", "sketch.h5", "-o", "windows.h5", cwd=tmp_path)
    printed = json.loads(run_cli("windows", "sketch.h5", *flags, "--json", cwd=tmp_path).stdout)
    windows = mpirdmd.load(tmp_path / "windows.h5")
    np.testing.assert_allclose(printed["frequency"], np.concatenate([result.frequency for result in windows]))
    np.testing.assert_allclose(printed["frequency"][::2], 1 + 0.05 * windows.centres, atol=2e-3)
    np.testing.assert_allclose(printed["fit_errors"], [result.fit_error for result in windows])
    assert "--blocks" in run_cli("windows", "sketch.h5", "--blocks", 2, cwd=tmp_path, status=2).stderr
    assert "centre" in run_cli("info", "windows.h5", cwd=tmp_path).stdout
    run_cli("export", "windows.h5", "-o", "windows.csv", cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "windows.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["centre"][::2], windows.centres)


def test_too_many_or_too_long_windows_are_refused_before_the_reading(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"], file["time"] = CHIRP.T, T
    flags, keep = ["--svd-rank", 2, "--memory", "5MB", "--length"], ["--save-sketch", "sketch.h5"]
    many, few = [*flags, 40, "--step", 1], [*flags, 40, "--step", 90]
    assert "361 windows" in run_cli("windows", "in.h5", *many, *keep, cwd=tmp_path, status=2).stderr
    assert "only 400" in run_cli("windows", "in.h5", *flags, 401, *keep, cwd=tmp_path, status=2).stderr
    assert not (tmp_path / "sketch.h5").exists()
    run_cli("windows", "in.h5", *few, *keep, cwd=tmp_path)
    assert "361 windows" in run_cli("windows", "sketch.h5", *many, cwd=tmp_path, status=2).stderr
    run_cli("windows", "sketch.h5", *many, "--time-range", 0, 2.2, cwd=tmp_path)


def test_a_quiet_start_is_not_charged_with_what_the_sketch_lacks_of_the_saturated_end():
    random, steps = np.random.default_rng(0), np.arange(200)
    fundamental = np.exp(0.5j * steps) / (1 + np.exp((120 - steps) / 10))
    data = sum((random.standard_normal((120, 2)) @ [[1], [1j]] * fundamental**h / h).real for h in range(1, 14))
    first = mpirdmd.rqb(data, 4).windows(2, length=60)[0]
    start = data[:, :60]
    true_error = np.linalg.norm(start - first.reconstruct()) / np.linalg.norm(start - start.mean(axis=1, keepdims=True))
    assert first.fit_error == pytest.approx(true_error, rel=0.3) and first.fit_error < 0.02
