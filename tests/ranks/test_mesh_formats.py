"""Formats with meshes on several ranks, weighted by their volumes, against a dense DMD."""

import numpy as np
import pytest
from formats import mesh_samples as write
from formats import samples
from support import dense_dmd, distance, waves

import mpirdmd
from mpirdmd.formats.vtk import data as vtk_data
from mpirdmd.reading import weighting

pytest.importorskip("vtkmodules")
pytestmark = pytest.mark.mpi
EDGES = np.cumsum(1 + np.arange(14) % 5) * 1.0
POINTS, CELLS = write.box_row(EDGES)
TIMES = samples.TIMES
LUMPED = np.repeat(np.convolve(np.diff(EDGES), [1, 1]) / 8, 4)


def noisy(*shape):
    return waves(TIMES / 5, np.prod(shape), noise=0.2).T.reshape(len(TIMES), *shape)


def collated(folder):
    samples.write_foam_case(folder, noisy(13, 3), EDGES, [2, 3, 9], binary=True)
    write.collate(folder)
    return folder


SHARES = np.convolve(np.diff(np.linspace(0, 1, 3) ** 2), [0.5, 0.5])  # of a Nek element's points along one axis
CASES = {
    "collated": (collated, "U", noisy(13, 3), np.repeat(np.diff(EDGES), 3)),
    "xdmf": (
        lambda to: write.write_xdmf(to / "a.xdmf", noisy(56, 3), TIMES, POINTS, CELLS),
        "u",
        noisy(56, 3),
        LUMPED.repeat(3),
    ),
    "nek": (
        lambda to: write.write_nek(to, {"P": noisy(13, 27)}, TIMES, EDGES, files=2, shuffle=True),
        "Pressure",
        noisy(13, 27),
        np.einsum("e,k,j,i->ekji", np.diff(EDGES), SHARES, SHARES, SHARES).ravel(),
    ),
    "vtkhdf": (lambda to: write.write_vtkhdf(to / "a.vtkhdf", noisy(56), TIMES, EDGES, [4]), "p", noisy(56), LUMPED),
}


@pytest.mark.parametrize("kind", CASES)
def test_volume_weights_give_the_dense_answer(comm, folder, kind, monkeypatch):
    writer, field, data, volumes = CASES[kind]
    monkeypatch.setattr(weighting, "_MOST_HELD_ROWS", 20)  # so that the larger cases use a scratch file
    measured, measure = [], vtk_data.volumes
    monkeypatch.setattr(
        vtk_data, "volumes", lambda grid, at: measured.append(grid.GetNumberOfCells()) or measure(grid, at)
    )
    path = comm.bcast(writer(folder) if comm.rank == 0 else None)
    result = mpirdmd.rdmd(mpirdmd.open_snapshots(path, field), 3, weights="volume", blocks=3)
    assert distance(result.eigs, dense_dmd(np.sqrt(volumes)[:, None] * samples.columns(data), 3)[0]) < 1e-9
    if kind == "vtkhdf":
        assert measured == ([4, 9] if comm.rank == 0 else [])


def test_a_damaged_mesh_stops_every_rank(comm, folder):
    if comm.rank == 0:
        samples.write_foam_case(folder, noisy(13, 3), EDGES, [11])
        (points := folder / "processor1/constant/polyMesh/points").write_bytes(points.read_bytes()[:-60])
    comm.barrier()
    with pytest.raises(mpirdmd.FileError, match="processor1/constant/polyMesh"):
        mpirdmd.rdmd(mpirdmd.open_snapshots(folder), 3)
