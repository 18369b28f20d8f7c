"""Each gives one message and status 2, alone and on two ranks, and leaves the folder as it was."""

import resource

import h5py
import numpy as np
import pytest
from support import TIMES, run_cli, run_python, slow, waves

import mpirdmd


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, stray = tmp_path_factory.mktemp("bad"), waves()
    stray[150, 17] = np.nan
    arrays = {"w": waves(), "nan": stray, "zeros": 0 * waves(), "one": waves(TIMES[:1]), "large": waves(points=20_000)}
    for name, X in arrays.items():
        with h5py.File(path / f"{name}.h5", "w") as file:
            file["u"], file["time"] = X, TIMES[: X.shape[1]]
    (path / "cut.h5").write_bytes((path / "w.h5").read_bytes()[:50_000])
    (path / "foreign.h5").write_text("time,u\n0,1\n")
    (path / "link.h5").symlink_to("w.h5")
    mpirdmd.rdmd(waves(), 4).save(path / "modes.h5")
    return path


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run absent.h5 -o modes.h5", "absent.h5: there is no such file"),
        ("run cut.h5 -o modes.h5", "truncated"),
        ("run foreign.h5 -o modes.h5", "not an HDF5"),
        ("run w.h5 --field v -o modes.h5", "holds 'time' (61,), 'u'"),
        ("run nan.h5 -o modes.h5", "row 150, snapshot 17"),
        ("run zeros.h5 -o modes.h5", "Every value is zero"),
        ("run one.h5 -o modes.h5", "at least 2 snapshots"),
        ("run w.h5 --svd-rank -3", "a share of the energy"),
        ("run w.h5 --combine ring", "'gather', 'allgather', 'tree'"),
        ("run w.h5 --method exact", "randomized"),
        ("run w.h5 --sketch srht", "no setting sketch"),
        ("run w.h5 --memory 10kB", "This job needs"),
        ("run w.h5 --io mpio", "without MPI"),
        ("run w.h5 --scale u", "FIELD=X"),
        ("run w.h5 -o link.h5", "one of the inputs"),
        ("run w.h5 -o nowhere/modes.h5", "Make that folder"),
        ("run w.h5 -o qb.h5 --save-sketch qb.h5", "a file of its own"),
        ("run w.h5 -o modes.csv", "writes an HDF5 file"),
        ("refit modes.h5", "--save-sketch"),
        ("reconstruct modes.h5 -o modes.h5", "one of the inputs"),
        ("reconstruct modes.h5 --times 0:1e9:1 -o out.h5", "1,000,000 steps"),
        ("export w.h5 -o out.nc", "neither a result nor a sketch"),
        ("plot modes.h5 --frequency 7 9 -o out.png", "No mode passes"),
    ],
)
@pytest.mark.parametrize("ranks", [None, slow(2)])
def test_one_message(folder, command, message, ranks):
    before = contents(folder)
    done = run_cli(*command.split(), status=2, ranks=ranks, cwd=folder)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert message in done.stderr
    assert contents(folder) == before


def test_an_error_on_one_rank_is_one_message(folder):
    done = run_cli("run", "nan.h5", status=2, ranks=2, cwd=folder)
    assert done.stderr.count("\n") == done.stderr.count("row 150, snapshot 17") == 1


@pytest.mark.slow
@pytest.mark.parametrize("limit", [slow(1000), 200_000])
@pytest.mark.parametrize(
    "command",
    [
        "run large.h5 -o modes.h5",
        "run large.h5 --svd-rank 4 --memory 6MB --scratch .",
        "run large.h5 --checkpoint kept",
    ],
)
def test_a_full_disk(folder, tmp_path, limit, command):
    """A limit on the size of files fails a write as a full disk does. MPI must have started before it is set."""
    for name in ("large.h5", "modes.h5"):
        (tmp_path / name).write_bytes((folder / name).read_bytes())
    script = (
        "import resource, sys; from mpi4py import MPI; from mpirdmd.cli.main import main;"
        f"resource.setrlimit({resource.RLIMIT_FSIZE}, ({limit}, {limit})); sys.exit(main())"
    )
    done = run_python("-B", "-c", script, *command.split(), ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert "File too large" in done.stderr
    assert (tmp_path / "modes.h5").read_bytes() == (folder / "modes.h5").read_bytes()
    assert not list(tmp_path.glob("**/*.partial"))


@pytest.mark.slow
def test_many_worlds_of_one_rank(folder):
    alone, arguments = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}, ("run", folder / "w.h5")
    done = run_cli(*arguments, status=2, env=alone)
    assert not done.stdout and "--mpi=" in done.stderr
    assert not run_cli(*arguments, status=2, env={**alone, "SLURM_PROCID": "1"}).stderr
    run_cli(*arguments, "--independent", env=alone)
    run_cli(*arguments, env={"SLURM_NTASKS": "2", "SLURM_PROCID": "0"})
