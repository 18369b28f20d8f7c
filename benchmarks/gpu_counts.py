"""What a block asks of a GPU, counted with the tests' stand-in for CuPy. No GPU runs, and nothing is timed."""

import sys

import numpy as np

import mpirdmd

from .harness import ROOT, launch, table
from .synthetic import RANK, own_rows

_SHAPE = (64_000, 1000, "float32")
_BLOCKS = 4


def block_counts(order: str, weighted: bool) -> list[float]:
    """The counts for each block beyond the first few, from the difference between two runs."""
    sys.path.insert(0, str(ROOT / "tests" / "stand_in"))
    import cupy

    X, totals = own_rows(*_SHAPE), []
    for copies in (1, 2):
        data = np.asarray(np.vstack([X] * copies), order=order)
        weights = np.linspace(1, 2, len(data)) if weighted else None
        cupy.counts.clear()
        mpirdmd.rqb(data, RANK, blocks=_BLOCKS * copies, device="gpu", weights=weights)
        totals.append(np.array([cupy.counts["launches"], cupy.counts["waits"], cupy.counts["bytes"]]))
    launches, waits, traffic = (totals[1] - totals[0]) / _BLOCKS
    return [launches, waits, traffic / (X.nbytes / _BLOCKS)]


def gpu_counts() -> None:
    jobs = {"points first": ("C", False), "points first, weighted": ("C", True), "time first": ("F", False)}
    rows = ([name, *launch(block_counts, *job)] for name, job in jobs.items())
    head = ["For each block", "Launches", "Waits", "Device memory traffic, in blocks"]
    table("The GPU path, counted with a NumPy stand-in for CuPy", head, rows)
