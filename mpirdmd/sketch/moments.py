"""Each row's mean in time and its energy about that mean, to full precision also where the mean dwarfs the rest."""

from dataclasses import dataclass, replace

import numpy as np

from . import compiled, kernels
from .row_block import RowBlock, double

# The energy about the mean is a difference of two sums. It keeps five digits if it is this many of their roundings.
_LEAST_ROUNDINGS = 1e5
_ROWS_AT_ONCE = 8192  # the first so many show which precision the rest need


@dataclass(frozen=True)
class Moments:
    """Of rows without their weights, over `count` snapshots. A row with a missing value has NaN."""

    count: int
    mean: np.ndarray
    variation: np.ndarray

    def followed_by(self, later: "Moments") -> "Moments":
        """Join two stretches of time, with no cancellation (Chan, Golub and LeVeque 1983)."""
        count, shift = self.count + later.count, later.mean - self.mean
        between = np.abs(shift) ** 2 * (self.count * later.count / count)
        return Moments(count, self.mean + shift * (later.count / count), self.variation + later.variation + between)


def moments(block: RowBlock) -> Moments:
    """Compute the moments of a block's values by the cheapest way that is accurate for its weighted rows."""
    mean, variation = np.empty(block.height, double(block.dtype)), np.empty(block.height)
    if compiled.accepts(block.values):
        block = block.in_double()  # which costs the C kernel nothing
    ways = [_from_sums, _from_sums_in_double, _from_differences][block.dtype == double(block.dtype) :]
    for start in range(0, block.height, _ROWS_AT_ONCE):
        rows = slice(start, min(start + _ROWS_AT_ONCE, block.height))
        part = block.with_values(block.values[rows, :])
        weights = 1.0 if block.factor is None else block.factor[rows] ** 2
        while (found := ways[0](part, weights)) is None:
            del ways[0]
        mean[rows], variation[rows] = found
    return Moments(block.snapshots, mean, variation)


Found = tuple[np.ndarray, np.ndarray]


def _sums(block: RowBlock) -> Found:
    """Compute each row's mean and its energy, in one pass."""
    device = block.device
    if block.dtype == np.float64 and compiled.accepts(block.values):
        sums, energies = compiled.sum_rows(block.values, device.threads)
        return sums / block.snapshots, energies
    sums, energies = device.empty((block.height, 1), block.dtype), device.empty((block.height,), np.float64)
    kernels.multiply(block, np.ones((block.snapshots, 1)), sums, energies)
    return device.get(sums)[:, 0].astype(double(block.dtype)) / block.snapshots, device.get(energies)


def _from_sums(block: RowBlock, weights: np.ndarray | float) -> Found | None:
    """Take the mean's energy from the whole, or return None if that cancels or leaves the range of the numbers."""
    mean, energies = _sums(block)
    variation = np.maximum(energies - block.snapshots * np.abs(mean) ** 2, 0)
    whole, about_mean = (
        np.sum(weights * terms, where=~np.isnan(mean) & (weights != 0)) for terms in (energies, variation)
    )
    in_range = np.nanmax(energies, initial=0) >= np.finfo(block.dtype).tiny / block.eps**2 and np.isfinite(whole)
    return (mean, variation) if in_range and about_mean >= _LEAST_ROUNDINGS * block.eps * whole else None


def _from_sums_in_double(block: RowBlock, weights: np.ndarray | float) -> Found | None:
    return _from_sums(block.in_double(), weights)


def _from_differences(block: RowBlock, weights: np.ndarray | float) -> Found:
    """Take each row's first value from it before anything is summed."""
    block = block.in_double()
    mean, variation = np.empty(block.height, block.dtype), np.empty(block.height)
    height = block.device.cached_rows(block.tile_rows, block.snapshots * block.dtype.itemsize)
    for a, b, tile in block.tiles(height):
        shift, energies = _sums(replace(block, values=tile - tile[:, :1]))
        mean[a:b] = block.device.get(tile[:, 0]) + shift
        variation[a:b] = energies - block.snapshots * np.abs(shift) ** 2
    return mean, variation
