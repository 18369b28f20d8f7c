"""What the launcher's environment says about this process, and the start of MPI."""

import os
import re
from functools import cache
from typing import Any

from ..errors import InputError

ALLOW_INDEPENDENT = "MPIRDMD_INDEPENDENT"

# SLURM_NTASKS is no evidence: it is also set for a serial command inside a batch script.
_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_TASK_NUMBERS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
_LOCAL_COUNTS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_STEP_TASKS_PER_NODE")
_LOCAL_RANKS = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID")


def first_number(*names: str) -> tuple[str, int] | None:
    """The first of these environment variables that starts with a number, and that number."""
    for name in names:
        if found := re.match(r"\d+", os.environ.get(name, "")):
            return name, int(found.group())
    return None


def tasks_on_node() -> int:
    """How many tasks the launcher started on this node; a communicator may hold only some of them."""
    found = first_number(*_LOCAL_COUNTS)
    return found[1] if found else 1


def task_on_node() -> int | None:
    """This task's number on its node, if the launcher tells."""
    found = first_number(*_LOCAL_RANKS)
    return found[1] if found else None


@cache
def mpi() -> Any:
    """mpi4py's MPI module, or None on a machine with no MPI library, where one process works alone."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI


def launcher() -> str | None:
    """The command that started this process. Under Slurm, mpiexec's own daemons are a job step too."""
    if "SLURM_STEP_NUM_TASKS" in os.environ and not {"OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"} & set(os.environ):
        return "srun"
    return "mpiexec" if first_number(*_TASK_COUNTS) else None


def srun_interface() -> str:
    """The flag with which srun starts the loaded MPI library."""
    return "--mpi=pmix" if mpi().get_vendor()[0] == "Open MPI" else "--mpi=pmi2"


def launch_fault() -> str | None:
    """Why this process is alone although several were launched, or None if the launch is sound."""
    launched = first_number(*_TASK_COUNTS)
    MPI = mpi()
    if not launched or launched[1] < 2 or (MPI and MPI.COMM_WORLD.size > 1):
        return None
    name, count = launched
    if MPI is None:
        mend = "mpi4py finds no MPI library: load your cluster's MPI module, or install mpirdmd's extra 'mpich'."
    elif launcher() == "srun":
        mend = (
            f"Give srun {srun_interface()}, the interface of {MPI.get_vendor()[0]}; srun --mpi=list shows the others."
        )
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
