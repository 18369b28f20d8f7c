"""A result as a table, as a pickle, and as the objects of pandas and xarray."""

import copy
import os
import pickle
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import xarray as xr
from support import ROOT, TIMES, assert_waves, run_python, waves

import mpirdmd

WAKE = ROOT / "mpirdmd/data/wake_small.h5"


def write_fields(path, fields):
    """Write each field with its coordinates, given as {field: {axis: values}}, and with the waves as its values."""
    with h5py.File(path, "w") as file:
        file["time"] = TIMES
        file["time"].make_scale("time")
        for number, (name, axes) in enumerate(fields.items()):
            shape = [len(values) for values in axes.values()]
            file[name] = (waves(points=np.prod(shape)).T + 3).reshape(61, *shape)
            file[name].dims[0].attach_scale(file["time"])
            for axis, (text, values) in enumerate(axes.items(), 1):
                scale = file.create_dataset(f"grid{number}/{text}", data=values)
                scale.make_scale(text)
                file[name].dims[axis].attach_scale(scale)
    return mpirdmd.open_snapshots(path, list(fields))


def test_real_data_print_a_row_for_each_pair_and_complex_data_each_mode():
    text = repr(mpirdmd.rdmd(waves(), 4, dt=0.05))
    assert text.count("2.50000") == 1 and "-2.50000" not in text and "Fit error" in text
    text = repr(mpirdmd.rdmd(waves() * (1 + 1j), 4, dt=0.05))
    assert " 2.50000" in text and "-2.50000" in text


def test_the_html_is_a_table_in_which_names_stay_text(tmp_path):
    name = "<b>u&v"
    result = mpirdmd.rdmd(write_fields(tmp_path / "in.h5", {name: {"x": np.arange(20.0)}}), 5)
    page = ElementTree.fromstring(result._repr_html_())
    assert name in "".join(page.itertext()) and page.find(".//b") is None
    assert [row[1].text for row in page.findall(".//tbody/tr")] == ["0.00000", "1.00000", "2.50000"]


def test_a_dataframe_has_every_mode_and_its_own_copy():
    result = mpirdmd.rdmd(waves(), 4, dt=0.05)
    frame = result.to_dataframe()
    assert_waves(frame)
    assert frame.index.name == "mode" and frame.attrs["fit_error"] == result.fit_error
    frame.loc[0, "frequency"] = 7
    assert_waves(result)


def test_a_dataset_reconstructs_the_wake_on_its_grid(tmp_path):
    data = mpirdmd.rdmd(WAKE, 15).to_xarray()
    first = (data["vorticity"] * data["amplitude"]).sum("mode", skipna=False).real
    with h5py.File(WAKE) as file:
        assert first.dims == ("y", "x")
        np.testing.assert_array_equal(data["x"], file["x"])
        np.testing.assert_allclose(first, file["vorticity"][0], atol=0.02)
    data.to_netcdf(tmp_path / "modes.nc", auto_complex=True)
    with xr.open_dataset(tmp_path / "modes.nc", auto_complex=True, decode_times=False) as stored:
        np.testing.assert_array_equal(stored["vorticity"], data["vorticity"])


def test_names_that_clash_stay_apart(tmp_path):
    x, y = np.arange(20.0), np.arange(3.0)
    fields = {"u": {"y": y, "x": x}, "energy": {"y": y, "x": x + 0.5}, "p": {"y": y, "x": x}}
    result = mpirdmd.rdmd(write_fields(tmp_path / "in.h5", fields), 4, remove_mean=True)
    data = result.to_xarray()
    np.testing.assert_array_equal(data["energy"], result.energy)
    np.testing.assert_allclose(data["energy_"], result.grid_modes("energy"))
    np.testing.assert_allclose(data["u_mean"], 3)
    assert data["u"].dims == data["p"].dims and data["u"].dims[1] == data["energy_"].dims[1]
    np.testing.assert_array_equal(data[data["energy_"].dims[2]], x + 0.5)


def test_a_sketch_converts_too():
    qb = mpirdmd.rqb(waves(), 4)
    data = qb.to_xarray()
    np.testing.assert_allclose(xr.dot(data[qb.fields[0]], data["B"], dim="mode"), waves(), atol=1e-10)
    np.testing.assert_allclose(qb.to_dataframe()["singular_value"][:4], np.linalg.svd(waves())[1][:4])
    assert "singular value" in repr(qb)


@pytest.mark.parametrize("method", ["rdmd", "dmd", "cdmd", "load", "spilled"])
def test_a_pickle_needs_none_of_the_files(tmp_path, method):
    x = np.arange(20_000 if method == "spilled" else 20) / 7
    snapshots = write_fields(tmp_path / "in.h5", {"u": {"x": x}})
    if method == "load":
        mpirdmd.rdmd(snapshots, 5).save(tmp_path / "modes.h5")
        result = mpirdmd.load(tmp_path / "modes.h5")
    else:
        settings = {"memory": "6MB", "blocks": 20} if method == "spilled" else {}
        result = getattr(mpirdmd, method, mpirdmd.rdmd)(snapshots, 5, **settings)
    stored, modes = pickle.dumps(result), result.modes
    assert len(pickle.dumps(result)) == len(stored)
    for path in tmp_path.iterdir():
        os.remove(path)

    again = copy.deepcopy(pickle.loads(stored))
    np.testing.assert_allclose(again.modes, modes, atol=1e-14)
    np.testing.assert_allclose(again.reconstruct(), waves(points=len(x)) + 3, atol=1e-8)
    again.save(tmp_path / "again.h5")
    np.testing.assert_array_equal(mpirdmd.load(tmp_path / "again.h5").to_xarray()["x"], x)


def test_a_pickled_sketch_is_fitted_in_another_process(tmp_path):
    (tmp_path / "qb.pickle").write_bytes(pickle.dumps(mpirdmd.rqb(waves(), 4, dt=0.05)))
    script = "import pickle; print(pickle.load(open('qb.pickle', 'rb')).dmd().frequency.round(6).tolist())"
    assert run_python("-c", script, cwd=tmp_path).stdout == "[1.0, -1.0, 2.5, -2.5]\n"


@pytest.mark.parametrize("stored", [False, True])
def test_a_pickle_keeps_the_weights_of_a_forecast(tmp_path, stored):
    X = waves(noise=0.1)
    result = mpirdmd.rdmd(X, 4, weights=np.geomspace(1, 1e3, 200))
    if stored:
        result.save(tmp_path / "modes.h5")
        result = mpirdmd.load(tmp_path / "modes.h5")
    again = pickle.loads(pickle.dumps(result))
    np.testing.assert_allclose(again.forecast(X[:, 7], [1, 2]), result.forecast(X[:, 7], [1, 2]), atol=1e-12)


def test_pickled_windows_hold_their_basis_once():
    qb = mpirdmd.rqb(waves(points=5000), 4, dt=0.05)
    stored = pickle.dumps(qb.windows(4, length=30, step=3))
    assert len(stored) < 1.5 * len(pickle.dumps(qb))
    for window in pickle.loads(stored):
        np.testing.assert_allclose(window.reconstruct(), waves(window.times, 5000), atol=1e-8)
