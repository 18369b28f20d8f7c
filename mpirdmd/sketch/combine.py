"""The second level of the blocked scheme: the blocks' factors B_i are stacked into K, and K ~ Q2 B."""

import zlib
from bisect import bisect_right
from itertools import accumulate

import numpy as np

from ..runtime.device import Device
from ..runtime.shelf import Shelf
from ..runtime.team import Team
from .piece import plain
from .qb import Recipe, randomized_qb

Second = tuple[np.ndarray, np.ndarray, float]  # rows of Q2, B, and the energy of K - Q2 B


class Stack:
    """This rank's rows of K, on a shelf, since with many blocks they may exceed its memory."""

    def __init__(self, shelf: Shelf, snapshots: int, dtype: np.dtype) -> None:
        self._shelf, self.dtype = shelf, dtype
        self._parts: list = []
        self.edges = [0]
        self.shape = (0, snapshots)

    def append(self, B: np.ndarray) -> None:
        self._parts.append(self._shelf.keep(np.ascontiguousarray(B, self.dtype)))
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


def second_level(K: Stack, team: Team, how: str, recipe: Recipe, device: Device, tile_bytes: int) -> Second:
    """This rank's rows of Q2, and B. The three ways differ in where K lies, and agree to rounding.

    "tree" leaves K where it is: each rank multiplies its own rows, and the products merge up a binary tree.
    """

    def solve(rows: Stack | np.ndarray, crew: Team) -> Second:
        factors = randomized_qb(plain(rows, tile_bytes, K.dtype, device), crew, recipe, int(recipe.power_iters))
        return factors.Y @ factors.T, factors.B, factors.outside

    if how == "tree":
        return solve(K, team)
    start = team.gather(lambda: K.shape[0], lambda counts: [0, *accumulate(counts)])[team.rank]
    if how == "gather":
        Q2, B, outside = team.gather(lambda: K[:, :], lambda parts: solve(np.vstack(parts), Team()))
    else:
        whole = team.gather(lambda: K[:, :], np.vstack)
        with team.together():
            Q2, B, outside = own = solve(whole, Team())
        # Unlike processors round differently, and may then turn equal singular values to other vectors.
        if team.gather(lambda: zlib.crc32(B.tobytes()), lambda marks: len(set(marks)) > 1):
            Q2, B, outside = team.root(lambda: own)
    return Q2[start : start + K.shape[0]], B, outside
