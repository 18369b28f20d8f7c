"""The paper's blocked scheme: X_i ~ Q_i B_i for each block of rows, then K ~ Q2 B for the stacked B_i."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.reduced import Reduced, noise_floor
from ..runtime.communicator import Communicator, add_each
from ..runtime.device import Array, Device, dtype_of
from ..runtime.plan import Plan
from ..runtime.spill import SpillStore
from . import kernels
from .basis import Basis, BasisRows
from .combine import Stack, second_level
from .guard import check_total
from .local import local_qb
from .qb import QBSettings
from .row_block import RowBlock, double


@dataclass(frozen=True)
class BlockQB:
    """A finished block: the `rows` of its Q = Y T that this rank has, with the weights divided out of Y.

    The block has the rows `whole`. The other attributes are as in `Factors`, and are those of the whole block.
    """

    rows: range
    whole: range
    Y: Array
    T: np.ndarray
    B: np.ndarray
    outside: float
    live_rows: int
    sweeps: int
    exact: bool = False


@dataclass(frozen=True)
class Sketch:
    """X ~ Q B over all ranks. `sweeps` is how often a row was swept, on average, and `exact` is as in `Factors`."""

    reduced: Reduced
    basis: Basis
    sweeps: float = 0.0
    exact: bool = False


def sketch_block(block: RowBlock, communicator: Communicator, settings: QBSettings) -> BlockQB:
    """The first level of the scheme, for one block. Collective over the ranks that have its rows."""
    factors = local_qb(block, communicator, settings)
    kernels.unweight(block, factors.Y)
    figures = factors.outside, factors.live_rows, factors.sweeps, factors.exact
    return BlockQB(block.rows, block.whole, factors.Y, factors.T, factors.B, *figures)


class Collector:
    """Takes this rank's finished blocks as they come, and makes one sketch of those of all ranks."""

    def __init__(self, plan: Plan, device: Device, snapshots: int, dtype: np.dtype, scratch: str | None) -> None:
        self.plan, self._device, self._dtype = plan, device, dtype
        self._tall = SpillStore(device, plan.tall_bytes, scratch, plan.device_tall_bytes)
        self._K = Stack(SpillStore(Device(), plan.stack_bytes, scratch), snapshots, double(dtype))
        self._panels: list[BasisRows] = []
        self._sums = (0.0, 0.0, 0, 0, 0)
        self._widest = 0

    def add(self, done: BlockQB) -> None:
        """Keep a block's factors. A rank with the share s of its rows stacks sqrt(s) B_i, so K^H K stays the same."""
        count = len(done.rows)
        share = count / len(done.whole)
        weight = np.sqrt(share) if self.plan.has_second_level else 1.0
        Y = done.Y if dtype_of(done.Y) == self._dtype else self._device.cast(done.Y, self._dtype)
        self._panels.append(BasisRows(done.rows.start, done.rows.stop, self._tall.keep(Y), done.T / weight))
        self._K.append(done.B * weight)
        sums = share * done.outside, share * done.live_rows, count * done.sweeps, count * done.exact, count
        self._sums = add_each(self._sums, sums)
        self._widest = max(self._widest, len(done.B))

    def finish(self, communicator: Communicator, settings: QBSettings, rows: range) -> Sketch:
        """The second level of the scheme. Collective."""
        plan, K, panels = self.plan, self._K, self._panels
        (outside, live_rows, sweeps, exact, count), widest, B = communicator.reduce(
            lambda: (self._sums, self._widest, None if plan.has_second_level else K[:, :]), _merge_totals
        )
        live_rows = round(live_rows)
        check_total(live_rows)
        if plan.has_second_level:
            settings = _for_stack(settings, widest, outside, live_rows)
            Q2, B, lost = second_level(K, communicator, plan.combine, settings, self._device.host(), plan.tile_bytes)
            panels = [replace(p, T=p.T @ Q2[a:b]) for p, a, b in zip(panels, K.edges, K.edges[1:], strict=False)]
            outside += lost
        reduced = Reduced(B, outside, live_rows, noise_floor(self._dtype))
        check_total(reduced.energy)
        in_order = tuple(sorted(panels, key=lambda panel: panel.start))
        basis = Basis(in_order, rows, self._dtype, self._device, plan.chunk_bytes)
        return Sketch(reduced, basis, sweeps / count, exact == count)


def _merge_totals(a: tuple, b: tuple) -> tuple:
    """Add two ranks' sums, and keep the larger width. A single block's B is the same on all ranks that have it."""
    return add_each(a[0], b[0]), max(a[1], b[1]), a[2] if a[1] else b[2]


def _for_stack(settings: QBSettings, widest_block: int, outside: float, live_rows: int) -> QBSettings:
    """Adapt the search for a rank to K: it starts at the blocks' width, and counts what they left out."""
    width_needed = settings.width_needed
    if not width_needed:
        return settings
    return replace(
        settings,
        width=max(settings.width, min(widest_block, settings.widest)),
        width_needed=lambda B, lost, _: width_needed(B, lost + outside, live_rows),
    )
