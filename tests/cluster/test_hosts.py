"""Jobs across the simulated hosts of .ci/hosts, with mpiexec and with Slurm; `make test-cluster` makes them.

The hosts are namespaces on one machine, so this tests what each node sees and not a real network.
"""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ROOT, TIMES, assert_waves, start, waves

import mpirdmd

HOSTS = Path(os.environ["HOSTS"])
LOCAL, NETWORK, EXPORTED = HOSTS / "local", HOSTS / "network", HOSTS / "exported"
ON_HOST = ROOT / ".ci" / "on-host"
MPICH = ROOT / ".venv" / "bin"  # with the serial h5py; this process has Open MPI and the parallel one
X = waves(points=9000, noise=0.1)
RUN = ["run", "in.h5", "--svd-rank", 6, "--blocks", 12]

# The command, which at the call `HOLD=module:function:count` leaves a file, and waits for a signal or the file `go`.
HELD = """
import importlib, itertools, os, pathlib, select, signal, socket, sys
from mpirdmd.cli.main import main

module, name, count = os.environ["HOLD"].split(":")
module, calls = importlib.import_module(module), itertools.count()
step = getattr(module, name)
def held(*arguments, **keywords):
    if next(calls) == int(count) and "SLURM_RESTART_COUNT" not in os.environ:
        heard, told = os.pipe2(os.O_NONBLOCK)
        signal.set_wakeup_fd(told)
        pathlib.Path(f"held-{socket.gethostname()}").touch()
        while not os.path.exists("go") and not select.select([heard], [], [], 0.05)[0]:
            pass
    return step(*arguments, **keywords)
setattr(module, name, held)
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("in.h5", "w") as file:
        file["u"], file["time"] = X, TIMES
    Path("held.py").write_text(HELD)


def mpiexec(hosts, *arguments):
    """MPICH's launcher, with hosts such as "node1:2,node2:1"."""
    ranks = sum(int(host.partition(":")[2]) for host in hosts.split(","))
    launcher = [MPICH / "mpiexec", "-launcher", "ssh", "-launcher-exec", ON_HOST, "-hosts", hosts, "-n", ranks]
    return [*launcher, MPICH / "python", *arguments]


def begin(command, **env):
    return start(list(map(str, command)), env)


def finish(process, status=0):
    """Wait for a command, and return all that it printed. The status None stands for any failure."""
    try:
        text = "".join(process.communicate(timeout=150))
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        pytest.fail(f"no end: {process.communicate()}")
    assert process.returncode != 0 if status is None else process.returncode == status, text
    assert "Traceback" not in text, text
    return text


def run(command, status=0, **env):
    return finish(begin(command, **env), status)


def wait_until(is_so):
    deadline = time.monotonic() + 150
    while not is_so():
        assert time.monotonic() < deadline, [path.read_text() for path in Path().glob("*.log")]
        time.sleep(0.3)


def wait_for(*names):
    wait_until(lambda: all(map(os.path.exists, names)))


def switch_off(host):
    os.kill(int((HOSTS / f"{host}.pid").read_text()), signal.SIGKILL)


def assert_right(path):
    """Compare a result with that of one process, and return the record of its run."""
    result, expected = mpirdmd.load(path), mpirdmd.rdmd("in.h5", 6, blocks=12)
    np.testing.assert_allclose(result.eigs, expected.eigs, atol=1e-10)
    np.testing.assert_allclose(result.modes, expected.modes, atol=1e-10)
    return result.metadata["run"]


def test_open_mpi_and_parallel_hdf5_on_two_hosts():
    launcher = ["mpiexec", "--mca", "plm_rsh_agent", ON_HOST, "--mca", "plm_rsh_no_tree_spawn", 1, "--bind-to", "none"]
    run([*launcher, "--host", "node1:2,node2:1", sys.executable, "-m", "mpirdmd", *RUN, "-o", "modes.h5"])
    record = assert_right("modes.h5")
    assert (record["ranks"], record["written_by"]) == (3, "mpio")


def test_uneven_tasks_under_slurm():
    """With the first node's count of four tasks, the second would give its only one a quarter of its memory."""
    steps = "srun printenv SLURM_STEP_TASKS_PER_NODE; srun --mpi=pmi2 " + shlex.join(
        map(str, [MPICH / "mpirdmd", *RUN])
    )
    job = ["--nodes=2", "--ntasks=5", "--mem-per-cpu=600M", "--output=job.log", f"--wrap={steps} -o modes.h5"]
    run(["sbatch", "--wait", *job])
    assert Path("job.log").read_text().startswith("4,1")
    record = assert_right("modes.h5")
    assert (record["ranks"], record["written_by"]) == (5, "serial")
    assert 0.5 < record["memory"] / (600 * 2**20) < 0.8


def spilling():
    """The arguments of a run whose tall factors exceed the memory."""
    np.save("tall.npy", waves(points=100_000))
    return ["run", "tall.npy", "--time-axis", 1, "--dt", 0.05, "--svd-rank", 4, "--memory", "6MB"]


def test_scratch_on_each_hosts_own_disk_but_not_in_its_memory():
    command = mpiexec("node1:1,node2:2", "-m", "mpirdmd", *spilling(), "-o", "modes.h5", "--scratch")
    assert "/dev/shm" in run([*command, "/dev/shm"], status=2)
    run([*command, LOCAL])
    assert_waves(mpirdmd.load("modes.h5"))


CATCHING = """
import json, sys
from mpirdmd.cli.main import main

for arguments in json.loads(sys.argv[1]):
    assert main(arguments) == 2
"""


def test_paths_that_only_some_hosts_see():
    """One launch tries them all. Every host has the folder `local`, but each its own."""
    run([ON_HOST, "node1", f"mkdir {LOCAL}/only && cp in.h5 {LOCAL}/only"])
    cases = [
        [*RUN, "-o", LOCAL / "modes.h5"],
        [*RUN, "--save-sketch", LOCAL / "only" / "sketch.h5"],
        [*RUN, "--checkpoint", LOCAL / "kept"],
        ["run", LOCAL / "only" / "in.h5", "--svd-rank", 6],
        [*spilling(), "--scratch", LOCAL / "only"],
    ]
    text = run(mpiexec("node1:1,node2:1", "-c", CATCHING, json.dumps([list(map(str, case)) for case in cases])))
    errors = [line for line in text.splitlines() if line.startswith("mpirdmd: error")]
    assert len(errors) == len(cases) and all("node2" in error for error in errors), text
    assert not run([ON_HOST, "node1", f"find {LOCAL} -name '*.partial' -o -name 'width*'"])


def test_on_a_network_file_system_one_rank_writes():
    text = run(mpiexec("node1:1,node2:1,node3:1", "-m", "mpirdmd", *RUN, "-o", NETWORK / "modes.h5"))
    assert assert_right(EXPORTED / "modes.h5")["written_by"] == "through rank 0", text


def test_a_job_on_another_host_leaves_a_live_output_alone():
    """Locks on the stand-in for NFS are local to a host, and so are the numbers of processes."""
    output = ["-o", NETWORK / "contested.h5"]
    first = begin(mpiexec("node1:1", "held.py", *RUN, *output), HOLD="mpirdmd.results.writing:write_at:1")
    wait_for("held-node1")
    run(mpiexec("node2:1", "-m", "mpirdmd", "demo", *output))
    Path("go").touch()
    finish(first)
    assert_right(EXPORTED / "contested.h5")


def test_a_host_dies_under_mpiexec_and_the_job_resumes():
    command = [*RUN, "--checkpoint", NETWORK / "kept", "-o", "modes.h5"]
    job = begin(mpiexec("node1:1,node5:1", "held.py", *command), HOLD="mpirdmd.methods.passes:sketch_block:2")
    wait_for("held-node1", "held-node5")
    switch_off("node5")
    finish(job, status=None)
    assert not os.path.exists("modes.h5")
    assert "4 of 12 blocks" in run(mpiexec("node2:2,node3:1", "-m", "mpirdmd", *command))
    assert_right("modes.h5")


def submit_held(*options):
    """Submit slurm/requeue.sbatch on two nodes, with a `mpirdmd` that waits at each rank's third block."""
    os.mkdir("bin")
    Path("bin/mpirdmd").write_text(f"#!{MPICH / 'python'}\n{HELD}")
    Path("bin/mpirdmd").chmod(0o755)
    command = ["sbatch", "--parsable", "--output=job.log", "--nodes=2", "--ntasks-per-node=1", *options]
    path = os.pathsep.join([os.path.abspath("bin"), str(MPICH), os.environ["PATH"]])
    script = [ROOT / "slurm/requeue.sbatch", *RUN[1:], "-o", "modes.h5"]
    return run([*command, *script], PATH=path, HOLD="mpirdmd.methods.passes:sketch_block:2").strip()


def wait_for_the_second_start(job):
    wait_until(
        lambda: run(["squeue", "--noheader", "--states=all", "--format=%t", "--job", job]).strip() in ("CD", "F")
    )
    assert "Restarts=1" in run(["scontrol", "show", "job", job]), Path("job.log").read_text()
    assert_right("modes.h5")
    return Path("job.log").read_text()


def test_a_job_that_is_warned_saves_its_blocks_and_requeues():
    job = submit_held()
    wait_for("held-node1", "held-node2")
    run(["scancel", "--batch", "--signal=USR1", job])  # what Slurm sends two minutes before the limit
    log = wait_for_the_second_start(job)
    assert log.count("stopped by SIGUSR1") == 1 and "6 of 12 blocks" in log, log


def test_a_node_dies_under_slurm_and_the_job_resumes():
    job = submit_held("--partition=frail", "--exclude=node2,node3")
    wait_for("held-node1", "held-node4")
    switch_off("node4")
    run(["scontrol", "update", "NodeName=node4", "State=DOWN", "Reason=off"])  # Slurm would notice after minutes
    wait_until(lambda: "JobState=PENDING" in run(["scontrol", "show", "job", job]))
    run(["scontrol", "update", f"JobId={job}", "ExcNodeList="])
    assert re.search("[45] of 12 blocks", wait_for_the_second_start(job))  # the other node may save one more
