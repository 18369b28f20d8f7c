"""POD beside scikit-learn's randomized_svd, and spectral POD beside PySPOD.

Every program has two cores. PySPOD 2.0.0 does not run under MPI with NumPy 2, so it has two BLAS threads, which it
hardly uses; the spectral PODs are therefore also timed on one core each. scikit-learn makes only as many power
iterations as it needs to be as accurate as we are. PySPOD always forms the modes of every frequency, so we are timed
both that way and by our default, which forms those of the peaks.
"""

import contextlib
import io
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

import mpirdmd

from .harness import best, launch, table, verdict, world
from .synthetic import RANK, broadband_rows, label, own_rows

_ROUNDS, _TARGET = 2, 5
_POD_INPUTS = [(90_000, 151, "float64"), (100_000, 1000, "float32"), (100_000, 1000, "broadband")]
_SPOD_INPUTS = [(20_000, 1000, 128), (4000, 4000, 256)]  # points, snapshots, and a segment's length
_CHECKED_MODES = 3
_EQUAL_ERROR, _MOST_ITERATIONS = 1.01, 4  # two errors within this ratio count as equal
Shape = tuple[int, int, str]


def _snapshots(rows: int, snapshots: int, kind: str) -> np.ndarray:
    """This rank's rows, about a mean as large as they are."""
    X = broadband_rows(rows, snapshots) if kind == "broadband" else own_rows(rows, snapshots, kind)
    X += 1
    return X


def _our_pod(X: np.ndarray) -> tuple[np.ndarray, ...]:
    result = mpirdmd.pod(X, RANK, device="cpu")
    return result.mean, result.modes, result.coefficients, result.energy


def _scikit_learn(X: np.ndarray, iterations: int) -> tuple[np.ndarray, ...]:
    """The same outputs, with so many power iterations."""
    from sklearn.utils.extmath import randomized_svd

    mean = X.mean(axis=1)
    centred = X - mean[:, None]
    U, s, Vh = randomized_svd(centred, RANK, n_oversamples=10, n_iter=iterations, random_state=0)
    return mean, U, s[:, None] * Vh, s**2 / np.vecdot(centred, centred).sum(dtype=float)


def _misfit(X: np.ndarray, mean: np.ndarray, modes: np.ndarray, coefficients: np.ndarray, _: np.ndarray) -> float:
    """The norm of what the mean and the modes leave of the snapshots."""
    left = modes @ coefficients.astype(X.dtype)
    left += mean[:, None]
    left -= X
    return world().allreduce(np.vecdot(left, left).sum(dtype=float)) ** 0.5


def fewest_iterations(shape: Shape) -> int:
    """The fewest power iterations with which scikit-learn is as accurate as our default."""
    X = _snapshots(*shape)
    allowed = _EQUAL_ERROR * _misfit(X, *_our_pod(X))
    return next((q for q in range(_MOST_ITERATIONS) if _misfit(X, *_scikit_learn(X, q)) <= allowed), _MOST_ITERATIONS)


def timed_pod(shape: Shape, iterations: int | None) -> tuple[float, float]:
    """The seconds and the misfit: ours, or scikit-learn's if its power iterations are given."""
    X, program = _snapshots(*shape), _our_pod if iterations is None else partial(_scikit_learn, iterations=iterations)
    program(X[:2000, :100].copy())  # imports are not timed
    seconds, outputs = best(partial(program, X), 5, patience=3)
    return seconds, _misfit(X, *outputs)


def pod(inputs: list[Shape] = _POD_INPUTS) -> None:
    rows = []
    for shape in inputs:
        q = launch(fewest_iterations, shape, threads=2)
        own, other = _in_turns(
            partial(launch, timed_pod, shape, None, ranks=2), partial(launch, timed_pod, shape, q, threads=2)
        )
        rows.append([label(*shape), own[0], other[0], other[0] / own[0], own[1] / other[1], q])
    head = ["Input", "Seconds", "`randomized_svd`, s", "Times as fast", "Error, ratio", "Its power iterations"]
    table(f"POD, {RANK} modes", head, rows)
    verdict("POD against scikit-learn, on the worst input", min(row[3] for row in rows), _TARGET)
    verdict("Its error over scikit-learn's", max(row[4] for row in rows), most=_EQUAL_ERROR)


def _our_spod(X: np.ndarray, segment: int, frequencies: str) -> np.ndarray:
    """The energies in PySPOD's units, which are those of a power spectrum rather than of a density."""
    window = np.hamming(segment)
    result = mpirdmd.spod(X, segment, window=window, frequencies=frequencies, num_modes=_CHECKED_MODES)
    _ = result.modes
    return result.energy * (window @ window) / window.sum() ** 2


def _pyspod(X: np.ndarray, segment: int) -> np.ndarray:
    """PySPOD forms and writes the leading modes of every frequency."""
    from pyspod.spod.standard import Standard

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        settings = dict(n_dft=segment, overlap=50, time_step=1, n_space_dims=1, n_variables=1, savedir=folder)
        settings |= dict(n_modes_save=_CHECKED_MODES)
        return Standard(settings).fit([X]).eigs


def timed_spod(frequencies: str | None, rows: int, snapshots: int, segment: int) -> tuple[float, np.ndarray]:
    """The seconds and the leading energies: ours, or with no `frequencies` PySPOD's, which takes time first."""
    X = _snapshots(rows, snapshots, "broadband")
    program = partial(_our_spod, frequencies=frequencies) if frequencies else _pyspod
    program(X[:200, :200].copy(), 16)
    if not frequencies:
        X = np.ascontiguousarray(X.T)
    seconds, energy = best(partial(program, X, segment), 3, patience=2)
    return seconds, energy[:, :_CHECKED_MODES]


def spod(inputs: list[tuple[int, int, int]] = _SPOD_INPUTS) -> None:
    rows = []
    for cores, shape in product((2, 1), inputs):
        own, with_all, other = _in_turns(
            partial(launch, timed_spod, "peaks", *shape, ranks=cores, threads=1),
            partial(launch, timed_spod, "all", *shape, ranks=cores, threads=1),
            partial(launch, timed_spod, None, *shape, threads=cores),
        )
        difference = float(np.abs(np.divide(own[1], other[1]) - 1).max())
        ratios = other[0] / own[0], other[0] / with_all[0]
        rows.append([label(*shape[:2], "float32"), shape[2], cores, own[0], other[0], *ratios, difference])
    head = ["Input", "Segment", "Cores", "Seconds", "PySPOD, s", "Times as fast", "With modes at every frequency"]
    table("Spectral POD of broadband data", [*head, "Largest difference of an energy"], rows)
    for cores in (2, 1):
        worst = min(row[5] for row in rows if row[2] == cores)
        verdict(f"Spectral POD against PySPOD on {cores} core(s), on the worst input", worst, _TARGET)
    verdict("With modes at every frequency, on 2 cores", min(row[6] for row in rows if row[2] == 2), _TARGET)
    verdict("The largest relative difference of the leading energies", max(row[7] for row in rows), most=0.02)


def _in_turns(*programs: Callable[[], list]) -> list[list]:
    """Each program's fastest launch. They take turns, so that a noisy minute does not fall on one alone."""
    turns = [[program() for program in programs] for _ in range(_ROUNDS)]
    return [min(own, key=lambda outcome: outcome[0]) for own in zip(*turns, strict=True)]
