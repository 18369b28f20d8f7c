"""DMD in situ: a solver hands over each snapshot as it makes it."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, Notice
from ..model.options import real, takes_settings, whole
from ..model.selection import Sliceable
from ..model.settings import ConstraintName, FitName, FitOptions, ModesName, PathLike, Runs, StreamOptions, SvdRank
from ..model.timeline import Clock
from ..reading.slab import Slab, own_slab
from ..reading.weighting import Weighting, check_layout
from ..results.context import ResultContext, versions
from ..results.loading import load_rows
from ..results.qb import QB, UNCHANGED
from ..results.result import Result
from ..runtime import resources
from ..runtime.communicator import Communicator
from ..runtime.device import Array, Device, dtype_of
from ..runtime.device_choice import bring, choose_device, device_of
from ..runtime.panels import PanelSizes
from ..runtime.plan import Plan
from ..runtime.spill import SpillStore
from ..sketch import kernels
from ..sketch.basis import Basis, weights_basis
from ..sketch.blocked import Collector
from ..sketch.incremental import IncrementalQB, StrayValue, with_rounding_floor
from ..sketch.qb import QBSettings
from .call import check_settings

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_UNKNOWN_RANK = 32  # that the stream is made for when the rank is to be found from the data
_TILE_BYTES, _GPU_TILE_BYTES = 1 << 22, 1 << 28
_SECOND_ITERATIONS = 2
_TIME = real("a finite number")


class Stream:
    """A DMD of snapshots that are never stored: a solver adds each as it makes it.

    A rank keeps 2 (2 svd_rank + oversampling) columns of its rows, in the snapshots' precision, however long the run.
    Making a stream and all of its methods but `add` are collective over `comm`.

    Examples
    --------
    >>> stream = mpirdmd.Stream(svd_rank=2)
    >>> for time in 0.05 * np.arange(40):
    ...     stream.add(np.cos(np.linspace(0, 6, 100) - 2 * np.pi * time), time)
    >>> stream.dmd().frequency.round(6)
    array([ 1., -1.])
    """

    @takes_settings(FitOptions, StreamOptions)
    def __init__(
        self,
        svd_rank: SvdRank = "auto",
        *,
        comm: "Intracomm | None" = None,
        dt: float | None = None,
        fit: FitName = "standard",
        modes: ModesName = "exact",
        tikhonov: float = 0.0,
        delays: int = 0,
        remove_mean: bool = False,
        runs: Runs | None = None,
        num_trials: int = 0,
        eig_constraints: ConstraintName | None = None,
        sparse_modes: int | None = None,
        oversampling: int = 10,
        weights: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        device: str = "auto",
    ) -> None:
        """Begin a stream with no snapshots.

        Parameters
        ----------
        svd_rank, comm
            As for `rdmd`. Unless `svd_rank` is a count, the stream is sized for 32 modes.
        {settings}
        """
        given = {name: value for name, value in locals().items() if name not in ("self", "comm")}
        self._comm, self._communicator = comm, Communicator.of(comm)
        self._fit, self._options = check_settings(self._communicator, given, "Stream", FitOptions, StreamOptions)
        place = resources.place(self._communicator)
        with self._communicator.sharing_errors():
            self._device, self._device_note = choose_device(self._options.device, place.rank, place.neighbours)
        self._cores = place.cores
        self._rank = self._fit.svd_rank if isinstance(self._fit.svd_rank, int) else _UNKNOWN_RANK
        self._width = 2 * self._rank + self._options.oversampling
        self._qb: IncrementalQB | None = None
        self._times: list[float | None] = []
        self._fault: InputError | None = None

    def __len__(self) -> int:
        """How many snapshots the stream has taken."""
        return len(self._times)

    def add(self, snapshot: ArrayLike | Sliceable, time: float | None = None) -> None:
        """Take this rank's part of the next snapshot. It is copied, and nothing is communicated.

        Points that are NaN in the first snapshot are left out. Bad input raises at once on a single rank. Among
        several, that would leave the others waiting, so it warns, and the next collective call raises on all.

        Parameters
        ----------
        snapshot : array of any shape
            This rank's values, on the host or on a GPU.
        time : float, optional
            Its time. Give one with every snapshot or with none.
        """
        try:
            if not self._fault:
                self._add(snapshot, time)
        except InputError as error:
            if self._communicator.size == 1:
                raise
            self._fault = error
            warnings.warn(f"{error} The stream has stopped on rank {self._communicator.rank}.", Notice, stacklevel=2)

    def _add(self, snapshot: Any, time: Any) -> None:
        values, dtype = _as_column(snapshot)
        time = self._checked_time(time)
        if not self._times:
            for name in ("weights", "mask"):
                check_layout(name, np.shape(getattr(self._options, name)), tuple(np.shape(snapshot)))
            self._qb = self._begin(values.shape[0], dtype, device_of(values) or self._device)
        qb = self._qb
        assert qb
        if values.shape[0] != len(qb.rows) or not np.can_cast(dtype, qb.dtype, "same_kind"):
            raise InputError(
                f"Snapshot {len(self)} has {values.shape[0]} {dtype} values on rank {self._communicator.rank}, "
                f"and the first had {len(qb.rows)} of {qb.dtype}. All must have the same points and type."
            )
        if qb.is_full:
            with self._working():
                qb.compress()
        try:
            with qb.device.active(), np.errstate(over="ignore", invalid="ignore"):
                qb.add(bring(values, qb.device, qb.dtype), check_now=True)
        except StrayValue as stray:
            raise InputError(
                f"The value at row {stray.row} of rank {self._communicator.rank}, snapshot {stray.snapshot} is "
                f"{stray.value}. A point must be finite in every snapshot or NaN in every one; leave "
                "others out with mask."
            ) from None
        self._times.append(time)

    def _checked_time(self, time: Any) -> float | None:
        time = None if time is None else _TIME.check("time", time)
        last = self._times[-1] if self._times else None
        restarts = isinstance(self._fit.runs, tuple) and len(self) in accumulate(self._fit.runs)
        goes_back = time is not None and last is not None and time <= last and not restarts
        if self._times and ((time is None) != (last is None) or goes_back):
            raise InputError(f"Snapshot {len(self)} has the time {time}, after {last}. Give increasing times, or none.")
        return time

    @property
    def _sizes(self) -> PanelSizes:
        width, tile_bytes = self._width, _TILE_BYTES if self._device.on_host else _GPU_TILE_BYTES
        return PanelSizes(self._rank, self._options.oversampling, width, width, 2 * width, tile_bytes)

    def _factor(self, rows: int) -> np.ndarray | None:
        slab = Slab((), Clock(np.zeros(0)), np.dtype(float), [0, rows], range(rows))
        return Weighting(slab, self._options.weights, self._options.mask).factor(range(rows))

    def _weights(self, rows: range) -> Basis | None:
        """Return the weights of this rank's rows, for a forecast. A mask alone needs none: its points are NaN in Q."""
        if self._options.weights is None:
            return None
        factor, store = self._factor(len(rows)), SpillStore(Device(), np.inf, None)
        assert factor is not None
        return weights_basis(lambda some: factor[some.start - rows.start :][: len(some)], rows, store, _TILE_BYTES)

    def _begin(self, rows: int, dtype: np.dtype, device: Device) -> IncrementalQB:
        self._device = device
        with device.active():
            return IncrementalQB(range(rows), dtype, device, self._sizes, self._factor(rows))

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Take the rank's threads and its device."""
        with (
            resources.blas_threads(self._cores) as self._device.threads,
            self._device.active(),
            np.errstate(all="ignore"),
        ):
            yield

    def qb(self) -> QB:
        """Compute the QB of the snapshots so far. The stream goes on as if it had not been asked."""
        communicator = self._communicator

        def state() -> dict[str, Any]:
            if self._fault:
                raise self._fault
            return {"the number of snapshots": len(self), "the times": self._times}

        communicator.check_same(state)
        if not self._qb or not self._times:
            raise InputError("The stream has no snapshots yet. Call add first.")
        snapshots, device = len(self), self._device
        slab = own_slab(np.empty((len(self._qb.rows), 0), self._qb.dtype), communicator)
        plan = Plan(communicator.size, "tree", self._width, _TILE_BYTES, _TILE_BYTES)
        collector = Collector(plan, device, snapshots, slab.dtype, None)
        with self._working():
            with communicator.sharing_errors():
                if slab.rows:
                    finished = self._qb.finish(in_place=False, whole_panel=True)
                    collector.add(replace(finished, rows=slab.rows, whole=slab.rows))
            settings = QBSettings(min(2 * self._width, snapshots), self._rank, _SECOND_ITERATIONS)
            sketch = with_rounding_floor(collector.finish(communicator, settings, slab.rows), self._sizes)

        timed = self._times[0] is not None
        clock = Clock(np.array(self._times, float), "") if timed else Clock(np.arange(snapshots, dtype=float))
        clock, notices = clock.with_step(self._fit.dt) if snapshots > 1 or not timed else (clock, [])
        metadata = {
            "settings": {"method": "streamed", **self._fit.record(), **self._options.record()},
            "inputs": {"paths": [], "shape": [slab.offsets[-1], snapshots], "dtype": slab.dtype.name, "timed": timed},
            "run": {
                **{"ranks": communicator.size, "offsets": slab.offsets, "width": self._width, "rank": self._rank},
                **{"device": device.name, "device_note": self._device_note, "read_by": "serial"},
                "kernels": kernels.describe(device, slab.dtype),
            },
            "versions": versions(),
        }
        return QB(
            ResultContext(
                replace(sketch.basis, weights=self._weights(slab.rows)),
                slab.fields,
                self._comm,
                metadata,
                tuple(notices),
                offsets=slab.offsets,
            ),
            sketch.reduced,
            clock,
        )

    @takes_settings(FitOptions)
    def dmd(
        self,
        svd_rank: SvdRank | None = None,
        *,
        time_range: tuple[float | None, float | None] | None = None,
        dt: float | None = None,
        fit: FitName = UNCHANGED,
        modes: ModesName = UNCHANGED,
        tikhonov: float = UNCHANGED,
        delays: int = UNCHANGED,
        remove_mean: bool = UNCHANGED,
        runs: Runs | None = UNCHANGED,
        num_trials: int = UNCHANGED,
        eig_constraints: ConstraintName | None = UNCHANGED,
        sparse_modes: int | None = UNCHANGED,
        control: ArrayLike | None = UNCHANGED,
        seed: int = UNCHANGED,
    ) -> Result:
        """Fit a DMD to the snapshots so far. A setting that is not given stays as the stream has it.

        Parameters
        ----------
        svd_rank, time_range, seed
            As for `QB.dmd`.
        {settings}
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        return self.qb().dmd(**given)

    def save(self, path: PathLike) -> None:
        """Write the state to one file, beside the solver's restart. It is a sketch file, which can also be refitted."""
        self.qb().save(path)

    def restore(self, path: PathLike, rows: int | None = None) -> None:
        """Go on from a saved state, in place of this one.

        Parameters
        ----------
        path : path
            A file that `save` wrote, from a stream with the same weights and mask.
        rows : int, optional
            How many points this rank has now, if the ranks or their shares have changed. The order of the points over
            all ranks must be the same.
        """
        communicator = self._communicator
        counts = communicator.gather(lambda: None if rows is None else whole(0, 2**62).check("rows", rows))
        with communicator.sharing_errors():
            qb = load_rows(path, self._comm, communicator.rank, partial(_offsets, counts))
            if not isinstance(qb, QB) or "timed" not in qb.metadata["inputs"]:
                raise InputError(f"{os.fsdecode(path)} is not the saved state of a Stream.")
            Q, values = qb.Q, qb.singular_values
            kept = min(2 * self._width, int(np.count_nonzero(values)))
            outside = (qb._reduced.outside + float(np.sum(values[kept:] ** 2))) * (communicator.rank == 0)
            self._qb, factor = self._begin(len(Q), Q.dtype, self._device), self._factor(len(Q))
            with self._working():
                self._qb.resume(Q[:, :kept] * values[:kept], qb.B[:kept] / values[:kept, None], outside)
            leading = np.nan_to_num(Q[:, 0]) * (1 if factor is None else factor)
        qb._context.check_one_file()
        if abs(communicator.reduce(lambda: float(np.vdot(leading, leading).real), float.__add__) - 1) > 1e-4:
            self._qb, self._times = None, []
            raise InputError(f"{os.fsdecode(path)} was saved with other weights or another mask. Give the same ones.")
        self._times = qb.times.tolist() if qb.metadata["inputs"]["timed"] else [None] * len(qb.times)
        self._fault = None


def _as_column(snapshot: Any) -> tuple[Array, np.dtype]:
    """Return a snapshot's values as one column, where they are, and the floating-point type that holds them."""
    device = device_of(snapshot)
    values = device.xp.reshape(snapshot, (-1, 1)) if device else np.asanyarray(snapshot).reshape(-1, 1)
    if dtype_of(values).kind not in "biufc":
        raise InputError(f"A snapshot must hold numbers, not {values.dtype}.")
    dtype = np.result_type(dtype_of(values), np.float32)
    return np.ma.filled(values.astype(dtype), np.nan) if isinstance(values, np.ma.MaskedArray) else values, dtype


def _offsets(counts: list[Any], total: int, metadata: dict[str, Any]) -> list[int]:
    """Return the ranks' offsets in a saved state, given each rank's number of points, or else the shares as saved."""
    saved = np.diff(metadata["run"].get("offsets", [0, total])).tolist()
    if None in counts:
        counts = [total] if len(counts) == 1 else saved if len(saved) == len(counts) else []
    if sum(counts) != total:
        raise InputError(
            f"The state has {total} points, saved by {len(saved)} rank(s). Give each rank's number of points as rows; "
            "they must add up to that."
        )
    return list(accumulate(counts, initial=0))
