import os
import pty
import subprocess

import h5py
import numpy as np
import pytest
from support import TIMES, assert_waves, python_command, run_cli, run_python, shared, slow, waves

import mpirdmd

MONTH, TURN = 30.4375, 2 * np.pi


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, X in {"w.h5": waves(), "noisy.h5": waves(noise=0.1)}.items():
        with h5py.File(name, "w") as file:
            file["u"], file["time"] = X.T.reshape(61, 10, 20), TIMES
    return tmp_path


def test_the_main_job(tmp_path):
    source = shared("wake/wake_449x199.h5")
    out = run_cli("run", source, "--svd-rank", 15, "-o", tmp_path / "modes.h5", ranks=2).stdout
    assert out.count(" 0.16332") == out.count(" 1.14359") == out.count("Time:") == 1
    with h5py.File(tmp_path / "modes.h5") as file, h5py.File(source) as wake:
        modes = file["modes/vorticity"]
        assert (modes.shape, modes.dtype) == ((15, 199, 449), np.complex64)
        np.testing.assert_array_equal(modes.dims[2][0], wake["x"])
        first = np.tensordot(file["amplitudes"], modes, 1).real
        assert np.linalg.norm(first - wake["vorticity"][0]) < 2e-3 * np.linalg.norm(first)


@pytest.mark.parametrize(
    ("name", "flags", "rank", "frequencies", "tolerance"),
    [
        ("wake/wake_small.h5", [], 15, [0.16332, 1.14359], 1e-4),
        ("wake/openfoam/wake.foam", ["--field", "U"], 9, [0.16332, 0.32663], 1e-4),
        ("ersst/sst.mnmean.nc", [], 20, [1 / (12.01 * MONTH), 1 / (5.96 * MONTH)], 3e-3),
        ("seaice/fice.nc", [], 20, [12 / (11.96 * 365)], 1e-3),
        ("oscillator/harmonic_osc.mat", [], 10, [-0.5 / TURN, -1.5 / TURN, -2.5 / TURN], 1e-4),
        ("pydmd/input_sample.npy", ["--time-axis", 1, "--dt", 4 * np.pi / 14], 2, [2.3 / TURN, 2.8 / TURN], 1e-9),
        ("trixi_h5/*.h5", ["--field", "variables_1"], 15, np.array([2.001, 4.003, 5.998]) / TURN, 3e-4),
        ("trixi_vtu/solution_000.pvd", ["--field", "density"], 15, np.array([2.001, 4.004, 6]) / TURN, 3e-4),
    ],
)
@pytest.mark.parametrize("ranks", [None, slow(3)])
def test_the_public_data(tmp_path, name, flags, rank, frequencies, tolerance, ranks):
    run_cli("run", shared(name), *flags, "--svd-rank", rank, "-o", tmp_path / "modes.h5", ranks=ranks)
    found = mpirdmd.load(tmp_path / "modes.h5").frequency
    assert max(np.abs(found / frequency - 1).min() for frequency in frequencies) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize("method", ["randomized", slow("deterministic"), slow("compressed")])
def test_each_method_and_info(folder, method):
    assert "200 points by 61 snapshots" in run_cli("info", "w.h5").stdout
    run_cli("run", "w.h5", "--method", method, "-o", "modes.h5", ranks=2)
    assert_waves(mpirdmd.load("modes.h5"))
    assert f"{method.capitalize()} DMD on 2 ranks" in run_cli("info", "modes.h5").stdout


@pytest.mark.parametrize(("ranks", "combine"), [(7, "gather"), (16, "tree")])
@pytest.mark.slow
def test_many_ranks(folder, ranks, combine):
    flags = ["--svd-rank", 6, "--blocks", 19, "--combine", combine, "-o", "modes.h5"]
    run_cli("run", "noisy.h5", *flags, ranks=ranks, timeout=280)
    result, expected = mpirdmd.load("modes.h5"), mpirdmd.rdmd("noisy.h5", 6, blocks=19)
    np.testing.assert_allclose(result.eigs, expected.eigs, atol=1e-11)
    np.testing.assert_allclose(result.modes, expected.modes, atol=1e-10)


@pytest.mark.slow
def test_refit_and_reconstruct_without_the_snapshots(folder):
    run_cli("run", "w.h5", "--svd-rank", 2, "--save-sketch", "qb.h5", ranks=2)
    os.remove("w.h5")
    run_cli("refit", "qb.h5", "--svd-rank", 4, "--time-range", 1, 3, "--fit", "tls", "-o", "modes.h5", ranks=3)
    assert_waves(mpirdmd.load("modes.h5"))
    flags = ["--times", -0.33, "4:5:0.5", "--frequency", 0, 2, "--memory", "5MB", "-o", "fields.h5"]
    run_cli("reconstruct", "modes.h5", *flags, ranks=2)
    with h5py.File("fields.h5") as file:
        expected = np.cos(TURN * (np.arange(200) / 200 - np.array([[-0.33], [4], [4.5], [5]])))
        np.testing.assert_allclose(file["snapshots/u"][()], expected.reshape(4, 10, 20), atol=1e-9)


def test_a_dry_run_reads_no_values(folder):
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("u", (2000, 10**7), "f4", fill_time="never")[0, 0] = np.nan
    flags = ["--time-axis", 0, "--svd-rank", 15, "--dry-run", "--ranks", 100, "--memory", "1GB"]
    out = run_cli("run", "huge.h5", *flags).stdout
    assert "100, with up to 100,000 rows each" in out
    assert "1.2GB, for 15 modes" in out
    os.remove("huge.h5")


@pytest.mark.slow
def test_a_long_series_under_a_limit_of_open_files(folder):
    times = 0.05 * np.arange(5000)
    X = np.cos(np.arange(20)[:, None] - TURN * times)
    for i, time in enumerate(times):
        with h5py.File(f"s{i}.h5", "w") as file:
            file["u"], file.attrs["time"] = X[:, i], time
    command = ["bash", "-c", 'ulimit -n 256 && exec "$@"', "-"]
    command += python_command("-m", "mpirdmd", "run", "s*.h5", "--svd-rank", 2, "-o", "modes.h5", ranks=2)
    subprocess.run(command, check=True, timeout=200, env=os.environ)
    np.testing.assert_allclose(mpirdmd.load("modes.h5").frequency, [1, -1])


LOUD = "from mpirdmd.runtime import progress; progress.QUIET_SECONDS = 0; from mpirdmd.cli.main import main; main()"


@pytest.mark.slow
def test_progress_is_lines_in_a_log_and_a_bar_on_a_terminal(folder):
    log = run_python("-c", LOUD, "run", "w.h5", "--blocks", 4, ranks=2).stderr
    assert log.count("mpirdmd: sketch  50%") == 1 and "\033" not in log
    assert not run_python("-c", LOUD, "run", "w.h5", "--no-progress").stderr
    ours, theirs = pty.openpty()
    subprocess.run(python_command("-c", LOUD, "run", "w.h5", "--blocks", 4), stderr=theirs, timeout=60, env=os.environ)
    assert b"sketch [#######...." in os.read(ours, 1000)
    for descriptor in (ours, theirs):
        os.close(descriptor)


def test_help_loads_nothing_heavy():
    done = run_python("-X", "importtime", "-m", "mpirdmd", "run", "--help")
    assert "--power-iters" in done.stdout and "mpirdmd.model.settings" in done.stderr
    assert not any(name in done.stderr for name in ("numpy", "h5py", "mpi4py", "scipy"))


@pytest.mark.slow
def test_with_no_mpi_library():
    hidden = "import sys; sys.modules['mpi4py'] = None; from mpirdmd.cli.main import main; main()"
    assert " 0.16332" in run_python("-c", hidden, "demo").stdout
    assert "extra 'mpich'" in run_python("-c", hidden, "doctor").stdout


@pytest.mark.slow
def test_the_doctor():
    out = run_cli("doctor", ranks=len(os.sched_getaffinity(0)) + 1).stdout
    assert [line.partition(":")[0] for line in out.splitlines()[:7]] == [
        *("MPI", "Launcher", "HDF5", "BLAS", "Binding", "Memory", "GPUs")
    ]
    assert out.count("Launch fewer") == 1
    assert "Give srun --mpi=" in run_cli("doctor", env={"SLURM_STEP_NUM_TASKS": "2"}).stdout


@pytest.mark.slow
def test_info_lists_the_choices_that_a_file_leaves(tmp_path):
    with h5py.File(tmp_path / "two.h5", "w") as file:
        file["u"] = file["v"] = np.ones((3, 4))
    done = run_cli("info", tmp_path / "two.h5", ranks=2)
    assert done.returncode == 0 and done.stdout.count("'u' (3, 4), 'v' (3, 4)") == 1
