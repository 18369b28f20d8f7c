"""Tables as in-house codes, pandas and COMSOL write them, where a header looks like data or numbers touch."""

import numpy as np
import pytest
from formats.samples import matrix
from formats.table_samples import GRID, TIMES, P, rows, write_series

from mpirdmd import open_snapshots

SERIES = {
    "the grid's sizes first": (lambda i: "5 4 1\n" + rows(i, "{x} {y} {p}"), "column3"),
    "the sizes and the time first": (lambda i: f"5 4 {TIMES[i]}\n\n" + rows(i, "{x} {y} {p}"), "column3"),
    "numbers that touch": (lambda i: "x y u p\n" + rows(i, "{x:11.4E}{y:11.4E}{u:11.4E}{p:11.4E}"), "p"),
    "numbered titles": (lambda i: "# 1:x 2:y 3:p\n" + rows(i, "{x} {y} {p}"), "p"),
    "titles numbered in brackets": (lambda i: "# [1]=x [2]=y [3]=p\n" + rows(i, "{x} {y} {p}"), "p"),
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
