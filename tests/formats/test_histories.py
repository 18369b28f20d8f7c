"""One text table with a row for each time: probes, forces and monitors."""

import gzip
import os

import numpy as np
import pytest
from formats.samples import assert_holds, matrix
from formats.table_samples import FLOW, GRID, TIMES, P
from support import TIMES as WAVE_TIMES
from support import assert_waves, waves

import mpirdmd
from mpirdmd import open_snapshots
from mpirdmd.errors import Error, FileError
from mpirdmd.formats.text import file, history


@pytest.fixture(params=["kept whole", "in chunks"])
def either_size(request, monkeypatch):
    if request.param == "in chunks":
        monkeypatch.setattr(file, "_SMALL_BYTES", 0)
        monkeypatch.setattr(history, "_CHUNK_CHARACTERS", 500)


def vector(numbers):
    return f"({' '.join(map(str, numbers))})"


def probes(steps=range(4), cell=lambda values: str(values[2])):
    head = "".join(f"# Probe {i} ({x} {y} 0)\n" for i, (x, y) in enumerate(GRID))
    head += "#       Probe" + "".join(f"{i:14}" for i in range(len(GRID))) + "\n#        Time\n"
    return head + "".join(f"{TIMES[i]:13g}   " + "   ".join(map(cell, FLOW[i])) + "\n" for i in steps)


def test_probes_of_a_vector(tmp_path, either_size):
    (tmp_path / "U").write_text(probes(cell=vector))
    snapshots = open_snapshots(tmp_path / "U")
    assert_holds(snapshots, FLOW.reshape(4, -1).T, TIMES)
    field = snapshots._series[0].field
    assert (field.name, field.shape, field.dims) == ("U", (20, 3), ("point", "component"))
    np.testing.assert_array_equal(field.geometry().coordinates["y"].values, GRID[:, 1])


def test_probes_of_a_restart_that_is_still_running(tmp_path, either_size):
    for start, text in (("0", probes(range(2))), ("0.25", probes(range(1, 4)) + "  1  0.5  -")):
        (tmp_path / start).mkdir()
        (tmp_path / start / "p").write_text(text)
    snapshots = open_snapshots(tmp_path / "*" / "p", "p")
    assert_holds(snapshots, P, TIMES)
    assert any("unfinished" in notice for notice in snapshots._notices)


def test_old_probes_with_one_outside_the_mesh(tmp_path):
    (tmp_path / "T").write_text("# x 0 9\n# y 1 9\n# z 2 9\n# Time\n0.1 300 -1e+300\n0.2 301 -1e+300\n")
    assert_holds(open_snapshots(tmp_path / "T"), np.array([[300, 301], [np.nan, np.nan]]), [0.1, 0.2])


@pytest.mark.parametrize(
    ("head", "form", "field"),
    [
        (
            "# Force\n# CofR : (0 0 0)\n#\n# Time\t(total_x total_y total_z)\t(viscous_x viscous_y viscous_z)",
            "{t}\t{a}\t{b}",
            "viscous",
        ),
        ("# Time \ttotal_x total_y total_z\tviscous_x viscous_y viscous_z", "{t}\t1 2 3\t{bare}", "viscous"),
        (
            "# Forces\n# Time forces(pressure viscous)\tmoments(pressure viscous)",
            "{t}\t({a} {b}) ({a} {a})",
            "forces_viscous",
        ),
        ("# Faces : 20\n# Time\tareaAverage(p)\tareaAverage(U)", "{t}\t7\t{b}", "areaAverage(U)"),
        ('"report"\n"Time Step" "cd etc.."\n("Time Step" "c1" "c2" "c3" "flow-time")', "{step} {bare} {t}", None),
        ('"Physical Time: Physical Time (s)","A Monitor: A (N)","B","C"', "{t},{commas}", None),
        ('"Time_Iter","Inner_Iter",  "Cur_Time" , "CD", "CL", "CMz"', "{step}, 9, {t}, {commas}", "C*"),
        ('TITLE = "history"\nVARIABLES = \\\n"Time","CD","CL","CMz"\nZONE T="a"', "{t}, {commas}", None),
        ("t,x,y,z", "{t},{commas}", None),
        ("time,0.1,0.2,0.3", "{t},{commas}", None),
        (",time,a,b,c", "{step},{t},{commas}", None),
    ],
)
def test_forces_and_monitors(head, form, field, tmp_path):
    def line(i):
        cells = list(map(str, FLOW[i, 0]))
        parts = {"a": vector(FLOW[i, 1]), "b": vector(cells), "bare": " ".join(cells), "commas": ",".join(cells)}
        return form.format(t=TIMES[i], step=i, **parts)

    (tmp_path / "a.dat").write_text("\n".join([head, *map(line, range(4))]) + "\n")
    assert_holds(open_snapshots(tmp_path / "a.dat", field), FLOW[:, 0].T, TIMES)


def wide_table(times=WAVE_TIMES):
    lines = (",".join(map(str, [time, *row])) for time, row in zip(times, waves(points=12).T, strict=True))
    return "time [s]," + ",".join(f"p{i} [Pa]" for i in range(12)) + "\n" + "\n".join(lines) + "\n"


def test_columns_together_or_by_name(tmp_path, either_size):
    text = wide_table().replace(",", ";").replace(".", ",").replace("\n", "\r\n# note\r\n\r\n", 9)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    assert_waves(mpirdmd.rdmd(tmp_path / "a.csv.gz", 4))
    snapshots = open_snapshots(tmp_path / "a.csv.gz", ["p7", "p2"], time_range=(0.5, None), stride=3)
    assert_holds(snapshots, waves(points=12)[[7, 2], 10::3], WAVE_TIMES[10::3])
    assert (snapshots.time_unit, snapshots._series[0].field.units) == ("s", "Pa")


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y"]
)
def test_dates(spelling, tmp_path, either_size):
    dates = (np.datetime64("2020-01-01T00") + np.timedelta64(48, "h") * np.arange(61)).tolist()
    (tmp_path / "a.csv").write_text(wide_table([date.strftime(spelling) for date in dates]).replace("time [s]", "when"))
    snapshots = open_snapshots(tmp_path / "a.csv")
    assert_holds(snapshots, waves(points=12), 2 * np.arange(61))
    assert snapshots.time_unit == "days"


def test_dates_in_doubt(tmp_path):
    (tmp_path / "a.csv").write_text("date,a,b\n01/01/2020,1,2\n01/02/2020,2,3\n01/05/2020,3,5\n")
    with pytest.raises(FileError, match="day and its month"):
        open_snapshots(tmp_path / "a.csv")


def test_the_user_names_the_times_of_a_table_without_titles(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.column_stack([TIMES, P.T]))
    assert_holds(open_snapshots(tmp_path / "a.txt", time="column1"), P, TIMES)


def test_a_bad_cell_is_found_by_its_line(tmp_path, either_size):
    lines = wide_table().split("\n")
    lines[40] += "x"
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(FileError, match=r"a\.csv, line 41: .* 'p11' is no number"):
        matrix(open_snapshots(tmp_path / "a.csv"))


def test_damaged_copies_are_refused_or_change_little(tmp_path, either_size):
    rng, text, expected = np.random.default_rng(0), probes(cell=vector), FLOW.reshape(4, -1).T
    for _ in range(40):
        at = rng.integers(len(text))
        damaged = text[:at] + rng.choice(["", *'\n\t ,;."#()e-7']) + text[at + rng.integers(2) :]
        (tmp_path / "U").write_text(damaged)
        os.utime(tmp_path / "U", (0, 0))  # so that no solver seems to be writing it
        try:
            snapshots = open_snapshots(tmp_path / "U", time="none")
            values = matrix(snapshots)
        except Error as error:
            assert str(tmp_path) in str(error)
        else:
            assert np.isin(values, expected, invert=True).sum() <= 1, damaged


@pytest.mark.parametrize("iterations", [2, 12])
def test_the_last_inner_iteration_of_su2_counts(tmp_path, either_size, iterations):
    lines = ['"Time_Iter","Inner_Iter","Cur_Time",' + ",".join(f'"C{i}"' for i in range(len(P)))]
    for step, time in enumerate(TIMES):
        for inner, error in enumerate(reversed(range(iterations + step))):
            lines.append(",".join(map(str, [step, inner, time, *(P[:, step] + error)])))
    (tmp_path / "history.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    assert_holds(open_snapshots(tmp_path / "history.csv"), P, TIMES)


def test_the_iterations_of_a_steady_run_of_su2_all_count(tmp_path):
    header, table = "Time_Iter,Inner_Iter,a,b,c", np.c_[np.zeros(4), np.arange(4), P[:3].T]
    np.savetxt(tmp_path / "history.csv", table, delimiter=",", header=header, comments="", encoding="utf-8")
    for time in ("Inner_Iter", "none"):
        assert_holds(open_snapshots(tmp_path / "history.csv", time=time), P[:3])


def write_nek_history(path, places=GRID, lines=slice(None)):
    table = np.c_[np.repeat(TIMES, len(GRID)), FLOW.reshape(-1, 3)][lines]
    with open(path, "w", encoding="utf-8") as stream:
        np.savetxt(stream, places, header=f"{len(GRID)} ! number of points", comments="")
        np.savetxt(stream, table, "%15.7E", "")
    return path


@pytest.mark.parametrize("places", [GRID, np.c_[GRID, np.zeros(len(GRID))]])
def test_history_points_of_nek5000(tmp_path, places):
    path = write_nek_history(tmp_path / "eddy.his", places)
    assert_holds(open_snapshots(path, "Pressure"), P, TIMES)
    snapshots = open_snapshots(path, "Velocity")
    assert_holds(snapshots, FLOW[..., :2].reshape(len(TIMES), -1).T, TIMES)
    np.testing.assert_array_equal(snapshots._series[0].field.geometry().coordinates["y"].values, GRID[:, 1])


def test_unfinished_steps_among_history_points(tmp_path):
    snapshots = open_snapshots(write_nek_history(tmp_path / "a.his", lines=slice(-3)), "Pressure")
    assert_holds(snapshots, P[:, :-1])
    assert "a.his is unfinished" in " ".join(snapshots._notices)
    with pytest.raises(FileError, match="line 42: the 20 rows from here on should have one time"):
        open_snapshots(write_nek_history(tmp_path / "b.his", lines=np.r_[:25, 40:80]), "Pressure")
