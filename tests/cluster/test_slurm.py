"""These tests need a running Slurm with four cores; `make test-cluster` starts one."""

import csv
import os
import shutil
import subprocess

import numpy as np
from support import ROOT

import mpirdmd

WAKE = ROOT / "mpirdmd" / "data" / "wake_small.h5"


def slurm(*command, folder):
    return subprocess.run(
        list(map(str, command)), cwd=folder, env=os.environ, capture_output=True, text=True, timeout=200
    )


def submit(*arguments, folder):
    done = slurm("sbatch", "--wait", "--output=job.log", *arguments, folder=folder)
    return done.returncode, done.stderr + (folder / "job.log").read_text()


def test_the_cpu_script(tmp_path):
    source = shutil.copy(WAKE, tmp_path / "a wake; $(exit 3).h5")
    status, log = submit(ROOT / "slurm/cpu.sbatch", source, "--svd-rank", 15, "-o", "the modes.h5", folder=tmp_path)
    assert status == 0, log
    result = mpirdmd.load(tmp_path / "the modes.h5")
    assert np.abs(result.frequency - 0.16332).min() < 1e-5
    run = result.metadata["run"]
    assert (run["ranks"], run["threads"], run["read_by"], run["written_by"]) == (2, 1, "mpio", "mpio")
    assert 0.5 < run["memory"] / (1500 * 2**20) < 0.8


def test_the_gpu_script_stops_where_there_is_none(tmp_path):
    script = tmp_path / "gpu.sbatch"
    script.write_text((ROOT / "slurm/gpu.sbatch").read_text().replace("#SBATCH --gpus-per-task=1\n", ""))
    status, log = submit("--cpus-per-task=1", "--mem-per-cpu=1G", script, WAKE, "-o", "modes.h5", folder=tmp_path)
    assert status != 0
    assert log.count("is 'gpu', but CuPy finds no usable device") == 1, log


def test_the_sweep_script(tmp_path):
    flags = ["--svd-rank", 15, "--blocks", 6]
    status, log = submit("--ntasks-per-node=3", ROOT / "slurm/sweep.sbatch", WAKE, *flags, folder=tmp_path)
    assert status == 0, log
    rows = list(csv.DictReader(next(tmp_path.glob("sweep-*.csv")).read_text().splitlines()))
    assert [row["ranks"] for row in rows] == ["1", "2", "3"]
    assert all(float(row["seconds"]) > 0 for row in rows)


def test_a_serial_command_in_a_batch_script(tmp_path):
    status, log = submit("--ntasks=2", "--wrap", "mpirdmd demo -o modes.h5", folder=tmp_path)
    assert status == 0, log
    assert mpirdmd.load(tmp_path / "modes.h5").metadata["run"]["ranks"] == 1


def test_the_doctor_under_srun(tmp_path):
    _, log = submit("--ntasks=2", "--mem=1G", "--wrap", "srun --mpi=pmix mpirdmd doctor", folder=tmp_path)
    for words in ("Open MPI", "srun, 2 rank(s) on 1 node(s)", "limited by Slurm", "CuPy finds no usable device"):
        assert log.count(words) == 1, log


def test_many_worlds_of_one_rank(tmp_path):
    """The mpich wheel starts them without a word, if srun is not told its interface."""
    launch = ["srun", "--ntasks=2", ROOT / ".venv/bin/mpirdmd", "demo"]
    refused = slurm(launch[0], "--mpi=none", *launch[1:], "-o", "modes.h5", folder=tmp_path)
    assert (refused.returncode, refused.stdout, list(tmp_path.iterdir())) == (2, "", []), refused.stderr
    assert refused.stderr.count("--mpi=pmi2") == 1, refused.stderr
    assert slurm(launch[0], "--mpi=none", *launch[1:], "--independent", folder=tmp_path).stdout.count("on 1 rank") == 2
    assert slurm(launch[0], "--mpi=pmi2", *launch[1:], folder=tmp_path).stdout.count("on 2 ranks") == 1


def test_an_interactive_shell(tmp_path):
    """Typed into the shell, a command runs alone; a step that is started from there without MPI is still refused."""
    command = ROOT / ".venv/bin/mpirdmd"
    step = "unset PMI_FD PMI_SIZE PMI_RANK; srun --overlap --mpi=none"
    typed = f"{command} demo >alone 2>&1; {step} {command} demo >step 2>&1; exit\n"
    keyboard, terminal = os.openpty()
    launch = ["srun", "--ntasks=2", "--mpi=pmi2", "--pty", "bash", "--norc"]
    with subprocess.Popen(launch, cwd=tmp_path, env=os.environ, stdin=terminal, stdout=terminal) as shell:
        try:
            while b"bash-" not in os.read(keyboard, 4096):
                pass
            os.write(keyboard, typed.encode())
            shell.wait(100)
        finally:
            shell.kill()
            os.close(keyboard)
            os.close(terminal)
    assert "on 1 rank" in (tmp_path / "alone").read_text()
    assert (tmp_path / "step").read_text().count("2 tasks were launched") == 1
