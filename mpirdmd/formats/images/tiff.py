"""TIFF images and stacks, through tifffile. Pages that are not compressed are read as plain bytes."""

import itertools
import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import FileError, require
from ...model import boxes
from ...model.boxes import Box
from ..array import ArrayStore
from ..binary.plain import PlainStore
from ..cf import INTERVAL
from ..store import OpenFiles, Store, check_file_length
from ..variable import Variable
from .calibration import calibration
from .picture import Picture

# The names of tifffile's axes. Any other only counts pages.
_AXES = {"T": "time", "Z": "z", "C": "channel", "Y": "y", "X": "x", "S": "component"}
_ALPHA = (1, 2)  # the kinds of extra sample that are transparency


def _open(path: str, **options: bool) -> Any:
    """Open just this file. Left to itself, tifffile also opens the others that its metadata name."""
    tifffile = require("tifffile", "images", f"The image {path}")
    return tifffile.TiffFile(path, _multifile=False, is_mmstack=False, **options)


@contextmanager
def _raising_logged_errors(path: str) -> Iterator[None]:
    """Raise the errors that tifffile only logs, before it goes on with fewer pages or with zeros."""
    errors = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage().rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if errors:
        raise FileError(f"{path} is truncated or damaged: {errors[0]}.")


class _PageStore(Store):
    """An array whose leading axes, of the lengths `stack`, run over pages that lie anywhere in the file."""

    def __init__(self, path: str, pages: list[Any], stack: tuple[int, ...], dtype: np.dtype) -> None:
        first = pages[0].keyframe
        self.path, self.dtype, self.page_shape = path, dtype, tuple(first.shape)
        self.is_plain = self.reads_in_place = all(_is_plain(page) for page in pages)
        self.numbers = np.reshape([page.index for page in pages], stack)
        self.offsets = np.reshape([page.dataoffsets[0] for page in pages], stack)
        if self.is_plain:
            self.description, self.overhead_bytes = "in pages", PlainStore.overhead_bytes
        else:
            self.chunks = (*(1,) * len(stack), *self.page_shape)
            self.description = f"in pages, compression {getattr(first.compression, 'name', first.compression)}"

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        stack, within = box[: self.numbers.ndim], box[self.numbers.ndim :]
        for place, page in zip(np.ndindex(boxes.extents(stack)), itertools.product(*stack), strict=True):
            if self.is_plain:
                PlainStore(self.path, int(self.offsets[page]), self.dtype, self.page_shape).read(
                    within, out[place], files
                )
                continue
            with _raising_logged_errors(self.path):
                file = files.get(self.path, lambda: _open(self.path))
                out[place] = file.pages[int(self.numbers[page])].asarray(maxworkers=1)[boxes.slices(within)]


def _is_plain(page: Any) -> bool:
    """Tell whether a page's bytes are those of a NumPy array. Every page may have cut its strips differently."""
    ends = np.add(page.dataoffsets, page.databytecounts)
    in_a_row = np.array_equal(ends[:-1], page.dataoffsets[1:])
    return bool(page.keyframe.is_final) and in_a_row and ends[-1] - page.dataoffsets[0] >= page.keyframe.nbytes


class Tiff(Picture):
    format = "TIFF"

    def __init__(self, path: str) -> None:
        self.path, self.variables, self._interval = path, {}, 0.0
        with _raising_logged_errors(path), _open(path) as file:
            if all(page is not None for series in file.series for page in series.pages):
                self._describe(file)
                return
        # The OME metadata describe a set of files, or an acquisition that was stopped.
        with _raising_logged_errors(path), _open(path, is_ome=False) as file:
            self._describe(file)
            if len(file.pages) > 1:
                self.notices = [
                    "The OME metadata name pages that the file lacks. Its own pages are read in their order."
                ]

    def attributes(self, name: str) -> Mapping[str, Any]:
        return {INTERVAL: self._interval} if name == "time" else {}

    def _describe(self, file: Any) -> None:
        found = [series for series in file.series if not series.keyframe.is_reduced] or file.series  # no thumbnails
        if not found:
            raise FileError(f"{self.path} is truncated or damaged: it holds no image.")
        pages_agree = len({(series.keyframe.shape, series.keyframe.dtype) for series in found}) == 1
        if len(found) > 1 and pages_agree and all(map(_is_run_of_pages, found)):  # written frame by frame
            pages = sorted((page for series in found for page in series.pages), key=lambda page: page.index)
            self.sole_array = "image"
            self._add("image", file, pages, (len(pages),), "I", None)
        else:
            self.sole_array = "image" if len(found) == 1 else ""
            for number, series in enumerate(found):
                stack = _stack_axes(series)
                shape, axes = tuple(size for size, _ in stack), "".join(axis for _, axis in stack)
                self._add(
                    self.sole_array or f"image_{number}", file, list(series.pages), shape, axes, series.dataoffset
                )
        if self.sole_array:
            self._calibrate(file)

    def _add(self, name: str, file: Any, pages: list[Any], stack: tuple[int, ...], axes: str, offset: Any) -> None:
        """Describe an array of pages. If they all follow each other as plain bytes, they begin at `offset`."""
        first = pages[0].keyframe
        if first.dtype is None:
            raise FileError(f"Cannot read {self.path}: tifffile does not know the type of its pixels.")
        dtype, shape = first.dtype.newbyteorder(file.byteorder), (*stack, *first.shape)
        if not all(all(page.databytecounts) for page in pages):
            raise FileError(f"{self.path} is incomplete: a part of its images was never written.")
        check_file_length(self.path, max(max(np.add(page.dataoffsets, page.databytecounts)) for page in pages))
        store: Store = (
            _PageStore(self.path, pages, stack, dtype)
            if offset is None
            else PlainStore(self.path, offset, dtype, shape).checked()
        )
        dims = _axis_names(axes + first.axes)
        if "S" in first.axes and first.extrasamples and first.extrasamples[-1] in _ALPHA:
            shape = tuple(size - (dim == "component") for size, dim in zip(shape, dims, strict=True))
            store = _Leading(store)
        time_axis = dims.index("time") if "time" in dims else None
        self.variables[name] = Variable(self.path, name, shape, dtype, store, dims, time_axis=time_axis)

    def _calibrate(self, file: Any) -> None:
        """Take the size of a pixel and the times from the metadata of ImageJ or OME, where there are any."""
        image, found = self.variables[self.sole_array], calibration(file)
        self.pixel = found.pixel
        # ImageJ calls the frames of a plain stack slices. With a frame interval, they are not.
        axis = image.dims.index("slice") if "slice" in image.dims else image.time_axis
        count = 1 if axis is None else image.shape[axis]
        if len(found.times) == count:
            times = np.array(found.times)
        elif found.interval:
            times, self._interval = found.interval * np.arange(count), found.interval
        else:
            return
        store = ArrayStore(times)
        self.variables["time"] = Variable(self.path, "time", (count,), times.dtype, store, units=found.time_unit)
        self.variables[self.sole_array] = replace(image, time="time", time_axis=axis)


class _Leading(Store):
    """The first entries of another store along some axis, such as the colours without their transparency."""

    def __init__(self, whole: Store) -> None:
        self.whole, self.chunks, self.reads_in_place = whole, whole.chunks, whole.reads_in_place
        self.overhead_bytes, self.description = whole.overhead_bytes, whole.description

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        self.whole.read(box, out, files)


def _stack_axes(series: Any) -> list[tuple[int, str]]:
    """List the length and the letter of each axis along which a series has several pages."""
    axes = [(size, axis) for size, axis in zip(series.shape, series.axes, strict=True) if size > 1]
    while math.prod(size for size, _ in axes) * math.prod(series.keyframe.shape) > math.prod(series.shape):
        axes.pop()
    return axes


def _is_run_of_pages(series: Any) -> bool:
    """Tell whether a series is just some pages, each with a header of its own, and no recording in its own right."""
    stack = _stack_axes(series)
    return series.kind != "ome" and len(stack) <= 1 and len(series.pages) == math.prod(size for size, _ in stack)


def _axis_names(axes: str) -> tuple[str, ...]:
    """Name the axes. The only one that counts pages is time, and a lone axis of depths or channels may be."""
    names = [_AXES.get(axis, "") for axis in axes]
    stack = [i for i, axis in enumerate(axes) if axis not in "YXS"]
    if len(stack) == 1 and axes[stack[0]] != "T":
        names[stack[0]] = "slice" if names[stack[0]] else "time"
    return tuple(names)
