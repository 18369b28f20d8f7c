"""What the exports hold for each analysis and option, read back with VTK and xarray."""

import csv
import shutil
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from formats.samples import foam_file, write_foam_mesh
from hypothesis import given
from hypothesis import strategies as st
from results.export_samples import (
    SAMPLES,
    blocks_of,
    check_modes,
    on_grid,
    on_mesh,
    padded,
    prisms,
    result_of,
    shape_at,
)
from support import TIMES, run_cli, slow, waves

import mpirdmd
from mpirdmd.model.fields import Coordinate, Geometry

X = 2 * np.pi * np.arange(200) / 200
PARTS = ("real", "imag", "magnitude", "phase")


def exported(result, path, **options):
    mpirdmd.export(result, path, **options)
    if path.suffix == ".csv":
        rows = list(csv.DictReader(path.read_text().splitlines()))
        return {name: np.array([float(row[name]) for row in rows]) for name in rows[0] if name != "time_unit"}
    return xr.load_dataset(path) if path.suffix == ".nc" else pv.read(path)


@pytest.mark.parametrize("suffix", [".xdmf", ".vtu", ".vtkhdf"])
def test_by_frequency_has_each_pair_once(tmp_path, suffix):
    read = exported(mpirdmd.dmd(waves() + 3, 5, dt=0.05), tmp_path / f"out{suffix}", by_frequency=True)
    assert set(read.point_data) == {f"data_f{frequency}_{part}" for frequency in (0, 1, 2.5) for part in PARTS}
    np.testing.assert_allclose(read["data_f2.5_magnitude"], 200**-0.5)
    np.testing.assert_allclose(np.exp(1j * read["data_f2.5_phase"]), np.exp(-3j * X), atol=1e-8)
    np.testing.assert_allclose(read["data_f1_imag"], -np.sin(X) / 200**0.5, atol=1e-9)


def test_by_frequency_in_netcdf_and_in_the_table(tmp_path):
    result = mpirdmd.dmd(waves(), 4, dt=0.05)
    for read in (exported(result, tmp_path / name, by_frequency=True) for name in ("out.csv", "out.nc")):
        np.testing.assert_allclose([read["mode"], read["frequency"]], [[0, 2], [1, 2.5]])
    np.testing.assert_allclose(read.data_magnitude * np.exp(1j * read.data_phase), result.modes[:, ::2].T)


def test_complex_data_keep_both_signs_and_close_frequencies_get_more_digits(tmp_path):
    tones = [(1.0, 0), (-1.0, 0), (1.000001, -0.5), (0.0, -1), (0.0, -2)]
    data = sum(np.exp(1j * k * X[:, None] + (2j * np.pi * f + g) * TIMES) for k, (f, g) in enumerate(tones))
    result = mpirdmd.dmd(data, 5, dt=0.05)
    result.frequency = result.frequency.round(9)
    names = [name for name in exported(result, tmp_path / "out.xdmf", by_frequency=True).point_data if "phase" in name]
    assert sorted(names) == [f"data_f{text}_phase" for text in ("-1", "0_mode3", "0_mode4", "1.000001", "1")]


@pytest.mark.parametrize("suffix", [".xdmf", ".vtkhdf", ".nc"])
def test_a_reconstruction_plays_in_the_order_of_time(tmp_path, suffix):
    mpirdmd.dmd(waves() + 3, 4, dt=0.05, remove_mean=True).save(tmp_path / "modes.h5")
    run_cli("reconstruct", "modes.h5", "-o", f"flow{suffix}", "--times", "4", "0:4:0.05", cwd=tmp_path)
    times = 0.05 * np.arange(81)
    if suffix == ".nc":
        read = xr.load_dataset(tmp_path / "flow.nc")
        found, values = read.time, read.data_vars["data"].T
    else:
        reader = pv.get_reader(tmp_path / f"flow{suffix}").reader
        reader.UpdateInformation()
        found, values = reader.GetOutputInformation(0).Get(reader.GetExecutive().TIME_STEPS()), np.empty((200, 81))
        for step, time in enumerate(found):
            reader.UpdateTimeStep(time)
            values[:, step] = pv.wrap(reader.GetOutputDataObject(0))["data"]
    np.testing.assert_allclose(found, times)
    np.testing.assert_allclose(values, waves(times) + 3, atol=1e-8)


def test_a_complex_reconstruction_has_two_parts_and_dates_stay_dates(tmp_path):
    data = np.exp(1j * X[:, None] + 0.3j * np.arange(9))
    result = mpirdmd.dmd(data, 1, dt=1)
    result._clock = replace(result._clock, unit="days", origin="days since 2000-01-01")
    result.save_reconstruction(tmp_path / "flow.nc")
    read = xr.load_dataset(tmp_path / "flow.nc").sel(time="2000-01-04")
    np.testing.assert_allclose(read.data_real + 1j * read.data_imag, data[:, 3])


def test_a_pod(tmp_path):
    data = waves(noise=0.1) + 3
    mpirdmd.pod(data, 4, dt=0.05).save(tmp_path / "pod.h5")
    U, s, Vh = np.linalg.svd(data - data.mean(axis=1, keepdims=True))
    for name in ("out.xdmf", "out.nc", "out.csv"):
        run_cli("export", "pod.h5", "-o", name, "--count", 2, cwd=tmp_path)
    read = pv.read(tmp_path / "out.xdmf")
    assert list(read.point_data) == ["data_mode0", "data_mode1", "data_mean"]
    assert abs(read["data_mode1"] @ U[:, 1]) == pytest.approx(1, abs=1e-4)
    read = xr.load_dataset(tmp_path / "out.nc")
    np.testing.assert_allclose(xr.dot(read.data_modes, read.coefficients), U[:, :2] * s[:2] @ Vh[:2], atol=1e-2)
    np.testing.assert_allclose([*read.time, *read.data_mean], [*TIMES, *data.mean(axis=1)], atol=1e-2)
    assert (tmp_path / "out.csv").read_text().startswith("mode,singular_value,energy")
    assert (
        "no frequencies" in run_cli("export", "pod.h5", "-o", "a.nc", "--by-frequency", cwd=tmp_path, status=2).stderr
    )


def test_a_spectral_pod(tmp_path):
    result = mpirdmd.spod(waves(0.05 * np.arange(200), noise=0.01), segment=40, dt=0.05, frequencies=[1, 2.5])
    read = exported(result, tmp_path / "out.xdmf", by_frequency=True)
    leading = read["data_f2.5_mode0_real"] + 1j * read["data_f2.5_mode0_imag"]
    assert abs(leading @ np.exp(3j * X)) == pytest.approx(200**0.5, rel=1e-3)
    assert "data_f1_mode1_phase" in read.point_data
    np.testing.assert_allclose(exported(result, tmp_path / "out.csv")["frequency"], 0.5 * np.arange(21))
    read = exported(result, tmp_path / "out.nc")
    np.testing.assert_array_equal(read.energy_upper, result.energy_upper)
    np.testing.assert_allclose(read.data_real.mode_frequency[read.mode_number == 0], [1, 2.5])
    assert "data_f1_mode0" in exported(result, tmp_path / "turn.xdmf", animate=0).point_data


def test_windows(tmp_path):
    data = np.hstack([np.cos(k * X[:, None] - 2 * np.pi * k * TIMES[:20]) for k in (1, 2)])
    windows = mpirdmd.rqb(data, 4, dt=0.05).windows(2, length=20, step=20)
    table = exported(windows, tmp_path / "out.csv", by_frequency=True)
    np.testing.assert_allclose(
        [table[name] for name in ("window", "centre", "frequency")], [[0, 1], [0.475, 1.475], [1, 2]]
    )
    windows.save(tmp_path / "windows.h5")
    run_cli("export", "windows.h5", "-o", "out.xdmf", "--by-frequency", "--count", 1, cwd=tmp_path)
    np.testing.assert_allclose(
        pv.read(tmp_path / "out.xdmf")["data_window1_f2_real"], np.cos(2 * X) / 200**0.5, atol=1e-9
    )


def test_control_modes_and_error_bars(tmp_path):
    shapes, inputs = np.stack([np.cos(X), np.sin(X)], axis=1), np.random.default_rng(0).standard_normal((1, 40))
    states = [np.ones(2)]
    for push in inputs[0, :-1]:
        states.append([0.9, 0.5] * states[-1] + np.array([2, 3]) * push)
    result = mpirdmd.dmd(shapes @ np.transpose(states), 2, control=inputs)
    np.testing.assert_allclose(exported(result, tmp_path / "out.vtu")["data_control0"], shapes @ [2, 3], atol=1e-8)
    np.testing.assert_allclose(exported(result, tmp_path / "out.nc").data_control[0], shapes @ [2, 3], atol=1e-8)
    bagged = mpirdmd.dmd(waves(noise=0.1), 4, dt=0.05, num_trials=5)
    np.testing.assert_array_equal(exported(bagged, tmp_path / "out.csv")["frequency_error"], bagged.frequency_error)


@pytest.mark.parametrize("suffix", [".xdmf", ".vtu", ".vtkhdf"])
def test_openfoams_symmetric_tensor_gets_vtks_order(tmp_path, suffix):
    write_foam_mesh(tmp_path, np.arange(3.0))
    for step in range(4):
        tensor = " ".join(str(entry * 0.9**step) for entry in (11, 12, 13, 22, 23, 33))
        foam_file(tmp_path / f"{step}/R", "volSymmTensorField", f"internalField uniform ({tensor});".encode())
    mpirdmd.dmd(mpirdmd.open_snapshots(tmp_path, "R"), 1).save(tmp_path / "modes.h5")
    shutil.copy(tmp_path / "modes.h5", tmp_path / "released.h5")
    with h5py.File(tmp_path / "released.h5", "a") as file:
        del file["grid"]  # the first release did not record the order
    for name in ("modes.h5", "released.h5"):
        values = exported(mpirdmd.load(tmp_path / name), tmp_path / f"out{suffix}")["R_mode0_real"]
        np.testing.assert_allclose(11 * values / values[0, 0], [[11, 22, 33, 12, 23, 13]] * 2)


@pytest.mark.parametrize("name", ["écoulement", "流れ", "a|b:c"])
def test_an_xdmf_file_of_any_name_opens_after_it_was_moved(tmp_path, name):
    (tmp_path / "here").mkdir()
    mpirdmd.export(result_of(SAMPLES["an image"]()), tmp_path / "here" / f"{name}.xdmf", by_frequency=True)
    check_modes("an image", *blocks_of(pv.read((tmp_path / "here").rename(tmp_path / "là") / f"{name}.xdmf")))


@pytest.mark.parametrize("units", ["degree_east", "degrees_E", "DegreeE"])
def test_longitude_is_x_in_any_spelling(tmp_path, units):
    field, shape = on_grid({"x": np.arange(7), "y": np.arange(3)})
    axes = {"i": Coordinate(("i",), np.arange(7.0), units), "j": Coordinate(("j",), np.arange(3.0))}
    field = replace(field, dims=("i", "j"), geometry=lambda: Geometry(axes))
    read = exported(result_of([(field, shape)]), tmp_path / "out.xdmf", by_frequency=True)
    np.testing.assert_allclose(read["u_f0.15915_phase"], np.angle(shape_at(read.points)))


@pytest.mark.slow
@given(
    st.permutations(["x", "y", "z", "component"]),
    st.lists(st.sampled_from([-4, -3, 1, 2, 5]), min_size=3, max_size=3).filter(lambda sizes: sizes != [1, 1, 1]),
    st.sampled_from([2, 3]),
    st.integers(64, 3000),
)
def test_any_order_and_direction_of_the_axes_with_any_chunks(tmp_path_factory, dims, lengths, components, chunk_bytes):
    axes = {dim: np.arange(abs(length))[:: np.sign(length)] for dim, length in zip("xyz", lengths, strict=True)}
    result = result_of([on_grid({dim: axes.get(dim, components) for dim in dims})])
    result._context = replace(result._context, basis=replace(result._context.basis, chunk_bytes=chunk_bytes))
    result.save_reconstruction(path := tmp_path_factory.mktemp("grid") / "flow.xdmf", 0.0)
    read = pv.read(path)
    assert read.n_points == np.abs(lengths).prod()
    np.testing.assert_allclose(read["u"], padded(shape_at(read.points, components).real), rtol=1e-6)


def test_the_command_warns_of_polyhedra_in_vtkhdf_and_keeps_its_source(tmp_path):
    result_of([on_mesh(prisms(), "cell")]).save(tmp_path / "a.xdmf.h5")
    assert "crash VTK before 9.6" in run_cli("export", "a.xdmf.h5", "-o", "a.vtkhdf", cwd=tmp_path).stderr
    for command in ("export", "reconstruct"):
        assert "one of the inputs" in run_cli(command, "a.xdmf.h5", "-o", "a.xdmf", cwd=tmp_path, status=2).stderr
    assert "time series" in run_cli("reconstruct", "a.xdmf.h5", "-o", "a.csv", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("sample", "name", "options", "message"),
    [
        ("two grids", "out.vtu", {}, "holds one mesh"),
        ("a line", "out.vtu", {"animate": 0}, "no time series"),
        ("a line", "out.xdmf", {"memory": "1kB"}, "Raise memory"),
        ("a line", "out.xdmf", {"by_frequency": "no"}, "True or False"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, sample, name, options, message):
    with pytest.raises(mpirdmd.InputError, match=message):
        mpirdmd.export(result_of(SAMPLES[sample]()), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


LARGE = {
    "x first": lambda: on_grid({"component": 3, "x": np.arange(50), "y": np.arange(40), "z": np.arange(30) ** 2}),
    "a mesh": lambda: on_mesh(pv.ImageData(dimensions=(40, 40, 40)).cast_to_unstructured_grid(), "cell", components=3),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", LARGE)
@pytest.mark.parametrize("suffix", [".xdmf", slow(".vtu"), slow(".vtkhdf"), slow(".nc")])
def test_an_export_stays_within_a_budget_smaller_than_one_mode(tmp_path, kind, suffix):
    field, shape = LARGE[kind]()
    result_of([(field, shape)]).save(tmp_path / "modes.h5")
    result, path, budget = mpirdmd.load(tmp_path / "modes.h5"), tmp_path / f"out{suffix}", 2_000_000
    mpirdmd.export(result_of(SAMPLES["a line"]()), path)  # so that the imports are not counted
    tracemalloc.start()
    mpirdmd.export(result, path, by_frequency=True, memory=budget)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < budget < shape.nbytes
    if suffix == ".nc":
        with h5py.File(path) as file:
            np.testing.assert_allclose(file["u_phase"][0], np.angle(shape), atol=1e-9)
    else:
        read = pv.read(path)
        places = read.cell_centers().points if kind == "a mesh" else read.points
        np.testing.assert_allclose(read["u_f0.15915_phase"], np.angle(shape_at(places, 3)), atol=1e-9)
