"""Wide ranks and the default rank on data like turbulence, against the method of snapshots with as many modes."""

import numpy as np

import mpirdmd

from .against_peers import method_of_snapshots
from .harness import best, launch, table, verdict, world
from .synthetic import TONE, broadband_rows, label

_SHAPE = (100_000, 1000)
_ROUNDS = 3
_JOBS = {"`rdmd`, k = 100": ("rdmd", 100), "`rdmd`, default rank": ("rdmd", "auto"), "`dmd`, k = 100": ("dmd", 100)}


def _figures(seconds: float, X: np.ndarray, eigs: np.ndarray, modes: np.ndarray) -> list[float]:
    """The seconds, the number of modes, the tone's error, and the share of X's norm that the modes do not span."""
    real = np.where(eigs.imag < 0, modes.imag, modes.real).astype(float)
    gram, overlaps, total = world().allreduce(real.T @ real), world().allreduce(real.T @ X), np.sum(X * X, dtype=float)
    spanned = np.sum(np.linalg.solve(gram, overlaps) * overlaps) / world().allreduce(total)
    return [seconds, len(eigs), float(np.abs(eigs - np.exp(1j * TONE)).min()), np.sqrt(1 - spanned)]


def ours(function: str, svd_rank: int | str) -> list[float]:
    def fit() -> mpirdmd.Result:
        result = getattr(mpirdmd, function)(X, svd_rank, device="cpu")
        return result.eigs, result.modes

    X = broadband_rows(*_SHAPE)
    seconds, found = best(fit, 3)
    return _figures(seconds, X, *found)


def theirs(rank: int) -> list[float]:
    X = broadband_rows(*_SHAPE)
    seconds, found = best(lambda: method_of_snapshots(X, rank), 3)
    return _figures(seconds, X, *found)


def broadband() -> None:
    rows = []
    for name, job in _JOBS.items():
        turns = []
        for _ in range(_ROUNDS):
            own = launch(ours, *job, ranks=2)
            turns.append((own, launch(theirs, own[1], threads=2)))
        own, other = (min(side) for side in zip(*turns, strict=True))
        rows.append([name, own[1], own[0], other[0], own[0] / other[0], own[2] / other[2], own[3] / other[3]])
    head = [
        "Job",
        "Modes",
        "Seconds",
        "Method of snapshots, s",
        "Ratio",
        "Tone's error, ratio",
        "Unspanned norm, ratio",
    ]
    table(f"Broadband data, {label(*_SHAPE, 'float32')}", head, rows)
    verdict("The largest ratio", max(row[4] for row in rows), most=1.25)
