"""What is made of a launcher's variables, and what the Slurm scripts pass to srun. tests/cluster has a real Slurm."""

import os
import subprocess

import pytest
from support import ROOT, run_cli

from mpirdmd.runtime import launch

# How the libraries name themselves. Cray's also says MPICH.
CRAY = "MPI VERSION    : CRAY MPICH version 8.1.28.29 (ANL base 3.4a2)"
INTEL = "Intel(R) MPI Library 2021.11 for Linux* OS"
MPICH = "MPICH Version:      4.2.3"
OPEN_MPI = "Open MPI v4.1.4, package: Debian OpenMPI"


@pytest.mark.parametrize(
    ("listed", "node", "tasks"),
    [("64,1", 0, 64), ("64,1", 1, 1), ("8(x3),2,5(x2)", 2, 8), ("8(x3),2,5(x2)", 3, 2), ("8(x3),2,5(x2)", 5, 5)],
)
def test_each_node_has_its_own_count_of_tasks(monkeypatch, listed, node, tasks):
    monkeypatch.setenv("SLURM_STEP_TASKS_PER_NODE", listed)
    monkeypatch.setenv("SLURM_NODEID", str(node))
    assert launch.tasks_on_node() == tasks
    monkeypatch.setenv("SLURM_NODEID", "99")
    assert 1 <= launch.tasks_on_node() <= tasks


SHELL = {"SLURM_PTY_PORT": "40001", "SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_TASKS_PER_NODE": "4", "SLURM_PROCID": "0"}


def test_an_interactive_shell_is_no_wrong_launch():
    """The interface's descriptor is that of a step whose other tasks have ended, and must not be used."""
    interface = {"PMI_FD": "99", "PMI_SIZE": "4", "PMI_RANK": "0"}
    assert "on 1 rank" in run_cli("demo", env=SHELL | interface).stdout


def test_a_step_that_is_started_from_that_shell_is_still_checked(monkeypatch):
    launch.mpi()
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, start_new_session=True) as task_without_terminal:
        for name, value in (SHELL | {"SLURM_TASK_PID": str(task_without_terminal.pid)}).items():
            monkeypatch.setenv(name, value)
        assert "4 tasks were launched" in launch.launch_fault()


@pytest.mark.parametrize("script", sorted(path.name for path in (ROOT / "slurm").glob("*.sbatch")))
@pytest.mark.parametrize(
    ("library", "chosen", "flags"),
    [
        (CRAY, "", []),
        (INTEL, "", []),
        (MPICH, "", ["--mpi=pmi2"]),
        (OPEN_MPI, "", ["--mpi=pmix"]),
        (CRAY, "cray_shasta", ["--mpi=cray_shasta"]),
    ],
)
def test_the_scripts_choose_the_interface(tmp_path, script, library, chosen, flags):
    for name, body in {"python3": 'echo "$LIBRARY"', "srun": 'printf "%s\\n" "$@" >given'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    job = {"SLURM_JOB_ID": "1", "SLURM_NTASKS": "1", "SLURM_JOB_NUM_NODES": "1", "SLURM_MPI_TYPE": chosen}
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "LIBRARY": library, **job}
    subprocess.run(["bash", ROOT / "slurm" / script, "a b.h5"], cwd=tmp_path, env=environment, check=True, timeout=20)
    given = (tmp_path / "given").read_text().splitlines()
    assert [word for word in given if word.startswith("--mpi")] == flags
    assert given[-1] == "a b.h5" and "" not in given
    if not chosen:
        assert launch.srun_advice(library).startswith(flags[0] if flags else "the site's default")
