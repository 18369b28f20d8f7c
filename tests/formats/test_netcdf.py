"""netCDF by the CF conventions, and xarray, which carries the same meaning."""

import numpy as np
import pytest
from formats.samples import assert_holds, columns, matrix, values, write_netcdf

from mpirdmd import FileError, InputError, open_snapshots

netCDF4 = pytest.importorskip("netCDF4")
SST = values(6, 9, 11, dtype="f4")
MONTHS = np.array([0, 31, 60, 91, 121, 152]) + 14.5
CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


@pytest.mark.parametrize("format", [*CLASSIC, "NETCDF4"])
def test_packed_and_masked_values(tmp_path, format):
    stored = SST.astype("i2")
    path = write_netcdf(tmp_path / "a.nc", stored, MONTHS, format=format, fill_value=50)
    with netCDF4.Dataset(path, "a") as file:
        packing = {"scale_factor": np.float32(0.25), "add_offset": np.float32(270)}
        file["sst"].setncatts({"missing_value": np.int16(51), "valid_range": np.int16([5, 95]), **packing})
    expected = np.where((stored < 5) | (stored > 95) | (stored // 2 == 25), np.nan, stored / 4 + 270)
    snapshots = open_snapshots(path, stride=2)
    assert_holds(snapshots, columns(expected[::2]), MONTHS[::2])
    field = snapshots._series[0].field
    assert (snapshots.dtype, snapshots.time_unit, field.dims, field.units) == ("f4", "days", ("lat", "lon"), "K")
    assert field.geometry().coordinates["lat"].units == "degrees_north"


@pytest.mark.parametrize("format", CLASSIC)
def test_a_classic_file_that_lacks_its_last_byte(tmp_path, format):
    path = write_netcdf(tmp_path / "a.nc", SST, MONTHS, format=format)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(FileError, match=r"a\.nc is truncated"):
        open_snapshots(path)


def test_files_that_count_from_dates_of_their_own(tmp_path):
    write_netcdf(tmp_path / "a.nc", SST[:3], [0, 1, 2], "days since 2000-02-26", "noleap")
    write_netcdf(tmp_path / "b.nc", SST[3:], [0, 24, 48], "hours since 2000-03-01", "365_day")
    assert_holds(open_snapshots(tmp_path / "*.nc"), columns(SST), range(6))
    write_netcdf(tmp_path / "b.nc", SST[3:], [0, 24, 48], "hours since 2000-03-01", "360_day")
    with pytest.raises(InputError, match="cannot be joined"):
        open_snapshots(tmp_path / "*.nc")


@pytest.mark.parametrize(
    ("dates", "steps"),
    [
        (("2000-02", "2000-04"), slice(1, 4)),
        ((None, "2000-03-15"), slice(0, 3)),
        (("2000-02-15T12:00", "2000-04-15 11:59:59"), slice(1, 3)),
        ((np.datetime64("2000-04-01"), "2000-12"), slice(3, 6)),
    ],
)
def test_a_range_of_dates(tmp_path, dates, steps):
    path = write_netcdf(tmp_path / "a.nc", SST, MONTHS)
    assert_holds(open_snapshots(path, time_range=dates), columns(SST[steps]), MONTHS[steps])


def test_a_group_with_depths_bounds_and_a_curvilinear_grid(tmp_path):
    data, latitude = values(3, 2, 3, 4), values(3, 4) / 2
    with netCDF4.Dataset(tmp_path / "a.data", "w") as file:
        for name, size in {"step": 3, "depth": 2, "j": 3, "i": 4, "ends": 2}.items():
            file.createDimension(name, size)
        file.createVariable("step", "i4", ("step",))[:] = [2, 4, 6]
        file["step"].setncatts({"units": "hours since 2001-01-01", "bounds": "step_bounds"})
        file.createVariable("step_bounds", "f8", ("step", "ends"))[:] = 0
        file.createVariable("nav_lat", "f8", ("j", "i"))[:] = latitude
        file["nav_lat"].units = "degrees_north"
        file.createVariable("wet", "i1", ("depth", "i", "j"))[:] = data[0].transpose(0, 2, 1) > 50
        file.createVariable("ocean/T", "f8", ("step", "depth", "j", "i"))[:] = data
        file["ocean/T"].coordinates = "nav_lat"
    snapshots = open_snapshots(tmp_path / "a.data", index={"depth": 1})
    assert_holds(snapshots, columns(data[:, 1]), [2, 4, 6])
    np.testing.assert_allclose(snapshots._point_values("coslat", 0)(1, 11), np.cos(np.radians(latitude)).ravel()[1:11])
    np.testing.assert_array_equal(snapshots._point_values("wet", 0)(0, 12), data[0, 1].ravel() > 50)


@pytest.mark.parametrize(("calendar", "decode"), [("standard", True), ("360_day", True), ("standard", False)])
def test_xarray(tmp_path, calendar, decode):
    xarray = pytest.importorskip("xarray")
    path = write_netcdf(tmp_path / "a.nc", SST, 30 * np.arange(6), calendar=calendar, zlib=True)
    with xarray.open_dataset(path, decode_times=decode) as dataset:
        snapshots = open_snapshots(dataset.sst.transpose("lon", "time", "lat"), time_range=("2000-02-10", None))
        np.testing.assert_array_equal(matrix(snapshots), columns(SST[2:].transpose(0, 2, 1)))
    field = snapshots._series[0].field
    assert (snapshots.fields, snapshots.time_unit, field.dims, field.units) == (("sst",), "days", ("lon", "lat"), "K")
    assert (list(snapshots.times), snapshots._paths) == ([60, 90, 120, 150], (str(path),))
    np.testing.assert_array_equal(field.geometry().coordinates["lat"].values, np.linspace(-60, 60, 9))


@pytest.mark.parametrize("mark", [1e20, -999.9, "-999.9"])
def test_a_missing_value_of_another_type(tmp_path, mark):
    data = SST.copy()
    data[:, 2, 3] = float(mark)
    with netCDF4.Dataset(write_netcdf(tmp_path / "a.nc", data, MONTHS), "a") as file:
        file["sst"].setncatts({"missing_value": mark})
    data[:, 2, 3] = np.nan
    assert_holds(open_snapshots(tmp_path / "a.nc"), columns(data))


def test_cdos_absolute_times(tmp_path):
    days = np.array([20000227, 20000228, 20000229, 20000301, 20000302, 20000303]) + 0.5
    snapshots = open_snapshots(write_netcdf(tmp_path / "a.nc", SST, days, units="day as %Y%m%d.%f"))
    assert snapshots.time_unit == "days" and snapshots.times.tolist() == [11014.5 + day for day in range(6)]


def test_files_on_other_grids_or_in_other_units_are_named(tmp_path):
    paths = [write_netcdf(tmp_path / f"{i}.nc", SST, MONTHS + 182 * i) for i in range(2)]
    assert not open_snapshots(paths)._notices
    with netCDF4.Dataset(paths[1], "a") as file:
        file["lat"][:], file["sst"].units = file["lat"][::-1], "degC"
    units, grid = open_snapshots(paths)._notices
    assert "K, degC" in units and "'lat'" in grid and "1.nc" in grid
