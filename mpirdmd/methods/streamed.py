"""DMD in situ: a solver hands over each snapshot as it makes it."""

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, Notice
from ..fit.reduced import Reduced, noise_floor
from ..fit.timeline import Clock
from ..options import FitOptions, StreamOptions, real, whole
from ..results.frame import Frame, versions
from ..results.loading import load_rows
from ..results.qb import QB
from ..results.result import Result
from ..runtime import resources
from ..runtime.device import Device, device_of
from ..runtime.plan import Plan
from ..runtime.team import Team
from ..sketch import kernels
from ..sketch.blocked import Collector, Finished
from ..sketch.incremental import RESOLUTION, Incremental
from ..sketch.piece import plain
from ..sketch.qb import Recipe, factor
from ..sketch.randomness import random_start
from ..sources.slab import Slab, own_slab
from ..sources.weighting import Weighting
from .start import agreed

_UNKNOWN_RANK = 32  # that the stream is made for when the rank is to be found from the data
_TILE_BYTES = 1 << 22
_TIME = real("a finite number")


class Stream:
    """DMD of snapshots that are never stored. Only `add` is not collective over `comm`.

    A rank keeps 2 (2 svd_rank + oversampling) columns of its rows in double precision, however long the run.
    settings: oversampling; weights and mask, with a value for each of this rank's points; and those of the fit.
    """

    def __init__(self, svd_rank: int | float | str = "auto", *, comm: Any = None, **settings: Any) -> None:
        self._comm, self._team = comm, Team.of(comm)
        given = {"svd_rank": svd_rank, **settings}
        self._fit, self._options = agreed(self._team, given, "Stream", FitOptions, StreamOptions)
        self._rank = self._fit.svd_rank if isinstance(self._fit.svd_rank, int) else _UNKNOWN_RANK
        self._width = 2 * self._rank + self._options.oversampling
        self._cores = resources.place(self._team).cores
        self._svd: Incremental | None = None
        self._factor: np.ndarray | None = None
        self._absent = np.zeros(0, int)
        self._dtype = np.dtype(np.float32)
        self._times: list[float | None] = []
        self._fault: InputError | None = None

    def __len__(self) -> int:
        """How many snapshots the stream has taken."""
        return len(self._times)

    def add(self, snapshot: Any, time: float | None = None) -> None:
        """Take this rank's piece of the next snapshot, of any shape. It is copied, and nothing is communicated.

        Points that are NaN in the first snapshot are left out. Bad input raises at once on a single rank. Among
        several, that would leave the others waiting, so it warns, and the next collective call raises on all.
        """
        try:
            if not self._fault:
                self._add(snapshot, time)
        except InputError as error:
            if self._team.size == 1:
                raise
            self._fault = error
            warnings.warn(f"{error} The stream has stopped on rank {self._team.rank}.", Notice, stacklevel=2)

    def _add(self, snapshot: Any, time: Any) -> None:
        device = device_of(snapshot)
        values = np.asanyarray(device.get(snapshot) if device else snapshot).reshape(-1)
        if values.dtype.kind not in "biufc":
            raise InputError(f"A snapshot must hold numbers, not {values.dtype}.")
        dtype = np.result_type(values.dtype, np.float32)
        values = np.ma.filled(values.astype(dtype, copy=False), np.nan)
        time = self._checked_time(time)
        if not self._times:
            self._begin(np.isnan(values), dtype)
        assert self._svd
        if len(values) != len(self._svd.columns) or not np.can_cast(dtype, self._svd.columns.dtype, "same_kind"):
            raise InputError(
                f"Snapshot {len(self)} has {len(values)} {dtype} values on rank {self._team.rank}, and the first had "
                f"{len(self._svd.columns)} of {self._dtype}. All must have the same points and type."
            )
        with resources.blas_threads(self._cores), np.errstate(over="ignore", invalid="ignore"):
            column = self._svd.next_column()
            if self._factor is None:
                column[:] = values
            else:
                np.multiply(values, self._factor, out=column)
                column[self._factor == 0] = 0
            if not (np.vdot(column, column).real < 1e280 and np.isnan(values[self._absent]).all()):
                raise self._stray(values, column)
        self._svd.held += 1
        self._times.append(time)

    def _checked_time(self, time: Any) -> float | None:
        time = None if time is None else _TIME.check("time", time)
        last = self._times[-1] if self._times else None
        if self._times and ((time is None) != (last is None) or (last is not None and time <= last)):
            raise InputError(f"Snapshot {len(self)} has the time {time}, after {last}. Give increasing times, or none.")
        return time

    def _stray(self, values: np.ndarray, column: np.ndarray) -> InputError:
        row = int(
            np.concatenate([np.flatnonzero(~(np.abs(column) < 1e130)), self._absent[~np.isnan(values[self._absent])]])[
                0
            ]
        )
        return InputError(
            f"The value at row {row} of rank {self._team.rank}, snapshot {len(self)} is {values[row]}. A point must be "
            "finite in every snapshot or NaN in every one; leave others out with mask."
        )

    def _begin(self, absent: np.ndarray, dtype: np.dtype) -> None:
        rows = len(absent)
        slab = Slab((), Clock(np.zeros(0)), dtype, [0, rows], range(rows))
        factor = Weighting(slab, self._options.weights, self._options.mask).factor(range(rows))
        self._absent = np.flatnonzero(absent if factor is None else absent & (factor != 0))
        self._factor = np.where(absent, 0, 1.0 if factor is None else factor) if absent.any() else factor
        self._dtype, self._svd = dtype, Incremental(rows, self._width, kernels.double(dtype))

    def qb(self) -> QB:
        """The QB of the snapshots so far. The stream goes on as if it had not been asked."""
        team = self._team

        def state() -> dict[str, Any]:
            if self._fault:
                raise self._fault
            return {"the number of snapshots": len(self), "the times": self._times}

        team.agree(state)
        if not self._svd:
            raise InputError("The stream has no snapshots yet. Call add first.")
        svd, snapshots = self._svd, len(self)
        slab = own_slab(np.empty((len(svd.columns), 0), self._dtype), team)
        plan = Plan(team.size, "tree", "", 0, _TILE_BYTES, _TILE_BYTES, np.inf, np.inf, 0, 0, 0)
        collector = Collector(plan, Device(), snapshots, slab.dtype, None)
        with resources.blas_threads(self._cores):
            with team.together():
                if slab.rows:
                    collector.add(self._finished(svd, slab.rows.start), slab.rows)
            start = team.root(lambda: random_start("gaussian", snapshots, min(2 * self._width, snapshots), 0))
            sketch = collector.finish(team, Recipe(start, self._rank, 2), slab.rows)

        timed = self._times[0] is not None
        clock = Clock(np.array(self._times, float), "") if timed else Clock(np.arange(snapshots, dtype=float))
        clock, notices = clock.with_step(self._fit.dt) if snapshots > 1 or not timed else (clock, [])
        metadata = {
            "settings": {"method": "streamed", **self._fit.record(), **self._options.record()},
            "inputs": {"paths": [], "shape": [slab.offsets[-1], snapshots], "dtype": slab.dtype.name, "timed": timed},
            "run": {"ranks": team.size, "offsets": slab.offsets, "width": self._width, "rank": self._rank},
            "versions": versions(),
        }
        floor = max(noise_floor(slab.dtype), RESOLUTION if snapshots > 2 * self._width else 0)
        frame = Frame(sketch.basis, slab.fields, self._comm, metadata, tuple(notices))
        return QB(frame, replace(sketch.reduced, floor=floor), clock)

    def _finished(self, svd: Incremental, first: int) -> Finished:
        piece = plain(svd.columns[:, : svd.held], _TILE_BYTES, svd.columns.dtype, Device())
        factors = factor(piece, Team(), np.eye(svd.held))
        kernels.unweight(replace(piece, factor=self._factor), factors.Y)
        return Finished(first, factors.Y, factors.T, svd.history(factors.B), svd.outside, factors.rows, 1)

    def dmd(self, svd_rank: int | float | str | None = None, **settings: Any) -> Result:
        """The DMD of the snapshots so far. Arguments override the stream's own, as for `QB.dmd`."""
        return self.qb().dmd(svd_rank, **settings)

    def save(self, path: str | os.PathLike) -> None:
        """Write the state to one file, beside the solver's restart. It is a sketch file, which can also be refitted."""
        self.qb().save(path)

    def restore(self, path: str | os.PathLike, rows: int | None = None) -> None:
        """Go on from a saved state, in place of this one. The stream must have the weights and mask of the saved one.

        rows: how many points this rank has now, if the ranks or their shares have changed; their order must not have.
        """
        team = self._team
        counts = team.gather(lambda: None if rows is None else whole(0, 2**62).check("rows", rows))
        with team.together():
            qb = load_rows(path, self._comm, lambda total, metadata: _own_rows(counts, team.rank, total, metadata))
            if not isinstance(qb, QB) or "timed" not in qb.metadata["inputs"]:
                raise InputError(f"{os.fsdecode(path)} is not the saved state of a Stream.")
            reduced: Reduced = qb._reduced
            Q, values = qb.Q, np.linalg.norm(reduced.B, axis=1)
            kept = min(2 * self._width, int(np.count_nonzero(values)))
            self._begin(np.isnan(Q[:, 0]), Q.dtype)
            assert self._svd
            W = np.nan_to_num(Q[:, :kept]) * (1 if self._factor is None else self._factor[:, None])
            outside = (reduced.outside + float(np.sum(values[kept:] ** 2))) * (team.rank == 0)
            self._svd.start_from(W * values[:kept], reduced.B[:kept] / values[:kept, None], outside)
        if abs(team.fold(lambda: float(np.vdot(W[:, 0], W[:, 0]).real), float.__add__) - 1) > 1e-4:
            self._svd, self._times = None, []
            raise InputError(f"{os.fsdecode(path)} was saved with other weights or another mask. Give the same ones.")
        self._times = qb.times.tolist() if qb.metadata["inputs"]["timed"] else [None] * len(qb.times)
        self._fault = None


def _own_rows(counts: list[Any], rank: int, total: int, metadata: dict[str, Any]) -> range:
    saved = np.diff(metadata["run"].get("offsets", [0, total])).tolist()
    if None in counts:
        counts = [total] if len(counts) == 1 else saved if len(saved) == len(counts) else []
    if sum(counts) != total:
        raise InputError(
            f"The state has {total} points, saved by {len(saved)} rank(s). Give each rank's number of points as rows; "
            "they must add up to that."
        )
    return range(sum(counts[:rank]), sum(counts[: rank + 1]))
