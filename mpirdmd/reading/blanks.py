"""Find the blank snapshots: those in which some field has no value at any point, as when an output has failed."""

import operator
from itertools import pairwise

import numpy as np

from ..model import progress
from ..model.fields import split_rows_by_field
from ..runtime.communicator import Communicator, share
from .blocks import overlap
from .slab import Slab

# Most snapshots show a value at once, so the first look is short, and each further one so many times as long.
_FIRST_VALUES, _GROWTH, _MOST_VALUES = 1 << 10, 8, 1 << 17


def find_blanks(slab: Slab, communicator: Communicator, steps: range) -> np.ndarray:
    """List those of the snapshots `steps` that are blank. Collective."""
    slab, cuts = slab.read_in_copies(), slab.cuts()
    by_point = slab.order == "C" and not any(series.grain_is_decoded for _, series in slab.series)
    edges = [steps.start, *(() if by_point else (cut for cut in cuts if steps.start < cut < steps.stop)), steps.stop]
    batches, rows = [range(a, b) for a, b in pairwise(edges)], slab.rows
    if slab.source and not by_point:  # any rank can read any row, so each chunk or file is left to one
        batches = batches[slice(*share(len(batches), communicator.size, communicator.rank))]
        rows = range(slab.offsets[-1])
    numbers = {field.name: number for number, field in enumerate(slab.fields)}

    def look() -> np.ndarray:
        has_values = np.zeros((len(slab.fields), len(steps)), bool)
        for done, batch in enumerate(batches, 1):
            for common, _, field in split_rows_by_field(slab.fields, rows):
                columns = slice(batch.start - steps.start, batch.stop - steps.start)
                has_values[numbers[field.name], columns] = _has_values(slab, common, batch)
            progress.report(done, len(batches))
        return has_values

    def blanks(has_values: np.ndarray) -> np.ndarray:
        # A field that never has a value is left out like any other such points.
        fields = has_values[has_values.any(axis=1)] if len(steps) == slab.snapshots else has_values
        return steps.start + np.flatnonzero(~fields.all(axis=0))

    return communicator.reduce(look, operator.or_, blanks)


def _has_values(slab: Slab, rows: range, steps: range) -> np.ndarray:
    """Tell for each snapshot whether it has a value in these rows. Each is read only until one is found."""
    found, start, size = np.zeros(len(steps), bool), rows.start, _FIRST_VALUES
    decoded = [series.grain[1] for _, series in slab.series if series.grain and series.grain_is_decoded]
    while start < rows.stop and not found.all():
        lacking = np.flatnonzero(~found)
        first, last = int(lacking[0]), int(lacking[-1]) + 1
        piece = overlap(range(start, start + max(size // (last - first), 1, *decoded)), rows)
        values = np.empty((len(piece), last - first), slab.dtype, slab.order)
        slab.read(piece.start, piece.stop, values, steps[first:last])
        found[first:last] |= ~np.isnan(values).all(axis=0)
        start, size = piece.stop, min(_GROWTH * size, _MOST_VALUES)
    return found
