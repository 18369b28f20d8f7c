"""DMDs of overlapping stretches of one sketch, for flows that change."""

import copy
import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..model.options import named
from ..model.reduced import Reduced, energy
from ..model.settings import FitOptions, PathLike, WindowOptions
from ..model.timeline import Clock, find_timeline
from ..runtime.budget import too_little_memory
from ..runtime.communicator import Communicator
from . import writing
from .context import ResultContext
from .decomposition import Decomposition
from .fitting import SmallFit, fit_small_matrix
from .result import Result
from .table import MOST_ROWS
from .writing import weights_of

_WINDOWS_IN_A_RUN = 5  # side by side, if no length is given
_MOST_WINDOWS = 100_000
_OBJECT_BYTES, _COPIES = 5000, 2  # of a window's result besides its numbers; and of all, as the ranks share them
_WINDOWS_SHARE = 0.5  # of the budget; the sketch keeps the rest
_USUAL_RANK = 10  # of a window, if the data decide it


class Windows(Decomposition, list[Result]):
    """The list that `QB.windows` returns: a `Result` for each window, in the order of their times.

    Attributes
    ----------
    centres : ndarray, shape (windows,)
        The time in the middle of each window.

    Examples
    --------
    >>> windows = qb.windows(4, length=100, step=25)
    >>> plt.plot(windows.centres, [result.frequency[0] for result in windows])
    """

    def __init__(self, context: ResultContext, clock: Clock, spans: Sequence[range], results: Sequence[Result]) -> None:
        super().__init__(results)
        self._context, self._clock, self._spans = context, clock, list(spans)
        self.centres = np.array([(result.times[0] + result.times[-1]) / 2 for result in results])

    @staticmethod
    def _of_fits(
        context: ResultContext,
        clock: Clock,
        spans: Sequence[range],
        fits: Sequence[tuple[SmallFit, np.ndarray]],
        sketch_error: float,
    ) -> "Windows":
        """Make the windows' results. Their notices are told of in one, since many usually say the same."""
        results = [
            Result(
                replace(context, notices=fit.notices), fit.dynamics, clock.within(span), fit.dt, values, sketch_error
            )
            for span, (fit, values) in zip(spans, fits, strict=True)
        ]
        if doubtful := [number for number, result in enumerate(results) if result.notices]:
            notice = (
                f"{len(doubtful)} of the {len(spans)} windows have notices of their own. The first is window "
                f"{doubtful[0]}, {_describe(spans[doubtful[0]], clock)}: {results[doubtful[0]].notices[0]}"
            )
            context = replace(context, notices=(*context.notices, notice))
        return Windows(context, clock, spans, results)

    @property
    def _mode_vectors(self) -> np.ndarray:
        return np.hstack([result._mode_vectors for result in self])

    def _table(self) -> dict[str, np.ndarray]:
        """Return the rows of all windows' modes, each with its window's number and time."""
        tables, counts = [result._table() for result in self], [len(result.eigs) for result in self]
        where = {"window": np.repeat(np.arange(len(self)), counts), "centre": np.repeat(self.centres, counts)}
        return where | {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

    def _small_values(self) -> dict[str, Any]:
        return super()._small_values() | {"fit_errors": np.array([result.fit_error for result in self])}

    def _shown_rows(self) -> np.ndarray:
        """Give the leading oscillations of windows that are spread over the record, rather than all of the first."""
        starts = np.cumsum([0, *(len(result.eigs) for result in self)])
        shown = np.unique(np.linspace(0, len(self) - 1, MOST_ROWS).round().astype(int))
        leading = []
        for number in shown:
            frequency = self[number].frequency
            oscillating = np.flatnonzero(frequency > 0 if self._context.real else frequency)
            leading += [starts[number] + mode for mode in (oscillating if len(oscillating) else [0])][
                : MOST_ROWS // len(shown)
            ]
        return np.array(leading)

    def save(self, path: PathLike) -> None:
        """Write all windows to one HDF5 file, which holds their common basis once. `load` reads it. Collective.

        Parameters
        ----------
        path : str or path-like
            The file to write. It appears whole or not at all.

        Examples
        --------
        >>> windows.save("windows.h5")
        """
        if [result._clock.times[0] for result in self] != [self._clock.times[span.start] for span in self._spans]:
            raise InputError("This list of windows has been changed. Save its results one by one.")
        Q = writing.TallDataset("Q", np.eye(len(self[0]._mode_vectors)))
        writing.write(
            path, self._context, "windows", self._clock, [Q, *weights_of(self._context)], self._write_small_arrays
        )

    def _write_small_arrays(self, file: h5py.File) -> None:
        file["centres"], file["spans"] = self.centres, [(span.start, span.stop) for span in self._spans]
        for number, result in enumerate(self):
            group = file.create_group(f"windows/{number}")
            copy.copy(result)._write_small_arrays(group)  # so that no window keeps what is computed on the way
            group["vectors"], group.attrs["notices"] = result._mode_vectors, json.dumps(result.notices)
            if result._dynamics.mean is not None:
                group["mean_vector"] = result._dynamics.mean


def window_spans(clock: Clock, options: WindowOptions) -> list[range]:
    """List the snapshots of each window. None reaches from one run into the next."""
    runs = [range(run.start, run.stop) for run in clock.run_slices]
    shortest = min(map(len, runs))
    length = options.length or max(shortest // _WINDOWS_IN_A_RUN, 2)
    if length > shortest:
        record = "the shortest run" if len(runs) > 1 else "the record"
        raise InputError(f"{named('length')} is {length}, but {record} has only {shortest} snapshots. Lower it.")
    starts = [start for run in runs for start in run[: len(run) - length + 1 : options.step or length // 2]]
    if len(starts) > _MOST_WINDOWS:
        raise InputError(
            f"That makes {len(starts):,} windows, and the limit is {_MOST_WINDOWS:,}. Raise {named('step')}."
        )
    return [range(start, start + length) for start in starts]


def check_room(clock: Clock, sizes: WindowOptions, options: FitOptions, width: int | None, budget: int) -> None:
    """Refuse windows whose results would exceed a rank's budget. `width` is the sketch's, if that is known."""
    spans = window_spans(clock, sizes)
    rank = options.svd_rank if isinstance(options.svd_rank, int) else _USUAL_RANK
    rank = min(rank, len(spans[0]), width or rank)
    numbers = len(spans[0]) + 2 * rank * (rank + (width or 2 * rank))  # snapshots' errors, overlaps, and modes
    needed = _COPIES * len(spans) * (_OBJECT_BYTES + 8 * numbers) / _WINDOWS_SHARE
    if needed > budget:
        raise too_little_memory(needed, budget, f"raise {named('step')}, to have fewer than {len(spans):,} windows")


def fit_window(
    reduced: Reduced, clock: Clock, options: FitOptions, seed: int, span: range
) -> tuple[SmallFit, np.ndarray]:
    """Fit one window on this rank alone. Also return its singular values."""
    chosen = np.zeros(len(clock.times), bool)
    chosen[span.start : span.stop] = True
    part = reduced.columns(chosen)
    try:
        if energy(part.B) <= reduced.floor**2 * reduced.energy:
            raise InputError(f"The snapshots are all zero, to rounding. Leave them out with {named('time_range')}.")
        fit = fit_small_matrix(Communicator(), part, find_timeline(clock.within(span)), options, seed)
    except InputError as error:
        raise InputError(f"In the window {_describe(span, clock)}: {error}") from None
    return fit, np.linalg.svdvals(part.B)


def _describe(span: range, clock: Clock) -> str:
    return f"from t = {clock.times[span[0]]:.8g} to {clock.times[span[-1]]:.8g}"
