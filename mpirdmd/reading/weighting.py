"""Weights, masks and scales, as one factor for each row: sqrt(weight) times scale, and 0 for a point left out."""

import math
import operator
import os
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.fields import split_rows_by_field
from ..model.settings import named
from ..runtime.device_choice import as_numbers
from .slab import Slab

Values = Callable[[range], np.ndarray]  # for some of this rank's global rows


class Weighting:
    """The factors of this rank's rows. It loads only those that are asked for, and never communicates."""

    def __init__(self, slab: Slab, weights: Any, mask: Any) -> None:
        if weights is None and slab.source:
            weights = slab.source._default_weights
        if isinstance(weights, str) and weights == "none":
            weights = None
        self.name = weights if isinstance(weights, str | None) else "an array"
        self._weights = _per_point(slab, "weights", weights)
        self._mask = _per_point(slab, "mask", mask)
        self._fields = slab.fields
        scales = slab.source._scales if slab.source else ()
        self._scales = {own.name: scale for own, scale in zip(slab.fields, scales, strict=False) if scale != 1}

    def factor(self, rows: range) -> np.ndarray | None:
        """Compute the factors of some global rows, or return None if all are one."""
        if not (self._weights or self._mask or self._scales):
            return None
        factor = np.ones(len(rows))
        if self._mask:
            factor[np.nan_to_num(self._mask(rows)) == 0] = 0
        if self._weights:
            weights = np.where(factor != 0, self._weights(rows), 0)
            bad = np.flatnonzero((weights < 0) | np.isinf(weights))
            if len(bad):
                raise InputError(
                    f"{named('weights')} must be finite and not negative, and that of row {rows[bad[0]]} is "
                    f"{weights[bad[0]]:g}."
                )
            factor *= np.sqrt(np.nan_to_num(weights))  # a fill value in the weights leaves its point out
        for common, _, own in split_rows_by_field(self._fields, rows):
            factor[common.start - rows.start : common.stop - rows.start] *= self._scales.get(own.name, 1)
        return factor


def files_named(settings: dict[str, Any]) -> list[str]:
    """The files that the settings weights and mask name, as FILE or FILE:DATASET."""
    names = [name for name in (settings.get("weights"), settings.get("mask")) if isinstance(name, str)]
    return [path for name in names for path in (name, name.rpartition(":")[0]) if os.path.isfile(path)]


def _per_point(slab: Slab, option: str, given: Any) -> Values | None:
    if given is None:
        return None
    if isinstance(given, str):
        if not slab.source:
            raise InputError(f"For an array, {option} must be an array too; {given!r} needs open_snapshots.")
        return _by_field(slab, [slab.source._point_values(given, index) for index in range(len(slab.fields))])

    if slab.source and sorted(getattr(given, "dims", ())) == sorted(slab.fields[0].dims) and hasattr(given, "coords"):
        given = given.transpose(*slab.fields[0].dims)  # an xarray says which of its axes is which
    values = as_numbers(given, option)
    if values.size == slab.offsets[-1]:
        grids = {own.shape for own in slab.fields}
        if len(grids) == 1:
            check_layout(option, values.shape, slab.fields[0].shape, len(slab.fields))
        flat = values.reshape(-1)
        return lambda rows: flat[rows.start : rows.stop]
    if values.size == len(slab.rows) and (values.ndim == 1 or not slab.source):
        flat = values.reshape(-1)
        return lambda rows: flat[rows.start - slab.rows.start : rows.stop - slab.rows.start]
    if slab.source and all(own.shape[: values.ndim] == values.shape for own in slab.fields):
        spread = [np.broadcast_to(values.T, own.shape[::-1]).T for own in slab.fields]
        return _by_field(slab, [partial(lambda grid, a, b: grid.flat[a:b], grid) for grid in spread])
    grid = f", or the shape of the grid, {slab.fields[0].shape}" if slab.source else ""
    raise InputError(
        f"{option} has the shape {values.shape}. It needs a value for each of this rank's {len(slab.rows)} rows, or "
        f"for each of all {slab.offsets[-1]}{grid}."
    )


def check_layout(option: str, shape: tuple[int, ...], grid: tuple[int, ...], fields: int = 1) -> None:
    """Refuse an array with a value for each point whose axes are not the grid's, such as a transposed one.

    It may have several of the grid's axes flattened into one, and any array fits a grid that is flat.
    """
    own, wanted = (set(accumulate(sizes, operator.mul, initial=1)) for sizes in (shape, (fields, *grid)))
    if math.prod(shape) == fields * math.prod(grid) and not own <= wanted and sum(size > 1 for size in grid) > 1:
        raise InputError(
            f"{named(option)} has the shape {shape}, but the grid has the shape {grid}, so the values would go to the "
            "wrong points. Transpose or reshape the array to the grid's shape."
        )


def _by_field(slab: Slab, readers: list[Callable[[int, int], np.ndarray]]) -> Values:
    by_name = {own.name: reader for own, reader in zip(slab.fields, readers, strict=True)}
    return lambda rows: np.concatenate(
        [
            by_name[own.name](common.start - first, common.stop - first)
            for common, first, own in split_rows_by_field(slab.fields, rows)
        ]
    )
