"""Find where HDF5 would silently read zeros: unwritten chunks, and absent parts of virtual or external datasets."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ...errors import FileError
from ...model import boxes
from ...model.boxes import Box
from ...model.options import named
from ..store import read_errors

_DEEPEST = 4  # virtual datasets can be made of each other
# Without chunk_iter, a dataset that is sparser than this has its chunks listed one by one instead of looked up.
_MOST_LOOKUPS_PER_CHUNK = 16
Opener = Callable[[str], h5py.File]


@dataclass(frozen=True)
class _Part:
    """A mapping of a virtual dataset: `region` of it comes from `selection` of a dataset in another file."""

    path: str
    name: str
    region: Any
    selection: Any


def _parts(dataset: h5py.Dataset) -> Iterator[_Part]:
    properties, home = dataset.id.get_create_plist(), os.path.abspath(file_name(dataset))
    for i in range(properties.get_virtual_count()):
        region = properties.get_virtual_vspace(i)
        path, name = properties.get_virtual_filename(i), properties.get_virtual_dsetname(i)
        # Numbered parts (%b) end the dataset where the first is absent, and so leave no gap.
        if region.get_select_type() != h5py.h5s.SEL_NONE and "%b" not in path + name:
            path = home if path == "." else _located(path.replace("%%", "%"), os.path.dirname(home))
            yield _Part(path, name.replace("%%", "%"), region, properties.get_virtual_srcspace(i))


def _located(path: str, folder: str) -> str:
    """Search for a part's file in the order that HDF5 uses."""
    short = os.path.basename(path) if os.path.isabs(path) else path
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", folder).split(":")
    places = [path] if os.path.isabs(path) else []
    places += [os.path.join(at, short) for at in (*filter(None, prefixes), folder, "")]
    return os.path.abspath(next(filter(os.path.exists, places), os.path.join(folder, path)))


def _external(dataset: h5py.Dataset) -> list[tuple[str, int, int]]:
    """List the path, the offset and the size of each external file that holds a dataset's values."""
    folder = os.path.dirname(os.path.abspath(file_name(dataset)))
    prefix = os.environ.get("HDF5_EXTFILE_PREFIX", "").replace("${ORIGIN}", folder)
    return [(os.path.abspath(os.path.join(prefix, path)), at, size) for path, at, size in dataset.external or ()]


def _unlimited(space: Any) -> bool:
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    _, _, count, block = space.get_regular_hyperslab()
    return h5py.h5s.UNLIMITED in (*count, *block)


def _bounds(space: Any, shape: tuple[int, ...]) -> Box:
    """Find the box around a selection."""
    if space.get_select_type() == h5py.h5s.SEL_ALL or _unlimited(space):
        return boxes.whole(shape)
    return tuple(range(low, high + 1) for low, high in zip(*space.get_select_bounds(), strict=True))


@contextmanager
def _source(part: _Part, dataset: h5py.Dataset, opener: Opener) -> Iterator[h5py.Dataset]:
    """Open the dataset that a part of a virtual dataset comes from."""
    what = f"The virtual dataset '{dataset.name}' in {file_name(dataset)} needs '{part.name}' in {part.path}"
    same_file = part.path == os.path.abspath(file_name(dataset))
    if not same_file and not os.path.exists(part.path):
        raise FileError(f"{what}, but that file is missing.")
    with read_errors(part.path):
        file = dataset.file if same_file else opener(part.path)
        try:
            if not isinstance(source := file.get(part.name), h5py.Dataset):
                raise FileError(f"{what}, but that file has no such dataset.")
            yield source
        finally:
            if not same_file:
                file.close()


def file_name(dataset: h5py.Dataset) -> str:
    """Return the path of a dataset's file, without the cost of making a file object."""
    return os.fsdecode(h5py.h5f.get_name(dataset.id))


def filters(dataset: h5py.Dataset) -> dict[int, str]:
    """List a dataset's filters, as names by their codes."""
    properties = dataset.id.get_create_plist()
    found = [properties.get_filter(i) for i in range(properties.get_nfilters())]
    return {code: name.decode(errors="replace").split(";")[0] or f"number {code}" for code, _, _, name in found}


def dependencies(dataset: h5py.Dataset) -> list[str]:
    """List the other files that hold a dataset's values."""
    if dataset.is_virtual:
        return [part.path for part in _parts(dataset)]
    return [path for path, _, _ in _external(dataset)]


def survey(dataset: h5py.Dataset, opener: Opener) -> tuple[np.ndarray, tuple[int, ...] | None, dict[int, str]]:
    """Find the first and last index of each part of a virtual dataset, and the chunks and filters of the first part."""
    parts = list(_parts(dataset))
    regions = [_bounds(part.region, dataset.shape) for part in parts]
    corners = [[[side.start for side in box], [side.stop - 1 for side in box]] for box in regions]
    chunks, used = None, {}
    for part in parts[:1]:
        with suppress(FileError), _source(part, dataset, opener) as source:  # `check` tells, if the part is wanted
            used = filters(source)
            if source.chunks and source.ndim <= dataset.ndim:
                sizes = list(boxes.extents(regions[0]))
                # The axes that the source lacks are those along which its region is one entry thick.
                lacking = [axis for axis, size in enumerate(sizes) if size == 1][: dataset.ndim - source.ndim]
                stored = iter(source.chunks)
                chunks = tuple(1 if a in lacking else max(min(next(stored, n), n), 1) for a, n in enumerate(sizes))
    return np.array(corners, np.int64).reshape(len(parts), 2, dataset.ndim), chunks, used


def may_have_gaps(dataset: h5py.Dataset) -> bool:
    """Tell whether some of a dataset's values may be absent."""
    if dataset.is_virtual or dataset.external:
        return True
    if dataset.chunks and dataset.size:
        all_chunks = boxes.touched(boxes.whole(dataset.shape), dataset.chunks)
        return dataset.id.get_num_chunks() < math.prod(boxes.extents(all_chunks))
    return bool(dataset.size) and not dataset.id.get_storage_size()


def check(dataset: h5py.Dataset, box: Box, gaps_marked: bool, opener: Opener, depth: int = 0) -> None:
    """Raise if a value in the box is absent. With `gaps_marked`, values that were never written count as missing."""
    what = f"'{dataset.name}' in {file_name(dataset)}"
    remedy = f"If the run ended early, leave the rest out with {named('time_range')}."
    if dataset.is_virtual:
        if depth > _DEEPEST:
            raise FileError(f"The virtual dataset {what} is made of itself.")
        if _check_parts(dataset, box, opener, depth) < math.prod(boxes.extents(box)) and not gaps_marked:
            raise FileError(f"The virtual dataset {what} has values that no part supplies. {remedy}")
    elif dataset.external:
        left = dataset.nbytes
        for path, offset, size in _external(dataset):
            if left > 0 and (not os.path.exists(path) or os.path.getsize(path) < offset + min(size, left)):
                raise FileError(f"{what} keeps its values in {path}, which is missing or truncated.")
            left -= size
    elif not may_have_gaps(dataset) or (gaps_marked and (depth or dataset.id.get_storage_size())):
        return
    elif not dataset.chunks or not dataset.id.get_storage_size():
        raise FileError(f"{what} was created, but its values were never written.")
    else:
        starts = [_chunk_starts(side, size) for side, size in zip(box, dataset.chunks, strict=True)]
        is_written = _chunk_test(dataset)
        for corner in _corners(starts):  # this ends at the first gap, however large the dataset claims to be
            if not is_written(corner):
                raise FileError(f"{what} is incomplete: its chunk at {corner} was never written. {remedy}")


def finished(dataset: h5py.Dataset, axis: int, gaps_marked: bool) -> int:
    """Count the entries along an axis of a chunked dataset, up to the last whose chunks are written.

    A last layer of chunks that is not complete is being written, unless gaps are this dataset's missing values.
    """
    layers = Counter(corner[axis] for corner in _written_chunks(dataset))
    grid = boxes.extents(boxes.touched(boxes.whole(dataset.shape), dataset.chunks))
    complete = [start for start, count in layers.items() if gaps_marked or count * grid[axis] == math.prod(grid)]
    return max(complete) + dataset.chunks[axis] if complete else 0


def _written_chunks(dataset: h5py.Dataset) -> list[tuple[int, ...]]:
    """List the first index of each chunk that is stored."""
    corners: list[tuple[int, ...]] = []
    if _has_chunk_iter(dataset):
        dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
        return corners
    # To ask for chunk i takes i steps, but to look one up takes few. So search from the start, until all are found.
    count, is_written = dataset.id.get_num_chunks(), _chunk_test(dataset)
    starts = [_chunk_starts(range(size), extent) for size, extent in zip(dataset.shape, dataset.chunks, strict=True)]
    for tried, corner in enumerate(_corners(starts)):
        if len(corners) == count:
            break
        if tried > _MOST_LOOKUPS_PER_CHUNK * count:
            return [dataset.id.get_chunk_info(i).chunk_offset for i in range(count)]
        if is_written(corner):
            corners.append(corner)
    return corners


def _has_chunk_iter(dataset: h5py.Dataset) -> bool:
    """h5py has this only with HDF5 1.10.10, 1.12.3 or later, which many clusters lack."""
    return hasattr(dataset.id, "chunk_iter")


def _chunk_test(dataset: h5py.Dataset) -> Callable[[tuple[int, ...]], bool]:
    """Make a function that tells whether the chunk that begins at an index is stored."""
    if _has_chunk_iter(dataset):
        return set(_written_chunks(dataset)).__contains__

    def is_written(corner: tuple[int, ...]) -> bool:
        # get_chunk_info_by_coord walks the whole index for each chunk. This looks it up, and reads no byte of it.
        try:
            dataset.id.read_direct_chunk(corner, out=bytearray(0))
        except ValueError:  # the chunk is there, and does not fit
            return True
        except (RuntimeError, OSError, KeyError):
            return False
        return False

    return is_written


def _corners(starts: Sequence[Iterable[int]]) -> Iterator[tuple[int, ...]]:
    """As itertools.product, which would first copy each axis into memory."""
    if not starts:
        yield ()
        return
    for start in starts[0]:
        yield from ((start, *rest) for rest in _corners(starts[1:]))


def _chunk_starts(side: range, size: int) -> list[int] | range:
    return range(side[0] // size * size, side[-1] + 1, size) if side.step <= size else [i // size * size for i in side]


def _check_parts(dataset: h5py.Dataset, box: Box, opener: Opener, depth: int) -> int:
    """Check the parts that a box needs, and count the values that they supply."""
    supplied = 0
    for part in _parts(dataset):
        region = _bounds(part.region, dataset.shape)
        if not all(region) or not all(needed := boxes.clip(box, region)):
            continue
        count = math.prod(boxes.extents(needed))
        if part.region.get_select_type() == h5py.h5s.SEL_HYPERSLABS and not _unlimited(part.region):
            starts, steps = tuple(side[0] for side in needed), tuple(side.step for side in needed)
            overlap = part.region.copy()
            overlap.select_hyperslab(starts, boxes.extents(needed), steps, op=h5py.h5s.SELECT_AND)
            count = overlap.get_select_npoints()
        if not count:
            continue
        supplied += count
        with _source(part, dataset, opener) as source:
            selected = _bounds(part.selection, source.shape)
            if boxes.extents(selected) == boxes.extents(region):
                pairs = zip(selected, boxes.place(needed, region), strict=True)
                selected = tuple(side[within] for side, within in pairs)
            elif not _unlimited(part.region) and part.selection.get_select_type() == h5py.h5s.SEL_ALL:
                selected = selected if source.size >= part.region.get_select_npoints() else ()
            short = any(side and side[-1] >= size for side, size in zip(selected, source.shape, strict=False))
            if short or len(selected) != source.ndim:
                raise FileError(
                    f"'{part.name}' in {part.path}, of shape {source.shape}, is smaller than the virtual dataset "
                    f"'{dataset.name}' in {file_name(dataset)} expects."
                )
            if all(selected):
                check(source, selected, not source.dtype.names and bool(np.isnan(source.fillvalue)), opener, depth + 1)
    return supplied
