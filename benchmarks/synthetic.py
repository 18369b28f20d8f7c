"""Snapshots with known eigenvalues: seven damped oscillations in random shapes, and white noise of 1% of their size."""

import os
from pathlib import Path

import h5py
import numpy as np

from .harness import world

SHAPES = [(90_000, 151, "float64"), (100_000, 1000, "float32"), (100_000, 1000, "float64")]
RANK = 14
TONE = 0.3  # of the broadband data, in radians a step
_BROADBAND_SHAPES, _MEMORY = 600, 0.9  # the correlation of a red-noise amplitude from one step to the next
_WRITTEN_STEPS = 100
_TILE_VALUES = 1 << 22
_STRIP = 1000  # rows that one generator makes, so that any ranks make the same matrix


def label(rows: int, snapshots: int, dtype: str) -> str:
    return f"{rows:,} x {snapshots:,}, {dtype}"


def eigenvalues(snapshots: int, rank: int = RANK) -> np.ndarray:
    """An odd rank adds a constant field."""
    j = np.arange(1, rank // 2 + 1)
    upper = np.exp(-j / (7 * snapshots) + 0.11j * j * (1 + 0.03 * j))
    return np.r_[upper, upper.conj(), np.ones(rank % 2)]


def eigenvalue_error(found: np.ndarray, snapshots: int, rank: int = RANK) -> float:
    return float(np.abs(np.subtract.outer(eigenvalues(snapshots, rank), found)).min(axis=1).max())


def _dynamics(snapshots: int, rank: int, dtype: str) -> np.ndarray:
    pairs = rank // 2
    waves = 0.7 ** np.arange(pairs)[:, None] * eigenvalues(snapshots, rank)[:pairs, None] ** np.arange(snapshots)
    dynamics = np.vstack([waves.real, waves.imag, np.ones((rank % 2, snapshots))])
    return (dynamics / np.sqrt(np.sum(dynamics**2) / snapshots)).astype(dtype)


def _noisy(left: np.ndarray, right: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    values = rng.random((len(left), right.shape[1]), left.dtype)
    values -= 0.5
    values *= 0.01 * 12**0.5
    values += left @ right
    return values


def own_rows(rows: int, snapshots: int, dtype: str) -> np.ndarray:
    """This rank's share, in C order. `rows` is a multiple of 1,000."""
    strips = np.array_split(np.arange(rows // _STRIP), world().size)[world().rank]
    X, dynamics = np.empty((len(strips), _STRIP, snapshots), dtype), _dynamics(snapshots, RANK, dtype)
    for out, strip in zip(X, strips, strict=True):
        rng = np.random.default_rng(strip)
        out[:] = _noisy(rng.standard_normal((_STRIP, RANK)).astype(dtype), dynamics, rng)
    return X.reshape(-1, snapshots)


def broadband_rows(rows: int, snapshots: int) -> np.ndarray:
    """This rank's share of float32 data like turbulence.

    They have one tone, 600 random shapes with red-noise amplitudes that fall as j^-0.8, and 1% of white noise.
    """
    dynamics = _broadband_dynamics(snapshots)
    strips = np.array_split(np.arange(rows // _STRIP), world().size)[world().rank]
    X = np.empty((len(strips), _STRIP, snapshots), np.float32)
    for out, strip in zip(X, strips, strict=True):
        rng = np.random.default_rng(strip)
        out[:] = _noisy(rng.standard_normal((_STRIP, len(dynamics)), np.float32), dynamics, rng)
    return X.reshape(-1, snapshots)


def _broadband_dynamics(snapshots: int) -> np.ndarray:
    red = np.random.default_rng(1).standard_normal((_BROADBAND_SHAPES, snapshots))
    for step in range(1, snapshots):
        red[:, step] = _MEMORY * red[:, step - 1] + np.sqrt(1 - _MEMORY**2) * red[:, step]
    tone = np.exp(1j * TONE * np.arange(snapshots))
    dynamics = np.vstack([tone.real, tone.imag, np.arange(1, _BROADBAND_SHAPES + 1)[:, None] ** -0.8 * red])
    return np.float32(dynamics / np.sqrt(np.sum(dynamics**2) / snapshots))


def write_steps(folder: Path, rows: int, snapshots: int, broadband: bool) -> Path:
    """Write a float32 HDF5 file for each step, and return their pattern."""
    rng = np.random.default_rng(0)
    dynamics = _broadband_dynamics(snapshots) if broadband else _dynamics(snapshots, RANK, "float32")
    shapes = rng.standard_normal((len(dynamics), rows), np.float32)
    for start in range(0, snapshots, _WRITTEN_STEPS):
        for step, values in enumerate(_noisy(dynamics.T[start : start + _WRITTEN_STEPS], shapes, rng), start):
            with h5py.File(folder / f"step_{step}.h5", "w") as file:
                file["u"], file.attrs["time"] = values, float(step)
    os.sync()
    return folder / "step_*.h5"


def write(path: Path, rows: int, snapshots: int, time_first: bool, rank: int = RANK, gzip: bool = False) -> Path:
    """The float32 dataset u with its times. With `gzip`, a snapshot is one compressed chunk."""
    rng = np.random.default_rng(0)
    left, right = rng.standard_normal((rows, rank), np.float32), _dynamics(snapshots, rank, "float32")
    if time_first:
        left, right = right.T, left.T
    with h5py.File(path, "w") as file:
        file["time"] = np.arange(snapshots, dtype=float)
        layout = {"chunks": (1, rows), "compression": "gzip"} if gzip else {}
        data = file.create_dataset("u", (len(left), right.shape[1]), "float32", **layout)
        step = max(1, _TILE_VALUES // right.shape[1])
        for start in range(0, len(left), step):
            data[start : start + step] = _noisy(left[start : start + step], right, rng)
    with open(path, "rb") as written:
        os.fsync(written.fileno())
    return path
