"""The command doctor: it reports what a run would find where it is launched, and what to change."""

import os
import platform
import shutil
from argparse import Namespace
from dataclasses import dataclass
from importlib.util import find_spec
from typing import NamedTuple

import h5py
import numpy as np

from ..runtime import filesystems, launch, resources
from ..runtime.communicator import Communicator
from ..runtime.device import Device
from ..runtime.device_choice import choose_device, count_gpus
from ..runtime.mpio import has_mpio
from ..runtime.resources import readable
from ..runtime.spill import scratch_folder, scratch_is_memory
from ..sketch import kernels
from .printing import Report

_EXTRAS = {"netcdf": "netCDF4", "filters": "hdf5plugin", "vtk": "vtkmodules", "plot": "matplotlib"}
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SHOWN_RANKS = 8
_LITTLE_MEMORY = 200e6  # bytes a rank; with less, most inputs need many small blocks


class Finding(NamedTuple):
    """One line of the report, and the change that it calls for, if any."""

    title: str
    state: str
    change: str | None = None


@dataclass(frozen=True)
class _Rank:
    """What one rank finds on its node."""

    node: str
    cpus: frozenset[int]
    place: resources.Place
    threads: int
    memory: tuple[int, str]
    gpus: int
    device: str
    device_note: str
    kernels: str


def doctor(arguments: Namespace) -> Report:
    fault = launch.launch_fault()
    communicator = Communicator() if fault else Communicator.of(None)
    place = resources.place(communicator)
    ranks = communicator.gather(lambda: _examine_this_rank(place))
    findings = [
        _mpi(),
        _launcher(ranks, fault),
        _hdf5(),
        _blas(ranks),
        _binding(ranks),
        _memory(ranks),
        _gpus(ranks),
        _kernels(ranks),
        _files(place),
        _scratch(),
        _extras(),
    ]
    changes = [finding.change for finding in findings if finding.change]
    lines = [f"{finding.title + ':':<10}{finding.state}" for finding in findings]
    advice = ["To change:", *(f"- {change}" for change in changes)] if changes else ["Nothing to change."]
    values = {finding.title.lower(): finding.state for finding in findings}
    counts = {"ranks": len(ranks), "nodes": place.nodes}
    return Report("\n".join([*lines, "", *advice]), {**values, **counts, "changes": changes})


def _examine_this_rank(place: resources.Place) -> _Rank:
    device, note = choose_device("auto", place.rank, place.neighbours)
    with resources.blas_threads(place.cores) as threads:
        memory = resources.default_memory(place.neighbours)
    cpus, on_cpu = resources.allowed_cpus(), kernels.describe(Device(), np.dtype(float))
    return _Rank(platform.node(), cpus, place, threads, memory, count_gpus()[0], device.name, note, on_cpu)


def _mpi() -> Finding:
    if not launch.mpi():
        change = "To use more than one process, load your cluster's MPI module, or install mpirdmd's extra 'mpich'."
        return Finding("MPI", "mpi4py finds no library, so one process works alone", change)
    vendor, version = launch.mpi().get_vendor()
    advice = launch.srun_advice(launch.mpi().Get_library_version())
    return Finding("MPI", f"{vendor} {'.'.join(map(str, version))}; with srun use {advice}")


def _launcher(ranks: list[_Rank], fault: str | None) -> Finding:
    name = launch.launcher()
    state = f"{name or 'none'}, {len(ranks)} rank(s) on {len({rank.node for rank in ranks})} node(s)"
    hint = "" if name else ". To check a job's set-up, run this command under its mpiexec or srun"
    return Finding("Launcher", state + hint, fault)


def _hdf5() -> Finding:
    kind = "parallel (mpio)" if has_mpio() else "serial, so the ranks read and write side by side"
    return Finding("HDF5", f"{h5py.version.hdf5_version} in h5py {h5py.__version__}, {kind}")


def _files(place: resources.Place) -> Finding:
    """The file system of the working folder, as rank 0 sees it."""
    state = f"this folder is on {filesystems.kind_of(os.curdir)}"
    direct = filesystems.tells_what_is_cached(os.curdir)
    if direct is not None:
        state += "; large reads " + ("can bypass the page cache" if direct else "all go through the page cache")
    if place.nodes == 1 or filesystems.allows_shared_writes(os.curdir):
        return Finding("Files", state)
    change = "Several nodes cannot safely write one file here. For large results, a parallel file system is faster."
    return Finding("Files", f"{state}; rank 0 writes for all ranks", change)


def _scratch() -> Finding:
    folder = scratch_folder(None)
    state = f"{folder} on {filesystems.kind_of(folder)}, with {readable(shutil.disk_usage(folder).free)} free"
    change = f"{folder} is in memory, so scratch files count against the budget. Give --scratch a folder on a disk."
    return Finding("Scratch", state, change if scratch_is_memory(None) else None)


def _range_of(values: list[int]) -> str:
    return f"{min(values)}" + (f" to {max(values)}" if max(values) > min(values) else "")


def _blas(ranks: list[_Rank]) -> Finding:
    libraries = {f"{library.internal_api} {library.version}" for library in resources.blas_libraries()}
    threads, cores = [rank.threads for rank in ranks], [rank.place.cores for rank in ranks]
    changes = [] if libraries else ["NumPy has no tuned BLAS that mpirdmd knows. Install NumPy's own wheel."]
    limits = [f"{name}={os.environ[name]}" for name in _THREAD_LIMITS if name in os.environ]
    if limits and sum(threads) < sum(cores):
        changes.append(f"{', '.join(limits)} leaves cores idle. Unset it, or launch a rank for each core.")
    elif max(threads) > 1 and not any(rank.gpus for rank in ranks) and launch.launcher():
        changes.append("Launch a rank for each core: ranks scale better than BLAS threads.")
    state = f"{', '.join(sorted(libraries)) or 'unknown'}; {_range_of(threads)} thread(s) a rank"
    return Finding("BLAS", f"{state}, for {_range_of(cores)} core(s)", " ".join(changes))


def _kernels(ranks: list[_Rank]) -> Finding:
    names = sorted({rank.kernels for rank in ranks})
    change = (
        "The C kernels are about twice as fast as NumPy's. Install mpirdmd again where there is a C compiler, with "
        "Python's headers; pip install -v shows why they did not build."
    )
    return Finding("Kernels", ", ".join(names), change if kernels.NOT_BUILT in names else None)


def _cpu_list(cpus: frozenset[int]) -> str:
    """Write a set of CPUs as Linux does, such as 0-3,8."""
    starts, ends = sorted(cpu for cpu in cpus if cpu - 1 not in cpus), sorted(c for c in cpus if c + 1 not in cpus)
    return ",".join(f"{a}-{b}" if a < b else f"{a}" for a, b in zip(starts, ends, strict=True))


def _binding(ranks: list[_Rank]) -> Finding:
    shown = "; ".join(f"rank {i} on {rank.node}:{_cpu_list(rank.cpus)}" for i, rank in enumerate(ranks[:_SHOWN_RANKS]))
    cpus = len({(rank.node, cpu) for rank in ranks for cpu in rank.cpus})
    change = None
    if cpus < len(ranks):
        change = f"{len(ranks)} ranks share {cpus} core(s). Launch fewer, or ask for more cores."
    elif sum(len(rank.cpus) for rank in ranks) > cpus:
        change = "The ranks may move between cores. Bind them: mpiexec --bind-to core, srun --cpu-bind=cores."
    return Finding("Binding", shown + ("; ..." if len(ranks) > _SHOWN_RANKS else ""), change)


def _memory(ranks: list[_Rank]) -> Finding:
    budget, source = min(rank.memory for rank in ranks)
    state = f"{readable(budget)} a rank by default, limited by {source}"
    change = f"A rank has only {readable(budget)}. Ask for more memory, or launch fewer ranks a node."
    return Finding("Memory", state, change if budget < _LITTLE_MEMORY else None)


def _gpus(ranks: list[_Rank]) -> Finding:
    note = next((rank.device_note for rank in ranks if rank.device_note), "")
    if note:
        change = (
            f"This node has an NVIDIA driver, but {note}. Install mpirdmd's extra 'cuda12' or 'cuda13' to match it."
        )
        return Finding("GPUs", f"none ({note})", change if os.path.exists("/proc/driver/nvidia/version") else None)
    shown = "; ".join(f"rank {i} on {rank.device} of {rank.gpus}" for i, rank in enumerate(ranks[:_SHOWN_RANKS]))
    idle = any(rank.gpus > rank.place.neighbours for rank in ranks)
    return Finding("GPUs", shown, "A rank uses one GPU. Launch a rank for each." if idle else None)


def _extras() -> Finding:
    absent = [extra for extra, module in _EXTRAS.items() if not find_spec(module)]
    present = ", ".join(extra for extra in _EXTRAS if extra not in absent) or "none"
    return Finding("Extras", present + (f" (not installed: {', '.join(absent)})" if absent else ""))
