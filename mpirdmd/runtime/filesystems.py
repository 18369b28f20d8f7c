"""What kind of file system a path lies on, as this node sees it."""

import os
import tempfile

import psutil

_IN_MEMORY = frozenset({"tmpfs", "ramfs", "devtmpfs", "rootfs"})
# Several nodes can write different parts of one file on a parallel file system. Hosts that share a local one are
# containers of one kernel, with one page cache. A kind that is not listed is treated as NFS is.
_PARALLEL = frozenset({"lustre", "gpfs", "beegfs", "ceph", "panfs", "pvfs2", "wekafs"})
_LOCAL = frozenset({"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "overlay"}) | _IN_MEMORY


def kind_of(path: str) -> str:
    """The type under which a path's file system is mounted, such as "nfs4" or "lustre". The path need not exist."""
    kinds = {mount.mountpoint: mount.fstype for mount in psutil.disk_partitions(all=True)}  # a later mount hides one
    folder = os.path.realpath(path)
    while folder not in kinds and folder != os.path.dirname(folder):
        folder = os.path.dirname(folder)
    return kinds.get(folder, "unknown")


def is_memory(path: str) -> bool:
    """Whether files there take up the node's memory."""
    return kind_of(path) in _IN_MEMORY


def allows_shared_writes(path: str) -> bool:
    """Whether several nodes may write one file there. An NFS client writes back whole pages, over those of another."""
    return kind_of(path) in _PARALLEL | _LOCAL


def tells_what_is_cached(folder: str) -> bool | None:
    """Whether a read there can ask for cached data alone, or None if the folder cannot be written to find out.

    The readers bypass the page cache only where they learn in this way that it does not hold their data.
    """
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"0")
            try:
                os.preadv(file.fileno(), [bytearray(1)], 0, os.RWF_NOWAIT)
            except (OSError, AttributeError) as error:
                return isinstance(error, BlockingIOError)
    except OSError:
        return None
    return True
