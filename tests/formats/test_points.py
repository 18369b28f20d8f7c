"""Weights and masks by name."""

import numpy as np
import pytest
import xarray
from formats.samples import TIMES, values, write_hdf5
from support import waves

import mpirdmd
from mpirdmd import InputError, open_snapshots

SHAPE = (4, 5, 3)


@pytest.fixture
def snapshots(tmp_path):
    datasets = {"u": values(4, 6, 5, 3), "time": TIMES, "wrong": np.ones(7), "holes": [1, -1, 3, 4], "z": [1j, 2, 3]}
    return open_snapshots(write_hdf5(tmp_path / "a.h5", datasets, {"holes/_FillValue": -1}), "u")


@pytest.mark.parametrize(
    ("stored", "spread"),
    [(SHAPE, SHAPE), ((60,), SHAPE), ((4, 5), (4, 5, 1)), ((5,), (1, 5, 1)), ((1, 4, 3), (4, 1, 3)), ((), ())],
)
def test_values_are_spread_over_the_axes_that_they_lack(snapshots, tmp_path, stored, spread):
    weights = np.random.default_rng(0).random(stored)
    np.save(tmp_path / "w.npy", weights)
    write_hdf5(tmp_path / "a:b.h5", {"grid/w": weights})
    expected = np.broadcast_to(weights.reshape(spread), SHAPE).ravel()
    for name in ("w.npy", "a:b.h5:grid/w", "a:b.h5:w"):
        np.testing.assert_array_equal(snapshots._point_values(f"{tmp_path}/{name}", 0)(7, 53), expected[7:53])


def test_fill_values_are_missing(snapshots):
    np.testing.assert_array_equal(snapshots._point_values("holes", 0)(0, 60), np.repeat([1, np.nan, 3, 4], 15))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "no array 'absent'.*'holes'"),
        ("absent.h5:w", "no file absent.h5"),
        ("volume", "no mesh"),
        ("coslat", "latitude"),
        ("wrong", "does not fit"),
        ("u", "does not fit"),
        ("z", "complex"),
    ],
)
def test_values_that_are_absent_or_do_not_fit(snapshots, name, message):
    with pytest.raises(InputError, match=message):
        snapshots._point_values(name, 0)


def test_a_vector_on_a_square_grid_is_in_doubt(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"u": values(6, 4, 4), "time": TIMES, "w": np.ones(4)})
    with pytest.raises(InputError, match="several axes"):
        open_snapshots(path)._point_values("w", 0)


@pytest.mark.parametrize("setting", ["mask", "weights"])
def test_a_transposed_array_is_refused_unless_it_names_its_axes(setting):
    grid = xarray.DataArray(waves().T.reshape(61, 10, 20), dims=["time", "y", "x"])
    values = (np.arange(200).reshape(10, 20) % 7 > 0) * 1.0
    snapshots = mpirdmd.open_snapshots(grid)
    with pytest.raises(mpirdmd.InputError, match=r"\(20, 10\).*\(10, 20\)"):
        mpirdmd.rdmd(snapshots, 4, **{setting: values.T})
    for given in (values, values.ravel(), values[None], xarray.DataArray(values.T, dims=["x", "y"])):
        modes = mpirdmd.rdmd(snapshots, 4, **{setting: given}).grid_modes()
        np.testing.assert_array_equal(np.isnan(modes[0]), values == 0)
