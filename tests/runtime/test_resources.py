import os
import resource
from types import SimpleNamespace

import h5py
import pytest
from support import assert_waves, run_cli, run_python, waves
from threadpoolctl import threadpool_info, threadpool_limits

import mpirdmd
from mpirdmd.runtime import filesystems, resources, spill
from mpirdmd.runtime.communicator import Communicator

THREADS = "import mpirdmd, numpy; print(mpirdmd.rqb(numpy.eye(9), 2).metadata['run']['threads'], end='')"
MIB = 2**20


@pytest.fixture
def cgroup(tmp_path, monkeypatch):
    def make(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(resources, "CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "MEMBERSHIP", tmp_path / "membership")
    return make


def test_a_limit_above_the_own_cgroup_counts(cgroup):
    limits = {"job/memory.max": str(500 * MIB), "job/memory.stat": f"anon {100 * MIB}\nfile {300 * MIB}\n"}
    cgroup("0::/job/step\n", {**limits, "job/step/memory.max": "max\n", "job/cpu.max": "150000 100000\n"})
    assert resources.default_memory(4) == (80 * MIB, "the cgroup")
    assert resources.place(Communicator()).cores == 1


def test_cgroups_of_version_1(cgroup):
    files = {"memory/a/memory.limit_in_bytes": str(100 * MIB), "cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}
    cgroup("4:memory:/a\n3:cpu,cpuacct:/\n", {**files, "cpu,cpuacct/cpu.cfs_period_us": "100000\n"})
    assert resources.default_memory(1) == (80 * MIB, "the cgroup")
    assert resources.cgroup_cores() == float("inf")


@pytest.mark.parametrize("limits", [{"MEM_PER_NODE": 1600}, {"MEM_PER_CPU": 200, "CPUS_ON_NODE": 8}])
def test_slurms_memory_is_shared_among_the_nodes_ranks(monkeypatch, limits):
    for name, value in limits.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(resources.psutil.Process, "memory_info", lambda _: type("Use", (), {"rss": 100 * MIB}))
    assert resources.default_memory(4) == (240 * MIB, "Slurm")


@pytest.mark.slow
def test_the_ranks_share_the_cores(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    cores = int(min(len(os.sched_getaffinity(0)), resources.cgroup_cores()))
    assert run_python("-c", THREADS).stdout == str(cores)
    assert run_python("-c", THREADS, ranks=2).stdout == str(max(cores // 2, 1)) * 2
    assert run_python("-c", THREADS, env={"SLURM_CPUS_PER_TASK": "1"}).stdout == "1"


def test_the_callers_threads_are_restored(monkeypatch):
    monkeypatch.setattr(resources, "place", lambda communicator: resources.Place(0, 1, 1))
    mpirdmd.dmd(waves(), 4)
    with threadpool_limits(2, "blas"):
        assert mpirdmd.rdmd(waves(), 4).metadata["run"]["threads"] == 1
        with pytest.raises(mpirdmd.InputError):
            mpirdmd.dmd(0 * waves(), 4)
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {2}


def test_a_node_with_one_task_beside_a_full_one(monkeypatch):
    step = {"STEP_TASKS_PER_NODE": "64,1", "NODEID": "1", "MEM_PER_CPU": "2000", "CPUS_ON_NODE": "1"}
    for name, value in step.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setattr(resources.psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=100 * MIB))
    assert resources.default_memory(resources.place(Communicator()).neighbours) == (1520 * MIB, "Slurm")


def test_no_memory_is_not_negative():
    assert resources.readable(0) == "0kB"


@pytest.mark.slow
@pytest.mark.parametrize("limit", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_the_default_budget_heeds_ulimit(tmp_path, limit):
    """The input is a sparse file that is larger than the limit, and only its first rows are written."""
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.create_dataset("u", (2_200_000, 61), float, fill_time="never")[:200] = waves()
    flags = ["--time-axis", 1, "--dt", 0.05, "--svd-rank", 4, "--oversampling", 0, "-o", "modes.h5"]
    options = {"env": {"OMP_NUM_THREADS": "2"}, "preexec_fn": lambda: resource.setrlimit(limit, (10**9, 10**9))}
    run_cli("run", "in.h5", *flags, cwd=tmp_path, **options)
    result = mpirdmd.load(tmp_path / "modes.h5")
    assert_waves(result)
    assert result.metadata["run"]["memory"] < 0.6e9
    (tmp_path / "modes.h5").unlink()


def test_a_path_is_on_the_deepest_and_latest_mount(tmp_path, monkeypatch):
    table = [("/", "xfs"), ("/site", "autofs"), ("/site", "nfs4"), ("/site/fast", "lustre"), ("/site/ram", "tmpfs")]
    mounts = [SimpleNamespace(mountpoint=folder, fstype=kind) for folder, kind in table]
    monkeypatch.setattr(filesystems.psutil, "disk_partitions", lambda all: mounts)
    (tmp_path / "link").symlink_to("/site/home")
    paths = ["/site/fast/a/b.h5", "/site/faster/b.h5", "/sites", str(tmp_path / "link/b.h5")]
    assert list(map(filesystems.kind_of, paths)) == ["lustre", "nfs4", "xfs", "nfs4"]
    assert list(map(filesystems.allows_shared_writes, paths)) == [True, False, True, False]
    assert spill.scratch_is_memory("/site/ram/job") and not spill.scratch_is_memory("/site/fast")


@pytest.mark.skipif(not os.path.isdir("/dev/shm"), reason="this system has no /dev/shm")
def test_shared_memory_is_memory():
    assert spill.scratch_is_memory("/dev/shm")


def test_an_allocation_that_is_used_up_is_not_blamed_on_the_setting(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "10")
    with pytest.raises(mpirdmd.InputError, match=r"already used up.*fewer ranks on a node"):
        mpirdmd.rdmd(waves(), 4)
