"""Make outputs appear whole or not at all: each is written in a hidden folder beside its place, then renamed.

The folder's name tells which process made it. What a killed run leaves is removed only by a later run that can see that
this process is gone, and so only from the same node. No lock is trusted: on NFS and Lustre it may be local to a node.
"""

import hashlib
import io
import os
import platform
import re
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

import h5py
import numpy as np
import psutil

from ..errors import FileError, InputError, file_errors
from ..model.settings import PATH, PathLike
from ..runtime.communicator import Communicator
from ..runtime.nodes import check_on_nodes, on_first_node
from ..runtime.resources import node_identity, readable
from ..runtime.spill import write_at

_LONGEST_PREFIX = 48  # characters of up to 4 bytes, so that a folder's name stays within the limit of 255 bytes
_HIDDEN_FOLDER = re.compile(r"\..*\.(?P<system>[0-9a-f]{16})-(?P<process>[0-9]{1,9})-\w+\.partial", re.DOTALL)
_ACCESS_LIST = "system.posix_acl_access"
# HDF5 starts with a cache for 2 MB of metadata, which take 30 MB of memory. It still enlarges one that is too small.
_METADATA_CACHE = 1 << 18


def write_errors(path: PathLike) -> AbstractContextManager[None]:
    """Turn a failure to write this path into a FileError."""
    return file_errors(
        f"write {os.fsdecode(path)}", "Any earlier file of that name is whole. Make room, or write elsewhere."
    )


def check_output(path: PathLike, inputs: Iterable[str] = (), size: int = 0) -> None:
    """Refuse a path that is an input, cannot be written, or has fewer than `size` bytes free."""
    name = PATH.check("output", path)
    target = os.path.realpath(name)
    if os.path.exists(target):
        if not os.path.isfile(target):
            raise FileError(f"The output {name} is a folder or a device. Give the name of a file.")
        if any(os.path.exists(other) and os.path.samefile(other, target) for other in inputs):
            raise InputError(f"The output {name} is one of the inputs, and would replace it. Give another name.")
    folder = os.path.dirname(target)
    with file_errors(f"write {name} in {folder}", "Make that folder, or give another path."):
        with suppress(FileNotFoundError):
            os.stat(target)  # a name that is too long shows here
        os.rmdir(_make_hidden_folder(target))
        free = shutil.disk_usage(folder).free
    if free < size:
        raise FileError(
            f"{name} needs {readable(size)}, and its disk has {readable(free)}. Make room, or write elsewhere."
        )


def check_shared_output(communicator: Communicator, path: PathLike, inputs: Iterable[str] = (), size: int = 0) -> None:
    """As `check_output`, for a file that all ranks write: they must also see one and the same folder. Collective."""
    on_first_node(communicator, lambda: check_output(path, inputs, size))
    check_shared_folder(communicator, os.fsdecode(path), f"the output {os.fsdecode(path)}")


def check_shared_folder(communicator: Communicator, path: str, what: str) -> None:
    """Refuse unless every rank finds, and may write to, what rank 0 puts beside a path. Collective.

    That a folder exists everywhere proves nothing: each node has a /tmp of its own.
    """
    if communicator.size == 1:
        return
    with ExitStack() as tidy:

        def leave_mark() -> tuple[str, str]:
            with file_errors(f"write {what}"):
                mark = _make_hidden_folder(os.path.realpath(path))
            tidy.callback(shutil.rmtree, mark, ignore_errors=True)
            return os.path.basename(mark), platform.node()

        def find_mark() -> None:
            folder = os.path.dirname(os.path.realpath(path))
            if not os.access(os.path.join(folder, name), os.W_OK):
                fault = "is read-only" if os.path.isdir(os.path.join(folder, name)) else "is missing or another folder"
                raise FileError(
                    f"Cannot write {what}: {folder}, which rank 0 writes to on {first_node}, {fault} here. "
                    "Give a path on a file system that all nodes share."
                )

        name, first_node = on_first_node(communicator, leave_mark)
        check_on_nodes(communicator, find_mark)


@contextmanager
def replacing(path: PathLike, tidy: bool = True) -> Iterator[str]:
    """Yield a temporary path with the same base name. If the body succeeds, that file takes the place of `path`.

    With `tidy`, the folder is first listed for what killed runs have left.
    """
    target = os.path.realpath(os.fsdecode(path))
    parent, name = os.path.split(target)
    with write_errors(path):
        if tidy:
            with suppress(OSError):  # a folder may be writable and not readable
                remove_abandoned(parent, os.listdir(parent))
        folder = _make_hidden_folder(target)
    try:
        with write_errors(path):
            yield (temporary := os.path.join(folder, name))
            with open(temporary, "rb") as file:
                os.fsync(file.fileno())
            _copy_permissions(target, temporary)
            os.replace(temporary, target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _copy_permissions(earlier: str, new: str) -> None:
    """Let those read and write the new file who could the earlier one, and nobody else."""
    try:
        before = os.stat(earlier)
    except FileNotFoundError:
        return
    for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):
        with suppress(OSError):  # only a member may give a file to a group, and only root to another owner
            os.chown(new, owner, group)
    with suppress(OSError, AttributeError):
        os.removexattr(new, _ACCESS_LIST)  # which it may have from its folder
    with suppress(OSError, AttributeError):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(earlier, _ACCESS_LIST))
    for_another_group = stat.S_IRWXG * (os.stat(new).st_gid != before.st_gid)
    with suppress(OSError):  # some file systems have no modes
        os.chmod(new, before.st_mode & 0o777 & ~for_another_group)


def _make_hidden_folder(target: str) -> str:
    parent, name = os.path.split(target)
    return tempfile.mkdtemp(".partial", f".{name[:_LONGEST_PREFIX]}.{_this_system()}-{os.getpid()}-", parent)


def _this_system() -> str:
    """A name for where this process's number means something: one container, on one node, since it was started."""
    marks = [*node_identity()]
    with suppress(OSError):
        marks.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.blake2b(repr(marks).encode(), digest_size=8).hexdigest()


def remove_abandoned(parent: PathLike, names: Iterable[str]) -> None:
    """Of these entries of a folder, remove the hidden folders of processes that ran on this node and have ended."""
    system = _this_system()
    for found in filter(None, map(_HIDDEN_FOLDER.fullmatch, names)):
        if found["system"] == system and _has_ended(int(found["process"])):
            shutil.rmtree(os.path.join(parent, found[0]), ignore_errors=True)


def _has_ended(process: int) -> bool:
    try:
        os.kill(process, 0)  # this sends nothing, and unlike /proc it cannot be hidden
        return psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    except (OSError, psutil.Error) as error:
        return isinstance(error, ProcessLookupError)


class _FileWithDeferredError(io.FileIO):
    """A file that records its first failed write in `fault`, and skips the later ones.

    HDF5 must not see the failure: it could no longer close the file, and would print tracebacks.
    """

    fault: OSError | None = None

    def write(self, data: Any) -> int:
        values = np.frombuffer(data, np.uint8)
        self._attempt(lambda: write_at(self.fileno(), values, self.tell()))
        self.seek(len(values), os.SEEK_CUR)
        return len(values)

    def truncate(self, size: int | None = None) -> int:
        size = self.tell() if size is None else size
        self._attempt(lambda: os.ftruncate(self.fileno(), size))
        return size

    def _attempt(self, change: Callable[[], None]) -> None:
        try:
            if not self.fault:
                change()
        except OSError as error:
            self.fault = error


@contextmanager
def new_hdf5(path: str) -> Iterator[h5py.File]:
    """Create an HDF5 file through a Python file, so that it takes no lock, and a full disk is a plain OSError."""
    with _FileWithDeferredError(path, "w+") as raw:
        try:
            with h5py.File(raw, "w") as file:
                cache = file.id.get_mdc_config()
                cache.set_initial_size, cache.initial_size, cache.min_size = True, _METADATA_CACHE, _METADATA_CACHE
                file.id.set_mdc_config(cache)
                yield file
        finally:
            if raw.fault:
                raise raw.fault
