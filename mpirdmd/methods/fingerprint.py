"""What a checkpoint's factors depend on, so that one from other inputs or settings is refused."""

import json
import operator
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import file_errors
from .call import Call
from .job import Job
from .provenance import input_paths


def fingerprint(call: Call, job: Job) -> dict[str, Any]:
    """Describe a call in plain values. Files are known by size and date, and arrays by their contents."""
    slab, paths = job.slab, input_paths(call)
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
        "the input files": zlib.crc32(repr(job.communicator.map(_stamp, paths)).encode()),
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


def _stamp(path: str) -> list[tuple[str, int, int]]:
    """Only what lies in a folder's own folders counts: results and logs are often written at a case's top."""
    with file_errors(f"read {path}"):
        files = sorted(Path(path).glob("*/**/*")) if os.path.isdir(path) else [Path(path)]
        return [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
