"""The arguments of doctor."""

from ..arguments import Commands


def declare(commands: Commands) -> None:
    commands.add("doctor", "report on MPI, HDF5, threads, memory and GPUs, and what to change", handler="doctor.doctor")
