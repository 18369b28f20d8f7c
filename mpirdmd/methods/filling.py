"""missing="fill": a pass over the blocks draws a sample of the points, and its time patterns then fill every block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..fit.gappy import Patterns, learn_patterns
from ..model.fields import split_rows_by_field
from ..model.options import named
from ..model.reduced import row_energies
from ..reading.slab import Slab
from ..runtime.communicator import add_each
from ..sketch.guard import BlankSuspected, range_error, stray_value_error
from ..sketch.randomness import Use, uniforms
from ..sketch.row_block import RowBlock, double

_TILE_VALUES, _LEAST_TILE_ROWS = 1 << 16, 64  # a tile is gone over many times, so it should stay in the cache
_TOLERANCE = {32: 1e-7, 64: 1e-11}  # of a point's least squares, by the data's precision
_POOR = 0.5  # a larger error on held-out values deserves a warning


@dataclass(frozen=True)
class Survey:
    """What some rows show of their gaps, and the `size` + 1 of them with the highest priority.

    A row's priority is its variance over a random number that belongs to it (Duffield, Lund and Thorup 2007). So the
    sample depends on neither the ranks nor the blocks, and a structure that lives in a few rows is part of it.
    `counts` has the missing values, the points that have any, and the points that have a value at all.
    """

    size: int
    rows: np.ndarray
    priorities: np.ndarray
    variances: np.ndarray
    factors: np.ndarray
    values: np.ndarray
    counts: tuple[int, int, int] = (0, 0, 0)

    @staticmethod
    def empty(size: int, slab: Slab) -> "Survey":
        nothing, values = np.zeros(0), np.zeros((0, slab.snapshots), slab.dtype)
        return Survey(size, np.zeros(0, int), nothing, nothing, nothing, values)

    def merged(self, other: "Survey") -> "Survey":
        best = np.argsort(-np.concatenate([self.priorities, other.priorities]), kind="stable")[: self.size + 1]
        arrays = {
            name: np.concatenate([getattr(self, name), getattr(other, name)])[best]
            for name in ("rows", "priorities", "variances", "factors", "values")
        }
        return Survey(self.size, counts=add_each(self.counts, other.counts), **arrays)


def _host_tiles(block: RowBlock, most_rows: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield a block's values on the host, with their rows and which of them are known. No row left out has any."""
    height = min(most_rows, max(_TILE_VALUES // block.snapshots, _LEAST_TILE_ROWS))
    for start in range(0, block.height, height):
        rows = slice(start, min(start + height, block.height))
        tile = np.ascontiguousarray(block.device.get(block.values[rows, :]))
        known = ~np.isnan(tile)
        if block.factor is not None:
            known[block.factor[rows] == 0] = False
        yield rows, tile, known
        if block.meter:
            block.meter(tile.size)


def survey_block(block: RowBlock, size: int, seed: int, describe: Callable[[int, int], str]) -> Survey:
    """Count a block's gaps, and draw its candidates for a sample of `size` rows."""
    variances, lengths = np.zeros(block.height), np.zeros(block.height, int)
    for rows, tile, known in _host_tiles(block, size):
        values = np.where(known, tile, 0).astype(double(block.dtype), copy=False)
        if not np.isfinite(values).all():
            row, snapshot = np.argwhere(~np.isfinite(values))[0]
            raise stray_value_error(describe(block.rows[rows][row], snapshot), tile[row, snapshot], snapshot)
        lengths[rows] = known.sum(axis=1)
        values -= values.sum(axis=1, keepdims=True) / np.maximum(lengths[rows, None], 1)
        values *= known
        variances[rows] = row_energies(values)
    if not np.isfinite(variances).all():
        raise range_error()
    factor = np.ones(block.height) if block.factor is None else block.factor
    variances *= factor**2
    priorities = variances / (1 - uniforms(seed, Use.GAPS, block.rows.start, block.rows.stop))
    best = np.sort(np.argsort(-priorities, kind="stable")[: min(size + 1, np.count_nonzero(priorities))])
    chosen = block.device.get(block.device.take(block.values, best))
    live = lengths[lengths > 0]
    counts = int((block.snapshots - live).sum()), int(np.count_nonzero(live < block.snapshots)), len(live)
    return Survey(size, block.rows.start + best, priorities[best], variances[best], factor[best], chosen, counts)


@dataclass(frozen=True)
class Filler:
    """Fills blocks, at most `tile_rows` rows at a time, and has the notice that tells of it."""

    patterns: Patterns
    tile_rows: int
    notice: str

    def fill(self, block: RowBlock) -> None:
        """Fill the gaps of a block whose values are the job's own copy. Points with no value at all stay NaN."""
        for rows, tile, known in _host_tiles(block, self.tile_rows):
            if (gappy := known.any(axis=1) & ~known.all(axis=1)).any():
                series, known = tile[gappy], known[gappy]
                series[~known] = self.patterns.estimate(series, known, _TOLERANCE[np.finfo(block.dtype).bits])
                tile[gappy] = series
                block.values[rows, :] = block.device.put(tile)


def filler_for(survey: Survey, slab: Slab, seed: int) -> Filler | None:
    """Learn from the survey of all rows how to fill them. Returns None if they have no gaps."""
    missing, gappy_points, points = survey.counts
    if not missing:
        return None
    if slab.may_have_blanks and _lacks_a_snapshot(survey, slab):
        raise BlankSuspected
    patterns = learn_patterns(_sample(survey), slab.clock, seed)
    notice = (
        f"{missing:,} values, {100 * missing / (points * slab.snapshots):.3g}% of all, were missing at "
        f"{gappy_points:,} point(s). As {named('missing')} asks, they are filled, from {patterns.count} time "
        "pattern(s) that the points share."
    )
    if np.isfinite(patterns.error):
        notice += f" On known values that were held out, the error was {100 * patterns.error:.1f}% of the fluctuation."
    if patterns.error > _POOR:
        notice += " So the filled values are smoother than the data, and weak or fast modes may come out damped."
    return Filler(patterns, survey.size, notice)


def _lacks_a_snapshot(survey: Survey, slab: Slab) -> bool:
    """Whether all of some field's sampled rows are missing at once."""
    missing = np.isnan(survey.values)
    for rows, _, _ in split_rows_by_field(slab.fields, range(slab.offsets[-1])):
        own = missing[(survey.rows >= rows.start) & (survey.rows < rows.stop)]
        if len(own) and own.all(axis=0).any():
            return True
    return False


def _sample(survey: Survey) -> np.ndarray:
    """The sampled rows, weighted, and each scaled to stand for those of its kind that were not drawn."""
    if not len(survey.rows):  # no point varies, so their means fill them
        return np.zeros((1, survey.values.shape[1]))
    factors, values = survey.factors[: survey.size], survey.values[: survey.size]
    if len(survey.rows) > survey.size:
        factors = factors * np.sqrt(np.maximum(survey.priorities[-1] / survey.variances[:-1], 1))
    return values * factors[:, None]
