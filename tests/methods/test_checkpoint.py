"""Real signals, which the last rank sends to itself at a chosen point of the work."""

import os

import h5py
import numpy as np
import pytest
from support import TIMES, run_cli, run_python, slow, waves

import mpirdmd

STOPPED = """
import itertools, os, signal, sys
from mpi4py import MPI
from mpirdmd.cli.main import main
from mpirdmd.methods import passes
from mpirdmd.results import writing

module, name = {"sketch": (passes, "sketch_block"), "write": (writing, "write_at")}[sys.argv[1]]
original, calls = getattr(module, name), itertools.count()
def stopping(*arguments, **keywords):
    if next(calls) == 3 and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        os.kill(os.getpid(), getattr(signal, sys.argv[2]))
    return original(*arguments, **keywords)
setattr(module, name, stopping)
sys.exit(main(sys.argv[3:]))
"""
COMMAND = ["run", "in.h5", "--svd-rank", 6, "--checkpoint", "kept", "-o", "modes.h5"]
X = waves(points=9000, noise=0.1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("in.h5", "w") as file:
        file["u"], file["time"] = X, TIMES
    return tmp_path


def assert_same(result, expected):
    np.testing.assert_allclose(result.eigs, expected.eigs, atol=1e-11)
    np.testing.assert_allclose(result.modes, expected.modes, atol=1e-11)


@pytest.mark.parametrize("signal", ["SIGTERM", slow("SIGKILL")])
@pytest.mark.parametrize(("phase", "least"), [("sketch", 3), slow("write", 16)])
def test_the_same_command_resumes_on_other_ranks(folder, phase, least, signal):
    mpirdmd.rdmd(X, 2).save("modes.h5")
    earlier = (folder / "modes.h5").read_bytes()
    assert run_python("-c", STOPPED, phase, signal, *COMMAND, ranks=2).returncode != 0
    assert (folder / "modes.h5").read_bytes() == earlier

    notice = run_cli(*COMMAND, ranks=3).stderr
    assert int(notice.split(" of 16 blocks")[0].split()[-1]) in range(least, least + 9)
    assert_same(mpirdmd.load("modes.h5"), mpirdmd.rdmd("in.h5", 6, blocks=16))
    assert sorted(os.listdir()) == ["in.h5", "kept", "modes.h5"]


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:-999] + bytes(999)])
def test_a_half_written_block_is_redone(folder, damage):
    expected = mpirdmd.rdmd("in.h5", 6, blocks=4, checkpoint="kept")
    piece = next(folder.glob("kept/*block2*"))
    piece.write_bytes(damage(piece.read_bytes()))
    result = mpirdmd.rdmd("in.h5", 6, blocks=4, checkpoint="kept")
    assert "3 of 4 blocks" in result.notices[0]
    assert_same(result, expected)


def test_with_a_half_written_manifest_all_is_redone(folder):
    mpirdmd.rdmd(X + 1, 6, blocks=4, checkpoint="kept")
    next(folder.glob("kept/*.json")).write_text('{"format')
    assert_same(mpirdmd.rdmd(X, 6, blocks=4, checkpoint="kept"), mpirdmd.rdmd(X, 6, blocks=4))


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"svd_rank": 5}, {"blocks": 3}, {"weights": np.arange(9000)}, {"data": X[::-1]}]
)
def test_other_settings_are_refused(change):
    settings = {"data": X, "svd_rank": 6, "blocks": 4, "checkpoint": "kept"}
    mpirdmd.rdmd(**settings)
    with pytest.raises(mpirdmd.InputError, match="other inputs or settings"):
        mpirdmd.rdmd(**{**settings, **change})
    assert "4 of 4 blocks" in mpirdmd.rdmd(**settings).notices[0]


def test_a_changed_file_is_refused():
    mpirdmd.rdmd("in.h5", 6, checkpoint="kept")
    with h5py.File("in.h5", "a") as file:
        file["u"][5, 5] = 0
    with pytest.raises(mpirdmd.InputError, match="the input files changed"):
        mpirdmd.rdmd("in.h5", 6, checkpoint="kept")
