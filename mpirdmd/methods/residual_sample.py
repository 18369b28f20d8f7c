"""A few random mixtures of the rows of X - Q B, from which a saved sketch knows the spectrum of what it left out.

With a random S for which the mean of S^T S is the identity, S X is summed while the sketch reads X, and S Q is formed
afterwards. S is zero but for a fixed number of rows, so its cost does not grow with the data.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..model.reduced import energy
from ..runtime.communicator import add_each
from ..runtime.device import Array
from ..sketch.basis import Basis
from ..sketch.blocked import Sketch
from ..sketch.row_block import double
from .job import Job

_MIXTURES = 32  # with 20 segments they give a spectrum to about 5%
_SAMPLED_ROWS = 4096
_MOST_BYTES, _BUDGET_SHARE = 32e6, 0.02  # of the mixtures; a long record needs fewer, since it has more segments
_FEWEST_MIXTURES = 4
_VALUES_AT_ONCE, _VALUES_ON_A_GPU = 1 << 17, 1 << 22  # that are mixed together; a GPU pays for each launch
_STREAM = 101  # of the seed, apart from those in `randomness.Use`


class ResidualSample:
    """A watcher of a job. Its outcome depends on the seed, and not on the ranks or the blocks."""

    def __init__(self, job: Job) -> None:
        slab, total = job.slab, job.slab.offsets[-1]
        self._communicator, self._device, dtype = job.communicator, job.device, double(slab.dtype)
        affordable = int(min(_MOST_BYTES, _BUDGET_SHARE * job.budget) / (slab.snapshots * dtype.itemsize))
        mixtures = int(np.clip(affordable, _FEWEST_MIXTURES, _MIXTURES))

        # One row is drawn from each of some equal strata.
        generator = np.random.default_rng([_STREAM, job.options.seed])
        edges = np.linspace(0, total, min(total, _SAMPLED_ROWS) + 1).round().astype(np.int64)
        rows = generator.integers(edges[:-1], edges[1:])
        signs = 2 * generator.integers(0, 2, (len(rows), _MIXTURES), np.int8)[:, :mixtures] - 1
        own = (rows >= slab.rows.start) & (rows < slab.rows.stop)
        self._rows, self._signs, self._scales = rows[own], signs[own], np.sqrt(np.diff(edges))[own]
        self._factors = np.full(len(self._rows), np.nan)  # of the weights, known when a row is first seen
        # These two stay on the device, so that a GPU is never waited for.
        self._finite_values = job.device.put(np.zeros(len(self._rows)))
        self._mixed = job.device.put(np.zeros((mixtures, slab.snapshots), dtype))

    def watch(self, job: Job, rows: range, steps: range, values: Array) -> None:
        """Add the sampled ones of these rows to S X, at these snapshots."""
        first, last = np.searchsorted(self._rows, [rows.start, rows.stop]).tolist()
        if np.isnan(self._factors[first:last]).any():
            factor = job.weighting.factor(rows)
            self._factors[first:last] = 1 if factor is None else factor[self._rows[first:last] - rows.start]
        device, xp, dtype = job.device, job.device.xp, double(job.slab.dtype)
        height = max(1, (_VALUES_AT_ONCE if device.on_host else _VALUES_ON_A_GPU) // len(steps))
        for start in range(first, last, height):
            some = slice(start, min(start + height, last))
            taken = device.cast(device.take(values, self._rows[some] - rows.start), dtype)
            finite = xp.all(xp.isfinite(taken), axis=1)
            taken = xp.where(finite[:, None], taken, device.put(0, dtype))
            self._finite_values[some] += xp.where(finite, device.put(len(steps), float), device.put(0, float))
            self._mixed[:, steps.start : steps.stop] += device.put(self._mixing(some), dtype) @ taken

    def added_to(self, sketch: Sketch) -> Sketch:
        """Return the sketch with its sample, or as it is if it lacks nothing or not all was seen. Collective."""
        reduced = sketch.reduced
        if reduced.lossless:
            return sketch

        def residual(sums: tuple) -> np.ndarray | None:
            of_X, of_Q, unmatched = sums
            sample = of_X - of_Q @ reduced.B
            return None if unmatched or not energy(sample) else sample * np.sqrt(reduced.outside / energy(sample))

        sums = partial(self._sums, sketch.basis, len(reduced.B))
        sample = self._communicator.reduce(sums, add_each, residual)
        return replace(sketch, reduced=replace(reduced, residual_sample=sample))

    def _mixing(self, some: slice) -> np.ndarray:
        """Some of this rank's columns of S, times the rows' factors."""
        return self._signs[some].T * (self._scales[some] * np.nan_to_num(self._factors[some]))

    def _sums(self, basis: Basis, width: int) -> tuple[np.ndarray, np.ndarray, int]:
        """This rank's terms of S X and S Q, and how many rows are not in both alike.

        A row may be in only one if a checkpoint spared its reading, or if it was dropped for a late missing value.
        """
        device = self._device
        of_X = device.get(self._mixed)
        of_Q = np.zeros((len(of_X), width), of_X.dtype)
        live = np.zeros(len(self._rows), bool)
        for panel in basis.panels:
            height = max(1, basis.chunk_bytes // (basis.dtype.itemsize * max(len(panel.T), 1)))
            for start in range(panel.start, panel.stop, height):
                stop = min(start + height, panel.stop)
                some = slice(*np.searchsorted(self._rows, [start, stop]))
                if some.start < some.stop:
                    Y = panel.Y(start - panel.start, stop - panel.start)
                    Q = device.get(device.take(Y, self._rows[some] - start)) @ panel.T
                    live[some] = np.isfinite(Q).all(axis=1)
                    of_Q += self._mixing(some) @ np.where(live[some, None], Q, 0)
        mixed_values = device.get(self._finite_values) * (self._factors != 0)
        return of_X, of_Q, int(np.count_nonzero(mixed_values != live * of_X.shape[1]))
