"""Read control inputs that are given by name, from the input files or from a file of their own."""

import os

import numpy as np

from ..catalog import lookup
from ..catalog.points import files_and_arrays
from ..catalog.snapshots import Snapshots
from ..catalog.source import Source
from ..errors import InputError
from ..model.options import named

_MOST_VALUES = 10**7  # every rank holds all inputs; a larger array is a field that was named by mistake


def read_control(names: str, snapshots: Snapshots | None, count: int = 0) -> np.ndarray:
    """Read the inputs NAME, FILE:NAME or FILE, several separated by commas, as inputs by snapshots.

    An array with a value for each stored snapshot follows the order, range and stride of `snapshots`. Without those,
    only FILE:NAME and FILE can be read, and time is the axis that has about `count` values, or else the longer one.
    """
    whole = (
        os.path.isfile(os.path.expanduser(names.rpartition(":")[0] or names)) and "," not in names.rpartition(":")[2]
    )
    rows = [_read_one(name, snapshots, count) for name in ([names] if whole else names.split(","))]
    lengths = [row.shape[1] for row in rows]
    if max(lengths) > min(lengths) + 1:
        raise InputError(f"The inputs {names!r} of {named('control')} have different lengths: {lengths}.")
    return np.vstack([row[:, : min(lengths)] for row in rows])


def _read_one(name: str, snapshots: Snapshots | None, count: int) -> np.ndarray:
    counts: dict[str, int] = {}  # of the snapshots that each input file stores
    sources: dict[str, Source] = {}
    for entry in snapshots._field_series[0].scanned if snapshots else ():
        sources[entry.source.path] = entry.source
        counts[entry.source.path] = counts.get(entry.source.path, 0) + entry.segment.count
    stored = sum(counts.values())

    if files := files_and_arrays(name):
        wanted = (stored, snapshots.shape[1]) if snapshots else (count,)
        inputs = _read_array(Source.of_file(files[0][0]), files[0][1], wanted)
    elif sources:
        parts = [_read_array(source, name, (counts[path],)) for path, source in sources.items()]
        if len({len(part) for part in parts}) > 1:
            raise InputError(f"'{name}' does not hold the same number of inputs in every file.")
        inputs = np.hstack(parts)
    else:
        raise InputError(
            f"{named('control')} is {name!r}, but there is no such file, and no input to look in. Give "
            "FILE:DATASET, or an array."
        )
    if snapshots and inputs.shape[1] in (stored, stored - 1):
        numbers = snapshots._field_series[0].numbers
        return inputs[:, numbers[:-1] if numbers[-1] == inputs.shape[1] else numbers.clip(max=inputs.shape[1] - 1)]
    return inputs


def _read_array(source: Source, name: str, counts: tuple[int, ...]) -> np.ndarray:
    """Read an array, or an attribute of the file, with time last: that is the axis of about one of these lengths."""
    with source.open() as container:
        arrays = lookup.find_arrays(container, name.strip("/") or lookup.only_field(container, only_file=False))
        attribute = np.asarray(container.attributes("").get(name, ""))
        if not arrays and attribute.dtype.kind not in "iufc":
            raise InputError(
                f"{source.path or 'The input'} has no array '{name}' for {named('control')}. It holds "
                f"{lookup.describe_contents(container)}."
            )
        if sum(array.size for array in arrays) > _MOST_VALUES:
            raise InputError(f"{arrays[0]} has more than the {_MOST_VALUES:,} values that {named('control')} may have.")
        if len(arrays) > 1:  # a pattern, with an array for each step
            return np.stack([array.values().ravel() for array in arrays], axis=1)
        values = np.squeeze(arrays[0].values() if arrays else attribute)
    if values.ndim > 2:
        raise InputError(f"'{name}' in {source.path} has the shape {values.shape}, and is no matrix of inputs.")
    if counts == (1,):
        return values.reshape(-1, 1)
    values = np.atleast_2d(values)
    for length in (*counts, *(count - 1 for count in counts), max(values.shape)):
        if length in values.shape and length > 1:
            return values if values.shape[1] == length else values.T
    return values
