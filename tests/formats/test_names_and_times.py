"""Times that lie in the names of files and folders, or that go by an unusual name."""

import datetime

import h5py
import numpy as np
import pytest
import scipy.io
from formats.samples import TIMES, assert_holds, columns, values, write_hdf5, write_mat73
from support import shared

import mpirdmd
from mpirdmd import InputError, open_snapshots

netCDF4 = pytest.importorskip("netCDF4")
U = values(6, 4, 5)


def write_steps(folder, names):
    """Write a snapshot under each name, and return the matrix of them in this order."""
    steps = values(len(names), 3)
    for name, step in zip(names, steps, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with open(folder / name, "wb") as file:
            np.save(file, step)
    return steps.T


@pytest.mark.parametrize(
    ("numbers", "as_times"),
    [
        ([f"0.{i}" for i in range(1, 62)], range(1, 62)),
        ([f"3.{i}" for i in range(8, 15)], range(8, 15)),
        ([f"0.{i}" for i in range(5, 120, 5)], range(5, 120, 5)),
        ([f"0.{i:02}" for i in range(1, 103)], range(1, 103)),
        ([f"{0.05 * i:g}" for i in range(1, 30)], 0.05 * np.arange(1, 30)),
        ([f"{0.05 * i:g}" for i in range(2, 19)], 0.05 * np.arange(2, 19)),
        ([f"{0.125 * i:g}" for i in range(1, 8)], 0.125 * np.arange(1, 8)),
        ([str(0.1 * i) for i in range(12)], 0.1 * np.arange(12)),
    ],
)
@pytest.mark.parametrize("suffix", ["", ".npy"])
def test_a_counter_or_a_decimal_whichever_is_even(tmp_path, numbers, as_times, suffix):
    expected = write_steps(tmp_path, [f"u{number}{suffix}" for number in numbers])
    snapshots = open_snapshots(tmp_path / "u*")
    assert_holds(snapshots, expected, range(len(numbers)))
    assert not snapshots._notices
    assert_holds(open_snapshots(tmp_path / "u*", time="name"), expected, as_times)


def test_counters_with_a_gap_in_two_runs_and_inside_a_file(tmp_path):
    expected = write_steps(tmp_path / "gap", [f"u0.{i}" for i in range(1, 25) if i != 13])
    snapshots = open_snapshots(tmp_path / "gap/*")
    assert_holds(snapshots, expected)
    assert "from 12 to 14" in snapshots._notices[0]
    expected = write_steps(tmp_path / "two", [f"u{run}.{i}" for run in (1, 2) for i in range(1, 13)])
    assert_holds(open_snapshots(tmp_path / "two/*"), expected)
    datasets = {"time": TIMES, **{f"u0.{i + 7}": step for i, step in enumerate(U)}}
    assert_holds(open_snapshots(write_hdf5(tmp_path / "a.h5", datasets), "u0.*"), columns(U), TIMES)


def test_numbers_that_are_even_neither_way(tmp_path):
    expected = write_steps(tmp_path, ["u0.13", "u0.2", "u0.41", "u0.9"])
    with pytest.raises(InputError, match=r"u0\.13, u0\.2.*'name'.*'none'"):
        open_snapshots(tmp_path / "u*")
    assert_holds(open_snapshots(tmp_path / "u*", time="name"), expected, [0.13, 0.2, 0.41, 0.9])
    assert_holds(open_snapshots(tmp_path / "u*", time="none"), expected[:, [1, 3, 0, 2]])


@pytest.mark.parametrize(
    "folders", [["0.05", "0.1", "0.15", "0.2"], ["5e-05", "0.0001", "0.00015"], ["-20", "-10", "0", "10"]]
)
@pytest.mark.parametrize("time", [None, "name"])
def test_times_from_folders(tmp_path, folders, time):
    expected = write_steps(tmp_path, [f"surf2/{folder}/plane_z0.5.npy" for folder in folders])
    snapshots = open_snapshots(tmp_path / "surf2/*/plane*", time=time)
    assert_holds(snapshots, expected, np.array(folders, float))
    assert (snapshots.time_unit, snapshots._notices) == ("", [])


@pytest.mark.parametrize("folders", [["1", "2", "3"], ["0010", "0020", "0030"]])
def test_folders_that_only_count(tmp_path, folders):
    write_steps(tmp_path, [f"{folder}/u.npy" for folder in folders])
    assert open_snapshots(tmp_path / "*/u.npy").time_unit == "snapshot"


def dated(spelling, count=50, **step):
    start = datetime.datetime(2019, 12, 20)
    return [(start + i * datetime.timedelta(**step or {"days": 1})).strftime(spelling) for i in range(count)]


DAILY = "%d-%m-%Y %m-%d-%Y %Y-%m-%d %d.%m.%Y %Y_%m_%d %Y%m%d %d%m%Y %m%d%Y %d%b%Y %b-%d-%Y %-d_%B_%Y %Y-%b-%d %d%b%y"
DAILY += " %-d-%-m-%Y %d-%m-%y %y%m%d A%Y%j %Y/%m/%d %Y%m%d_v2 %Y-%m-%d_from_2001-05-05"


@pytest.mark.parametrize("spelling", DAILY.split())
def test_dates_in_names_are_times(tmp_path, spelling):
    expected = write_steps(tmp_path / "2018-03-04", [f"s_{date}.npy" for date in dated(spelling)])
    snapshots = open_snapshots(tmp_path / "**/*.npy")
    assert_holds(snapshots, expected, range(50))
    assert (snapshots.time_unit, snapshots._notices) == ("days", [])
    assert snapshots._clock.origin == "days since 2019-12-20 00:00:00"


@pytest.mark.parametrize("spelling", ["%Y-%m-%d_%H:%M:%S", "%Y%m%dT%H%M%SZ", "%Y%m%d%H", "%d-%m-%Y_%H%M", "%Y%m%d.%H"])
def test_times_of_day(tmp_path, spelling):
    expected = write_steps(tmp_path, [f"wrfout_d01_{date}" for date in dated(spelling, hours=6)])
    snapshots = open_snapshots(tmp_path / "wrfout*", time_range=("2019-12-21", None))
    assert_holds(snapshots, expected[:, 4:], 6 * np.arange(4, 50))
    assert snapshots.time_unit == "hours"


@pytest.mark.parametrize("spelling", ["%Y-%m", "%Y%m", "%m_%Y", "%b%Y", "%d-%m-%Y"])
def test_months(tmp_path, spelling):
    months = np.arange("2000-01", "2002-03", dtype="M8[M]").astype("M8[D]")
    expected = write_steps(tmp_path, [f"sst.{month:{spelling}}.npy" for month in months.tolist()])
    assert_holds(open_snapshots(tmp_path / "*"), expected, (months - months[0]).astype(int))


@pytest.mark.parametrize(
    "names",
    [
        [f"piv_2020-01-01_{i:04}" for i in range(1, 40)],
        [f"s{i:06}" for i in range(200001, 200012)],
        [f"s{i:08}" for i in range(1012000, 1012030)],
        [f"s{i:06}" for i in range(10101, 10130) if i != 10110],
        [f"Re2000_{i:02}" for i in range(1, 13)],
    ],
    ids=lambda names: names[0],
)
def test_counters_that_look_like_dates(tmp_path, names):
    expected = write_steps(tmp_path, names)
    snapshots = open_snapshots(tmp_path / "*")
    assert_holds(snapshots, expected)
    assert snapshots.time_unit == "snapshot"


def test_a_day_and_a_month_that_cannot_be_told_apart(tmp_path):
    expected = write_steps(tmp_path, [f"s_{day:02}-03-2020" for day in range(1, 11)])
    snapshots = open_snapshots(tmp_path / "s_*")
    assert_holds(snapshots, expected)
    assert snapshots.time_unit == "snapshot" and "'%d-%m-%Y' or '%m-%d-%Y'" in snapshots._notices[0]
    expected = np.hstack([expected, write_steps(tmp_path, ["s_01-04-2020", "s_02-04-2020"])])
    with pytest.raises(InputError, match=r"cannot be told apart.*'%d-%m-%Y' or '%m-%d-%Y'"):
        open_snapshots(tmp_path / "s_*")
    assert_holds(open_snapshots(tmp_path / "s_*", time="%d-%m-%Y"), expected, [*range(10), 31, 32])
    with pytest.raises(InputError, match="not all of"):
        open_snapshots(tmp_path / "s_*", time="%Y%m%d")


def test_dates_order_files_of_several_snapshots_and_name_groups(tmp_path):
    days = ["30-01-2020", "31-01-2020", "01-02-2020"]
    for i, day in enumerate(days):
        np.save(tmp_path / f"{day}.npy", U[2 * i : 2 * i + 2])
    assert_holds(open_snapshots(tmp_path / "*.npy", time_axis=0), columns(U), range(6))
    path = write_hdf5(tmp_path / "a.h5", {f"{day}/u": step for day, step in zip(days, U, strict=False)})
    assert_holds(open_snapshots(path), columns(U[:3]), range(3))


@pytest.mark.parametrize("name", ["tt", "timestep", "time_whole", "xtime", "Times", "tspan"])
def test_other_names_of_times(tmp_path, name):
    scipy.io.savemat(tmp_path / "a.mat", {"uu": U, name: TIMES})
    write_hdf5(tmp_path / "a.h5", {"uu": U, name: TIMES})
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim, size in zip(("record_number", "j", "i"), U.shape, strict=True):
            file.createDimension(dim, size)
        file.createVariable("uu", "f8", ("record_number", "j", "i"))[:] = U
        file.createVariable(name, "f8", ("record_number",))[:] = TIMES
    for suffix in ("mat", "h5", "nc"):
        assert_holds(open_snapshots(tmp_path / f"a.{suffix}"), columns(U), TIMES)


@pytest.mark.parametrize(
    "rival", [{"timestep": np.arange(6)}, {"time_bnds": np.stack([TIMES - 1, TIMES + 1], 1)}, {"tt": -TIMES}]
)
def test_time_itself_has_no_rival(tmp_path, rival):
    assert_holds(open_snapshots(write_hdf5(tmp_path / "a.h5", {"u": U, "time": TIMES, **rival})), columns(U), TIMES)


def test_a_solvers_step_and_the_date_of_writing_are_no_times(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"u": U, "timestep": np.full(6, 0.01)})
    assert open_snapshots(path, time_axis=0).time_unit == "snapshot"
    for i, step in enumerate(U):
        write_hdf5(
            tmp_path / f"s{i}.h5", {"u": step, "timestamp": f"2020-01-01 10:{i * i:02}"}, {"timestep": 0.01, "tt": 9}
        )
    assert open_snapshots(tmp_path / "s*.h5").time_unit == "snapshot"


def write_text_times(path, name, stamps, data, letters, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in {"Time": None, "StrLen": letters, "j": 4, "i": 5}.items():
            file.createDimension(dim, size)
        file.setncatts(attributes)
        file.createVariable("T2", "f8", ("Time", "j", "i"))[:] = data
        text = np.array([stamp.ljust(letters) for stamp in stamps], f"S{letters}")
        file.createVariable(name, "S1", ("Time", "StrLen"))[:] = text.view("S1").reshape(-1, letters)
    return path


def test_the_text_of_wrf_and_mpas(tmp_path):
    stamps = dated("%Y-%m-%d_%H:%M:%S", 6, hours=9)
    snapshots = open_snapshots(write_text_times(tmp_path / "wrf.nc", "Times", stamps, U, 19))
    assert_holds(snapshots, columns(U), 9 * np.arange(6))
    assert snapshots.time_unit == "hours"
    for i, name in enumerate("fbdace"):
        write_text_times(tmp_path / f"one_{name}.nc", "Times", stamps[i : i + 1], U[i : i + 1], 19)
    assert_holds(open_snapshots(tmp_path / "one_*.nc"), columns(U), 9 * 3600 * np.arange(-3, 3))  # since one_a
    stamps = [f"0004-{day}_00:00:00" for day in ("02-26", "02-27", "02-28", "03-01", "03-02", "03-03")]
    path = write_text_times(tmp_path / "mpas.nc", "xtime", stamps, U, 64, config_calendar_type="gregorian_noleap")
    assert_holds(open_snapshots(path), columns(U), range(6))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"], file["time"] = U, dated("%Y-%m-%dT%H:%M:%S", 6)
    assert_holds(open_snapshots(tmp_path / "a.h5"), columns(U), range(6))


def test_a_field_called_t(tmp_path):
    snapshots = open_snapshots(write_hdf5(tmp_path / "a.h5", {"t": U, "timestep": 6 * np.arange(6), "x": U[0, 0]}))
    assert_holds(snapshots, columns(U), 6 * np.arange(6))


def test_the_storm():
    path = shared("storm/Tstorm.cdf")
    snapshots = open_snapshots(path)
    assert (snapshots.fields, snapshots.shape, snapshots.times[17]) == (("t",), (33 * 36, 64), 102)
    assert any("102" in notice for notice in mpirdmd.rdmd(snapshots, 5).notices)
    found = mpirdmd.dmd(open_snapshots(path, time_range=(108, None)), 5).frequency
    np.testing.assert_allclose(np.sort(found[found > 0]), [0.004823, 0.006600], atol=1e-6)


def test_a_mat_file_goes_by_its_content(tmp_path):
    path = write_mat73(tmp_path / "a.mat", {"u": U, "t": TIMES})
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file")
    assert_holds(open_snapshots(path), columns(U), TIMES)
    assert open_snapshots(path)._series[0].field.shape == (4, 5)


@pytest.mark.parametrize(
    ("form", "numbers"),
    [("Img{:05}.npy", range(-3, 3)), ("a-b{}.npy", range(-3, 3)), ("s_{}.npy", range(-12, -6)), ("s-{}.npy", range(6))],
)
def test_frames_before_a_trigger(tmp_path, form, numbers):
    expected = write_steps(tmp_path, [form.format(number) for number in numbers])
    assert_holds(open_snapshots(tmp_path), expected)
    assert_holds(open_snapshots(tmp_path / "*.npy", time="name"), expected, numbers)


def test_a_hyphen_in_another_series_is_no_sign(tmp_path):
    write_steps(tmp_path, [form.format(number) for form in ("p{}.npy", "p-{}.npy") for number in range(3)])
    with pytest.raises(mpirdmd.Error, match="several series"):
        open_snapshots(tmp_path)
