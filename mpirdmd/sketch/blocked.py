"""The paper's blocked scheme: X_i ~ Q_i B_i for each block of rows, then K ~ Q2 B for the stacked B_i."""

from dataclasses import dataclass, replace

import numpy as np

from ..fit.reduced import Reduced, noise_floor
from ..runtime.device import Array, Device
from ..runtime.plan import Plan
from ..runtime.shelf import Shelf
from ..runtime.team import Team
from . import kernels
from .adaptive import adaptive_qb
from .basis import Basis, Panel
from .combine import Stack, second_level
from .guard import check_values
from .piece import Piece
from .qb import Recipe, add_each, randomized_qb

_FAINT = 3e-4  # of a signal beside its offset, such as a pressure in Pa; below it, products in single precision blur it


@dataclass(frozen=True)
class Finished:
    """Rows `first` onward of a block's Q = Y T, unweighted; and the whole block's B and figures, as in `Factors`."""

    first: int
    Y: Array
    T: np.ndarray
    B: np.ndarray
    outside: float
    rows: int
    sweeps: int


@dataclass(frozen=True)
class Sketch:
    """X ~ Q B. `sweeps` is how often a row was swept, on average."""

    reduced: Reduced
    basis: Basis
    sweeps: float = 0.0


def sketch_block(piece: Piece, crew: Team, recipe: Recipe) -> Finished:
    if recipe.power_iters == "auto":
        factors = adaptive_qb(piece, crew, recipe)
    else:
        factors = randomized_qb(piece, crew, recipe, int(recipe.power_iters))
    precise = replace(piece, dtype=kernels.double(piece.dtype))
    if precise.dtype != piece.dtype and (factors.values[1:2] < _FAINT * factors.values[:1]).any():
        del factors
        finished = sketch_block(precise, crew, recipe)
        return replace(finished, Y=piece.device.cast(finished.Y, piece.dtype))
    kernels.unweight(piece, factors.Y)
    return Finished(piece.first, factors.Y, factors.T, factors.B, factors.outside, factors.rows, factors.sweeps)


class Collector:
    """Takes this rank's finished pieces as they come, and makes one sketch of those of all ranks."""

    def __init__(self, plan: Plan, device: Device, snapshots: int, dtype: np.dtype, scratch: str | None) -> None:
        self._plan, self._device, self._dtype = plan, device, dtype
        self._shelf = Shelf(device, plan.shelf_bytes, scratch, plan.device_shelf_bytes)
        self._K = Stack(Shelf(Device(), plan.stack_bytes, scratch), snapshots, kernels.double(dtype))
        self._panels: list[Panel] = []
        self._sums = (0.0, 0.0, 0, 0)

    def add(self, done: Finished, block: range) -> None:
        """A rank with the share s of a block's rows stacks sqrt(s) B_i: K^H K is the same for any ranks."""
        count = done.Y.shape[0]
        share = count / len(block)
        weight = np.sqrt(share) if self._plan.blocks > 1 else 1.0
        self._panels.append(Panel(done.first, done.first + count, self._shelf.keep(done.Y), done.T / weight))
        self._K.append(done.B * weight)
        self._sums = add_each(self._sums, (share * done.outside, share * done.rows, count * done.sweeps, count))

    def finish(self, team: Team, recipe: Recipe, rows: range) -> Sketch:
        plan, K, panels = self._plan, self._K, self._panels
        outside, live, sweeps, count = team.fold(lambda: self._sums, add_each)
        check_values(round(live))
        if plan.blocks == 1:
            B = team.fold(lambda: K[:, :], lambda a, b: a if len(a) else b)
        else:
            Q2, B, lost = second_level(K, team, plan.combine, recipe, Device(self._device.threads), plan.tile_bytes)
            panels = [replace(p, T=p.T @ Q2[a:b]) for p, a, b in zip(panels, K.edges, K.edges[1:], strict=False)]
            outside += lost
        in_order = tuple(sorted(panels, key=lambda panel: panel.start))
        basis = Basis(in_order, rows, self._dtype, self._device, plan.chunk_bytes)
        return Sketch(Reduced(B, outside, round(live), noise_floor(self._dtype)), basis, sweeps / count)
