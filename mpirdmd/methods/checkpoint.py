"""Finished blocks on disk, so that a job that was stopped resumes, on any number of ranks.

A folder has a manifest, and a file for each rank's piece of each finished block. A block counts only if its pieces
cover it and pass their checksums; other pieces are removed, so that those of two attempts never mix.
"""

import json
import operator
import os
import re
import zlib
from collections import defaultdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError, file_errors
from ..options import named
from ..results.atomic import new_hdf5, replacing
from ..runtime.team import share
from ..sketch.blocked import Collector, Finished
from ..sources.blocks import Part, schedule
from .finish import input_paths
from .job import Job
from .start import Call

_VERSION = 1
_MANIFEST = "mpirdmd-checkpoint.json"
_FIGURES = ("outside", "rows", "sweeps")
_SLICE = 1 << 14


class Checkpoint:
    """The checkpoint of a sketch of one width. Making it and `resume` are collective."""

    def __init__(self, call: Call, job: Job, width: int) -> None:
        self._folder, self._job, self._width = Path(call.own.checkpoint), job, width
        identity = _identity(call, job)
        self._manifest = job.team.root(lambda: self._open(identity))
        self.blocks: int | None = self._manifest["blocks"].get(str(width))
        if self.blocks and call.run.blocks and min(call.run.blocks, job.slab.offsets[-1]) != self.blocks:
            raise self._foreign(f"blocks was {self.blocks}")

    def _errors(self) -> Any:
        return file_errors(f"use the checkpoint {self._folder}", f"Give {named('checkpoint')} a folder with room.")

    def _foreign(self, how: str) -> InputError:
        return InputError(
            f"The checkpoint in {self._folder} is from other inputs or settings ({how}). Repeat the command that made "
            f"it, or give {named('checkpoint')} a new folder."
        )

    def _open(self, identity: dict[str, Any]) -> dict[str, Any]:
        with self._errors():
            self._folder.mkdir(parents=True, exist_ok=True)
            try:
                manifest = json.loads((self._folder / _MANIFEST).read_bytes())
                before, version, _ = dict(manifest["identity"]), manifest["format_version"], dict(manifest["blocks"])
            except (FileNotFoundError, ValueError, KeyError, TypeError):
                for name in self._pieces(r"\d+"):  # nothing tells what they were made from
                    (self._folder / name).unlink()
                return {"format_version": _VERSION, "identity": identity, "blocks": {}}
        if version != _VERSION:
            raise self._foreign(f"its format is version {version}")
        for name, value in identity.items():
            if before.get(name) != value:
                raise self._foreign(f"{name} changed" if name.startswith("the ") else f"{name} was {before.get(name)}")
        return manifest

    def _pieces(self, width: str) -> dict[str, tuple[int, range]]:
        """Each piece's file name, block number and rows."""
        found = (
            re.fullmatch(rf"width{width}-block(\d+)-rows(\d+)-(\d+)\.h5", name) for name in os.listdir(self._folder)
        )
        return {m[0]: (int(m[1]), range(int(m[2]), int(m[3]))) for m in found if m}

    def resume(self, blocks: int, collector: Collector) -> frozenset[int]:
        """Hand this rank's rows of the finished blocks to the collector, and return those blocks' numbers."""
        team, slab = self._job.team, self._job.slab

        def begin() -> list[tuple[str, tuple[int, range]]]:
            self._manifest["blocks"][str(self._width)] = blocks
            with self._errors(), replacing(self._folder / _MANIFEST) as path:
                Path(path).write_text(json.dumps(self._manifest, indent=1))
                return sorted(self._pieces(str(self._width)).items(), key=lambda item: item[1][1].start)

        pieces = team.root(begin)
        by_block: dict[int, list[tuple[str, range]]] = defaultdict(list)
        for (name, (number, rows)), sound in zip(pieces, team.map(self._sound, pieces), strict=True):
            by_block[number] += [(name, rows)] * sound
        done = frozenset(n for n, own in by_block.items() if _cover(own, *share(slab.offsets[-1], blocks, n)))
        with team.together(), self._errors():
            for name, (number, _) in pieces[team.rank :: team.size]:
                if number not in done:
                    (self._folder / name).unlink()
            for part in schedule(slab.offsets, slab.rows, blocks).parts:
                if part.number in done:
                    collector.add(self._load(part, by_block[part.number]), part.block)
        return done

    def _sound(self, piece: tuple[str, tuple[int, range]]) -> bool:
        name, (_, rows) = piece
        try:
            with open(self._folder / name, "rb") as raw, h5py.File(raw) as file:
                return len(file["Y"]) == len(rows) and _checksum(file) == int(file.attrs["checksum"])
        except (OSError, KeyError, ValueError, RuntimeError, OverflowError, TypeError):
            return False

    def _load(self, part: Part, pieces: list[tuple[str, range]]) -> Finished:
        Y = []
        for name, rows in pieces:
            a, b = max(rows.start, part.rows.start), min(rows.stop, part.rows.stop)
            if a < b:
                with open(self._folder / name, "rb") as raw, h5py.File(raw) as file:
                    Y.append(file["Y"][a - rows.start : b - rows.start])
                    T, B, (outside, live, sweeps) = file["T"][()], file["B"][()], file["figures"][()]
        return Finished(part.rows.start, self._job.device.put(np.vstack(Y)), T, B, outside, int(live), int(sweeps))

    def record(self, finished: Finished, part: Part) -> None:
        name = f"width{self._width}-block{part.number}-rows{part.rows.start}-{part.rows.stop}.h5"
        figures = np.array([getattr(finished, figure) for figure in _FIGURES], float)
        arrays = {"Y": self._job.device.get(finished.Y), "T": finished.T, "B": finished.B, "figures": figures}
        with self._errors(), replacing(self._folder / name) as path, new_hdf5(path) as file:
            file.update(arrays)
            file.attrs["checksum"] = _checksum(arrays)


def _checksum(arrays: Any) -> int:
    """HDF5's own would pass the zeros that a crash leaves in a file."""
    total = 1
    for array in (arrays[key] for key in ("Y", "T", "B", "figures")):
        for start in range(0, len(array), _SLICE):
            total = zlib.crc32(np.ascontiguousarray(array[start : start + _SLICE]).view(np.uint8).data, total)
    return total


def _cover(pieces: list[tuple[str, range]], start: int, stop: int) -> bool:
    return [start, *(rows.stop for _, rows in pieces)] == [*(rows.start for _, rows in pieces), stop]


def _identity(call: Call, job: Job) -> dict[str, Any]:
    """All that the blocks' factors depend on. Files are known by size and date, and arrays by their contents."""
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

    settings = {**call.own.record(), **call.run.record(), **call.fit.record()}
    identity = {
        **{key: settings[key] for key in ("svd_rank", "oversampling", "power_iters", "test_matrix", "seed", "missing")},
        "the shape or type": [slab.offsets[-1], slab.snapshots, slab.dtype.name],
        "the choice of fields and times": slab.source._selection if slab.source else None,
        "the input files": zlib.crc32(repr(job.team.map(_stamp, paths)).encode()),
        "the values or weights": job.team.fold(checksum, operator.add) % 2**64,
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
