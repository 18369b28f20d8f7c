"""Make sure that all values come from one state of the input: the same on every node, and from start to end.

Each file is stamped with its identity, size and dates when the input is opened. The nodes compare their stamps once,
and after every read the files that it touched are looked at again. That takes a `stat`, and no reading.
"""

import operator
import os
import stat
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ..errors import FileError, file_errors
from ..runtime.communicator import Communicator
from ..runtime.nodes import check_on_nodes
from ..runtime.resources import place

# A solver appends only to the newest files. Of these, so many pieces are kept, to tell appending from overwriting.
_NEWEST_FILES = 16
_PIECES = 32
_PIECE_BYTES = 64
_MOST_CHANGED_PIECES = 1  # appending also changes a few bytes of a file's index
_BUFFER_BYTES = 1 << 20
_LOCKS = Path("/proc/locks")
_REMEDY = "Put the input on a file system that all nodes share, or copy it to the same path on each."


class Stamp(NamedTuple):
    """What the file system tells of a file. The device is left out, since each node numbers its own."""

    inode: int
    size: int
    written: int
    touched: int  # when anything about it changed, which a copy cannot keep
    is_folder: bool


def stamp_of(path: str) -> Stamp | None:
    """Stamp a file or folder. Returns None if this node cannot see it."""
    try:
        found = os.stat(path)
    except OSError:
        return None
    return Stamp(found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns, stat.S_ISDIR(found.st_mode))


class InputStamps:
    """The stamps of an input's files, as this node saw them when the input was opened.

    `being_written` lists those that a solver is known to be writing, and grows when a read finds another.
    """

    def __init__(self) -> None:
        self._stamps: dict[str, Stamp | None] = {}
        self._pieces: dict[str, list[bytes]] = {}
        self.being_written: dict[str, None] = {}

    def is_file(self, path: str) -> bool:
        stamp = self._stamps.get(path)
        return stamp is not None and not stamp.is_folder

    def add(self, paths: Iterable[str], communicator: Communicator, with_folders: bool = True) -> None:
        """Stamp more files, and refuse them unless every node has the same. Collective.

        Without `with_folders`, a folder only has to be there, since it may hold logs and results too.
        """
        new = [path for path in dict.fromkeys(paths) if path not in self._stamps]
        if not new:
            return
        stamps, pieces = communicator.on_root(lambda: _first_look(new))
        self._stamps |= stamps
        self._pieces |= pieces
        compares = place(communicator).leads_node and communicator.rank > 0

        def differing() -> dict[str, bool]:
            own = ((path, stamp_of(path), stamps[path]) for path in new if compares)
            return {path: _looks_alike(here, there) for path, here, there in own if here != there}

        alike = communicator.reduce(differing, lambda a, b: a | b | {p: a[p] and b[p] for p in a.keys() & b.keys()})
        if alike:
            _compare_copies(stamps, alike, communicator, with_folders)
            self._stamps |= {path: stamp_of(path) for path in alike}

    def look_for_writers(self, paths: Iterable[str], communicator: Communicator) -> None:
        """Note which of these files a process on the first node has locked for writing. Collective.

        The kernel takes some 10 ms to list its locks, so give only files that steps can be added to.
        """
        if newest := [path for path in paths if path in self._pieces]:
            self.being_written |= dict.fromkeys(communicator.on_root(lambda: _locked(newest)))

    @contextmanager
    def checking(self, paths: Iterable[str], can_grow: bool) -> Iterator[None]:
        """Check the files after the body has read them. If it failed because one has changed, say both."""
        try:
            yield
        except FileError as error:
            try:
                self.check(paths, can_grow)
            except FileError as change:
                raise FileError(f"{change} {error}") from error
            raise
        self.check(paths, can_grow)

    def check(self, paths: Iterable[str], can_grow: bool = False) -> None:
        """Raise an error if one of these files is not what it was. `can_grow` tells that it has room for more steps."""
        for path in paths:
            before = self._stamps.get(path)
            if before is None or before.is_folder or (now := stamp_of(path)) == before:
                continue
            # Some file systems number their files afresh from time to time, but then nothing else changes.
            is_same_file = now is not None and (now.inode == before.inode or now.touched == before.touched)
            if now and is_same_file and (now.size, now.written) == (before.size, before.written):
                continue
            if now and is_same_file and now.size >= before.size + (not can_grow) and self._is_continued(path, before):
                self.being_written[path] = None
                continue
            what = "changed" if is_same_file else "replaced by another file" if now else "removed"
            raise FileError(
                f"{path} was {what} after the input had been opened, so its values could be a mix of two states. Run "
                "again. If a solver keeps rewriting it, run on a copy."
            )

    def _is_continued(self, path: str, before: Stamp) -> bool:
        """Tell whether a file still holds what it held. Zeros were space that had not been written yet."""
        pairs = zip(self._pieces.get(path, ()), _pieces(path, before.size), strict=False)
        same = [old == new for old, new in pairs if any(old)]
        return same.count(False) <= _MOST_CHANGED_PIECES < same.count(True)


def _first_look(paths: list[str]) -> tuple[dict[str, Stamp | None], dict[str, list[bytes]]]:
    """Stamp the files, and take some pieces of the newest."""
    stamps = {path: stamp_of(path) for path in paths}
    files = [(stamp, path) for path, stamp in stamps.items() if stamp and stamp.size and not stamp.is_folder]
    newest = sorted(files, key=lambda pair: pair[0].written)[-_NEWEST_FILES:]
    return stamps, {path: _pieces(path, stamp.size) for stamp, path in newest}


def _locked(paths: list[str]) -> list[str]:
    """Pick the files that are locked for writing, as HDF5 does it, from the list that Linux keeps.

    To ask for a lock instead would make a solver fail that opens its file just then.
    """
    with suppress(OSError):
        locks = map(str.split, _LOCKS.read_text().splitlines())
        files = {words[5] for words in locks if len(words) > 5 and words[3] == "WRITE"}
        return [path for path in paths if _lock_key(path) in files]
    return []


def _lock_key(path: str) -> str:
    with suppress(OSError):
        found = os.stat(path)
        return f"{os.major(found.st_dev):02x}:{os.minor(found.st_dev):02x}:{found.st_ino}"
    return ""


def _pieces(path: str, size: int) -> list[bytes]:
    """Read a few bytes at even distances within the first `size`. The reader tells why a file cannot be read."""
    with suppress(OSError), open(path, "rb", buffering=0) as file:
        starts = sorted({size * (2 * i + 1) // (2 * _PIECES) for i in range(_PIECES)})
        return [os.pread(file.fileno(), min(_PIECE_BYTES, size - start), start) for start in starts]
    return []


def _looks_alike(here: Stamp | None, there: Stamp | None) -> bool:
    """Tell whether two stamps differ only in the inode, as on file systems whose clients each make up their own."""
    return here is not None and there is not None and here._replace(inode=0) == there._replace(inode=0)


def _compare_copies(
    stamps: dict[str, Stamp | None], alike: dict[str, bool], communicator: Communicator, with_folders: bool
) -> None:
    """Refuse files that some node lacks or has another version of. Equal copies on local disks pass. Collective."""

    def check_presence() -> None:
        for path in alike:
            here, there = stamp_of(path), stamps[path]
            if here is None:
                raise FileError(f"Cannot read {path}: there is no such file. {_REMEDY}")
            if there and not there.is_folder and here.size != there.size:
                raise _stale(path, f"it has {here.size:,} bytes, and that has {there.size:,}")

    check_on_nodes(communicator, check_presence, once_a_node=True)
    paths = [path for path in alike if (stamp := stamps[path]) and (with_folders or not stamp.is_folder)]
    own = []
    with communicator.sharing_errors():  # the nodes read at the same time
        own += [_checksum(path, alike[path]) for path in paths if place(communicator).leads_node]
    first = communicator.on_root(lambda: own)

    def check_contents() -> None:
        for path, is_equal in zip(paths, map(operator.eq, own, first), strict=True):
            if not is_equal:
                raise _stale(path, "their contents are not the same")

    check_on_nodes(communicator, check_contents, once_a_node=True)


def _stale(path: str, how: str) -> FileError:
    return FileError(
        f"{path} differs from the file that rank 0 has: {how}. It is a stale copy, or is being written. {_REMEDY}"
    )


def _checksum(path: str, sampled: bool) -> int:
    """Sum up the contents of a file, or of all the files in a folder. With `sampled`, large ones are read in part."""
    total = 0
    with file_errors(f"read {path}"):
        for file in sorted(filter(Path.is_file, Path(path).rglob("*"))) if os.path.isdir(path) else [Path(path)]:
            total = zlib.crc32(os.fsencode(file), total)
            if sampled and (size := file.stat().st_size) > _BUFFER_BYTES:
                total = zlib.crc32(b"".join(_pieces(str(file), size)), total)
                continue
            with file.open("rb") as content:
                while buffer := content.read(_BUFFER_BYTES):
                    total = zlib.crc32(buffer, total)
    return total
