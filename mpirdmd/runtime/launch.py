"""What the launcher's environment says about this process, and the start of MPI."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from ..errors import InputError

ALLOW_INDEPENDENT = "MPIRDMD_INDEPENDENT"

# SLURM_NTASKS is no evidence: it is also set for a serial command inside a batch script.
_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_TASK_NUMBERS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
_LOCAL_COUNTS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
_LOCAL_RANKS = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID")
_OF_A_STEP = ("SLURM_", "PMI_", "PMIX_")  # how the variables begin from which MPI learns of the other tasks


def first_number(*names: str) -> tuple[str, int] | None:
    """The first of these environment variables that starts with a number, and that number."""
    for name in names:
        if found := re.match(r"\d+", os.environ.get(name, "")):
            return name, int(found.group())
    return None


def tasks_on_node() -> int:
    """How many tasks the launcher started on this node; a communicator may hold only some of them."""
    if found := first_number(*_LOCAL_COUNTS):
        return found[1]
    if in_interactive_shell():
        return 1
    # Slurm lists all of the step's nodes, such as 64(x3),1.
    entries = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(count) for count, repeats in entries for _ in range(int(repeats or 1))]
    node = first_number("SLURM_NODEID")
    return max(counts[node[1]] if node and node[1] < len(counts) else min(counts, default=1), 1)


def _under_mpiexec() -> bool:
    return first_number(*_LOCAL_COUNTS) is not None


def in_interactive_shell() -> bool:
    """Whether this command was typed into the shell of `srun --pty`, where it runs once, however many tasks there are.

    A later srun hands the shell's variables on to its own tasks, but not its terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or _under_mpiexec() or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    import psutil

    with suppress(KeyError, ValueError, OSError, psutil.Error):
        task = psutil.Process(int(os.environ["SLURM_TASK_PID"]))
        has_no_script = all(word.startswith("-") for word in task.cmdline()[1:])
        started_us_as_a_job = os.getpgid(task.pid) != os.getpgrp()
        return task.terminal() is not None and (has_no_script or started_us_as_a_job)
    return True


@contextmanager
def _hiding(prefixes: tuple[str, ...]) -> Iterator[None]:
    """Take the variables whose names begin so out of the environment, for a while."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(prefixes)}
    try:
        yield
    finally:
        os.environ.update(hidden)


def task_on_node() -> int | None:
    """This task's number on its node, if the launcher tells."""
    found = first_number(*_LOCAL_RANKS)
    return found[1] if found else None


@cache
def mpi() -> Any:
    """mpi4py's MPI module, or None on a machine with no MPI library, where one process works alone."""
    try:
        # In an interactive shell, MPI would wait for the step's other tasks, which have ended.
        with _hiding(_OF_A_STEP if in_interactive_shell() else ()):
            from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI


def launcher() -> str | None:
    """The command that started this process. Under Slurm, mpiexec's own daemons are a job step too."""
    if in_interactive_shell():
        return None
    if "SLURM_STEP_NUM_TASKS" in os.environ and not _under_mpiexec():
        return "srun"
    return "mpiexec" if first_number(*_TASK_COUNTS) else None


def srun_advice(library: str) -> str:
    """What srun needs to start an MPI library, given the text with which that names itself."""
    if "CRAY" in library.upper():
        return "the site's default, or --mpi=cray_shasta"
    if "Intel" in library:
        return "the site's default, or --mpi=pmi2 with I_MPI_PMI_LIBRARY set to Slurm's libpmi2.so"
    return "--mpi=pmix" if "Open MPI" in library else "--mpi=pmi2"


def launch_fault() -> str | None:
    """Why this process is alone although several were launched, or None if the launch is sound."""
    launched = first_number(*_TASK_COUNTS)
    MPI = mpi()
    if not launched or launched[1] < 2 or (MPI and MPI.COMM_WORLD.size > 1) or in_interactive_shell():
        return None
    name, count = launched
    if MPI is None:
        mend = "mpi4py finds no MPI library: load your cluster's MPI module, or install mpirdmd's extra 'mpich'."
    elif launcher() == "srun":
        advice = srun_advice(MPI.Get_library_version())
        mend = f"Give srun {advice}, the interface of {MPI.get_vendor()[0]}; srun --mpi=list shows the others."
    else:
        mend = f"Use the mpiexec that belongs to {MPI.get_vendor()[0]}, the library that mpi4py loaded."
    return (
        f"{count} tasks were launched ({name}={count}), but each is an MPI world of one rank and would do the whole "
        f"job alone. {mend} To run independent copies on purpose, pass --independent or set {ALLOW_INDEPENDENT}=1."
    )


def world() -> Any:
    """COMM_WORLD, or None without MPI. A launch that made many worlds of one rank is refused."""
    fault = launch_fault()
    if fault and not _independent():
        raise InputError(fault)
    return mpi() and mpi().COMM_WORLD


def is_first() -> bool:
    """Whether this process speaks for the job: rank 0, or the first task of a launch that is refused."""
    if launch_fault() and not _independent():
        return (first_number(*_TASK_NUMBERS) or ("", 0))[1] == 0
    return not mpi() or mpi().COMM_WORLD.rank == 0


def _independent() -> bool:
    return os.environ.get(ALLOW_INDEPENDENT, "0") not in ("", "0")
