"""What the tests share: known signals, a dense DMD, the public data, and real ranks under a time-out."""

import contextlib
import io
import os
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest

from mpirdmd.cli.main import main

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("MPIRDMD_DATA") or ROOT.parent / "shared" / "data")
TIMES = 0.05 * np.arange(61)


def slow(*values):
    """One case of a parametrized test, which is left to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def shared(name):
    """The path of a public data file; the test is skipped where the data are absent."""
    if not any(DATA.glob(Path(name).parts[0])):
        pytest.skip("the public data sets are absent: set MPIRDMD_DATA (see docs/experiments.md)")
    return DATA / name


def waves(times=TIMES, points=200, noise=0.0):
    """Points by snapshots, of rank 4: frequencies 1 and 2.5, with growth rates 0 and -0.1."""
    x, t = 2 * np.pi * np.arange(points)[:, None] / points, np.asarray(times)
    clean = np.cos(x - 2 * np.pi * t) + 0.5 * np.exp(-0.1 * t) * np.cos(3 * x - 5 * np.pi * t)
    return clean + noise * np.random.default_rng(7).standard_normal(clean.shape)


def assert_waves(result, tolerance=1e-9):
    np.testing.assert_allclose(result.frequency, [1, -1, 2.5, -2.5], atol=tolerance)
    np.testing.assert_allclose(result.growth_rate, [0, 0, -0.1, -0.1], atol=tolerance)


def dense_dmd(X, k):
    """Eigenvalues and exact modes (unit norm) by the textbook formulas, in double precision."""
    X = np.asarray(X, np.result_type(X.dtype, float))
    U, s, Vh = np.linalg.svd(X[:, :-1], full_matrices=False)
    mapped = X[:, 1:] @ Vh[:k].conj().T / s[:k]
    eigs, vectors = np.linalg.eig(U[:, :k].conj().T @ mapped)
    modes = mapped @ vectors
    return eigs, modes / np.linalg.norm(modes, axis=0)


def distance(a, b):
    """The largest distance from a value of either set to the nearest of the other."""
    gaps = np.abs(np.subtract.outer(a, b))
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max())


def python_command(*arguments, ranks=None):
    """The command that runs Python, on `ranks` ranks or with no launcher."""
    mpiexec = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    launcher = [mpiexec, "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, *map(str, arguments)]


def start(command, env=None, **options):
    # os.environ is the environment from before MPI started in this process, which a new launch must not inherit.
    return subprocess.Popen(
        command,
        env={**os.environ, **(env or {})},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def run_python(*arguments, ranks=None, timeout=120, **options):
    process = start(python_command(*arguments, ranks=ranks), **options)
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        pytest.fail(f"no end after {timeout} s: {process.communicate()}")
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def call_main(*arguments, cwd="."):
    """Run the mpirdmd command in this process, which keeps its own signal handlers and warning filters."""
    with (
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
        mock.patch("signal.signal"),
        warnings.catch_warnings(),
    ):
        status = main([str(argument) for argument in arguments])
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


def run_cli(*arguments, status=0, cwd=".", ranks=None, env=None, **options):
    """Run the mpirdmd command, and check its exit status and that it shows no traceback.

    Starting Python takes longer than most commands, so only `ranks` or `env` give the command processes of its own.
    """
    if ranks or env:
        done = run_python("-m", "mpirdmd", *arguments, cwd=cwd, ranks=ranks, env=env, **options)
    else:
        done = call_main(*arguments, cwd=cwd)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def with_spectrum(values, rows, snapshots, dtype=float, seed=0):
    """A random matrix with these singular values."""
    rng = np.random.default_rng(seed)
    shapes = [(size, len(values)) for size in (rows, snapshots)]
    imaginary = 1j if np.dtype(dtype).kind == "c" else 0
    U, V = (np.linalg.qr(rng.standard_normal(shape) + imaginary * rng.standard_normal(shape))[0] for shape in shapes)
    return (U * values @ V.conj().T).astype(dtype)


class CountedArray:
    """An array that is read lazily, and counts the values that are."""

    def __init__(self, values):
        self._values, self.values_read = values, 0
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim

    def __getitem__(self, index):
        self.values_read += self._values[index].size
        return self._values[index]


def write_time_first(folder, X, layout):
    """Write points by snapshots as a solver would, and return the arguments of `open_snapshots`."""
    times = 0.05 * np.arange(X.shape[1])
    if layout == "a file a step":
        for step, time in enumerate(times):
            with h5py.File(folder / f"step_{step}.h5", "w") as file:
                file["u"], file.attrs["time"] = X[:, step], time
        return str(folder / "step_*.h5"), "u"
    chunks = {"contiguous": None, "a chunk a snapshot": (1, len(X)), "chunks of three snapshots": (3, len(X) // 3)}
    with h5py.File(folder / "in.h5", "w") as file:
        file.create_dataset("u", data=X.T, chunks=chunks[layout], compression="lzf" if chunks[layout] else None)
        file["time"] = times
    return str(folder / "in.h5"), "u"
