"""Finished work on disk, so that a job that was stopped resumes, on any number of ranks.

A folder has a manifest, and files of factors with their checksums. In the paper's scheme, a file holds one rank's rows
of a finished block, which counts only if such files cover it. In time order, it holds the state of some rows after some
snapshots, and each row resumes from the latest. Files that are of no use are removed.

Other jobs may use the folder at the same time, and no lock is trusted. The first job to create the manifest owns it,
and one with other inputs is refused. Each file bears its manifest's random token, so that even if the manifest is lost
and made anew, no job takes another's factors.
"""

import json
import os
import re
import secrets
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError, file_errors
from ..model.options import named
from ..reading.blocks import block_number, block_rows, overlap, schedule
from ..results.atomic import check_shared_folder, new_hdf5, remove_abandoned, replacing
from ..runtime.budget import SketchRequest
from ..runtime.device import dtype_of
from ..runtime.nodes import on_first_node
from ..runtime.stopping import DelayedStop
from ..sketch.blocked import BlockQB, Collector
from ..sketch.qb import QBSettings
from .call import Call
from .fingerprint import CONTENTS, fingerprint
from .job import Job

_VERSION = 1
_MANIFEST = "mpirdmd-checkpoint.json"
_NAME = re.compile(r"width(\d+)-(block|snapshots)(\d+)-rows(\d+)-(\d+)\.h5")
_ARRAYS = ("Y", "T", "B", "figures")
_SLICE_ROWS = 1 << 14  # that are copied at a time
_MANIFEST_LOOKS, _MANIFEST_PAUSE = 5, 0.1  # seconds between looks at a manifest that another job may be writing


@dataclass(frozen=True)
class _File:
    """A file of factors. `number` is that of its block, or how many snapshots its state has."""

    name: str
    number: int
    rows: range


@dataclass(frozen=True)
class SavedState:
    """Some of a file's `rows`, for which it is the latest state."""

    file: _File
    rows: range


class Checkpoint:
    """The checkpoint of one call. Making it, `resume_blocks` and `saved_states` are collective.

    `request` is the call's, held to the route and the blocks of the work that is there. `notices` tell what was taken.
    """

    def __init__(self, call: Call, job: Job, request: SketchRequest) -> None:
        self._folder, self._job = Path(call.method_settings.checkpoint), job
        self.notices: list[str] = []
        self._stop = DelayedStop()
        self._identity = fingerprint(call, job)
        self._manifest = on_first_node(job.communicator, self._open)
        check_shared_folder(job.communicator, str(self._folder / _MANIFEST), f"the checkpoint {self._folder}")
        # The first release widened all blocks together in search of the rank, and kept each width's files.
        self._width = max(map(int, self._manifest["blocks"]), default=request.width)
        blocks = self._manifest["blocks"].get(str(self._width))
        if blocks and request.blocks and min(request.blocks, job.slab.offsets[-1]) != blocks:
            raise self._foreign(f"blocks was {blocks}")
        if blocks:
            rank = request.rank + self._width - request.width
            request = replace(request, width=self._width, rank=rank, blocks=blocks, any_route=False)
        self.request = replace(request, resumes_time_order=self._manifest.get("time_order", False))

    def saving_on_signals(self) -> AbstractContextManager[None]:
        """Within this, SIGTERM and SIGUSR1 end the job only once its next block or state is saved. Collective."""
        farewell = f"The finished work is in {self._folder}, and the same command resumes."
        return self._stop.holding_signals(self._job.communicator, farewell)

    @property
    def is_urgent(self) -> bool:
        """Whether a signal waits for the next state to be saved."""
        return self._stop.requested

    def _errors(self) -> Any:
        remedy = f"Give {named('checkpoint')} a folder that has room, and that no other job is using."
        return file_errors(f"use the checkpoint {self._folder}", remedy)

    def _foreign(self, how: str) -> InputError:
        return InputError(
            f"The checkpoint in {self._folder} is from other inputs or settings ({how}). Repeat the command that made "
            f"it, or give {named('checkpoint')} a new folder."
        )

    def _open(self) -> dict[str, Any]:
        """Return the folder's manifest, or a new one. That is not yet written, since the job may still be refused."""
        with self._errors():
            self._folder.mkdir(parents=True, exist_ok=True)
            token = 1 + secrets.randbits(52)
            new = {"format_version": _VERSION, "identity": self._identity, "token": token, "blocks": {}}
            return self._stored_manifest() or new

    def _stored_manifest(self) -> dict[str, Any] | None:
        """Read the manifest, and refuse that of another job. Return None if there is none, or only a damaged one."""
        for _ in range(_MANIFEST_LOOKS):
            try:
                manifest = json.loads((self._folder / _MANIFEST).read_bytes())
                before, version, _ = dict(manifest["identity"]), manifest["format_version"], dict(manifest["blocks"])
                break
            except FileNotFoundError:
                return None
            except (ValueError, KeyError, TypeError):
                time.sleep(_MANIFEST_PAUSE)
        else:
            (self._folder / _MANIFEST).unlink(missing_ok=True)
            return None
        if version != _VERSION:
            raise self._foreign(f"its format is version {version}")
        for name, value in self._identity.items():
            if before.get(name, value if name == CONTENTS else None) != value:
                raise self._foreign(f"{name} changed" if name.startswith("the ") else f"{name} was {before.get(name)}")
        return manifest

    def _claim(self, entries: dict[str, Any]) -> dict[str, Any]:
        """Create the manifest with these entries, or add them to that of an earlier job with the same inputs."""
        try:
            with open(self._folder / _MANIFEST, "x") as file:  # of several jobs, only one succeeds
                file.write(json.dumps(manifest := self._manifest | entries, indent=1))
                file.flush()
                os.fsync(file.fileno())
        except FileExistsError:
            manifest = (self._stored_manifest() or self._manifest) | entries
            with replacing(self._folder / _MANIFEST, tidy=False) as path:
                Path(path).write_text(json.dumps(manifest, indent=1))
        return manifest

    def _begin(self, kind: str, **entries: Any) -> list[_File]:
        """Add to the manifest, and list the files of a kind in the order of their rows. Collective.

        This is the only time that the folder is listed.
        """

        def on_root() -> tuple[dict[str, Any], list[_File]]:
            with self._errors():
                manifest, listing = self._claim(entries), os.listdir(self._folder)
            remove_abandoned(self._folder, listing)
            names = filter(None, map(_NAME.fullmatch, listing))
            own = (name for name in names if (int(name[1]), name[2]) == (self._width, kind))
            files = (_File(name[0], int(name[3]), range(int(name[4]), int(name[5]))) for name in own)
            return manifest, sorted(files, key=lambda file: (file.rows.start, file.name))

        self._manifest, files = self._job.communicator.on_root(on_root)
        return files

    @property
    def _token(self) -> int:
        """What marks this checkpoint's files. Those of earlier releases have no mark."""
        return self._manifest.get("token", 0)

    def _remove_others(self, files: list[_File], used: set[_File]) -> None:
        communicator = self._job.communicator
        with communicator.sharing_errors(), self._errors():
            for file in files[communicator.rank :: communicator.size]:
                if file not in used:
                    (self._folder / file.name).unlink(missing_ok=True)

    def resume_blocks(self, settings: QBSettings, collector: Collector) -> frozenset[int]:
        """Hand this rank's rows of the finished blocks to the collector, and return those blocks' numbers."""
        communicator, slab, self._blocks = self._job.communicator, self._job.slab, settings.blocks
        files = self._begin("block", blocks=self._manifest["blocks"] | {str(self._width): self._blocks})
        marks = communicator.map(lambda file: self._mark_if_usable(file, settings), files)
        # Two jobs with the same inputs may each have left a part of a block, with factors that do not go together.
        sets: dict[tuple[int, int], list[_File]] = defaultdict(list)
        for file, mark in zip(files, marks, strict=True):
            if mark is not None:
                sets[file.number, mark].append(file)
        total = slab.offsets[-1]
        by_block = {n: own for (n, _), own in sets.items() if _cover(own, block_rows(n, self._blocks, total))}
        done = frozenset(by_block)
        self._remove_others(files, {file for number in done for file in by_block[number]})
        with communicator.sharing_errors():
            for whole in schedule(slab.offsets, slab.rows, self._blocks).blocks:
                if (number := block_number(whole.start, self._blocks, total)) in done:
                    block = self._load(by_block[number], overlap(whole, slab.rows))
                    collector.add(replace(block, whole=whole, Y=self._job.device.put(block.Y)))
        if done:
            self.notices.append(f"{len(done)} of {self._blocks} blocks were taken from the {named('checkpoint')}.")
        return done

    def record_block(self, collector: Collector, block: BlockQB) -> None:
        """Save a finished block, and hand it on to the collector."""
        self._write("block", block_number(block.whole.start, self._blocks, self._job.slab.offsets[-1]), block)
        self._stop.stop_if_requested()
        collector.add(block)

    def saved_states(self) -> list[SavedState]:
        """List the latest state of all rows that have one."""
        files, slab = self._begin("snapshots", time_order=True), self._job.slab
        sound = self._job.communicator.map(self._is_sound, files)
        states = _latest([file for file, is_sound in zip(files, sound, strict=True) if is_sound])
        self._remove_others(files, {state.file for state in states})
        if states:
            count = sum(len(state.rows) * state.file.number for state in states) // slab.offsets[-1]
            self.notices.append(f"{count} of {slab.snapshots} snapshots were taken from the {named('checkpoint')}.")
        return states

    def load_state(self, state: SavedState, rows: range) -> tuple[np.ndarray, np.ndarray, float]:
        """Return W and V^H for some of a state's rows, and their share of the energy that was cut off."""
        block = self._load([state.file], rows)
        return block.Y, block.B, block.outside * len(rows) / len(state.file.rows)

    def record_state(self, state: BlockQB, replaces: int) -> None:
        """Save a state in time order, and remove that of the same rows after `replaces` snapshots."""
        self._write("snapshots", state.B.shape[1], state)
        with self._errors():
            self._path("snapshots", replaces, state.rows).unlink(missing_ok=True)
        self._stop.stop_if_requested()

    def _path(self, kind: str, number: int, rows: range) -> Path:
        return self._folder / f"width{self._width}-{kind}{number}-rows{rows.start}-{rows.stop}.h5"

    def _write(self, kind: str, number: int, block: BlockQB) -> None:
        small = {"T": block.T, "B": block.B, "figures": np.array([block.outside, block.live_rows, block.sweeps], float)}
        target = self._path(kind, number, block.rows)
        with self._errors(), replacing(target, tidy=False) as path, new_hdf5(path) as file:
            Y, checksum = file.create_dataset("Y", block.Y.shape, dtype_of(block.Y)), 1
            for start in range(0, len(Y), _SLICE_ROWS):
                stop = min(start + _SLICE_ROWS, len(Y))
                Y[start:stop] = rows = np.ascontiguousarray(self._job.device.get(block.Y[start:stop, :]))
                checksum = _checksum([rows], checksum)
            file.update(small)
            file.attrs.update(checksum=_checksum(list(small.values()), checksum), token=self._token)

    @contextmanager
    def _opened(self, file: _File) -> Iterator[h5py.File]:
        with open(self._folder / file.name, "rb") as raw, h5py.File(raw) as opened:
            if opened.attrs.get("token", 0) != self._token:
                raise OSError(f"{file.name} is from another job")
            yield opened

    def _is_sound(self, file: _File) -> bool:
        try:
            with self._opened(file) as opened:
                checksum = _checksum([opened[name] for name in _ARRAYS])
                return len(opened["Y"]) == len(file.rows) and checksum == int(opened.attrs["checksum"])
        except (OSError, KeyError, ValueError, RuntimeError, OverflowError, TypeError):
            return False

    def _mark_if_usable(self, file: _File, settings: QBSettings) -> int | None:
        """A checksum of the factors that a block's files share, or None if the file is damaged or too narrow.

        It is wide enough if a search for the rank would have ended at its width, or has widened it already.
        """
        if not self._is_sound(file):
            return None
        with self._errors(), self._opened(file) as opened:
            T, B, (outside, live_rows, _) = (opened[name][()] for name in _ARRAYS[1:])
        needed = settings.width_needed if self._width < settings.widest and len(B) <= self._width else None
        return None if needed and needed(B, outside, int(live_rows)) > self._width else _checksum([T, B])

    def _load(self, files: list[_File], rows: range) -> BlockQB:
        """Read some rows, on the host, from files that share their small factors."""
        parts = []
        for file in files:
            if common := overlap(file.rows, rows):
                with self._errors(), self._opened(file) as opened:
                    parts.append(opened["Y"][common.start - file.rows.start : common.stop - file.rows.start])
                    T, B, (outside, live_rows, sweeps) = (opened[name][()] for name in _ARRAYS[1:])
        Y = np.vstack(parts) if len(parts) > 1 else parts[0]
        return BlockQB(rows, rows, Y, T, B, outside, int(live_rows), int(sweeps))


def _checksum(arrays: list[Any], total: int = 1) -> int:
    """A CRC-32 of the arrays' values. HDF5's own checksum would pass the zeros that a crash leaves in a file."""
    for array in arrays:
        for start in range(0, len(array), _SLICE_ROWS):
            total = zlib.crc32(np.ascontiguousarray(array[start : start + _SLICE_ROWS]).view(np.uint8).data, total)
    return total


def _cover(files: list[_File], rows: range) -> bool:
    return [rows.start, *(file.rows.stop for file in files)] == [*(file.rows.start for file in files), rows.stop]


def _latest(files: list[_File]) -> list[SavedState]:
    """Cut the rows where files begin or end, and give each stretch the file with the most snapshots."""
    edges = sorted({edge for file in files for edge in (file.rows.start, file.rows.stop)})
    positions = {edge: position for position, edge in enumerate(edges)}
    owners: list[_File | None] = [None] * len(edges)
    for file in sorted(files, key=lambda file: file.number):
        first, last = positions[file.rows.start], positions[file.rows.stop]
        owners[first:last] = [file] * (last - first)
    changes = [i for i, owner in enumerate(owners) if not i or owner != owners[i - 1]]
    return [SavedState(owner, range(edges[a], edges[b])) for a, b in pairwise(changes) if (owner := owners[a])]
