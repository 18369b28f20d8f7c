import os

import pytest
from support import run_python, waves
from threadpoolctl import threadpool_info, threadpool_limits

import mpirdmd
from mpirdmd.runtime import resources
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
