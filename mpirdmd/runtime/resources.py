"""The cores and the memory that a rank really has: its share of the node, the cgroup and the Slurm allocation."""

import math
import os
import platform
import resource
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import psutil
from threadpoolctl import ThreadpoolController

from . import launch
from .communicator import Communicator

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
_USABLE = 0.8  # of the free memory; the rest is for the page cache, MPI and the caller
# Address space that is mapped later and hardly touched: by libraries that load late, and for a thread's stack, its
# arena of the allocator and its buffer in the BLAS.
_LATE_MAPPINGS, _THREAD_MAPPINGS = 256 << 20, 104 << 20


@dataclass(frozen=True)
class Place:
    """A rank's place on its node: its number there, how many share the node, and its share of the cores.

    The rest tells of the communicator alone: how many nodes it has, how many ranks on this one, and whether this rank
    is the first of those.
    """

    rank: int
    neighbours: int
    cores: int
    nodes: int = 1
    ranks_on_node: int = 1
    leads_node: bool = True


def allowed_cpus() -> frozenset[int]:
    return frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def node_identity() -> tuple[str, str]:
    """This node's name, and the random number of its boot: containers on different machines may have one name."""
    return platform.node(), _read(Path("/proc/sys/kernel/random/boot_id"))


def place(communicator: Communicator) -> Place:
    """Find this rank's place on its node. The first call on a communicator is collective."""
    if "place" not in communicator.cache:
        communicator.cache["place"] = _find_place(communicator)
    return communicator.cache["place"]


def _find_place(communicator: Communicator) -> Place:
    def by_node(ranks: list[tuple[tuple, frozenset[int]]]) -> list[tuple[int, int, float, int]]:
        users = Counter((node, cpu) for node, cpus in ranks for cpu in cpus)
        sizes, seen, places = Counter(node for node, _ in ranks), Counter[tuple](), []
        for node, cpus in ranks:
            places.append((seen[node], sizes[node], sum(1 / users[node, cpu] for cpu in cpus), len(sizes)))
            seen[node] += 1
        return places

    places = communicator.gather(lambda: (node_identity(), allowed_cpus()), by_node)
    rank, seen, cores, nodes = places[communicator.rank]
    neighbours, leads_node = max(seen, launch.tasks_on_node()), rank == 0
    if neighbours > seen:  # the communicator holds only some of the node's tasks
        cores = min(cores, (os.cpu_count() or 1) / neighbours)
        rank = launch.task_on_node() or 0
    cores = min(cores, cgroup_cores() / neighbours)
    if per_task := launch.first_number("SLURM_CPUS_PER_TASK"):
        cores = min(cores, per_task[1])
    return Place(rank, neighbours, max(1, int(cores + 1e-6)), nodes, seen, leads_node)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's cgroup and those above it, in version 1 or 2: a limit may stand at any level."""
    for line in _read(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (CGROUPS / controllers / folder for folder in (own, *own.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def cgroup_cores() -> float:
    limits = [float("inf")]
    for folder in _cgroup_folders("cpu"):
        text = _read(folder / "cpu.max") or _read(folder / "cpu.cfs_quota_us") + _read(folder / "cpu.cfs_period_us")
        words = text.split()
        if len(words) == 2 and words[0].isdigit():
            limits.append(int(words[0]) / int(words[1]))
    return min(limits)


def cgroup_free() -> float:
    """Bytes left under the tightest cgroup limit. The page cache counts as free, since it yields."""
    limits = [float("inf")]
    for folder in _cgroup_folders("memory"):
        limit = (_read(folder / "memory.max") or _read(folder / "memory.limit_in_bytes")).strip()
        if limit.isdigit() and int(limit) < 2**60:  # version 1 writes a huge number for none
            usage = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
            held = sum(int(usage.get(name, 0)) for name in ("anon", "shmem", "total_rss"))
            limits.append(int(limit) - held)
    return min(limits)


def ulimit_free() -> dict[str, float]:
    """Bytes left under each limit that is set on this process's address space."""
    free = {}
    for name, limit, counter in (("ulimit -v", resource.RLIMIT_AS, "vms"), ("ulimit -d", resource.RLIMIT_DATA, "data")):
        most = resource.getrlimit(limit)[0]
        if most != resource.RLIM_INFINITY:
            left = most - getattr(psutil.Process().memory_info(), counter, 0)
            threads = max((library.num_threads for library in blas_libraries()), default=1)
            # Under a tight limit a small job should still run: it starts few threads.
            free[name] = max(left - _LATE_MAPPINGS - threads * _THREAD_MAPPINGS, left / 4)
    return free


def default_memory(neighbours: int) -> tuple[int, str]:
    """A rank's budget in bytes when the user gives none, and the limit that it comes from."""
    shares = {"the node": psutil.virtual_memory().available / neighbours, "the cgroup": cgroup_free() / neighbours}
    shares |= ulimit_free()
    megabytes = 0
    if per_node := launch.first_number("SLURM_MEM_PER_NODE"):
        megabytes = per_node[1]
    elif per_cpu := launch.first_number("SLURM_MEM_PER_CPU"):
        megabytes = per_cpu[1] * (launch.first_number("SLURM_CPUS_ON_NODE") or ("", neighbours))[1]
    if megabytes:  # Slurm writes 0 for the whole node
        shares["Slurm"] = megabytes * 2**20 / neighbours - psutil.Process().memory_info().rss
    source = min(shares, key=shares.__getitem__)
    return max(int(_USABLE * shares[source]), 0), source


def readable(size: float) -> str:
    """A number of bytes as the memory setting takes it, rounded up."""
    unit, name = next(
        pair for pair in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")) if size >= pair[0] or pair[0] == 1e3
    )
    return f"{math.ceil(size * 10 / unit) / 10:g}{name}"


@lru_cache(maxsize=1)
def _blas(modules_loaded: int) -> ThreadpoolController:
    """The search for BLAS libraries takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController().select(user_api="blas")


def blas_libraries() -> list:
    return _blas(len(sys.modules)).lib_controllers


@contextmanager
def blas_threads(cores: int) -> Iterator[int]:
    """Hold every BLAS to `cores` threads, or to fewer if the user has set fewer; restore them afterwards."""
    before = [(library, library.num_threads) for library in blas_libraries()]
    try:
        for library, threads in before:
            library.set_num_threads(min(threads, cores))
        yield min([cores, *(threads for _, threads in before)])
    finally:
        for library, threads in before:
            library.set_num_threads(threads)
