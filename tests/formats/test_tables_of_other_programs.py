"""Tables as in-house codes, pandas and COMSOL write them, where a header looks like data or numbers touch."""

import numpy as np
import pytest
from formats.samples import assert_holds, matrix
from formats.table_samples import FLOW, GRID, TIMES, P, rows, write_series

from mpirdmd import FileError, InputError, open_snapshots

SERIES = {
    "the grid's sizes first": (lambda i: "5 4 1\n" + rows(i, "{x} {y} {p}"), "column3"),
    "the sizes and the time first": (lambda i: f"5 4 {TIMES[i]}\n\n" + rows(i, "{x} {y} {p}"), "column3"),
    "numbers that touch": (lambda i: "x y u p\n" + rows(i, "{x:11.4E}{y:11.4E}{u:11.4E}{p:11.4E}"), "p"),
    "numbered titles": (lambda i: "# 1:x 2:y 3:p\n" + rows(i, "{x} {y} {p}"), "p"),
    "titles numbered in brackets": (lambda i: "# [1]=x [2]=y [3]=p\n" + rows(i, "{x} {y} {p}"), "p"),
    "units after a stroke": (lambda i: "x/mm,y/mm,p\n" + rows(i, "{x},{y},{p}"), None),
    "units in one file": (lambda i: "x,y,p\n" + "-,-,-\n" * (i == 2) + rows(i, "{x},{y},{p}"), "p"),
}


@pytest.mark.parametrize("kind", SERIES)
def test_a_file_for_each_step(tmp_path, kind):
    text, field = SERIES[kind]
    snapshots = open_snapshots(write_series(tmp_path, text), field)
    assert snapshots._series[0].field.shape == (4, 5)
    np.testing.assert_array_equal(matrix(snapshots), P)


def test_a_first_point_of_whole_numbers_is_a_row(tmp_path):
    paths = write_series(tmp_path, lambda i: "2 3 4\n" + rows(i, "{x} {y} {p}"))
    np.testing.assert_array_equal(matrix(open_snapshots(paths, "column3")), np.vstack([np.full(4, 4), P]))


def test_a_stated_time_with_the_exponent_of_fortran(tmp_path):
    paths = write_series(tmp_path, lambda i: f"# time = {10 * TIMES[i]}D-01\nx y p\n" + rows(i, "{x} {y} {p}"))
    np.testing.assert_allclose(open_snapshots(paths).times, TIMES)


def write_table(path, header, table, delimiter=","):
    path.write_text("\n".join([header, *(delimiter.join(map(str, row)) for row in table)]) + "\n", encoding="utf-8")
    return path


@pytest.mark.parametrize("corner", ["", "probe", "time"])
def test_times_above_named_rows_are_no_data(tmp_path, corner):
    named = [[f"probe {i}", *row] for i, row in enumerate(P.T)]
    path = write_table(tmp_path / "a.csv", ",".join([corner, *map(str, 0.25 * np.arange(len(P)))]), named)
    np.testing.assert_array_equal(matrix(open_snapshots(path, time_axis=1)), P.T)


def test_the_parts_of_a_date_are_no_data(tmp_path):
    dated = [[2020, month + 1, *row] for month, row in enumerate(P[:3].T)]
    path = write_table(tmp_path / "a.csv", "Year,Month,nao,soi,pdo", dated)
    np.testing.assert_array_equal(matrix(open_snapshots(path, time_axis=0)), P[:3])


def test_the_solvers_step_is_no_signal(tmp_path):
    table = np.c_[np.arange(4), TIMES, np.full(4, 0.25), P[:3].T]
    np.testing.assert_array_equal(matrix(open_snapshots(write_table(tmp_path / "a", "it,t,dt,dT,p,q", table))), P[:3])


def test_monitors_that_each_have_a_column_of_times(tmp_path):
    header = ",".join(f'"{name} Monitor: Physical Time (s)","{name} Monitor: Force (N)"' for name in ("Lift", "Drag"))
    snapshots = open_snapshots(write_table(tmp_path / "a.csv", header, np.c_[TIMES, P[0], TIMES, P[1]]))
    np.testing.assert_array_equal(matrix(snapshots), P[:2])
    np.testing.assert_array_equal(snapshots.times, TIMES)


def test_a_column_for_each_time_from_comsol(tmp_path):
    header = "% Model: a.mph\n% x     y     " + " ".join(f"p (Pa) @ t={time}" for time in (0, 2, 4, 6))
    snapshots = open_snapshots(write_table(tmp_path / "a.txt", header, np.c_[GRID, P], "  "), "p*")
    np.testing.assert_array_equal(matrix(snapshots), P)
    np.testing.assert_array_equal(snapshots.times, [0, 2, 4, 6])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ('"u" "p"', '"{0}" {1} {2}'),
        ('"u","p"', '"{0}",{1},{2}'),
        ("u\tp", "{0}\t{1}\t{2}"),
        (" u p", "{0} {1} {2}"),
    ],
)
def test_row_names_that_have_no_title(tmp_path, header, form):
    def text(step):
        return "\n".join([header, *(form.format(i + 1, u, p) for i, (u, _, p) in enumerate(FLOW[step]))]) + "\n"

    np.testing.assert_array_equal(matrix(open_snapshots(write_series(tmp_path, text), "p")), P)


def test_a_decimal_comma_is_no_sign_of_row_names(tmp_path):
    paths = write_series(tmp_path, lambda step: "x,p\n" + "".join(f"{i},{step},5\n" for i in range(9)))
    with pytest.raises(FileError, match="put decimal commas in quotes"):
        open_snapshots(paths)


@pytest.mark.parametrize("line", ["# t = {t}", "# step {i} time {t}", "Solution at t={t}", "# step = {i}, time = {t}"])
@pytest.mark.parametrize("width", [2, 3, 4])
def test_a_stated_time_with_a_word_for_each_column_is_no_header(tmp_path, line, width):
    table = np.tile(FLOW, 2)[..., :width]
    texts = ["".join(" ".join(map(str, row)) + "\n" for row in step) for step in table]
    snapshots = open_snapshots(write_series(tmp_path, lambda i: f"{line.format(i=i, t=TIMES[i])}\n{texts[i]}"))
    assert_holds(snapshots, table.reshape(len(TIMES), -1).T, TIMES)


@pytest.mark.parametrize("are_names", [True, False])
def test_rows_are_matched_by_names_but_not_by_remarks(tmp_path, are_names):
    def text(step):
        order = np.random.default_rng(step).permutation(len(P))
        labelled = [(f"tap {i}", i) for i in order] if are_names else [(f"ok {i % 2}", n) for n, i in enumerate(order)]
        return "label,p\n" + "".join(f"{label},{P[i, step]}\n" for label, i in labelled)

    first = np.random.default_rng(0).permutation(len(P)) if are_names else slice(None)
    np.testing.assert_array_equal(matrix(open_snapshots(write_series(tmp_path, text))), P[first])


@pytest.mark.parametrize("form", [" ({u:.6e}{p:+.6e}j)", "{u}{p:+}i,{v}{p:+}i"])
def test_complex_numbers_are_not_read_as_real_ones(tmp_path, form):
    with pytest.raises(FileError, match="line 1: it has complex numbers"):
        open_snapshots(write_series(tmp_path, lambda i: rows(i, form)))


def test_plots_of_fluent(tmp_path):
    header = '(title "Static Pressure")\n(labels "Position" "Static Pressure")\n\n((xy/key/label "axis")\n'
    paths = write_series(tmp_path, lambda i: header + "".join(f"{-x}\t{p}\n" for x, p in enumerate(P[:, i])) + ")\n")
    np.testing.assert_array_equal(matrix(open_snapshots(paths, "Static Pressure")), P[::-1])


def test_tecplot_zones_without_times_that_repeat_in_pairs(tmp_path):
    halves = [rows(i, "{x} {y} {p}", half) for i in range(len(TIMES)) for half in (slice(10), slice(10, 20))]
    text = "VARIABLES = x y p\n" + "".join(f"ZONE I=5 J=2\n{half}" for half in halves)
    assert_holds(open_snapshots(write_series(tmp_path, lambda _: text, steps=[0])), P)


@pytest.mark.parametrize("name", ["It", "I_t", "IT"])
def test_an_intensity_is_no_step(tmp_path, name):
    paths = write_series(tmp_path, lambda i: f"x,y,{name}\n" + rows(i, "{x},{y},{p}"))
    np.testing.assert_array_equal(matrix(open_snapshots(paths)), P)


def test_a_plot_over_time_from_paraview(tmp_path):
    header = '"avg(U (0))","avg(U (1))","avg(U (Magnitude))","avg(X)","avg(Y)","avg(vtkOriginalPointIds)","N","Time"'
    path = write_table(tmp_path / "a.csv", header, np.c_[P[:3].T, np.ones((4, 4)), TIMES])
    assert_holds(open_snapshots(path), P[:2], TIMES)


@pytest.mark.parametrize("header", [",a,b,c", ",0,1,2"])
@pytest.mark.parametrize(
    ("form", "seconds", "options"),
    [
        ("{}.5", 0.5, {"time_axis": 0}),
        ("{}", 0, {"time": "column1"}),
        ("0 days 00:01:0{}.250000", 60.25, {}),
        ("2024-01-05 00:00:0{}", None, {}),
    ],
)
def test_times_in_an_index_without_a_name(tmp_path, header, form, seconds, options):
    steps = np.array([0, 2, 4, 8])
    table = [[form.format(step), *row] for step, row in zip(steps, P[:3].T, strict=True)]
    snapshots = open_snapshots(write_table(tmp_path / "a.csv", header, table), **options)
    np.testing.assert_array_equal(matrix(snapshots), P[:3])
    times = snapshots.times
    np.testing.assert_allclose((times - times[0]) / (times[1] - times[0]), steps / 2)
    assert seconds is None or times[0] == seconds


def test_one_probe_after_the_other(tmp_path):
    values = np.random.default_rng(0).random((3, 12))
    table = [[probe, 0.5 * step, value] for (probe, step), value in np.ndenumerate(values)]
    assert_holds(open_snapshots(write_table(tmp_path / "a.csv", "probe,time,p", table)), values, 0.5 * np.arange(12))
    with pytest.raises(InputError, match="a column called probe"):
        open_snapshots(write_table(tmp_path / "b.csv", "tap,time,p", table))
