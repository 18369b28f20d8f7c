"""Text tables with a file for each step: the programs' layouts, their points, and the ways in which they are saved."""

import bz2
import gzip
import lzma
import re

import meshio
import numpy as np
import pytest
from formats.samples import assert_holds, matrix
from formats.table_samples import GRID, PROGRAMS, QUADS, TIMES, P, U, X, Y, plain, rows, wrapped, write_series
from support import dense_dmd, distance, run_cli, shared, slow, waves

import mpirdmd
from mpirdmd import open_snapshots
from mpirdmd.errors import AmbiguityError, Error, FileError, InputError
from mpirdmd.formats.detect import open_file


def field_of(snapshots):
    return snapshots._series[0].field


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_program(program, tmp_path):
    name, text, field, expected, units, timed = PROGRAMS[program]
    snapshots = open_snapshots(write_series(tmp_path, text, name), field)
    assert_holds(snapshots, expected, TIMES if timed else None)
    assert field_of(snapshots).units == units
    assert not snapshots._notices
    assert timed is None or (snapshots.time_unit != "snapshot") == timed
    if program != "OpenFOAM set":
        coordinates = field_of(snapshots).geometry().coordinates
        assert field_of(snapshots).dims[:2] == ("y", "x")
        np.testing.assert_array_equal(coordinates["x"].values, X)
        np.testing.assert_array_equal(coordinates["y"].values, Y)


@pytest.mark.parametrize(
    ("titles", "fields"),
    [
        ("U[m/s],x,y,index", {"U": "m/s"}),
        ("U (m/s),T(K),max(p),Cp [-]", {"U": "m/s", "T": "K", "max(p)": "", "Cp": ""}),
        ("x,y,Z,k", {"Z": "", "k": ""}),
        ("i,j,k,dp/dx (Pa/m)", {"dp_dx": "Pa/m"}),
        ("lon,lat,z,row", {"z": ""}),
        ("x,y,z,id", {"z": ""}),
        ("x,U [m/s]:0,U [m/s]:1,Density_1", {"U": "m/s", "Density_1": ""}),
        ("x,U,U_x,U_y", {"U": "", "U_x": "", "U_y": ""}),
        ("Position[X] (m),Position[Y] (m),c (W/(m K)),X (m)", {"c": "W/(m K)", "X": "m"}),
    ],
)
def test_which_columns_are_fields(titles, fields, tmp_path):
    (path,) = write_series(tmp_path, lambda i: titles + "\n" + rows(i, "{x},{y},{p},{n}"), steps=[0])
    table = open_file(str(path))
    assert {name: table.variable(name).units for name in table.names() if name != "data"} == fields


def test_the_only_field_needs_no_name_and_a_component_has_one(tmp_path):
    paths = write_series(tmp_path, lambda i: ",x,y,U:0,U:1\n" + rows(i, "{n},{x},{y},{u},{p}"))
    assert open_snapshots(paths).fields == ("U",)
    assert_holds(open_snapshots(paths, "U:1"), P)
    with pytest.raises(AmbiguityError, match=r"'p'.*'u'"):
        open_snapshots(write_series(tmp_path, plain))


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def below_the_header(lines):
    return lambda text: text.replace("\n", "\n" + lines, 1)


def german(text):
    return text.replace(",", ";").replace(".", ",")


SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows code page": lambda text: ("Température à 20 °C\n" + text).encode("cp1252"),
    "Japanese code page": lambda text: ("# 圧力\n" + text).encode("shift_jis"),
    "CR": lambda text: text.replace("\n", "\r"),
    "CR CR LF": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "DOS's end of file": lambda text: text + "\x1a",
    "gzip": lambda text: gzip.compress(german(text).encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "bars": lambda text: text.replace(",", " | "),
    "decimal commas": lambda text: "sep=;\n" + german(text),
    "decimal commas and blanks": lambda text: german(text).replace(";", "  "),
    "decimal commas in quotes": each_line(lambda line: '"' + german(line).replace(";", '","') + '"'),
    "quotes": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "trailing cells": each_line(lambda line: line + ",,"),
    "trailing cells in some rows": lambda text: re.sub(r"(?m)(?<=[2-5])$", ",", text),
    "a blank first column": each_line(lambda line: "," + line),
    "several tabs": lambda text: text.replace(",", "\t").replace("\n", "\n\t").replace("]\t", "]\t\t"),
    "blank lines": lambda text: "\n \n" + text.replace("\n", "\n\n,,,\n", 3) + ",,,\n\n",
    "titles": lambda text: "Run 7,,,\nby A, B, C, and D\n2024\nRe,100,,\n" + text,
    "settings": lambda text: "".join(f"option {i},{i}\n" for i in range(30)) + text,
    "comments": lambda text: "# a, b, c, d\n% e\n" + text.replace("\n", "\n#1,2,3,4\n", 4) + "// end\n",
    "a header in a comment": lambda text: "# one two three four\n# " + text,
    "a footer": lambda text: text + "\nExported by the laboratory\n",
    "a repeated header": lambda text: text.replace("\n0.0,2.0", "\nx [m],y [m],p [Pa],u [m/s]\n0.0,2.0"),
    "a row of units": lambda text: "x,y,p,u\nm,m,Pa,m/s\n" + text.split("\n", 1)[1],
    "units in brackets": lambda text: "x,y,p,u\n[m],[m],[Pa],\n" + text.split("\n", 1)[1],
    "a column of text": each_line(lambda line: '"wall, lower #1",' + line),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "other order of columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("respelled", [range(4), slow([2])], ids=["all", "one"])
def test_ways_of_saving(spelling, respelled, tmp_path):
    paths = write_series(tmp_path, lambda i: SPELLINGS[spelling](plain(i)) if i in respelled else plain(i))
    snapshots = open_snapshots(paths, ["p", "u"])
    assert_holds(snapshots, np.vstack([P, U]))
    assert (field_of(snapshots).shape, field_of(snapshots).units) == ((4, 5), "Pa")


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (";", ["1.234,5", "1.234", "2,5"], [1234.5, 1234, 2.5]),
        (",", ['"1,234.5"', '"1,234"', "2.5"], [1234.5, 1234, 2.5]),
        (";", ["1,234", "2,345", "3,456"], [1.234, 2.345, 3.456]),
        (";", ["1\u202f234,5", "1'234,5", "1 234,5"], [1234.5] * 3),
        (",", ["1.5D+2", "1.5-100", "+.5"], [150, 1.5e-100, 0.5]),
        (",", ["", "#N/A", "-nan(ind)"], [np.nan] * 3),
        ("\t", ["1.5", "", "-1.#IND"], [1.5, np.nan, np.nan]),
    ],
)
def test_spellings_of_numbers(delimiter, cells, expected, tmp_path):
    text = f"p{delimiter}x\n" + "".join(f"{cell}{delimiter}{i}\n" for i, cell in enumerate([*cells, 7]))
    np.testing.assert_array_equal(matrix(open_snapshots(write_series(tmp_path, lambda _: text)))[:3, 0], expected)


def test_one_column_with_decimal_commas(tmp_path):
    assert_holds(open_snapshots(write_series(tmp_path, lambda i: "p\n" + german(rows(i, "{p}")))), P)


def with_line(number, line):
    return lambda text: "\n".join(line if i == number else old for i, old in enumerate(text.split("\n"), 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_line(17, "0.0,4.5,1.2.3,4"), r"line 17: '1\.2\.3' in the column 'p' is no number"),
        (with_line(2, "0.0,1.0,oops,4"), "line 2: 'oops' in the column 'p'"),
        (with_line(2, "0.0,1.0"), "line 2: it has 2 cells"),
        (with_line(19, "1.0,4.5,1,5,4"), "line 19: it has 5 cells"),
        (lambda text: text + "Total,,1.5,2.5\n", "line 22: the row 'Total'"),
        (lambda text: text[: text.rindex(",")], "line 21: it has 3 cells.*cut short"),
        (lambda text: text.replace(".", ","), "line 1: it has 4 titles, but line 2 has 8 cells"),
        (lambda text: "x\ty\tp\n" + "1\t2\t1,234\n" * 20, "line 2: the mark in '1,234' may set off thousands"),
        (lambda text: text[: text.rindex("2.0,4.5")], "has 19 rows, and .*s0.csv has 20"),
        (lambda text: gzip.compress(text.encode())[:-30], "ended before"),
    ],
)
def test_doubt_names_the_file_and_the_line(change, message, tmp_path):
    paths = write_series(tmp_path, lambda i: change(plain(i)) if i == 1 else plain(i))
    with pytest.raises(FileError, match=rf"s1\.csv.*{message}"):
        matrix(open_snapshots(paths, "p"))


CLOUD = np.random.default_rng(1).random((20, 2)).round(7)


def cloud(step, order=slice(None), points=CLOUD, ids=None, digits=".7f"):
    columns = zip(points[order], P[order, step], np.arange(20)[order], strict=True)
    lines = (f"{x:{digits}},{y:{digits}},{p}" + f",{n}" * bool(ids) for (x, y), p, n in columns)
    return "x,y,p" + f",{ids}" * bool(ids) + "\n" + "\n".join(lines) + "\n"


def shuffled(step):
    return np.random.default_rng(step).permutation(20) if step else np.arange(20)


def test_a_cloud_keeps_the_order_of_the_first_file(tmp_path):
    snapshots = open_snapshots(write_series(tmp_path, lambda i: cloud(i, shuffled(i), digits=f".{7 - i % 2}f")))
    assert_holds(snapshots, P)
    np.testing.assert_array_equal(field_of(snapshots).geometry().coordinates["y"].values, CLOUD[:, 1])
    assert not snapshots._reading_notices()


def test_a_grid_in_any_order_and_with_rounding(tmp_path):
    noisy = GRID + 1e-9 * CLOUD
    snapshots = open_snapshots(write_series(tmp_path, lambda i: cloud(i, shuffled(i + 1), noisy, digits=".12f")))
    assert_holds(snapshots, P)
    assert field_of(snapshots).shape == (4, 5)


def test_rows_without_coordinates_are_matched_by_their_numbers(tmp_path):
    assert_holds(open_snapshots(write_series(tmp_path, lambda i: "node,p\n" + rows(i, "{n},{p}", shuffled(i)))), P)


def test_close_points_that_change_places(tmp_path):
    points = np.vstack([CLOUD[:19], CLOUD[18] + 1e-7])
    swapped = [*range(18), 19, 18]
    assert_holds(open_snapshots(write_series(tmp_path, lambda i: cloud(i, swapped if i else slice(None), points))), P)


def test_rows_at_one_place_cannot_change_their_order(tmp_path):
    points = np.vstack([CLOUD[:19], CLOUD[:1]])
    assert_holds(open_snapshots(write_series(tmp_path, lambda i: cloud(i, points=points))), P)
    assert_holds(open_snapshots(write_series(tmp_path, lambda i: cloud(i, shuffled(i), points, "PointID"))), P)
    with pytest.raises(InputError, match="several have the same coordinates"):
        matrix(open_snapshots(write_series(tmp_path, lambda i: cloud(i, shuffled(i), points))))


def test_points_that_move(tmp_path):
    snapshots = open_snapshots(write_series(tmp_path, lambda i: cloud(i, shuffled(i), CLOUD + i, "PointID")))
    assert_holds(snapshots, P)
    assert re.search(r"coordinates of .*s1.csv differ", "".join(mpirdmd.dmd(snapshots, 2).notices))
    with pytest.raises(InputError, match=r"rows of .*s1.csv cannot be matched"):
        matrix(open_snapshots(write_series(tmp_path, lambda i: cloud(i, points=CLOUD + i))))


def test_invalid_vectors_are_missing(tmp_path):
    def text(step):
        return "x,y,u,isValid\n" + rows(step, "{x},{y},{u},{n}")

    assert_holds(open_snapshots(write_series(tmp_path, text)), np.vstack([np.full(4, np.nan), U[1:]]))


def test_stated_times_order_the_files(tmp_path):
    paths = write_series(tmp_path, lambda i: f"# Time: 12:30:01\n# time = {TIMES[3 - i]} s\n" + plain(3 - i))
    snapshots = open_snapshots(paths, "p")
    assert_holds(snapshots, P, TIMES)
    assert snapshots.time_unit == "s"


def test_matrices_without_titles(tmp_path):
    paths = write_series(tmp_path, lambda i: wrapped(P[:, i], 5))
    assert_holds(open_snapshots(paths), P)
    np.savetxt(tmp_path / "all.txt", P)
    assert_holds(open_snapshots(tmp_path / "all.txt", time_axis=1), P)
    with pytest.raises(AmbiguityError, match="which axis"):
        open_snapshots(tmp_path / "all.txt")


def test_all_steps_in_one_table(tmp_path):
    (tmp_path / "a.csv").write_text("t,x,y,p\n" + "".join(rows(i, "{t},{x},{y},{p}", shuffled(i)) for i in range(4)))
    assert_holds(open_snapshots(tmp_path / "a.csv"), P, TIMES)
    by_point = (rows(i, "{t},{x},{y},{p}", [n]) for n in range(20) for i in range(4))
    (tmp_path / "b.csv").write_text("t,x,y,p\n" + "".join(by_point))
    assert_holds(open_snapshots(tmp_path / "b.csv"), P, TIMES)


def test_tecplot_zones_as_steps_with_shared_coordinates(tmp_path):
    text = (
        f"VARIABLES = x y p\nZONE I=5 J=4 DATAPACKING=BLOCK SOLUTIONTIME=0\n{wrapped(GRID.T.ravel())}{wrapped(P[:, 0])}"
    )
    for i in (1, 2, 3):
        text += f'TEXT X=1, Y=2, T="a"\nZONE I=5 J=4 F=BLOCK VARSHARELIST=([1-2]=1) SOLUTIONTIME={TIMES[i]}\n'
        text += "# a comment\n" + wrapped(P[:, i])
    (tmp_path / "a.dat").write_text(text)
    assert_holds(open_snapshots(tmp_path / "a.dat"), P, TIMES)
    (tmp_path / "b.dat").write_text(re.sub(r"SOLUTIONTIME=\S+", "", text))
    assert_holds(open_snapshots(tmp_path / "b.dat"), P)


def test_tecplot_curvilinear_grid_with_values_in_cells(tmp_path):
    def text(step):
        head = 'VARIABLES="x" "y" "z" "p" "c"\nZONE I=5,J=4,DATAPACKING=BLOCK,VARLOCATION=([5]=CELLCENTERED)\n'
        return f"{head}{wrapped(GRID.sum(axis=1))}{wrapped(GRID[:, 1])}20*0.5\n{wrapped([*P[:, step], *U[:12, step]])}"

    snapshots = open_snapshots(write_series(tmp_path, text, "s{}.dat"), ["p", "c"])
    assert_holds(snapshots, np.vstack([P, U[:12]]))
    on_nodes, in_cells = (series.field for series in snapshots._series)
    np.testing.assert_array_equal(on_nodes.geometry().coordinates["x"].values, X + Y[:, None])
    np.testing.assert_allclose(in_cells.geometry().coordinates["y"].values[:, 0], (Y[1:] + Y[:-1]) / 2)


def test_tecplot_elements_as_meshio_writes_them(tmp_path):
    quads = np.array(QUADS) - 1
    for i in range(4):
        mesh = meshio.Mesh(GRID, [("quad", quads)], point_data={"p": P[:, i]}, cell_data={"c": [U[:12, i]]})
        meshio.write(tmp_path / f"s{i}.dat", mesh, "tecplot")
    snapshots = open_snapshots(tmp_path / "s*.dat", ["c", "p"])
    assert_holds(snapshots, np.vstack([U[:12], P]))
    np.testing.assert_array_equal(field_of(snapshots).geometry().mesh.arrays["connectivity"], quads.ravel())
    areas = open_file(str(tmp_path / "s0.dat")).volumes(snapshots._field_series[0].first_segment.variable)
    np.testing.assert_allclose(areas, np.outer(np.diff(Y), np.diff(X)).ravel())


def test_tecplot_zones_of_one_step_are_joined(tmp_path):
    def text(step):
        halves = (rows(step, "{x} {y} {p}", slice(start, start + 10)) for start in (0, 10))
        return "VARIABLES=x,y,p\n" + "".join(f"ZONE I=5, J=2\n{half}" for half in halves) + "ZONE I=2\n0 0 0\n1 1 1\n"

    snapshots = open_snapshots(write_series(tmp_path, text, "s{}.dat"))
    assert_holds(snapshots, P)
    assert field_of(snapshots).geometry().mesh.arrays["connectivity"][16:20].tolist() == [10, 11, 16, 15]


def test_a_tecplot_zone_that_is_cut_short(tmp_path):
    (tmp_path / "a.dat").write_text("VARIABLES=x,y,p\nZONE I=5, J=5\n" + rows(0, "{x} {y} {p}"))
    with pytest.raises(FileError, match=r"a\.dat, line 1: the zone .* needs 75 numbers, but has 60"):
        open_snapshots(tmp_path / "a.dat")


@pytest.mark.parametrize("program", PROGRAMS)
def test_damaged_copies_are_refused_or_change_little(program, tmp_path):
    """One changed byte may change the number that it is in. It may not shift the others, or cause another error."""
    name, text, field, expected, *_ = PROGRAMS[program]
    paths, rng = write_series(tmp_path, text, name, range(3)), np.random.default_rng(0)
    for _ in range(12):
        step = rng.integers(2)
        content = bytearray(text(step).encode())
        at = rng.integers(len(content))
        if rng.random() < 0.2:
            del content[at:]
        else:
            content[at : at + rng.integers(2)] = rng.choice([b"", *(bytes([c]) for c in b'\n\t ,;."#(e-7\0\xff')])
        paths[step].write_bytes(content)
        try:
            snapshots = open_snapshots(paths, field, time="none")
            if snapshots.shape[1] == 3 and not snapshots._notices:
                values, wanted = matrix(snapshots)[:, step], expected[:, step]
                assert len(values) == len(wanted) and np.isin(wanted, values, invert=True).sum() <= 1, bytes(content)
        except Error as error:
            assert str(tmp_path) in str(error)
        paths[step].write_text(text(step))


def test_the_public_series_from_paraview():
    paths = sorted(shared("paraview_csv").glob("*.csv"))
    result = mpirdmd.dmd(paths, 3, fields="U")
    eigs, _ = dense_dmd(np.stack([np.loadtxt(p, delimiter=",", skiprows=1)[:, :3].ravel() for p in paths], axis=1), 3)
    assert distance(result.eigs, eigs) < 1e-9
    assert np.abs(result.frequency).max() == pytest.approx(0.025929, abs=1e-6)


@pytest.mark.parametrize("on_grid", [slow(True), False], ids=["grid", "cloud"])
def test_from_the_command_line_to_an_export(on_grid, tmp_path):
    pyvista = pytest.importorskip("pyvista")
    points, W = GRID if on_grid else CLOUD, waves(0.05 * np.arange(12), points=20)
    for i, snapshot in enumerate(W.T):
        table = np.column_stack([points, snapshot, np.full(20, 0.05 * i)])[shuffled(i)]
        np.savetxt(tmp_path / f"s{i}.csv", table, delimiter=",", header="x [mm],y [mm],p [Pa],t [s]", comments="")
    run_cli("run", "s*.csv", "--svd-rank", 4, "-o", "modes.h5", cwd=tmp_path)
    run_cli("export", "modes.h5", "-o", "modes.vtkhdf", cwd=tmp_path)
    result = mpirdmd.load(tmp_path / "modes.h5")
    np.testing.assert_allclose(result.frequency, [1, -1, 2.5, -2.5], atol=1e-8)
    exported = pyvista.read(tmp_path / "modes.vtkhdf")
    np.testing.assert_allclose(np.unique(exported.points[:, :2], axis=0), np.unique(points, axis=0), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("era5", b"GRIB\0\0\0\2" + bytes(50), "GRIB.*cdo"),
        ("a.plt", b"#!TDV112\1\0\0\0", "binary Tecplot.*ASCII"),
        ("a.xlsx", b"PK\3\4" + bytes(50), "spreadsheet.*CSV"),
        ("a.zip", b"PK\3\4" + bytes(50), "archive.*Unpack"),
        ("a.nc.gz", gzip.compress(b"CDF\1" + bytes(50), mtime=0), "gzip.*Unpack"),
        ("a.csv", b"<!DOCTYPE html>\n1,2\n", "web page"),
        ("a.dat", b"\x80\4\x95" + bytes(9), "pickle"),
        ("p", b"/* a banner */\nFoamFile\n{\n}\n3\n(\n1\n2\n3\n)\n", "OpenFOAM case.*folder"),
        ("a.msh", b"$MeshFormat\n2.2 0 8\n", "mesh of Gmsh"),
        ("restart.dat", np.array([535532, 4, 9], "<i4").tobytes(), "SU2.*CSV"),
        ("B1.vc7", bytes(50), "DaVis"),
        ("fort.11", b"\0\0\0\x10" + bytes(16) + b"\0\0\0\x10", "Fortran's unformatted records, big-endian"),
        ("u.raw", np.arange(1.0, 11).tobytes(), "raw binary.*20 of float32 or 10 of float64"),
        ("notes.txt", b"Dear reader,\nthe data are elsewhere.\n", "begins 'Dear reader,'.*no rows of numbers"),
    ],
)
def test_a_file_that_is_not_read_is_named_for_what_it_is(name, content, advice, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(FileError, match=f"{name}: .*{advice}"):
        open_snapshots(tmp_path / name)


def test_random_dialects_give_the_numbers_that_were_written(tmp_path):
    rng = np.random.default_rng(0)

    def pick(*options):
        return options[rng.integers(len(options))]

    for _ in range(120):
        delimiter, mark, form = pick(",", ";", "\t", " ", ", ", "   "), pick(".", ","), pick(".4f", ".5e", ".0f")
        quote = '"' if mark in delimiter else pick("", "", '"')
        numbers = [[format(v, form) for v in row] for row in 50 * rng.standard_normal((pick(2, 7, 30), pick(1, 2, 4)))]
        label, names = pick([], ["name"]), list("abcd"[: len(numbers[0])])
        table = [[*label, "x", *(name + pick("", " [m/s]", "(Pa)") for name in names)]]
        table += [[*label, str(i), *(cell.replace(".", mark) for cell in row)] for i, row in enumerate(numbers)]
        lines = pick([], ["My run"], ["# a b c"], [f"Re{delimiter}100"], ["Date: 2024-01-05", ""], ["3"])
        end = pick("", delimiter)
        lines += [delimiter.join(quote + cell + quote for cell in row) + end for row in table]
        text = pick("\n", "\r\n").join(lines) + pick("", "\n", "\n\n")
        (tmp_path / "a.txt").write_bytes(text.encode(pick("utf-8", "utf-8-sig", "utf-16")))
        opened = open_file(str(tmp_path / "a.txt"))
        found = [opened.variable(name).values() for name in names]
        np.testing.assert_array_equal(found, np.array(numbers, float).T, text)


def test_a_temperature_called_t_and_a_row_of_totals(tmp_path):
    assert_holds(open_snapshots(write_series(tmp_path, lambda i: "x,y,t\n" + rows(i, "{x},{y},{p}"))), P)
    paths = write_series(tmp_path, lambda i: "part,x,p\n" + rows(i, "wall,{n},{p}") + "Total,190,3.5\n")
    with pytest.raises(FileError, match="line 22: the row 'Total'"):
        open_snapshots(paths)


def test_zero_vectors_of_davis_get_a_notice(tmp_path):
    head = '#DaVis 8.1.6 2D-vector 32 4 5 "position" "mm" "position" "mm" "velocity" "m/s"\n'
    snapshots = open_snapshots(write_series(tmp_path, lambda i: head + rows(i, "{x}\t{y}\t{n}\t-0")), "u")
    assert "1 vectors of" in snapshots._notices[0]


def test_the_newest_file_is_left_out_while_it_is_written(tmp_path, monkeypatch):
    paths = write_series(tmp_path, lambda i: plain(i)[: -10 if i == 3 else None])
    monkeypatch.setattr("time.sleep", lambda _: paths[3].write_text(plain(3)))  # a stand-in for the solver
    snapshots = open_snapshots(paths, "p")
    assert_holds(snapshots, P[:, :3])
    assert "s3.csv" in snapshots._notices[0]
