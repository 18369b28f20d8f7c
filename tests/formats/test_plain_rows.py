"""The C parser gives the bits of Python's float, and a file is read the same without it and without a known header."""

from decimal import Decimal

import numpy as np
import pytest

import mpirdmd
from mpirdmd.formats.text import plain_rows
from mpirdmd.formats.text.header import header_like, read_header
from mpirdmd.formats.text.plain_rows import plain_numbers

needs_c = pytest.mark.skipif(plain_rows.compiled is None, reason="the C parser is not built")


def assert_as_float(words):
    assert plain_numbers(" ".join(words)).tobytes() == np.array([float(word) for word in words]).tobytes()


@needs_c
@pytest.mark.parametrize("form", ["%.7g", "%.6f", "%.15e", "%r", "%+.18E", "%.25g", "%.0f."])
def test_numbers_of_all_sizes(form):
    rng = np.random.default_rng(0)
    assert_as_float([form % x for x in (rng.standard_normal(5000) * 10.0 ** rng.integers(-35, 45, 5000)).tolist()])


@needs_c
def test_numbers_next_to_halfway_between_two_doubles():
    below = np.random.default_rng(1).uniform(1, 1000, 5000).tolist()
    assert_as_float([f"{(Decimal(x) + Decimal(np.nextafter(x, np.inf))) / 2:.18e}" for x in below])
    assert_as_float(["9007199254740993", "18446744073709551617", "-0", ".5", "5e-324", "1e999", "1e-99999", "-inf"])
    assert_as_float(["1e18446744073709551617", "nan", "0." + "0" * 40 + "1e41"])


@needs_c
@pytest.mark.parametrize("delimiter", [None, ",", "\t"])
def test_random_text_is_parsed_as_by_float_or_declined(delimiter):
    rng, accepted = np.random.default_rng(2), 0
    pieces = np.array([*["1", "25", delimiter or " "] * 4, *".e-+ \t\n,x\0é", "nan"], object)
    for _ in range(5000):
        text = "".join(pieces[rng.integers(len(pieces), size=rng.integers(8))])
        lines = [line for line in text.split("\n") if line.strip(" " if delimiter == "\t" else " \t")]
        try:
            rows = [[float(cell) for cell in line.split(delimiter)] for line in lines]
        except ValueError:
            rows = [[]]
        numbers = plain_numbers(text, delimiter, 2)
        assert (numbers is not None) == all(len(row) == 2 for row in rows), repr(text)
        if numbers is not None:
            np.testing.assert_array_equal(numbers, np.ravel(rows))
            accepted += bool(rows)
    assert accepted > 50


HEADERS = {
    "titles": "x y u1 u2",
    "a time in a comment": "# time = {time}\n# x y u1 u2",
    "Tecplot": 'VARIABLES = x y u1 u2\nZONE T="frame {step}" I=3 J=2 F=POINT SOLUTIONTIME={time}',
}


def write_steps(folder, header):
    values = np.random.default_rng(3).standard_normal((8, 6, 2))
    for step, pair in enumerate(values):
        table = np.column_stack([np.tile([0, 1, 2], 2), np.repeat([0, 1], 3), pair])
        titles = header.format(time=f"{0.25 * step:g}", step=5 * step)
        if step == 5:  # this file has its columns the other way round
            table, titles = table[:, [0, 1, 3, 2]], titles.replace("u1 u2", "u2 u1")
        np.savetxt(folder / f"s{step}.dat", table, header=titles, comments="", encoding="utf-8")
    return values[..., 0].T


@pytest.mark.parametrize("has_c", [True, False])
@pytest.mark.parametrize("kind", HEADERS)
def test_a_header_is_reused_only_if_it_fits(tmp_path, monkeypatch, kind, has_c):
    if not has_c:
        monkeypatch.setattr(plain_rows, "compiled", None)
    u1 = write_steps(tmp_path, HEADERS[kind])
    known = read_header(str(tmp_path / "s0.dat"))
    assert [step for step in range(8) if not header_like(str(tmp_path / f"s{step}.dat"), known)] == [5]
    snapshots, found = mpirdmd.open_snapshots(tmp_path / "s*.dat", "u1"), np.empty((6, 8))
    snapshots._series[0].read(range(8), 0, 6, found)
    np.testing.assert_array_equal(found, u1)
    np.testing.assert_array_equal(snapshots.times, np.arange(8) * (1 if kind == "titles" else 0.25))
