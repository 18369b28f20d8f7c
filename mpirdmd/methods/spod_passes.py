"""The passes of a spectral POD over the row blocks, within the memory budget.

C is the matrix of points by segments of one frequency, as in `fit/spod.py`. With more points than segments, the ranks
sum C^H C over their rows. With fewer, C itself is the smaller, so each rank keeps its rows of it, and they are brought
together a few frequencies at a time. Either way one reading gives all energies, and a second the chosen modes.
"""

import math
import operator
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..fit.pod import constant_error
from ..fit.segments import Segments
from ..fit.spod import (
    Decomposed,
    form_modes,
    from_coefficients,
    from_gram_matrices,
)
from ..model.pod_settings import SPODOptions
from ..model.reduced import noise_floor
from ..runtime import resources
from ..runtime.budget import SketchRequest
from ..runtime.communicator import Communicator, share
from ..runtime.device import Device
from ..runtime.plan import Plan
from ..runtime.spill import Rows, SpillStore
from ..sketch import kernels, portable
from ..sketch.basis import Basis, BasisRows
from ..sketch.guard import check_range, check_total
from ..sketch.row_block import RowBlock, double
from .job import Job
from .spod_kernels import Transform, add_gram_matrices

Tile = tuple[np.ndarray, np.ndarray | None]  # some rows without their weights, and their factors

_COMPLEX_BYTES = 16
_GRAM_COPIES = 3  # of a band's Gram matrices: this rank's, another's as they are added, and the tiles' coefficients
_SOLVER_COPIES = 6  # of one frequency's complex matrix, as it is gathered and in the eigensolver
_MODE_COPIES = 3  # of a tile's coefficients, which its modes may take on the way
_MOST_SHARE = 0.6  # of the budget, for what is wished but not needed; the rest is for reading
_TILES = 3  # of the plan's, which the rows in the transform may take
_TILE_BYTES = 4e6  # larger tiles leave the cache, and gain nothing
_COMPILED_ROWS = 64  # the C kernels' buffers take about two tiles of this height, however few rows there are
_GRAM_ROWS = 128  # of a tile; with fewer, adding to the Gram matrices takes much of the time


class SpectralPasses:
    """The passes of one job. `plan` is that of the last one, and `count` their number. The methods are collective."""

    plan: Plan

    def __init__(self, job: Job, segments: Segments, options: SPODOptions) -> None:
        self._job, self._segments, self._options = job, segments, options
        self._rows, self._frequencies = job.slab.offsets[-1], len(segments.cycles)
        self._slab_rows = int(np.diff(job.slab.offsets).max())
        self._leading = min(options.num_modes, len(segments), self._rows)
        self._transform = Transform(segments, options.remove_mean)
        self._raw_energy = 0.0
        self.count = 0

    def decompose(self) -> Decomposed:
        """Find the energies and the leading modes' combinations at every frequency."""
        wide = self._rows < len(self._segments)
        decomposed = Decomposed.joined(self._from_coefficients() if wide else self._from_gram_matrices())
        self._check_variation(decomposed)
        return decomposed

    def plan_modes(self, count: int) -> tuple[Plan, float]:
        """Plan the pass that forms so many modes. Also return the memory for them; the rest of them go to scratch."""
        identities = 4 * count**2  # the modes are their own basis
        return self._plan_with(identities * _COMPLEX_BYTES, self._slab_rows * count * _COMPLEX_BYTES)

    def form(self, decomposed: Decomposed, formed: np.ndarray) -> Basis:
        """Form this rank's rows of the chosen modes, as a basis like that of a result's file."""
        job, panels = self._job, list[BasisRows]()
        if len(formed):
            self.plan, quota = self.plan_modes(len(formed))
            store = SpillStore(Device(), quota, job.options.scratch)
            identity = np.eye(len(formed) * (2 if self._segments.real else 1))
            height, threads = self._tiling(_TILES * self.plan.tile_bytes / _MODE_COPIES)
            together = max(1, self.plan.tile_bytes // (height * len(formed) * _COMPLEX_BYTES))

            def modes_of(tile: Tile) -> np.ndarray:
                """The weights divide out of the modes, and leave NaN at the points that were left out."""
                values, factor = tile
                modes = form_modes(partial(self._transform, values, None), decomposed, formed)
                Y = np.ascontiguousarray(modes, np.result_type(job.slab.dtype, np.complex64)).view(job.slab.dtype)
                if factor is not None:
                    Y[factor == 0] = np.nan
                return Y

            def modes_in_tiles(block: RowBlock) -> Iterator[np.ndarray]:
                supply = _tiles_on_host(block, height)  # a tile may be a copy, so each thread takes only one at a time
                while tiles := list(islice(supply, threads)):
                    yield from in_threads(modes_of, tiles)

            def keep_modes(block: RowBlock) -> None:
                supply, first = modes_in_tiles(block), block.rows.start
                while parts := list(islice(supply, together)):
                    Y = np.concatenate(parts)
                    panels.append(BasisRows(first, first + len(Y), store.keep(Y), identity))
                    first += len(Y)

            with self._threads(threads) as in_threads:
                self._visit("modes", keep_modes)
        in_order = tuple(sorted(panels, key=lambda panel: panel.start))
        weights = job.kept_weights(self.plan) if len(formed) else None
        return Basis(in_order, job.slab.rows, job.slab.dtype, Device(), self.plan.chunk_bytes, weights)

    def _from_gram_matrices(self) -> list[Decomposed]:
        """Sum C^H C as the rows are read if the memory holds it for all frequencies, and else from a copy of C."""
        gram_bytes, everything = 2 * len(self._segments) ** 2 * _COMPLEX_BYTES, range(self._frequencies)
        each = gram_bytes * (_GRAM_COPIES if self._job.communicator.size > 1 else _GRAM_COPIES - 1)
        self.plan, granted = self._plan_with(each + _SOLVER_COPIES * gram_bytes / 2, each * (len(everything) - 1))
        at_once = 1 + int(granted // each)
        if at_once == len(everything):
            return [self._decompose_sums(everything, self._add_all_rows)]
        tiles = self._keep_coefficients(quota=0)
        with self._job.progress.phase("decompose"):
            bands = [everything[first:][:at_once] for first in everything[::at_once]]
            return [self._decompose_sums(band, partial(self._add_kept_rows, tiles, band)) for band in bands]

    def _decompose_sums(self, band: range, add_rows: Callable[[np.ndarray], None]) -> Decomposed:
        """Sum the ranks' Gram matrices at some frequencies, and share the eigenvalue problems among the ranks."""
        communicator, size = self._job.communicator, 2 * len(self._segments)
        with communicator.sharing_errors():
            grams = np.zeros((len(band), size, size))
        add_rows(grams)
        total = communicator.reduce(lambda: grams, operator.iadd)
        own = total[slice(*share(len(band), communicator.size, communicator.rank))]
        return communicator.reduce(partial(from_gram_matrices, own, self._leading), operator.add, Decomposed.joined)

    def _add_all_rows(self, grams: np.ndarray) -> None:
        """Pass over the data. Each thread transforms a tile, and then adds all tiles at its own frequencies."""
        height, threads = self._tiling(max(_TILES * self.plan.tile_bytes, grams.nbytes))
        shares = [slice(*share(len(grams), threads, thread)) for thread in range(threads)]

        def add_tiles(tiles: list[np.ndarray], some: slice) -> None:
            for C in tiles:
                add_gram_matrices(grams[some], C[some])

        def add_block(block: RowBlock) -> None:
            supply = _tiles_on_host(block, height)
            while tiles := list(in_threads(self._coefficients, list(islice(supply, threads)))):
                list(in_threads(partial(add_tiles, tiles), shares))
                del tiles

        with self._threads(threads) as in_threads:
            self._visit("transform", add_block)

    def _add_kept_rows(self, tiles: list[Rows], band: range, grams: np.ndarray) -> None:
        count = len(self._segments)
        together = max(1, count // (2 * self._kept_height))  # tiles, which then take less room than `grams`
        with self._job.communicator.sharing_errors():
            for first in range(0, len(tiles), together):
                add_gram_matrices(grams, self._joined(tiles[first : first + together], band))

    def _from_coefficients(self) -> list[Decomposed]:
        """Keep C, and decompose it a few frequencies at a time."""
        job, everything = self._job, range(self._frequencies)
        matrix_bytes = self._rows * len(self._segments) * _COMPLEX_BYTES
        self.plan, quota = self._plan_with(_SOLVER_COPIES * matrix_bytes, self._coefficient_bytes)
        tiles = self._keep_coefficients(quota)
        at_once = job.communicator.size * max(1, int(min(_TILE_BYTES, self.plan.tile_bytes) // matrix_bytes))
        with job.progress.phase("decompose"):
            return [self._decompose_gathered(tiles, everything[first:][:at_once]) for first in everything[::at_once]]

    @property
    def _coefficient_bytes(self) -> int:
        return self._slab_rows * self._frequencies * len(self._segments) * _COMPLEX_BYTES

    @property
    def _kept_height(self) -> int:
        return self._rows_within(min(_TILES * self.plan.tile_bytes, _TILE_BYTES))

    def _keep_coefficients(self, quota: float) -> list[Rows]:
        """Pass over the data, and keep this rank's rows of C in tiles that have a row for each frequency."""
        store, tiles, height = SpillStore(Device(), quota, self._job.options.scratch), list[Rows](), self._kept_height
        spilled = max(self._coefficient_bytes - int(quota), 0)
        self._job.check_scratch(replace(self.plan, scratch_bytes=self.plan.scratch_bytes + spilled))

        def keep(block: RowBlock) -> None:
            for tile in _tiles_on_host(block, height):
                tiles.append(store.keep(self._coefficients(tile).reshape(self._frequencies, -1)))

        self._visit("transform", keep)
        return tiles

    def _joined(self, tiles: list[Rows], band: range) -> np.ndarray:
        """Load the rows of C that these tiles have, at some frequencies or none."""
        count = len(self._segments)
        parts = [tile(band.start, band.stop).reshape(len(band), -1, count) for tile in tiles if band]
        return np.concatenate([np.zeros((len(band), 0, count), complex), *parts], axis=1)

    def _decompose_gathered(self, tiles: list[Rows], band: range) -> Decomposed:
        """Give each rank all rows of C at its share of these frequencies. The order of the rows does not matter."""
        communicator = self._job.communicator
        shares = [band[slice(*share(len(band), communicator.size, rank))] for rank in range(communicator.size)]

        def decompose() -> list[Decomposed]:
            return from_coefficients(np.concatenate(received, axis=1), self._leading) if len(received[0]) else []

        with communicator.sharing_errors():
            messages = {rank: self._joined(tiles, some) for rank, some in enumerate(shares)}
        received = communicator.exchange(messages)
        return communicator.reduce(decompose, operator.add, Decomposed.joined)

    def _visit(self, phase: str, use: Callable[[RowBlock], None]) -> None:
        """Pass over the blocks. Each is used only once the guard has left its missing points out."""
        self._raw_energy = 0.0

        def checked(block: RowBlock, _: Communicator) -> tuple[RowBlock, float]:
            energies = _row_energies(block)
            check_range(energies, energies.sum(), block)
            return block, float(energies.sum())

        def keep(outcome: tuple[RowBlock, float]) -> None:
            self._raw_energy += outcome[1]
            use(outcome[0])

        self._job.visit(phase, self.plan, checked, keep, sweeps=2)
        self.count += 1

    def _coefficients(self, tile: Tile) -> np.ndarray:
        return self._transform(*tile, np.arange(self._frequencies))

    def _tiling(self, room: float) -> tuple[int, int]:
        """Choose the height of a tile, and on how many threads tiles are worked on, within so many bytes."""
        rows = self._rows_within(room)
        height = min(rows, _GRAM_ROWS * max(1, self._rows_within(_TILE_BYTES) // _GRAM_ROWS))
        return height, min(self._job.device.threads, rows // height)

    @contextmanager
    def _threads(self, count: int) -> Iterator[Any]:
        """Give a function like `map` that works on so many threads. The BLAS has the rank's threads if that is one."""
        with ThreadPoolExecutor(count) as pool, resources.blas_threads(1 if count > 1 else self._job.device.threads):
            yield pool.map if count > 1 else map

    def _rows_within(self, room: float) -> int:
        """How many rows fit, with their coefficients, in this many bytes."""
        row_bytes = 2 * self._job.slab.snapshots * double(self._job.slab.dtype).itemsize
        return max(1, int(room // (row_bytes + self._frequencies * len(self._segments) * _COMPLEX_BYTES)))

    def _plan_with(self, needed: float, wished: float) -> tuple[Plan, float]:
        """Plan a pass beside `needed` bytes, and as many of `wished` more as the budget allows; and return those."""
        job, segments = self._job, self._segments
        energies, combinations = min(len(segments), self._rows), len(segments) * self._leading
        outcome = 2 * self._frequencies * (energies + combinations) * _COMPLEX_BYTES  # in parts, and joined
        needed += outcome + segments.working_bytes

        def request(more: float) -> SketchRequest:
            small_rows = math.ceil((needed + more) / job.slab.size(in_memory=False).small_bytes(1))
            mend = "form fewer modes, lower overlap, or use fewer snapshots"
            return SketchRequest(1, least_small_rows=small_rows, blocks=job.options.blocks, compiled=False, mend=mend)

        granted = min(wished, max(_MOST_SHARE * job.budget - needed, 0))
        while granted and not job.can_plan(request(1.25 * granted)):
            granted = granted // 2
        return job.plan(request(granted)), granted

    def _check_variation(self, decomposed: Decomposed) -> None:
        """Refuse snapshots that are zero, or constant to rounding."""
        raw_energy = self._job.communicator.reduce(lambda: self._raw_energy, operator.add)
        check_total(raw_energy)
        segments, snapshots = self._segments, self._job.slab.snapshots
        power = decomposed.squares.sum(axis=1) @ segments.density / (len(segments.window) * segments.dt)
        if not power * snapshots > noise_floor(np.dtype(float)) ** 2 * raw_energy:
            raise constant_error()


def _tiles_on_host(block: RowBlock, height: int) -> Iterator[Tile]:
    for start, stop, tile, _ in block.unweighted_tiles(height):
        yield block.device.get(tile), None if block.factor is None else block.factor[start:stop]


def _row_energies(block: RowBlock) -> np.ndarray:
    """Compute the rows' squared norms; in C only if its buffers fit in the plan's tiles."""
    if block.tile_rows >= _COMPILED_ROWS:
        return block.device.get(kernels.row_energies(block))
    energies = block.device.empty((block.height,), np.float64)
    portable.run_pass(block, None, None, energies, sum_of=None)
    return block.device.get(energies)
