"""The QB of some rows, built in time order, a panel of snapshots at a time, in tall memory that does not grow.

The snapshots so far are held as W V^H, where V has orthonormal columns. New ones wait in a panel P beside W. When it
is full, the leading time directions E of [W, P] give the next W = [W, P] E. Nothing is divided, so W V^H stays a
projection of the data. W is kept unweighted, in the data's own precision.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..model.reduced import energy, noise_floor
from ..runtime.communicator import Communicator
from ..runtime.device import Array, Device
from ..runtime.panels import PanelSizes
from . import gram, kernels
from .blocked import BlockQB, Sketch
from .guard import OutOfRange, range_error
from .qb import diagonalized, whitening
from .row_block import RowBlock, double

_LARGEST_VALUE = 1e140  # whose square, summed over a panel, is still a double
# Where the smallest values are blurred, a Gram matrix still serves if those that the rank needs are this far clear.
_CLEAR_MARGIN = 1e6
# Columns of W below these shares of the first are rounding, of the data in single precision and of the QR in double.
_NEGLIGIBLE = {32: 3e-8, 64: 2e-15}
# Each compression rounds W once more. The errors add up like a random walk, with steps of this share of eps.
_ROUNDING_STEP = 0.25
_OFFSET_SHARE = 0.3  # if the other directions hold less of the norm, the first is an offset

RankEstimate = Callable[[np.ndarray, float], int]


class StrayValue(Exception):
    """A point is finite in some snapshots and not in others. `row` counts among the rows of the decomposition."""

    def __init__(self, row: int, snapshot: int, value: complex) -> None:
        super().__init__(row, snapshot, value)
        self.row, self.snapshot, self.value = row, snapshot, value


class IncrementalQB:
    """The decomposition of one rank's `rows`. It never communicates.

    Parameters
    ----------
    factor : numpy.ndarray or None
        As in `RowBlock`. Points that are NaN in the first snapshot are left out too.
    drop : bool
        Whether a point with a stray value is left out, instead of raising `StrayValue`.
    estimate_rank : callable or None
        If the rank is to be found: its estimate from the singular values of [W, P] and the energy that was cut off
        before. W then widens with it, as far as `sizes` allow.
    """

    def __init__(
        self,
        rows: range,
        dtype: np.dtype,
        device: Device,
        sizes: PanelSizes,
        factor: np.ndarray | None = None,
        drop: bool = False,
        estimate_rank: RankEstimate | None = None,
    ) -> None:
        self.rows, self.dtype, self.device = rows, dtype, device
        self.snapshots = 0  # how many have been added
        self.dropped = 0  # how many points were left out for their stray values
        self._sizes, self._drop, self._estimate_rank = sizes, drop, estimate_rank
        # Ahead of [W, P] stands the remainder that W's first column lost when it was last rounded.
        self._storage = device.empty((1 + sizes.columns, len(rows)), dtype).T
        self._remainder, self._columns = self._storage[:, :1], self._storage[:, 1:]
        self._remainder[...] = 0
        self._width, self._held = sizes.width, 0  # W has up to _width columns, and [W, P] has _held
        self._outside = 0.0
        self._try_single = True
        self._earliest = np.zeros((0, 0), double(dtype))  # V^H of the snapshots that `resume` gave
        self._turns: list[np.ndarray] = []  # E of each compression since
        self._leave_out(factor, np.zeros(len(rows), bool))

    @property
    def is_full(self) -> bool:
        """Whether the next snapshot has to wait for a compression."""
        return bool(self.rows) and self._held >= self._sizes.limit(self._width)

    @property
    def factor(self) -> np.ndarray | None:
        """The rows' factors, with zeros at all points that have been left out so far."""
        return self._factor

    def resume(self, W: np.ndarray, Vh: np.ndarray, outside: float) -> None:
        """Begin with the snapshots W Vh, where Vh has orthonormal rows, and W is NaN at the points left out."""
        if len(Vh) > self._sizes.columns:  # it was saved with more memory; its last columns are the weakest
            weighted = W[:, self._sizes.columns :] * (1 if self._factor is None else self._factor[:, None])
            W, Vh = W[:, : self._sizes.columns], Vh[: self._sizes.columns]
            outside += energy(weighted[np.isfinite(weighted).all(axis=1)].astype(Vh.dtype))
        self._held, self.snapshots = Vh.shape
        self._width, self._earliest, self._outside = max(self._width, min(self._held, self._sizes.widest)), Vh, outside
        self._columns[:, : self._held] = self.device.put(W, self.dtype)
        self._leave_out(self._factor, ~np.isfinite(W[:, 0]))

    def add(self, snapshots: Array, on_compression: Callable[[], None] = lambda: None, check_now: bool = False) -> None:
        """Take the next snapshots, (rows, count), from the device. They are copied.

        Clean data pay for no scan: a stray value shows in the next compression, unless `check_now` asks to refuse it.
        """
        start, count = 0, snapshots.shape[1]
        while start < count and self.rows:
            if self.is_full:
                self.compress()
                on_compression()
                continue
            stop = min(count, start + self._sizes.limit(self._width) - self._held)
            columns = slice(self._held, self._held + stop - start)
            self._columns[:, columns] = snapshots[:, start:stop]
            if not self.snapshots:
                self._leave_out(self._factor, self.device.get(self.device.xp.isnan(self._columns[:, 0])))
            if check_now or self._absent.any():
                self._screen(self._columns[:, columns], self.snapshots)
            self._held, self.snapshots, start = columns.stop, self.snapshots + stop - start, stop

    def _leave_out(self, factor: np.ndarray | None, absent: np.ndarray) -> None:
        """Set the factor, with zeros at the `absent` points, which have to be NaN in every snapshot."""
        self._absent = absent if factor is None else absent & (factor != 0)
        self._factor = np.where(absent, 0, 1.0 if factor is None else factor) if absent.any() else factor
        self._masks: tuple[Array, Array] | None = None
        if self._factor is not None and not self._factor.all():
            self._masks = self.device.put(self._factor[:, None] != 0), self.device.put(self._absent[:, None])

    def _screen(self, new: Array, first: int) -> None:
        """Make sure that each point of some snapshots, from number `first` on, is finite, or is left out."""
        device, xp = self.device, self.device.xp
        checked = new
        if self._masks:
            live, absent = self._masks
            # The absent points turn to zero where they are NaN, and to NaN where they are not.
            zero, nan = (device.put(value, self.dtype) for value in (0, np.nan))
            checked = xp.where(live, new, xp.where(absent & ~xp.isnan(new), nan, zero))
        real = self.dtype.kind != "c"
        largest = xp.maximum(xp.max(checked), -xp.min(checked)) if real else xp.max(xp.abs(checked))
        if not float(device.get(largest)) < _LARGEST_VALUE:
            self._handle_strays(device.get(new), device.get(checked), first)

    def _handle_strays(self, new: np.ndarray, checked: np.ndarray, first: int) -> None:
        stray = ~np.isfinite(checked)
        if not stray.any():
            raise range_error()
        rows = np.flatnonzero(stray.any(axis=1))
        if not self._drop:
            row, column = int(rows[0]), int(np.argmax(stray[rows[0]]))
            if self._absent[row]:
                raise StrayValue(row, 0, np.nan)
            raise StrayValue(row, first + column, new[row, column])
        self.dropped += len(rows)
        factor = np.ones(len(new)) if self._factor is None else self._factor.copy()
        factor[self._absent], factor[rows] = 1, 0
        self._leave_out(factor, self._absent & (factor != 0))

    def _block(self, values: Array) -> RowBlock:
        rows = range(len(self.rows))
        return RowBlock(values, rows, rows, self.device, self.dtype, self._sizes.tile_bytes, self._factor)

    def _time_directions(self, accurate: gram.Test) -> gram.TimeDirections:
        """Find the singular values and time directions of [W, P]."""
        held = self._columns[:, : self._held]
        with suppress(OutOfRange):
            return gram.time_directions(self._block(held), Communicator(), accurate, self._try_single)
        compressed = self._turns[-1].shape[1] if self._turns else len(self._earliest)
        for column in range(compressed, self._held):
            self._screen(held[:, column : column + 1], self.snapshots - self._held + column)
        with suppress(OutOfRange):
            return gram.time_directions(self._block(held), Communicator(), accurate, try_single=False)
        raise range_error()

    def _accurate(self, directions: gram.TimeDirections) -> bool:
        # Single precision always resolves all values, since double precision is a cheap way out, and QR is not.
        rank_suffices = self.dtype == double(self.dtype) and not self._estimate_rank
        leading = directions.margins[: self._sizes.rank + 1]
        return directions.resolved or (rank_suffices and bool(np.all(leading >= _CLEAR_MARGIN)))

    def _next_width(self, values: np.ndarray) -> int:
        if not self._estimate_rank:
            return self._width
        return max(self._width, self._sizes.width_for(self._estimate_rank(values, self._outside)))

    def _with_remainder(self) -> RowBlock:
        return replace(self._block(self._storage[:, : 1 + self._held]), factor=None)

    def _turn(self, directions: gram.TimeDirections, count: int, out: Array) -> tuple[np.ndarray, float]:
        """Set `out` to [W, P] E, for the `count` leading directions E. Return E, and the energy that it leaves out."""
        E = np.ascontiguousarray(directions.V[:, :count])
        block = self._with_remainder()
        kernels.multiply(block if directions.single_suffices else block.in_double(), np.vstack([E[:1], E]), out)
        return E, energy(directions.values[count:][directions.margins[count:] >= gram.RESOLVED])

    def compress(self) -> None:
        """Replace [W, P] by the next W."""
        directions = self._time_directions(self._accurate)
        self._width, self._try_single = self._next_width(directions.values), directions.single_suffices
        count = min(self._width, len(directions.values))
        # Rounding a large offset again and again would soon look like a mode, so it keeps its remainder.
        offset = None
        if self.dtype != double(self.dtype) and not directions.single_suffices and _has_offset(directions.values):
            offset, first = self.device.empty((len(self.rows), 1), double(self.dtype)), directions.V[:, :1]
            kernels.multiply(self._with_remainder().in_double(), np.vstack([first[:1], first]), offset)
        E, lost = self._turn(directions, count, self._columns[:, :count])
        if offset is not None:
            offset -= self._columns[:, :1]
        self._remainder[...] = 0 if offset is None else self.device.cast(offset, self.dtype)
        self._turns.append(E)
        self._held, self._outside = count, self._outside + lost

    def _history(self, coefficients: np.ndarray) -> np.ndarray:
        """Given that [W, P] = Q coefficients, return B with X ~ Q B. The turns are undone from last to first."""
        parts = []
        for E in reversed(self._turns):
            parts.append(coefficients[:, E.shape[1] :])
            coefficients = coefficients[:, : E.shape[1]] @ E.conj().T
        resumed = len(self._earliest)
        parts += [coefficients[:, resumed:], coefficients[:, :resumed] @ self._earliest]
        return np.hstack(parts[::-1])

    def state(self) -> BlockQB:
        """What `resume` needs right after a compression: Y is a view of W, and B is V^H."""
        identity = np.eye(self._held)
        W = self._columns[:, : self._held]
        return BlockQB(self.rows, self.rows, W, identity, self._history(identity), self._outside, len(self.rows), 1)

    def finish(self, in_place: bool, whole_panel: bool = False) -> BlockQB:
        """Compute the QB of the snapshots so far. Unless that is done `in_place`, more can be added afterwards.

        It is as wide as W, or with `whole_panel` as [W, P].
        """
        directions = self._time_directions(lambda found: found.resolved)
        values = directions.values
        significant = int(np.count_nonzero(values > _NEGLIGIBLE[np.finfo(self.dtype).bits] * values[0]))
        count = max(1, significant if whole_panel else min(self._next_width(values), significant))
        Y = self._columns[:, :count] if in_place else self.device.empty((len(self.rows), count), self.dtype)
        E, lost = self._turn(directions, count, Y)

        energies = self.device.empty((len(self.rows),), np.float64)
        G, energies = self.device.get_all(kernels.gram(self._block(Y).in_double(), energies), energies)
        T, _ = whitening(G)
        T, B, _ = diagonalized(T, self._history(T.conj().T @ G @ E.conj().T))
        if self._masks:
            Y *= self.device.put(np.where(self._factor != 0, 1, np.nan)[:, None], np.finfo(self.dtype).dtype)
        return BlockQB(self.rows, self.rows, Y, T, B, self._outside + lost, int(np.count_nonzero(energies)), 1)


def _varying_share(values: np.ndarray) -> float:
    """The share of the norm that lies outside the leading direction."""
    return float(np.sqrt(energy(values[1:]) / (energy(values) or 1)))


def _has_offset(values: np.ndarray) -> bool:
    return _varying_share(values) < _OFFSET_SHARE


def rank_above_noise(values: np.ndarray, outside: float, dtype: np.dtype) -> int:
    """Estimate a rank while snapshots still come: count the values that stand clear of the smallest.

    On many rows, white noise gives equal values, and the threshold of Gavish and Donoho is sqrt(2) times those.
    """
    return int(np.count_nonzero(values > max(np.sqrt(2) * values[-1], noise_floor(dtype) * np.sqrt(energy(values)))))


def rank_for_share(values: np.ndarray, outside: float, share: float, without_mean: bool) -> int:
    """Estimate how many directions hold this share of the energy. The first stands for a mean that is removed."""
    squares = values[without_mean:] ** 2
    return without_mean + int(np.searchsorted(np.cumsum(squares), share * (squares.sum() + outside))) + 1


def with_rounding_floor(sketch: Sketch, sizes: PanelSizes) -> Sketch:
    """Raise the sketch's noise floor to what the rounding in its compressions can have added up to."""
    reduced = sketch.reduced
    compressions = reduced.B.shape[1] / sizes.shortest_panel
    floor = _ROUNDING_STEP * float(np.finfo(sketch.basis.dtype).eps) * np.sqrt(compressions)
    floor *= min(1, _varying_share(np.linalg.norm(reduced.B, axis=1)) / _OFFSET_SHARE)
    return replace(sketch, reduced=replace(reduced, floor=max(reduced.floor, float(floor))))
