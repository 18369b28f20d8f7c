"""Every rank writes its own rows of an export, wherever those begin and end."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import mpirdmd
from mpirdmd.exports import filling

# The environment with a cluster's MPI has only the core's dependencies.
pv, xr = pytest.importorskip("pyvista"), pytest.importorskip("xarray")
from results.export_samples import SAMPLES, blocks_of, check_modes, check_snapshot, on_grid, result_of  # noqa: E402

pytestmark = pytest.mark.mpi


def spread(parts, comm, chunk_bytes=300):
    """The ranks' shares are uneven, and they and the chunks end in the middle of points. Of four, one has no rows."""
    total = sum(field.size for field, _ in parts)
    ends = [0, *[total // 2 + 1, total - 2, total - 2][: comm.size - 1], total]
    result = result_of(parts, comm, slice(ends[comm.rank], ends[comm.rank + 1]))
    result._context = replace(result._context, basis=replace(result._context.basis, chunk_bytes=chunk_bytes))
    return result


@pytest.mark.parametrize("sample", SAMPLES)
def test_the_values_are_where_they_belong(comm, folder, sample):
    result = spread(SAMPLES[sample](), comm)
    names = ["modes.xdmf", "modes.vtkhdf", "modes.vtu"][: 2 if sample == "two grids" else 3]
    for name in [*names, "modes.nc"]:
        mpirdmd.export(result, folder / name, by_frequency=True)
    result.save_reconstruction(folder / "flow.xdmf", [0.7])
    assert not list(folder.glob(".*"))
    if comm.rank == 0:
        for block in (block for name in names for block in blocks_of(pv.read(folder / name))):
            check_modes(sample, block)
        for block in blocks_of(pv.read(folder / "flow.xdmf")):
            check_snapshot(sample, block, 0.7)
        with xr.open_dataset(folder / "modes.nc") as read:
            for field, shape in SAMPLES[sample]():
                np.testing.assert_allclose(read[f"{field.name}_phase"][0], np.angle(shape), atol=1e-9)


@pytest.mark.parametrize("sample", ["x first", "polyhedra"])
def test_only_rank_0_writes_where_the_nodes_must_not_share_a_file(comm, folder, sample, monkeypatch):
    monkeypatch.setattr(filling, "may_write_side_by_side", lambda path, communicator: False)
    if comm.rank:
        monkeypatch.setattr(filling, "write_at", None)
    mpirdmd.export(spread(SAMPLES[sample](), comm, 3000), folder / "modes.xdmf", by_frequency=True)
    if comm.rank == 0:
        check_modes(sample, *blocks_of(pv.read(folder / "modes.xdmf")))


@pytest.mark.parametrize("sample", ["x first", "a volume"])
def test_one_ranks_failure_stops_all_and_keeps_the_earlier_file(comm, folder, sample, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    result = spread(SAMPLES[sample](), comm)
    mpirdmd.export(result, folder / "modes.xdmf")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    if comm.rank == comm.size - 1:
        monkeypatch.setattr(filling, "write_at", full)
    with pytest.raises(mpirdmd.FileError, match=r"modes\.xdmf: No space left"):
        mpirdmd.export(result, folder / "modes.xdmf", by_frequency=True)
    comm.barrier()
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_ranks_that_ask_for_different_things_are_refused(comm, folder):
    if comm.size == 1:
        pytest.skip("needs several ranks")
    result = spread(SAMPLES["an image"](), comm)
    with pytest.raises(mpirdmd.InputError, match="disagree on the arrays"):
        mpirdmd.export(result, folder / "modes.xdmf", by_frequency=comm.rank == 1)
    with pytest.raises(mpirdmd.InputError, match="one of the fields"):
        mpirdmd.export(result, folder / "modes.xdmf", fields="v" if comm.rank == 1 else "u")


def test_one_rank_alone_can_write_the_table_or_a_loaded_result(comm, folder):
    result = spread(SAMPLES["polyhedra"](), comm)
    result.save(folder / "modes.h5")
    if comm.rank == comm.size - 1:
        mpirdmd.export(result, folder / "table.csv")
        assert len((folder / "table.csv").read_text().splitlines()) == 3
        mpirdmd.export(mpirdmd.load(folder / "modes.h5", MPI.COMM_SELF), folder / "modes.xdmf", by_frequency=True)
        check_modes("polyhedra", *blocks_of(pv.read(folder / "modes.xdmf")))


def test_ranks_that_hold_a_field_each_can_export_their_own(comm, folder):
    parts = [on_grid({"x": np.arange(6) + rank}, f"u{rank}") for rank in range(comm.size)]
    result = result_of(parts, comm, slice(6 * comm.rank, 6 * comm.rank + 6))
    mpirdmd.export(result, folder / f"{comm.rank}.xdmf", fields=f"u{comm.rank}")
    read = pv.read(folder / f"{comm.rank}.xdmf")
    np.testing.assert_array_equal(read[f"u{comm.rank}_mode0_real"], result.modes[:, 0].real)


def test_the_one_rank_that_holds_a_field_need_not_be_joined_by_the_others(comm, folder):
    result = result_of([on_grid({"x": np.arange(6)})], comm, slice(6 * (comm.rank > 0), 6))
    if comm.rank == 0:
        mpirdmd.export(result, folder / "alone.xdmf")
    mpirdmd.export(result, folder / "all.xdmf")
    comm.barrier()
    for name in ("alone.xdmf", "all.xdmf"):
        assert pv.read(folder / name)["u_mode0_real"].shape == (6,)
