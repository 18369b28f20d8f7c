"""Inputs that hold several things: a plain folder, a zipped Zarr store, and an OpenFOAM case with regions."""

import shutil

import numpy as np
import pytest
from formats import samples
from formats.mesh_samples import box_row, collate, write_exodus, write_xcompact
from formats.samples import write_foam_case
from support import TIMES, assert_waves, waves

import mpirdmd
from mpirdmd.errors import FileError, InputError


def matrix(snapshots):
    found = np.empty(snapshots.shape)
    snapshots._series[0].read(range(found.shape[1]), 0, len(found), found)
    return found


def write_tables(folder, name, W):
    for step, column in enumerate(W.T):
        path = folder / name.format(step=step, time=f"{TIMES[step]:g}")
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, np.c_[np.arange(len(W)), column], header="x p", encoding="utf-8")


def test_a_folder_is_its_numbered_files(tmp_path):
    W, folder = waves(TIMES[:12], 5), tmp_path / "run [2]"
    write_tables(folder, "s{step}.txt", W)
    for name in ("notes.txt", ".DS_Store"):
        (folder / name).write_text("Re = 100", encoding="utf-8")
    snapshots = mpirdmd.open_snapshots(folder)
    np.testing.assert_array_equal(matrix(snapshots), W)
    assert snapshots._notices == [f"Only the files {folder}/s*.txt are read. Left out: {folder}/notes.txt."]

    write_tables(folder, "cam2_{step}.txt", W)
    with pytest.raises(FileError, match=r"several series.*cam2_\*\.txt'.*s\*\.txt'"):
        mpirdmd.open_snapshots(folder)


def test_a_folder_of_times(tmp_path):
    W = waves(TIMES[:12], 5)
    write_tables(tmp_path, "{time}/p_line.raw", W)
    (tmp_path / "modes.h5").touch()
    snapshots = mpirdmd.open_snapshots(tmp_path)
    np.testing.assert_array_equal(matrix(snapshots), W)
    np.testing.assert_allclose(snapshots.times, TIMES[:12])


def test_a_folder_of_probes_with_one_start(tmp_path):
    W = waves(TIMES[:12], 5)
    (tmp_path / "0").mkdir()
    np.savetxt(tmp_path / "0/forces.dat", np.c_[TIMES[:12], W.T], header="Time a b c d e", encoding="utf-8")
    np.testing.assert_array_equal(matrix(mpirdmd.open_snapshots(tmp_path)), W)


@pytest.mark.parametrize("names", [["out.e", "out.e-s002"], ["out.e", "out.e-s002", "out.e-s003"]])
def test_a_folder_with_restarts_of_exodus(tmp_path, names):
    pytest.importorskip("vtkmodules")
    pytest.importorskip("netCDF4")
    points, cells = box_row(np.arange(3.0))
    W = waves(TIMES[:6], len(points))
    for name, steps in zip(names, np.split(np.arange(6), len(names)), strict=True):
        write_exodus(tmp_path / name, {"T": W.T[steps]}, [None], TIMES[steps], points, [cells])
    snapshots = mpirdmd.open_snapshots(tmp_path)
    np.testing.assert_array_equal(matrix(snapshots), W)
    assert not snapshots._notices


def test_two_cameras_in_one_folder_get_a_notice(tmp_path):
    for camera in (1, 2):
        write_tables(tmp_path, f"s{{step}}_cam{camera}.txt", waves(TIMES[:6], 5))
    assert "count 6 by 2" in " ".join(mpirdmd.open_snapshots(tmp_path)._notices)
    assert not mpirdmd.open_snapshots(tmp_path / "*_cam1.txt")._notices


def test_a_folder_is_read_through_the_file_that_has_its_times(tmp_path):
    W = waves(TIMES[:6], 24)
    write_xcompact(tmp_path, W.T.reshape(6, 2, 3, 4), TIMES[:6])
    snapshots = mpirdmd.open_snapshots(tmp_path)
    np.testing.assert_array_equal(matrix(snapshots), W)
    np.testing.assert_allclose(snapshots.times, TIMES[:6])


@pytest.mark.parametrize(("version", "with_folder"), [(2, False), (3, True)])
def test_a_zipped_zarr_store(tmp_path, version, with_folder):
    xarray, _ = pytest.importorskip("xarray"), pytest.importorskip("zarr")
    W, store = waves(points=20), tmp_path / "flow.zarr"
    dataset = xarray.Dataset({"u": (("time", "x"), W.T)}, {"time": TIMES, "x": np.arange(20) / 4})
    encoding = {"u": {"chunks": (16, 20), "_FillValue": None, **({"fill_value": 0.0} if version == 3 else {})}}
    dataset.to_zarr(store, zarr_format=version, consolidated=False, encoding=encoding)

    def zipped():
        return shutil.make_archive(store, "zip", *((tmp_path, store.name) if with_folder else (store,)))

    result = mpirdmd.rdmd(zipped(), 4)
    assert_waves(result)
    np.testing.assert_array_equal(matrix(mpirdmd.open_snapshots(zipped())), W)
    (store / "u" / ("1.0" if version == 2 else "c/1/0")).unlink()
    with pytest.raises(FileError, match=r"chunk \(1, 0\).*has no file"):
        mpirdmd.open_snapshots(zipped())


def add_region(case, region, data, edges, cuts):
    """Write a case, and move its mesh and its fields to where a region has them."""
    alone = case.parent / f"only_{region}"
    write_foam_case(alone, data, edges, cuts, name="T")
    for path in [*alone.rglob("polyMesh"), *alone.rglob("T")]:
        target = case / path.parent.relative_to(alone) / region
        target.mkdir(parents=True, exist_ok=True)
        path.rename(target / path.name)


@pytest.mark.parametrize("form", ["whole", "decomposed", "collated"])
def test_the_regions_of_an_openfoam_case(tmp_path, form):
    case, cuts = tmp_path / "case", None if form == "whole" else [2]
    fluid, solid = waves(TIMES[:6], 6), 3 * waves(TIMES[:6], 4)
    write_foam_case(case, np.zeros((1, 10)), np.arange(11.0), name="T")  # what splitMeshRegions leaves
    add_region(case, "part1", fluid.T, np.arange(7.0), cuts)
    add_region(case, "part2", solid.T, 6 + np.array([0.0, 1, 3, 6, 10]), cuts)
    if form == "collated":
        collate(case)
    with pytest.raises(InputError, match=r"several 'T': \*/part1/T, \*/part2/T"):
        mpirdmd.open_snapshots(case, "T")
    np.testing.assert_allclose(matrix(mpirdmd.open_snapshots(case, "part1/T")), fluid)
    snapshots = mpirdmd.open_snapshots(case, "part2/T")
    np.testing.assert_allclose(matrix(snapshots), solid)
    np.testing.assert_allclose(snapshots.times, samples.TIMES)
    np.testing.assert_allclose(snapshots._point_values("volume", 0)(0, 4), [1, 2, 3, 4])


def test_a_further_region_leaves_the_names_of_the_first(tmp_path):
    case, W = tmp_path / "case", waves(TIMES[:6], 6)
    write_foam_case(case, W.T, np.arange(7.0), name="T")
    add_region(case, "film", 2 * W.T[:, :3], np.arange(4.0), None)
    np.testing.assert_allclose(matrix(mpirdmd.open_snapshots(case, "T")), W)
    np.testing.assert_allclose(matrix(mpirdmd.open_snapshots(case, "film/T")), 2 * W[:3])
