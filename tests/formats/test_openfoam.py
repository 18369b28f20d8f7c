"""Collated OpenFOAM, cell volumes, moving meshes, and cases that are still being written."""

import gzip
import shutil
import tracemalloc

import numpy as np
import pytest
from formats import mesh_samples
from formats.samples import TIMES, assert_holds, columns, foam_file, matrix, values, write_foam_case, write_foam_mesh

import mpirdmd
from mpirdmd import FileError, InputError, open_snapshots
from mpirdmd.formats.openfoam import lists, mesh
from mpirdmd.model.fields import TENSOR_DIAGONAL_FIRST

pytest.importorskip("vtkmodules")
EDGES = np.array([0, 1, 3, 6, 10, 15.0])
U = values(6, 5, 3)


def volumes_of(snapshots):
    return snapshots._point_values("volume", 0)(0, snapshots.shape[0])[::3]


@pytest.mark.parametrize("form", ["ascii", "in_two_groups", "decomposed_first"])
def test_what_openfoam_wrote_collated_equals_what_it_reconstructed(tmp_path, form):
    mesh_samples.solver_output(tmp_path)
    whole, collated = (open_snapshots(tmp_path / name, "U") for name in ("reconstructed", form))
    assert (collated._summary[0], collated._notices) == ("format: OpenFOAM, collated in 4", [])
    first, second = (case._series[0].field.geometry().mesh.positions() for case in (whole, collated))
    cells = np.linalg.norm(second[:, None] - first, axis=2).argmin(axis=1)
    assert sorted(cells) == list(range(60))
    np.testing.assert_allclose(matrix(collated).reshape(60, 3, 3), matrix(whole).reshape(60, 3, 3)[cells], atol=1e-12)
    its_own = matrix(open_snapshots(tmp_path / "reconstructed", "V"))[:, 0]  # of cells with warped faces
    np.testing.assert_allclose(volumes_of(collated), its_own[cells], rtol=1e-10)


@pytest.mark.parametrize(
    ("style", "binary", "groups"),
    [("first block", 0, None), ("outer", 1, [range(2), range(2, 3)]), ("entries", 1, None)],
)
def test_the_collated_layouts_of_other_releases(tmp_path, style, binary, groups):
    path = write_foam_case(tmp_path, U, EDGES, [1, 3], binary)
    mesh_samples.collate(tmp_path, groups, style)
    snapshots = open_snapshots(path)
    assert_holds(snapshots, columns(U), TIMES)
    np.testing.assert_allclose(volumes_of(snapshots), np.diff(EDGES))
    np.testing.assert_allclose(
        snapshots._series[0].field.geometry().mesh.positions()[:, 0], EDGES[1:] - np.diff(EDGES) / 2
    )
    lost = sorted(tmp_path.glob("processors*/2/U"))[-1]
    lost.write_bytes(lost.read_bytes()[:-90])
    with pytest.raises(FileError, match="/2/U"):
        matrix(open_snapshots(path))


@pytest.mark.parametrize("form", ["ascii", "binary", "gzip", "decomposed", "collated"])
def test_a_time_that_is_still_being_written(tmp_path, form):
    cuts = [1, 3] if form in ("decomposed", "collated") else None
    path = write_foam_case(tmp_path, U, EDGES, cuts, form == "binary", "U.gz" if form == "gzip" else "U")
    if form == "collated":
        mesh_samples.collate(tmp_path)
    last = sorted(tmp_path.glob("**/2.75/U*"))[-1]
    content = last.read_bytes()
    for length in (len(content) - 90, 60, 0, None):
        last.unlink() if length is None else last.write_bytes(content[:length])
        snapshots = open_snapshots(path)
        assert_holds(snapshots, columns(U[:5]), TIMES[:5])
        assert len(snapshots._notices) == 1 and "2.75" in snapshots._notices[0]


def test_later_times_in_another_form_are_noticed(tmp_path):
    write_foam_case(tmp_path, U, EDGES, [2])
    write_foam_case(tmp_path, U[:4], EDGES)
    for time in ("1.5", "1.75", "2"):
        shutil.rmtree(tmp_path / "processor0" / time)
    assert "from 2.5 to 2.75" in open_snapshots(tmp_path)._notices[0]


@pytest.mark.parametrize("cuts", [None, [2]])
@pytest.mark.parametrize("stretches", [(1, 1, 1, 1, 1), (1.1, 1.2, 1.3, 1.2, 1)])
def test_a_mesh_that_moves_is_noticed_even_if_it_comes_back(tmp_path, cuts, stretches):
    case = tmp_path / "case"
    write_foam_case(case, U, EDGES, cuts)
    for time, stretch in zip(TIMES[1:], stretches, strict=True):
        for name, edges in (
            {"processor0": EDGES[:3], "processor1": stretch * EDGES[2:]}.items() if cuts else [("", stretch * EDGES)]
        ):
            write_foam_mesh(tmp_path, edges)
            (folder := case / name / f"{time:g}" / "polyMesh").mkdir()
            shutil.copy(tmp_path / "constant" / "polyMesh" / "points", folder)
    snapshots = open_snapshots(case)
    assert ["moves" in notice for notice in snapshots._notices] == [True] * (max(stretches) > 1)
    np.testing.assert_allclose(volumes_of(snapshots), np.diff(EDGES))
    assert snapshots._series[0].field.geometry().mesh.arrays["points"].max() == 15


def start_with(case, value):
    body = f'speed 2;\nhalf #eval{{ $speed/4 }};\nquoted #eval "1 + 2";\ninternalField uniform {value};'
    foam_file(case / "0" / "U", "volVectorField", body.encode())
    return matrix(open_snapshots(case, "U"))[:3, 0]


def test_expressions_are_evaluated_or_refused(tmp_path):
    write_foam_case(tmp_path, U, EDGES)
    for value, expected in [
        ('(#eval{ 3*$speed } #eval "1/2" $half)', [6, 0.5, 0.5]),
        ("#eval{ -$speed*vector(cos(degToRad(60)), sqrt(4), pi()) }", [-1, -4, -2 * np.pi]),
        ("($quoted ${{ pow($speed, 3) }} ${speed})", [3, 8, 2]),
    ]:
        np.testing.assert_allclose(start_with(tmp_path, value), expected)
    for word in ("#eval{ rand() }", "#eval{ 1/0 }", '#calc "1/2"', "#eval{ 2^3 }", "$unknown", "1,5", "3x", ""):
        with pytest.raises(InputError, match=r"0/U.*time_range"):
            start_with(tmp_path, f"(1 2 {word})")


def test_a_symmetric_tensor_keeps_its_order_in_a_result(tmp_path):
    write_foam_mesh(tmp_path, EDGES)
    stress = values(6, 5, 6)
    for time, step in zip(TIMES, stress, strict=True):
        body = b"internalField nonuniform List<symmTensor> 5(" + step.tobytes() + b");"
        foam_file(tmp_path / f"{time:g}" / "R", "volSymmTensorField", body, binary=True)
    snapshots = open_snapshots(tmp_path)
    assert_holds(snapshots, columns(stress))
    mpirdmd.dmd(snapshots, 2).save(tmp_path / "modes.h5")
    field = mpirdmd.load(tmp_path / "modes.h5")._context.whole_field("R")[0]
    assert field.geometry().tensor_order(TENSOR_DIAGONAL_FIRST) == [0, 3, 5, 1, 4, 2]


@pytest.mark.parametrize("seed", range(4))
def test_text_is_read_alike_in_parts_of_any_size(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(lists, "_TEXT_BYTES", int(rng.integers(70, 200)))
    monkeypatch.setattr(mesh, "_BATCH", int(rng.integers(1, 30)))
    edges, data = np.cumsum(rng.random(41)), values(3, 40, 3)
    path = write_foam_case(tmp_path, data, edges)
    for file in [*tmp_path.glob("*/U"), *tmp_path.glob("constant/polyMesh/*")]:
        head, rule, body = file.read_bytes().partition(b"// * * //\n")
        body = body.replace(b")\n(", [b")\r\n(", b") (", b") // (1 2);\n(", b")("][seed])
        file.unlink()
        if seed % 2:
            file.with_suffix(".gz").write_bytes(gzip.compress(head + rule + body))
        else:
            file.write_bytes(head + rule + body)
    snapshots = open_snapshots(path)
    assert_holds(snapshots, columns(data))
    np.testing.assert_allclose(snapshots._point_values("volume", 0)(31, 100), np.repeat(np.diff(edges), 3)[31:100])


@pytest.mark.slow
def test_volumes_do_not_take_the_mesh_into_memory(tmp_path):
    cells = 150_000
    edges = np.arange(cells + 1) ** 1.1
    mesh_samples.write_binary_foam_case(tmp_path, values(2, cells), [0, 1], edges)
    read = open_snapshots(tmp_path)._point_values("volume", 0)
    tracemalloc.start()
    volumes = read(1000, cells)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(volumes, np.diff(edges)[1000:], rtol=1e-7)
    assert peak < sum(file.stat().st_size for file in tmp_path.glob("constant/polyMesh/*")) / 3
