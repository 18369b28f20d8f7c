import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.signal
from support import TIMES, assert_waves, waves

import mpirdmd

SAMPLES = Path(__file__).parent / "formats"
SMALL = ["eigs", "frequency", "growth_rate", "amplitudes", "residuals", "singular_values", "energy"]


@pytest.fixture
def grid_file(tmp_path):
    """Two fields on a 7 x 5 x 3 grid, in which only one cell of u oscillates at frequency 2.5."""
    path = tmp_path / "grid.h5"
    with h5py.File(path, "w") as file:
        steady = np.moveaxis(np.cos(np.arange(105)[:, None] - 2 * np.pi * TIMES).reshape(7, 5, 3, 61), 3, 0)
        file["u"], file["v"] = steady, 2 * steady
        file["u"][:, 4, 1, 2] += np.cos(5 * np.pi * TIMES)
        for axis, (name, values) in enumerate(
            {"time": TIMES, "z": np.arange(7), "y": np.arange(5.0) ** 2, "x": [1, 2, 4]}.items()
        ):
            file.create_dataset(name, data=values).make_scale(name)
            for field in "uv":
                file[field].dims[axis].attach_scale(file[name])
    return path


@pytest.mark.parametrize("settings", [{}, {"remove_mean": True}])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_a_result_comes_back_from_its_file(tmp_path, dtype, settings):
    X = (waves(noise=0.01) + 3).astype(dtype)
    X[5] = np.nan
    result = mpirdmd.rdmd(X, 5, times=1.3 + TIMES, **settings)
    result.save(tmp_path / "modes.h5")
    loaded = mpirdmd.load(tmp_path / "modes.h5")
    for name in [*SMALL, "modes", "mean", "times", "dt", "sketch_error", "fit_error", "notices", "fields"]:
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name), name)
    np.testing.assert_allclose(loaded.reconstruct([1.4, 7]), result.reconstruct([1.4, 7]), atol=1e-5)
    assert loaded.reconstruct().dtype == dtype
    assert loaded.metadata["settings"]["svd_rank"] == 5
    assert os.listdir(tmp_path) == ["modes.h5"]


def test_the_file_has_the_modes_on_their_grid(grid_file, tmp_path):
    result = mpirdmd.rdmd(mpirdmd.open_snapshots(grid_file, ["u", "v"]), 4, delays=1, blocks=4)
    result.save(tmp_path / "modes.h5")
    with h5py.File(tmp_path / "modes.h5") as file:
        assert file.attrs["format_version"] == 1
        assert json.loads(file.attrs["inputs"])["paths"] == [str(grid_file)]
        assert all(name in file for name in SMALL)
        u, v = file["modes/u"], file["modes/v"]
        assert file["frequency"][2] == pytest.approx(2.5)
        assert np.argwhere(np.abs(u[2]) > 1e-6).tolist() == [[4, 1, 2]]
        np.testing.assert_allclose(v[0], 2 * u[0], atol=1e-9)
        np.testing.assert_array_equal(v.dims[2][0], np.arange(5.0) ** 2)
        np.testing.assert_allclose(result.grid_modes("u"), u, atol=1e-14)
    np.testing.assert_allclose(mpirdmd.load(tmp_path / "modes.h5").modes, result.modes, atol=1e-14)


def test_scales_change_the_norm_and_not_the_units(grid_file):
    result = mpirdmd.rdmd(mpirdmd.open_snapshots(grid_file, ["u", "v"], scales={"v": 0.1}), 4, delays=1)
    u, v = result.grid_modes("u")[0], result.grid_modes("v")[0]
    np.testing.assert_allclose(v, 2 * u, atol=1e-9)
    assert np.sum(np.abs(u) ** 2 + np.abs(0.1 * v) ** 2) == pytest.approx(1)


def test_a_reconstruction_file_is_an_input(grid_file, tmp_path):
    result = mpirdmd.rdmd(mpirdmd.open_snapshots(grid_file, "v"), 2)
    result.save_reconstruction(tmp_path / "future.h5", 10 + 0.01 * np.arange(200), memory="2MB")
    with h5py.File(tmp_path / "future.h5") as file:
        expected = 2 * np.cos(np.arange(105) - 2 * np.pi * file["times"][()][:, None])
        np.testing.assert_allclose(file["snapshots/v"][()].reshape(200, 105), expected, atol=1e-8)
    np.testing.assert_allclose(mpirdmd.rdmd(tmp_path / "future.h5", 2).frequency, [1, -1])


def test_a_sketch_is_fitted_again_from_its_file(tmp_path):
    X = np.hstack([waves(), waves(2 * TIMES)])
    mpirdmd.rdmd(X, 8, dt=0.05, save_sketch=tmp_path / "sketch.h5")
    qb = mpirdmd.load(tmp_path / "sketch.h5")
    np.testing.assert_allclose(qb.Q @ qb.B, X, atol=1e-12)
    assert_waves(qb.dmd(4, time_range=(0, 3)))
    late = qb.dmd(4, time_range=(3.05, None), fit="tls")
    np.testing.assert_allclose(late.frequency, [2, -2, 5, -5])
    np.testing.assert_allclose(late.reconstruct(), X[:, 61:], atol=1e-9)
    with pytest.raises(mpirdmd.InputError, match=r"from 0 to 6\.05"):
        qb.dmd(time_range=(10, 20))


@pytest.mark.parametrize(
    ("choice", "frequencies"),
    [
        ({"frequency": (2, 3)}, [2.5, -2.5]),
        ({"frequency": (-1.5, -0.5)}, [1, -1]),
        ({"min_energy": 0.2}, [1, -1]),
        ({"count": 1}, [1, -1]),
        ({"indices": [3]}, [2.5, -2.5]),
        ({"max_residual": 0.1}, [1, -1, 2.5, -2.5]),
    ],
)
def test_a_selection_never_splits_a_pair(choice, frequencies):
    result = mpirdmd.rdmd(waves(noise=0.01), 6, dt=0.05)
    chosen = result.select(**choice)
    np.testing.assert_allclose(chosen.frequency, frequencies, atol=1e-3)
    terms = chosen.modes * chosen.amplitudes @ chosen.eigs[:, None] ** np.arange(61)
    np.testing.assert_allclose(chosen.reconstruct(), terms, atol=1e-12)


def test_an_empty_selection_says_what_there_is():
    with pytest.raises(mpirdmd.InputError, match=r"-2\.5 to 2\.5"):
        mpirdmd.rdmd(waves(), 4, dt=0.05).select(frequency=(5, 6))


@pytest.mark.parametrize("noise", [0.3, 1e-9])
def test_the_relative_error_is_that_of_the_formed_reconstructions(noise):
    X = waves(noise=noise)
    X[9] = np.nan
    result, reference = mpirdmd.rdmd(X, 4, power_iters=0), mpirdmd.dmd(X, 4)
    a, b = np.nan_to_num(result.reconstruct()), np.nan_to_num(reference.reconstruct())
    assert result.relative_error(reference) == pytest.approx(np.linalg.norm(a - b) / np.linalg.norm(b), rel=1e-4)


def test_a_time_at_which_a_mode_overflows_is_refused():
    with pytest.raises(mpirdmd.InputError, match="grown beyond"):
        mpirdmd.rdmd([1.5 ** np.arange(9)], 1).reconstruct([1e4])


def test_the_output_is_never_an_input(grid_file, tmp_path):
    before = grid_file.read_bytes()
    (tmp_path / "link.h5").symlink_to(grid_file)
    with pytest.raises(mpirdmd.InputError, match="one of the inputs"):
        mpirdmd.rdmd(mpirdmd.open_snapshots(grid_file, "v"), 2).save(tmp_path / "link.h5")
    assert grid_file.read_bytes() == before


def test_a_loaded_result_outlives_its_file(tmp_path):
    path, result = tmp_path / "modes.h5", mpirdmd.rdmd(waves(), 4)
    result.save(path)
    loaded = mpirdmd.load(path)
    loaded.select(count=2).save(path)
    np.testing.assert_array_equal(loaded.modes, result.modes)
    np.testing.assert_array_equal(mpirdmd.load(path).modes, result.modes[:, :2])


def test_files_of_format_1_open():
    assert_waves(mpirdmd.load(SAMPLES / "1-sketch.h5").dmd())
    result = mpirdmd.load(SAMPLES / "1-modes.h5")
    assert_waves(result)
    np.testing.assert_allclose(result.reconstruct([0.52]), waves([0.52], 20) + 3, atol=1e-9)
    assert np.isnan(result.fit_error) and np.isnan(result.select(count=2).fit_error)


def test_a_later_format_is_refused(tmp_path):
    path = shutil.copy(SAMPLES / "1-modes.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(mpirdmd.InputError, match="Upgrade"):
        mpirdmd.load(path)


def test_truncated_foreign_and_missing_results(tmp_path, grid_file):
    whole = (SAMPLES / "1-modes.h5").read_bytes()
    for size in (0, 100, len(whole) // 2, len(whole) - 1):
        (tmp_path / "cut.h5").write_bytes(whole[:size])
        with pytest.raises(mpirdmd.Error, match=r"cut\.h5"):
            mpirdmd.load(tmp_path / "cut.h5")
    for path in (grid_file, tmp_path / "absent.h5", tmp_path):
        with pytest.raises(mpirdmd.Error, match=path.name):
            mpirdmd.load(path)


def test_files_of_format_3_open():
    """All are of `waves` at 20 points. In the first, the input sin(j^2) adds to a uniform field that halves."""
    driven, windows, pod, spod = (
        mpirdmd.load(SAMPLES / f"3-{name}.h5") for name in ("modes", "windows", "pod", "spod")
    )
    ones = scipy.signal.lfilter([0, 1], [1, -0.5], np.sin(np.arange(61) ** 2))
    np.testing.assert_allclose(driven.reconstruct(), waves(points=20) + ones, atol=1e-8)
    np.testing.assert_allclose(driven.control_modes, 1)
    assert len(windows) == 2
    assert_waves(windows[1])
    np.testing.assert_allclose(pod.reconstruct(), waves(points=20), atol=1e-8)
    density = scipy.signal.welch(
        waves(points=20) - waves(points=20).mean(1, keepdims=True), 20, "hamming", 20, detrend=False
    )[1]
    np.testing.assert_allclose(spod.energy.sum(axis=1), density.sum(axis=0), rtol=1e-6)
