"""What a job costs as its ranks grow in number, each with the same rows: counted, since the ranks share a few cores."""

import os
import sys
import tempfile
import tracemalloc
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import mpirdmd
from mpirdmd.runtime.communicator import Communicator

from .harness import launch, table, verdict, world

_RANKS = (4, 16, 48)
_ROWS, _SNAPSHOTS, _RANK = 4000, 96, 4  # on each rank
_TIGHT = "4MB"  # too little for a rank's rows, so that they go in time order
_CHUNK_ROWS = 1500


def _snapshots(rows: range) -> np.ndarray:
    x, t = 1e-3 * np.array(rows)[:, None], 0.05 * np.arange(_SNAPSHOTS)
    return np.float32(np.cos(x - 2 * np.pi * t) + 0.5 * np.cos(3 * x - 5 * np.pi * t))


def _write_inputs(folder: Path, ranks: int) -> None:
    X = _snapshots(range(_ROWS * ranks))
    for step, snapshot in enumerate(X.T):
        np.save(folder / f"step_{step}.npy", snapshot)
    with h5py.File(folder / "chunked.h5", "w") as file:
        file.create_dataset("u", data=X.T, chunks=(1, _CHUNK_ROWS), compression="lzf")
        file["time"] = np.arange(_SNAPSHOTS)


def _cases(folder: Path) -> dict[str, Callable[[], Any]]:
    own = _snapshots(range(_ROWS * world().rank, _ROWS * (world().rank + 1)))
    steps, chunked = mpirdmd.open_snapshots(str(folder / "step_*.npy")), mpirdmd.open_snapshots(folder / "chunked.h5")
    blocks = 4 * world().size
    return {
        "arrays in memory": lambda: mpirdmd.rdmd(own, _RANK, blocks=world().size),
        "a file a step, in time order": lambda: mpirdmd.rdmd(steps, _RANK, memory=_TIGHT),
        "compressed chunks, in time order": lambda: mpirdmd.rdmd(chunked, _RANK, memory=_TIGHT),
        "a file a step, 4 blocks a rank, checkpoint": lambda: mpirdmd.rdmd(
            steps, _RANK, blocks=blocks, checkpoint=folder / "kept"
        ),
    }


def _count_events(folder: Path, seen: Counter) -> None:
    """From now on, count this rank's messages, its openings of the input's files, and its listings of folders."""

    def audit(event: str, arguments: tuple) -> None:
        if event in ("os.listdir", "os.scandir") and str(arguments[0]).startswith(str(folder)):
            seen["listings"] += 1
        elif event == "open" and os.path.dirname(str(arguments[0])) == str(folder):
            seen["opens"] += 1

    def counting(send: Callable[..., Any]) -> Callable[..., Any]:
        def counted(*arguments: Any, **keywords: Any) -> Any:
            seen["messages"] += 1
            return send(*arguments, **keywords)

        return counted

    def open_hdf5(self: h5py.File, name: Any, *arguments: Any, **keywords: Any) -> None:
        audit("open", (name,))  # the library opens its files without Python
        opening(self, name, *arguments, **keywords)

    from mpi4py.util import pkl5

    sys.addaudithook(audit)
    opening, h5py.File.__init__ = h5py.File.__init__, open_hdf5
    Communicator._send = counting(Communicator._send)
    pkl5.Intracomm.sendrecv = counting(pkl5.Intracomm.sendrecv)


def count(folder: str) -> dict[str, list[float]]:
    """For each case: the most memory on a rank, the mean and the most messages that one sends, opens and listings."""
    cases, seen, figures = _cases(Path(folder)), Counter[str](), {}
    mpirdmd.dmd(np.eye(8), 2)  # so that the imports are behind it
    _count_events(Path(folder), seen)
    for name, case in cases.items():
        seen.clear()
        tracemalloc.start()
        frequencies = case().frequency
        seen["bytes"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        np.testing.assert_allclose(frequencies, [0.05, -0.05, 0.125, -0.125], atol=1e-5)
        ranks = world().allgather(seen)
        total = sum(ranks, Counter())
        most = [max(rank[key] for rank in ranks) for key in ("bytes", "messages")]
        figures[name] = [most[0] / 1e6, total["messages"] // len(ranks), most[1], total["opens"], total["listings"]]
    return figures


def counts(sizes: tuple[int, ...] = _RANKS) -> None:
    figures = {}
    for ranks in sizes:
        with tempfile.TemporaryDirectory() as folder:
            _write_inputs(Path(folder), ranks)
            figures[ranks] = launch(count, folder, ranks=ranks, threads=1)
    cases = list(figures[sizes[0]])
    head = ["Case", "Ranks", "Most MB on a rank", "Messages a rank", "Most of one rank", "Opens", "Listings"]
    rows = ([case, ranks, *figures[ranks][case]] for case in cases for ranks in sizes)
    table(f"Counted, with {_ROWS:,} rows a rank and {_SNAPSHOTS} snapshots", head, rows)
    fewer, more = sizes[-2:]
    for column, what in enumerate(["memory", "messages"]):
        growth = max(figures[more][case][column] / figures[fewer][case][column] for case in cases)
        verdict(f"Largest growth of a rank's {what}, from {fewer} to {more} ranks", growth, most=1.5)
