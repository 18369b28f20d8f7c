"""Real signals, which the last rank sends to itself at a chosen point of the work."""

import json
import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import TIMES, run_cli, run_python, slow, waves, write_time_first

import mpirdmd
from mpirdmd.methods import checkpoint, passes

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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phase", "name", "least"),
    [
        ("sketch", "SIGUSR1", 4),  # the block in hand is finished and saved
        slow("sketch", "SIGTERM", 4),
        slow("sketch", "SIGKILL", 3),
        slow("write", "SIGTERM", 16),
        slow("write", "SIGKILL", 16),
    ],
)
def test_the_same_command_resumes_on_other_ranks(folder, phase, name, least):
    mpirdmd.rdmd(X, 2).save("modes.h5")
    earlier = (folder / "modes.h5").read_bytes()
    stopped = run_python("-c", STOPPED, phase, name, *COMMAND, ranks=2)
    assert stopped.returncode != 0 and "Traceback" not in stopped.stderr
    assert stopped.stderr.count(f"stopped by {name}") == (least == 4)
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


SIGNALLED_WHILE_READING = """
import os, signal, sys, mpirdmd
from mpirdmd.sketch.incremental import IncrementalQB

add = IncrementalQB.add
def signalled(*arguments):
    os.kill(os.getpid(), signal.SIGTERM)
    add(*arguments)
IncrementalQB.add = signalled
mpirdmd.rdmd("in.h5", 6, memory="16MB", checkpoint="kept")
"""


@pytest.mark.slow
def test_a_signal_to_a_script_saves_the_state_in_time_order(folder):
    long = waves(0.05 * np.arange(600), 6000, noise=0.1)
    write_time_first(folder, long, "contiguous")
    stopped = run_python("-c", SIGNALLED_WHILE_READING)
    assert stopped.returncode == -signal.SIGTERM, stopped.stderr
    result = mpirdmd.rdmd("in.h5", 6, memory="16MB", checkpoint="kept")
    assert 0 < int(result.notices[0].split(" of 600 snapshots")[0]) < 600 / 8  # before a save was due
    np.testing.assert_allclose(result.frequency[:4], [1, -1, 2.5, -2.5], atol=1e-2)


def test_a_signal_that_the_caller_handles_is_left_to_it(monkeypatch):
    heard, sketch_block = [], passes.sketch_block

    def signalled(*arguments, **keywords):
        signal.raise_signal(signal.SIGUSR1)
        return sketch_block(*arguments, **keywords)

    monkeypatch.setattr(passes, "sketch_block", signalled)
    before = signal.signal(signal.SIGUSR1, lambda *_: heard.append(1)), signal.getsignal(signal.SIGTERM)
    try:
        mpirdmd.rdmd(X, 6, blocks=4, checkpoint="kept")
    finally:
        signal.signal(signal.SIGUSR1, before[0])
    assert len(heard) == 4 and signal.getsignal(signal.SIGTERM) is before[1]


OTHER = waves(1.3 * TIMES, points=9000, noise=0.1)


def meanwhile(monkeypatch, method, other_job):
    """Let another job run from start to end just before this one first calls a method of its checkpoint."""
    original = getattr(checkpoint.Checkpoint, method)

    def overtaken(*arguments, **keywords):
        monkeypatch.setattr(checkpoint.Checkpoint, method, original)
        other_job()
        return original(*arguments, **keywords)

    monkeypatch.setattr(checkpoint.Checkpoint, method, overtaken)


def test_of_two_jobs_that_find_an_empty_folder_the_second_is_refused(monkeypatch):
    meanwhile(monkeypatch, "resume_blocks", lambda: mpirdmd.rdmd(OTHER, 6, blocks=4, checkpoint="kept"))
    with pytest.raises(mpirdmd.InputError, match="other inputs or settings"):
        mpirdmd.rdmd(X, 6, blocks=4, checkpoint="kept")
    assert "4 of 4 blocks" in mpirdmd.rdmd(OTHER, 6, blocks=4, checkpoint="kept").notices[0]


def test_the_same_job_twice_at_once(monkeypatch):
    meanwhile(monkeypatch, "resume_blocks", lambda: mpirdmd.rdmd(X, 6, blocks=4, checkpoint="kept"))
    result = mpirdmd.rdmd(X, 6, blocks=4, checkpoint="kept")
    assert "4 of 4 blocks" in result.notices[0]
    assert_same(result, mpirdmd.rdmd(X, 6, blocks=4))


@pytest.mark.slow
def test_a_job_whose_manifest_was_replaced_leaves_nothing_that_the_other_takes(monkeypatch):
    def take_over():
        os.remove("kept/mpirdmd-checkpoint.json")
        mpirdmd.rdmd(OTHER, 6, blocks=4, checkpoint="kept")

    meanwhile(monkeypatch, "record_block", take_over)
    assert_same(mpirdmd.rdmd(X, 6, blocks=4, checkpoint="kept"), mpirdmd.rdmd(X, 6, blocks=4))
    assert_same(mpirdmd.rdmd(OTHER, 6, blocks=4, checkpoint="kept"), mpirdmd.rdmd(OTHER, 6, blocks=4))


def test_files_of_one_name_size_and_date_are_told_apart():
    for case, values in (("a", X), ("b", OTHER)):
        os.mkdir(case)
        np.save(f"{case}/u.npy", values)
        os.utime(f"{case}/u.npy", (1e9, 1e9))
    mpirdmd.rdmd(mpirdmd.open_snapshots("a/u.npy", time_axis=1), 6, checkpoint="kept")
    with pytest.raises(mpirdmd.InputError, match="contents changed"):
        mpirdmd.rdmd(mpirdmd.open_snapshots("b/u.npy", time_axis=1), 6, checkpoint="kept")
    os.rename("a", "moved")
    moved = mpirdmd.open_snapshots("moved/u.npy", time_axis=1)
    assert any("were taken" in notice for notice in mpirdmd.rdmd(moved, 6, checkpoint="kept").notices)


def test_a_job_that_is_refused_does_not_claim_the_folder():
    with pytest.raises(mpirdmd.InputError, match="memory"):
        mpirdmd.rdmd(X, 40, memory="100kB", checkpoint="kept")
    mpirdmd.rdmd(X, 6, checkpoint="kept")
    assert json.loads(Path("kept/mpirdmd-checkpoint.json").read_text())["identity"]["svd_rank"] == 6


@pytest.mark.parametrize("blocks", [2, 40])
def test_the_folder_is_listed_once_however_many_files_it_gets(monkeypatch, blocks):
    listed = []
    for name in ("listdir", "scandir"):
        lister = getattr(os, name)
        monkeypatch.setattr(os, name, lambda path=".", lister=lister: listed.append(path) or lister(path))
    for _ in range(2):
        mpirdmd.rdmd(X, 6, blocks=blocks, checkpoint="kept")
    assert sum(str(path).endswith("kept") for path in listed) == 2
