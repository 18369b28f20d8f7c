"""What goes wrong on one rank is raised on all, and the communicator still works afterwards."""

import numpy as np
import pytest
from support import assert_waves, waves

import mpirdmd
from mpirdmd.results import writing

pytestmark = pytest.mark.mpi


@pytest.fixture
def X(comm):
    own = np.array_split(waves(), comm.size)[comm.rank]
    yield own
    assert_waves(mpirdmd.rdmd(own, 4, dt=0.05))


@pytest.fixture
def last(comm):
    return comm.rank == comm.size - 1


@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
@pytest.mark.parametrize("blocks", [1, 5])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_stray_value(comm, function, blocks, value):
    whole = waves()
    whole[150, 17] = value
    with pytest.raises(mpirdmd.InputError, match="row 150, snapshot 17"):
        function(np.array_split(whole, comm.size)[comm.rank], 4, blocks=blocks)


@pytest.mark.mpi(min_size=2)
def test_ranks_that_disagree(X, last):
    with pytest.raises(mpirdmd.InputError, match="number of snapshots"):
        mpirdmd.rdmd(X[:, last:], 4)
    with pytest.raises(mpirdmd.InputError, match="disagree on svd_rank"):
        mpirdmd.rdmd(X, 4 + last)
    with pytest.raises(mpirdmd.InputError, match="disagree on weights"):
        mpirdmd.rdmd(X, 4, weights=np.ones(len(X)) if last else None)
    with pytest.raises(mpirdmd.InputError, match="disagree on times"):
        mpirdmd.rdmd(X, 4, times=np.arange(61) + last)


def test_bad_input_on_one_rank(X, last):
    with pytest.raises(mpirdmd.InputError, match="seed"):
        mpirdmd.rdmd(X, 4, seed=-1 if last else 0)
    with pytest.raises(mpirdmd.InputError, match="matrix"):
        mpirdmd.rdmd(X[0] if last else X, 4)
    with pytest.raises(mpirdmd.InputError, match="not negative"):
        mpirdmd.rdmd(X, 4, weights=np.full(len(X), -1 if last else 1), blocks=3)


@pytest.mark.parametrize("blocks", [1, 3, 12])
def test_a_reader_that_fails_on_one_rank(X, last, blocks):
    class Failing:
        shape, dtype, ndim = X.shape, X.dtype, 2

        def __getitem__(self, index):
            if last and X[index].size:
                raise OSError("the disk is on fire")
            return X[index]

    with pytest.raises(mpirdmd.Error, match="on fire"):
        mpirdmd.rdmd(Failing(), 4, blocks=blocks)


def test_a_write_that_fails_on_one_rank_leaves_the_earlier_result(comm, X, last, folder, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    mpirdmd.rdmd(X, 2).save(folder / "modes.h5")
    if last:
        monkeypatch.setattr(writing.TallDataset, "chunks", lambda *_: map(full, [0]))
    with pytest.raises(mpirdmd.FileError, match="No space left"):
        mpirdmd.rdmd(X, 4).save(folder / "modes.h5")
    comm.barrier()
    assert [path.name for path in folder.iterdir()] == ["modes.h5"]
    assert len(mpirdmd.load(folder / "modes.h5").eigs) == 2


def test_a_missing_file(folder):
    with pytest.raises(OSError, match=r"absent\.h5"):
        mpirdmd.open_snapshots(folder / "absent.h5")


@pytest.mark.mpi(min_size=2)
def test_a_stream_adds_without_communicating_and_tells_all_of_a_fault(comm, X, last):
    stream = mpirdmd.Stream(4)
    for turn in range(comm.size):  # a collective inside add would hang here
        for snapshot in X.T if turn == comm.rank else ():
            stream.add(snapshot)
        comm.barrier()
    assert len(stream.dmd().eigs) == 4
    stream.add(X[:, 0] * (np.nan if last else 1))
    with pytest.raises(mpirdmd.InputError, match="snapshot 61"):
        stream.dmd()


@pytest.mark.mpi(min_size=2)
def test_ranks_that_save_different_things(comm, X, last, tmp_path):
    result, path = mpirdmd.rdmd(X, 4), comm.bcast(tmp_path) / "out.h5"
    with pytest.raises(mpirdmd.InputError, match="disagree on the chosen modes"):
        result.select(2 * last).save(path)
    with pytest.raises(mpirdmd.InputError, match=r"disagree on times: rank \d has 2 from 0 to 1 .* has 2 from 0 to 2 "):
        result.save_reconstruction(path, [0, 1 + last])
    assert not path.exists()


@pytest.mark.mpi(min_size=2)
def test_own_rows_are_not_taken_for_the_whole_array(comm):
    with pytest.raises(mpirdmd.InputError, match="own rows"):
        mpirdmd.open_snapshots(np.split(waves(points=120), comm.size)[comm.rank], time_axis=1)
