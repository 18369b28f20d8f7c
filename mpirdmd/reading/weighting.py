"""Weights, masks and scales, as one factor for each row: sqrt(weight) times scale, and 0 for a point left out."""

import math
import operator
import os
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from ..catalog.points import Volumes
from ..catalog.stamps import InputStamps
from ..errors import InputError
from ..model.fields import split_rows_by_field
from ..model.options import named
from ..runtime.communicator import Communicator
from ..runtime.device_choice import as_numbers
from ..runtime.spill import Scratch, read_at
from .blocks import overlap
from .slab import Slab

Values = Callable[[range], np.ndarray]  # for some of this rank's global rows

# Volumes are measured before any data take room. A batch exists about four times, and may take a third of the budget.
_BYTES_PER_MEASURED_ROW = 96
_FEWEST_MEASURED_ROWS = 1 << 16
_MOST_HELD_ROWS = 1 << 17  # a megabyte of volumes stays in memory, and more go to a scratch file


class Weighting:
    """The factors of this rank's rows. It loads only those that are asked for, and only `measure` communicates."""

    def __init__(self, slab: Slab, weights: Any, mask: Any) -> None:
        if weights is None and slab.source:
            weights = slab.source._default_weights
        if isinstance(weights, str) and weights == "none":
            weights = None
        self.name = weights if isinstance(weights, str | None) else "an array"
        self._weights = _per_point(slab, "weights", weights)
        self._mask = _per_point(slab, "mask", mask)
        self._fields, self._rows = slab.fields, slab.rows
        inputs = slab.source._paths if slab.source else ()  # these have their stamps already
        named_files = files_named({"weights": weights, "mask": mask})
        self._files, self._stamps = [path for path in named_files if os.path.abspath(path) not in inputs], InputStamps()
        scales = slab.source._scales if slab.source else ()
        self._scales = {own.name: scale for own, scale in zip(slab.fields, scales, strict=False) if scale != 1}

    def measure(self, communicator: Communicator, scratch: str | None, budget: int) -> None:
        """Stamp the files of the weights and the mask, and measure any volumes once for all passes. Collective.

        Each rank measures its own cells where the format allows it. Otherwise rank 0 alone loads the mesh.
        """
        self._files = communicator.on_root(lambda: self._files)
        self._stamps.add(self._files, communicator)
        readers = self._weights.readers if isinstance(self._weights, _ByField) else {}
        if not any(isinstance(reader, Volumes) for reader in readers.values()):
            return
        with communicator.sharing_errors():
            kept = _KeptValues(self._rows, scratch)
        batch, first = max(budget // _BYTES_PER_MEASURED_ROW, _FEWEST_MEASURED_ROWS), 0
        for field in self._fields:
            reader, rows = readers.pop(field.name), range(first, first + field.size)  # its mesh goes with it
            if isinstance(reader, Volumes) and reader.whole_mesh:
                for start in range(0, field.size, batch):
                    values = communicator.on_root(partial(reader, start, min(start + batch, field.size)))
                    with communicator.sharing_errors():
                        kept.write(first + start, values)
            else:
                own = overlap(rows, self._rows)
                with communicator.sharing_errors():
                    for start in own[::batch]:
                        kept.write(start, reader(start - first, min(start + batch, own.stop) - first))
            first = rows.stop
        self._weights = kept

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
        self._stamps.check(self._files)
        for common, _, own in split_rows_by_field(self._fields if self._scales else (), rows):
            factor[common.start - rows.start : common.stop - rows.start] *= self._scales.get(own.name, 1)
        return factor


def files_named(settings: dict[str, Any]) -> list[str]:
    """The files that the settings weights, mask and control name, as FILE or FILE:DATASET."""
    names = [name for name in (settings.get("weights"), settings.get("mask")) if isinstance(name, str)]
    if isinstance(control := settings.get("control"), str):
        names += [control, *control.split(",")]
    return [path for name in names for path in (name, name.rpartition(":")[0]) if os.path.isfile(path)]


def _per_point(slab: Slab, option: str, given: Any) -> Values | None:
    if given is None:
        return None
    if isinstance(given, str):
        if not slab.source:
            raise InputError(f"For an array, {option} must be an array too; {given!r} needs open_snapshots.")
        return _ByField(slab, [slab.source._point_values(given, index) for index in range(len(slab.fields))])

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
        return _ByField(slab, [partial(lambda grid, a, b: grid.flat[a:b], grid) for grid in spread])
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


class _ByField:
    """Values that each field has a reader of its own for."""

    def __init__(self, slab: Slab, readers: list[Callable[[int, int], np.ndarray]]) -> None:
        self.fields, self.readers = (
            slab.fields,
            {own.name: read for own, read in zip(slab.fields, readers, strict=True)},
        )

    def __call__(self, rows: range) -> np.ndarray:
        parts = split_rows_by_field(self.fields, rows)
        return np.concatenate([self.readers[own.name](a.start - first, a.stop - first) for a, first, own in parts])


class _KeptValues:
    """A value for each of this rank's rows: in memory if they are few, and otherwise in a scratch file."""

    def __init__(self, rows: range, folder: str | None) -> None:
        self._rows = rows
        self._scratch = Scratch(folder, 8 * len(rows)) if len(rows) > _MOST_HELD_ROWS else None
        self._held = np.empty(0 if self._scratch else len(rows))

    def write(self, start: int, values: np.ndarray) -> None:
        """Keep those values, of the global rows from `start` on, that belong to this rank."""
        if own := overlap(range(start, start + len(values)), self._rows):
            values, place = values[own.start - start : own.stop - start], own.start - self._rows.start
            if self._scratch:
                self._scratch.write(values, 8 * place)
            else:
                self._held[place : place + len(own)] = values

    def __call__(self, rows: range) -> np.ndarray:
        place = rows.start - self._rows.start
        if not self._scratch:
            return self._held[place : place + len(rows)]
        values = np.empty(len(rows))
        with self._scratch.errors():
            read_at(self._scratch.descriptor, values.view(np.uint8), 8 * place)
        return values
