"""Text tables give one answer on any number of ranks, and each of their rows is parsed once in the whole job."""

import numpy as np
import pytest
from support import TIMES, assert_waves, waves

import mpirdmd
from mpirdmd.errors import FileError
from mpirdmd.formats.text import file, history
from mpirdmd.formats.text.rows import RowParser

pytestmark = pytest.mark.mpi


@pytest.fixture
def parsed_rows(comm, monkeypatch):
    """A function that counts the rows that have been parsed on all ranks."""
    counts, parse = [], RowParser.parse

    def counting(*arguments):
        rows = parse(*arguments)
        counts.append(len(rows.numbers))
        return rows

    monkeypatch.setattr(RowParser, "parse", counting)
    return lambda: comm.allreduce(sum(counts))


def write_steps(comm, folder, points):
    """Write a cloud with the fields u and v and a column of weights, with the rows of each file in another order."""
    W, cloud = waves(points=points), np.random.default_rng(0).random((points, 2))
    for i in range(comm.rank, len(TIMES), comm.size):
        table = np.column_stack([np.full(points, TIMES[i]), cloud, W[:, i], 2 * W[::-1, i], 1 + cloud[:, 0]])
        order = np.random.default_rng(i).permutation(points) if i else slice(None)
        lines = "%.3f,%.6f,%.6f,%.9f,%.9f,%.3f\n" * points % tuple(table[order].ravel())
        (folder / f"s{i}.csv").write_text("time,x,y,u,v,area\n" + lines)
    comm.barrier()
    return np.vstack([W, 2 * W[::-1]])


def test_each_file_is_parsed_once(comm, folder, parsed_rows):
    points = 3000
    X, kept = write_steps(comm, folder, points), folder / "checkpoint"
    jobs = [
        (mpirdmd.rdmd, {}),
        (mpirdmd.rdmd, {"blocks": 5, "power_iters": 2, "weights": "area"}),
        (mpirdmd.rdmd, {"memory": "6MB", "checkpoint": kept}),
        (mpirdmd.dmd, {"memory": "6MB"}),
        (mpirdmd.cdmd, {"sketch": "leverage"}),
    ]
    for done, (method, settings) in enumerate(jobs, 1):
        result = method(folder / "s*.csv", 4, fields=["u", "v"], **settings)
        result.save(folder / f"modes{done}.h5")
        assert parsed_rows() == done * points * len(TIMES), (method, settings)
        assert_waves(result, 1e-6)
        np.testing.assert_allclose(result.reconstruct(), X[result.rows.start : result.rows.stop], atol=1e-6)


@pytest.mark.parametrize("in_chunks", [False, True])
def test_each_row_of_a_history_is_parsed_once(comm, folder, parsed_rows, monkeypatch, in_chunks):
    if in_chunks:
        monkeypatch.setattr(file, "_SMALL_BYTES", 0)
        monkeypatch.setattr(history, "_CHUNK_CHARACTERS", 20_000)
    if comm.rank == 0:
        titles = "time," + ",".join(f"p{i}" for i in range(200))
        np.savetxt(folder / "probes.csv", np.column_stack([TIMES, waves().T]), delimiter=",", header=titles)
    comm.barrier()
    assert_waves(mpirdmd.rdmd(folder / "probes.csv", 4, blocks=3))
    assert_waves(mpirdmd.dmd(folder / "probes.csv", 4, fields=["p3", "p50", "p71", "p1??"]))
    assert parsed_rows() == 2 * len(TIMES)


def test_a_bad_line_stops_every_rank(comm, folder):
    write_steps(comm, folder, 20)
    if comm.rank == 0:
        with open(folder / "s50.csv", "a") as damaged:
            damaged.write("2.5,0.1,0.2,what,4,1\n")
    comm.barrier()
    with pytest.raises(FileError, match=r"s50\.csv, line 22: 'what'"):
        mpirdmd.rdmd(folder / "s*.csv", 4, fields="u")
