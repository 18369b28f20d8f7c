"""Zarr stores as zarr and xarray write them, and NumPy's archives."""

import shutil
import tracemalloc

import numpy as np
import pytest
from formats.samples import TIMES, assert_holds, columns, matrix, read, values

from mpirdmd import FileError, InputError, open_snapshots

zarr = pytest.importorskip("zarr")
xarray = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore:.*Zarr format 3")
U = values(6, 4, 5)
DAYS = np.datetime64("2001-02-26", "ns") + np.arange(6).astype("m8[D]")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(
    "data", [U, np.asfortranarray(U), U.astype(">f4"), 1j * U], ids=["C", "F", "swapped", "complex"]
)
def test_an_archive_with_times_and_coordinates(tmp_path, save, data):
    save(tmp_path / "a.npz", x=np.arange(5) / 4, u=data, t=TIMES, Re=100, title="wake", options=np.array({}, object))
    snapshots = open_snapshots(tmp_path / "a.npz")
    assert_holds(snapshots, columns(data), TIMES)
    np.testing.assert_array_equal(snapshots._series[0].field.geometry().coordinates["x"].values, np.arange(5) / 4)


def test_an_archive_a_step_and_one_with_dates(tmp_path):
    for name, step, time in zip("fbdace", U, TIMES, strict=True):
        np.savez_compressed(tmp_path / f"s_{name}.npz", u=step, p=step.ravel()[:7], time=time)
    expected = np.vstack([columns(U), columns(U)[:7]])
    assert_holds(open_snapshots(tmp_path / "s_*.npz", ["u", "p"]), expected, TIMES)
    np.savez(tmp_path / "dates.npz", u=U, time=DAYS)
    assert_holds(open_snapshots(tmp_path / "dates.npz", time_range=("2001-03-01", None)), columns(U[3:]), [3, 4, 5])


def test_objects_are_never_unpickled_and_damage_is_found(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    path = tmp_path / "a.npz"
    np.savez_compressed(path, u=values(6, 400), t=TIMES, time=np.array([Trap()] * 6))
    with pytest.raises(InputError, match="no field 'time'"):
        open_snapshots(path, "time")
    content = bytearray(path.read_bytes())
    content[15000] ^= 1
    for damaged in (content, content[:9000]):
        path.write_bytes(damaged)
        with pytest.raises(FileError, match=r"a\.npz"):
            matrix(open_snapshots(path))
    assert not (tmp_path / "sprung").exists()


def test_a_compressed_archive_is_never_held_whole(tmp_path):
    data = np.arange(50 * 80_000, dtype=float).reshape(50, -1) % 7
    np.savez_compressed(tmp_path / "a.npz", u=data)
    tracemalloc.start()
    block = read(open_snapshots(tmp_path / "a.npz", time_axis=0)._series[0], range(50), 70_000, 71_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(block, data.T[70_000:71_000])
    assert peak < data.nbytes / 4


def dataset(data):
    latitude = ("lat", np.linspace(-60, 60, 4), {"units": "degrees_north"})
    return xarray.Dataset({"sst": (("time", "lat", "lon"), data, {"units": "K"})}, {"time": DAYS, "lat": latitude})


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [{}, {"_FillValue": -999.0}, {"dtype": "i2", "_FillValue": -1, "scale_factor": 0.25, "add_offset": -8.0}],
)
def test_a_store_from_xarray(tmp_path, version, encoding):
    data = np.where(np.arange(5) < 2, np.nan, np.round(4 * U) / 4)
    dataset(data).to_zarr(tmp_path / "a.zarr", zarr_format=version, encoding={"sst": {"chunks": (4, 3, 2), **encoding}})
    for source in (tmp_path / "a.zarr", f"{tmp_path}/a.zarr/sst/"):
        snapshots = open_snapshots(source, time_range=("2001-02-27", None))
        assert_holds(snapshots, columns(data[1:]), range(1, 6))
        field = snapshots._series[0].field
        assert (field.name, field.dims, field.units, snapshots.time_unit) == ("sst", ("lat", "lon"), "K", "days")
        assert field.geometry().coordinates["lat"].values[0] == -60 and not snapshots._notices


@pytest.mark.parametrize("options", [{"zarr_format": 2, "order": "F"}, {"shards": (4, 4, 5)}, {"compressors": None}])
def test_a_lone_array(tmp_path, options):
    zarr.create_array(tmp_path / "u", shape=U.shape, dtype="f8", chunks=(2, 2, 5), **options)[:] = U
    zarr.create_array(tmp_path / "time", data=7 * TIMES)  # a neighbour, but of no group
    assert_holds(open_snapshots(tmp_path / "u", time_axis=0), columns(U), range(6))


def test_groups_and_a_link_that_leads_round(tmp_path):
    root = zarr.open_group(tmp_path / "a.zarr", mode="w")
    for i, step in enumerate(U):
        root.create_group(f"step_{4 * i}", attributes={"time": TIMES[i]}).create_array("u", data=step)
    (tmp_path / "a.zarr/step_0/up").symlink_to("..")
    assert_holds(open_snapshots(tmp_path / "a.zarr"), columns(U), TIMES)


def test_chunks_without_a_file_are_never_silent_zeros(tmp_path):
    root = zarr.open_group(tmp_path / "a.zarr", mode="w")
    root.create_array("t", data=TIMES)
    array = root.create_array("u", shape=U.shape, dtype="f8", chunks=(1, 2, 5))
    with pytest.raises(FileError, match="never written"):
        open_snapshots(tmp_path / "a.zarr")
    array[:4], array[4, :2] = U[:4], U[4, :2]
    snapshots = open_snapshots(tmp_path / "a.zarr")
    assert_holds(snapshots, columns(U[:4]), TIMES[:4])
    assert "first 4 of the 6" in snapshots._notices[0]
    array[:] = U
    shutil.rmtree(tmp_path / "a.zarr/u/c/2")
    with pytest.raises(FileError, match=r"chunk \(2, 0, 0\) .* has no file"):
        open_snapshots(tmp_path / "a.zarr")
    array[1, :, 0] = 0  # a field that is zero in places, as rain is, may be zero in a whole chunk
    assert "2 chunk(s)" in open_snapshots(tmp_path / "a.zarr")._notices[0]
    (tmp_path / "a.zarr/u/c/1/0/0").write_bytes(b"damaged")
    with pytest.raises(FileError, match=r"a\.zarr"):
        matrix(open_snapshots(tmp_path / "a.zarr"))
