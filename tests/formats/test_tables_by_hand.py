"""Tables as people name and lay them out themselves, where a wrong reading would pass for a result."""

import numpy as np
import pytest
from formats.samples import assert_holds, matrix, values

from mpirdmd import open_snapshots
from mpirdmd.errors import InputError
from mpirdmd.formats.text import file as text_file

Y, X = np.mgrid[0:3, 0:4].reshape(2, -1) / 2
P, Q = values(12, 4), values(12, 4, seed=1)
TIMES = 0.25 * np.arange(1, 5)


def series(folder, header, columns=lambda i: [X, Y, P[:, i]], shuffle=False, footer="", suffix="csv"):
    for i, time in enumerate(TIMES):
        table = np.column_stack(columns(i))
        table = np.random.default_rng(i).permutation(table) if shuffle and i else table
        titles = header.format(time=time)
        np.savetxt(folder / f"s{i}.{suffix}", table, "%.17g", ",", header=titles, footer=footer, comments="")
    return folder / "s*"


def history(folder, header, times, data):
    lines = [",".join([time, *map(str, row)]) for time, row in zip(times, data.T, strict=True)]
    (folder / "log.csv").write_text("\n".join([header, *lines, ""]))
    return folder / "log.csv"


@pytest.mark.parametrize(
    "axes", ["x/D,y/D", "xc,yc", "PosX,PosY", "x*,y*", "X Location (m),Y Location (m)", "x_cm,y_cm", '"x",\t"y"']
)
def test_coordinates_by_other_names_match_the_rows(axes, tmp_path):
    assert_holds(open_snapshots(series(tmp_path, f"{axes},p", shuffle=True)), P)


def test_one_name_like_a_coordinate_is_a_field(tmp_path):
    assert_holds(open_snapshots(series(tmp_path, "a,Y_H,y+"), "y+"), P)


@pytest.mark.parametrize("axes", ["r,theta", "i,j", ",b"])
def test_rows_that_nothing_known_identifies_must_keep_their_order(axes, tmp_path):
    assert_holds(open_snapshots(series(tmp_path, f"{axes},p"), "p"), P)
    with pytest.raises(InputError, match=r"s1\.csv seem to be in another order"):
        matrix(open_snapshots(series(tmp_path, f"{axes},p", shuffle=True), "p"))


def test_a_travelling_wave_is_read_although_it_repeats_its_values(tmp_path):
    wave = np.column_stack([np.roll(P[:, 0], i) for i in range(4)])
    assert_holds(open_snapshots(series(tmp_path, "u,v", lambda i: [wave[:, i], Q[:, i]]), "u"), wave)


def test_moving_points_in_map_coordinates_are_not_taken_in_the_stored_order(tmp_path):
    paths = series(tmp_path, "x,y,p", lambda i: [5e5 + X + 0.7 * i, 4e6 + Y, P[:, i]], shuffle=True)
    with pytest.raises(InputError, match="cannot be matched"):
        matrix(open_snapshots(paths))


@pytest.mark.parametrize("name", ["I", "J", "NO", "rho*u"])
def test_a_field_with_the_name_of_a_counter_or_a_pattern(name, tmp_path):
    assert_holds(open_snapshots(series(tmp_path, f"x,y,{name}")), P)


@pytest.mark.parametrize(
    ("titles", "field"), [("Ux,Uy", "U"), ("U.x,U.y", "U"), ("U(0),U(1)", "U"), ("vel-x,vel-y", "vel"), ("p1,p2", "p*")]
)
def test_columns_that_go_together(titles, field, tmp_path):
    paths = series(tmp_path, f"x,y,{titles}", lambda i: [X, Y, P[:, i], Q[:, i]])
    assert_holds(open_snapshots(paths, field), np.stack([P, Q], axis=1).reshape(24, 4))


@pytest.mark.parametrize(
    ("header", "is_time"),
    [
        ("# Time {time}\nx,y,p", True),
        ("# iteration = 7  time = {time}\nx,y,p", True),
        ("# Solution at t = {time}\nx,y,p", True),
        ('"Time","{time}"\nx,y,p', True),
        ("% x,y,p (Pa) @ t={time}", True),
        ("# CPU time: {time}\nx,y,p", False),
        ("# delta t = {time}\nx,y,p", False),
        ("# time {time} of 14\nx,y,p", False),
    ],
)
def test_times_that_a_line_states(header, is_time, tmp_path):
    assert_holds(open_snapshots(series(tmp_path, header), "p"), P, TIMES if is_time else np.arange(4))


def test_the_faces_below_the_points_of_cfd_post_are_no_rows(tmp_path):
    paths = series(tmp_path, "[Data]\nX [ m ], Y [ m ], Pressure [ Pa ]", footer="\n[Faces]\n0, 1, 4\n1, 2, 5")
    assert_holds(open_snapshots(paths), P)


def test_a_sampled_set_whose_name_has_no_field(tmp_path):
    assert_holds(open_snapshots(series(tmp_path, "", lambda i: [np.arange(12), P[:, i]], suffix="xy")), P)


@pytest.mark.parametrize(
    "header", ["time,p,p,p", "time,p (1),p (2),p (3)", "Zeit [s],CO,NO,O2", "Elapsed Time,I,V,P", "Time - s,a,b,c"]
)
def test_no_signal_is_lost(header, tmp_path):
    assert_holds(open_snapshots(history(tmp_path, header, map(str, TIMES), P[:3])), P[:3], TIMES)


@pytest.mark.parametrize("small_bytes", [0, 1 << 20], ids=["in chunks", "kept whole"])
@pytest.mark.parametrize("with_dates", [False, True])
def test_times_of_day_across_midnight(with_dates, small_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(text_file, "_SMALL_BYTES", small_bytes)
    stamps = ["2024-02-29,23:59:58", "2024-02-29,23:59:59", "2024-03-01,00:00:00", "2024-03-01,00:00:02"]
    header = "Date," * with_dates + "Time," + ",".join("abcdefghlmno")
    snapshots = open_snapshots(history(tmp_path, header, [stamp[11 * (not with_dates) :] for stamp in stamps], P))
    assert_holds(snapshots, P)
    np.testing.assert_allclose(np.diff(snapshots.times), [1, 1, 2], rtol=1e-6)


def test_times_under_an_unknown_title_get_a_notice(tmp_path):
    path = history(tmp_path, "T,a,b,c,d", map(str, np.arange(12) / 10), P.T)
    assert "'T'" in open_snapshots(path, time_axis=0)._notices[0]
    assert_holds(open_snapshots(path, time="T"), P.T, np.arange(12) / 10)
