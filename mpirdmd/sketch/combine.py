"""The second level of the blocked scheme: the blocks' factors B_i are stacked into K, and K ~ Q2 B."""

import zlib
from bisect import bisect_right
from itertools import accumulate

import numpy as np

from ..model.progress import sweep_meter
from ..runtime.communicator import Communicator
from ..runtime.device import Device
from ..runtime.spill import SpillStore
from .local import local_qb
from .qb import QBSettings
from .row_block import RowBlock

SecondLevel = tuple[np.ndarray, np.ndarray, float]  # this rank's rows of Q2, B, and the energy of K - Q2 B


class Stack:
    """This rank's rows of K, which spill to scratch if there are so many blocks that they exceed its memory."""

    def __init__(self, store: SpillStore, snapshots: int, dtype: np.dtype) -> None:
        self._store, self.dtype = store, dtype
        self._parts: list = []
        self.edges = [0]
        self.shape = (0, snapshots)

    def append(self, B: np.ndarray) -> None:
        self._parts.append(self._store.keep(np.ascontiguousarray(B, self.dtype)))
        self.edges.append(self.edges[-1] + len(B))
        self.shape = (self.edges[-1], self.shape[1])

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        start, stop, _ = index[0].indices(self.shape[0])
        out = np.empty((stop - start, self.shape[1]), self.dtype)
        for i in range(bisect_right(self.edges, start) - 1, len(self._parts)):
            first = self.edges[i]
            if first >= stop:
                break
            a, b = max(start, first), min(stop, self.edges[i + 1])
            out[a - start : b - start] = self._parts[i](a - first, b - first)
        return out


def second_level(
    K: Stack, communicator: Communicator, how: str, settings: QBSettings, device: Device, tile_bytes: int
) -> SecondLevel:
    """Compute K ~ Q2 B. The three ways differ in where K lies, and agree to rounding.

    "gather" brings K to rank 0, and "allgather" to every rank. "tree" leaves it where it is: each rank multiplies its
    own rows, and the products merge up a binary tree.
    """
    edges = communicator.gather(lambda: K.shape[0], lambda counts: [0, *accumulate(counts)])
    own_rows, all_rows = range(edges[communicator.rank], edges[communicator.rank + 1]), range(edges[-1])

    def solve(values: Stack | np.ndarray, rows: range, communicator: Communicator) -> SecondLevel:
        meter = sweep_meter(len(rows) * K.shape[1], settings.expected_sweeps)
        block = RowBlock(values, rows, all_rows, device, K.dtype, tile_bytes, meter=meter)
        factors = local_qb(block, communicator, settings)
        return factors.Y @ factors.T, factors.B, factors.outside

    if how == "tree":
        return solve(K, own_rows, communicator)
    if how == "gather":
        Q2, B, outside = communicator.gather(
            lambda: K[:, :], lambda parts: solve(np.vstack(parts), all_rows, Communicator())
        )
    else:
        whole = communicator.gather(lambda: K[:, :], np.vstack)
        with communicator.sharing_errors():
            Q2, B, outside = own = solve(whole, all_rows, Communicator())
        # Unlike processors round differently, and may then turn equal singular values to other vectors.
        if communicator.gather(lambda: zlib.crc32(B.tobytes()), lambda marks: len(set(marks)) > 1):
            Q2, B, outside = communicator.on_root(lambda: own)
    return Q2[own_rows.start : own_rows.stop], B, outside
