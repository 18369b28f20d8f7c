"""What a checkpoint's factors depend on, so that one from other inputs or settings is refused."""

import json
import operator
import os
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import file_errors
from .call import Call
from .job import Job
from .provenance import input_paths

T = TypeVar("T")

# Two cases that were unpacked or copied together can agree in their files' names, sizes and dates. This entry tells
# them apart. Checkpoints of earlier releases do not have it.
CONTENTS = "the files' contents"
_SAMPLED_FILES, _STRETCHES, _STRETCH_BYTES = 32, 32, 4096  # few enough to take no time on a network file system
_CHUNK_NAME = re.compile(r"(c\.)?[0-9.]+")  # of a Zarr array, whose chunks may lie at the top of its folder


def fingerprint(call: Call, job: Job) -> dict[str, Any]:
    """Describe a call in plain values. Files are known by size, date and a sample, and arrays by their contents."""
    slab, paths = job.slab, input_paths(call)
    checkpoint = Path(call.method_settings.checkpoint).resolve()
    on_file = bool(slab.source and slab.source._paths)
    height = max(1, (1 << 22) // (slab.snapshots * slab.dtype.itemsize))

    def checksum() -> int:
        total = 0
        for a in range(slab.rows.start, slab.rows.stop, height):
            rows = range(a, min(a + height, slab.rows.stop))
            factor = job.weighting.factor(rows)
            if factor is not None:
                total += int((factor.view(np.uint64) * np.arange(2 * a + 1, 2 * rows.stop, 2, dtype=np.uint64)).sum())
            if not on_file:
                total += sum(
                    zlib.crc32(line, row & 0xFFFFFFFF) for row, line in zip(rows, _values(job, rows), strict=True)
                )
        return total

    settings = {**call.method_settings.record(), **call.run.record(), **call.fit.record()}
    identity = {
        **{key: settings[key] for key in ("svd_rank", "oversampling", "power_iters", "test_matrix", "seed", "missing")},
        "the shape or type": [slab.offsets[-1], slab.snapshots, slab.dtype.name],
        "the choice of fields and times": slab.source._selection if slab.source else None,
        "the input files": _digest(job.communicator.map(lambda path: _stamp(path, checkpoint), paths)),
        CONTENTS: _digest(job.communicator.map(lambda path: _sample(path, checkpoint), _spread(paths))),
        "the values or weights": job.communicator.reduce(checksum, operator.add) % 2**64,
    }
    return json.loads(json.dumps(identity))


def _values(job: Job, rows: range) -> np.ndarray:
    slab = job.slab
    if slab.array is not None:
        own = slab.array[rows.start - slab.rows.start : rows.stop - slab.rows.start, :]
        return np.ascontiguousarray(slab.device.get(own) if slab.device else own, slab.dtype)
    values = np.empty((len(rows), slab.snapshots), slab.dtype)
    slab.read(rows.start, rows.stop, values)
    return values


def _digest(values: list) -> int:
    return zlib.crc32(repr(values).encode())


def _files(path: str, checkpoint: Path) -> list[Path]:
    """A file itself, or those in a folder's own folders: results and logs are often written at a case's top."""
    if not os.path.isdir(path):
        return [Path(path)] * os.path.isfile(path)
    folder = Path(path).resolve()
    ours = checkpoint if folder in checkpoint.parents else None
    return [file for file in sorted(folder.glob("*/**/*")) if ours not in file.parents and file.is_file()]


def _size_and_date(file: Path) -> tuple[str, int, int]:
    status = file.stat()
    return file.name, status.st_size, status.st_mtime_ns


def _stamp(path: str, checkpoint: Path) -> list[tuple[str, int, int]]:
    with file_errors(f"read {path}"):
        return list(map(_size_and_date, _files(path, checkpoint)))


def _sample(path: str, checkpoint: Path) -> list:
    """Checksums of some stretches of some of a path's files, and the stamps of the chunks that `_files` leaves out."""
    with file_errors(f"read {path}"):
        chunks = [file for file in sorted(Path(path).glob("*")) if _CHUNK_NAME.fullmatch(file.name) and file.is_file()]
        return [*map(_size_and_date, chunks), *map(_sample_file, _spread(chunks + _files(path, checkpoint)))]


def _sample_file(file: Path) -> int:
    with open(file, "rb", buffering=0) as opened:
        size = os.fstat(opened.fileno()).st_size
        starts = range(0, size, max(-(-size // _STRETCHES), _STRETCH_BYTES))
        return zlib.crc32(b"".join(os.pread(opened.fileno(), _STRETCH_BYTES, start) for start in starts))


def _spread(items: Sequence[T]) -> Sequence[T]:
    """A few of the items, evenly spaced from the last one back."""
    return items[:: -(len(items) // _SAMPLED_FILES + 1)]
