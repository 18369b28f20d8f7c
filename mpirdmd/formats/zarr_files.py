"""List the files of a Zarr store, in a folder or a zip archive. A path may lead on into one, as in sst.zip/time."""

import os
import posixpath
import zipfile
from collections.abc import Iterator
from functools import lru_cache

METADATA = ("zarr.json", ".zarray", ".zgroup")


def split_archive(path: str) -> tuple[str, str]:
    """Split a path into the archive that it leads into and the rest. The archive is "" if there is none."""
    outer = path
    while outer and not os.path.exists(outer):
        outer = os.path.dirname(outer)
    is_archive = os.path.isfile(outer) and zipfile.is_zipfile(outer)
    return (outer, path[len(outer) + 1 :]) if is_archive else ("", path)


def _names(archive: str) -> frozenset[str]:
    found = os.stat(archive)
    return _read_names(archive, (found.st_ino, found.st_size, found.st_ctime_ns))


@lru_cache(maxsize=1)
def _read_names(archive: str, version: tuple[int, ...]) -> frozenset[str]:
    """List an archive's files. `version` only tells the cache when it has changed."""
    with zipfile.ZipFile(archive) as opened:
        return frozenset(opened.namelist())


def metadata_file(folder: str) -> str | None:
    """Find the file that describes an array or a group, or the archive that has it. Returns None for other folders."""
    archive, inner = split_archive(folder)
    paths = [posixpath.join(inner, name) for name in METADATA]
    if archive:
        return None if _names(archive).isdisjoint(paths) else archive
    return next(filter(os.path.isfile, paths), None)


def files_under(folder: str) -> Iterator[str]:
    """List the files at any depth, by their paths from the folder."""
    archive, inner = split_archive(folder)
    start = posixpath.join(inner, "")
    paths = _names(archive) if archive else (os.path.join(top, n) for top, _, names in os.walk(folder) for n in names)
    return (path[len(start) :] for path in paths if path.startswith(start))


def entries(folder: str) -> set[str]:
    if os.path.isdir(folder):
        return set(os.listdir(folder))
    return {path.partition("/")[0] for path in files_under(folder)} - {""}


def zipped_store(archive: str) -> str:
    """Find the store that an archive is, or that is its only folder. Returns "" if there is none."""
    inner = entries(archive) - {"__MACOSX"}
    places = [archive, *(os.path.join(archive, name) for name in inner if len(inner) == 1)]
    return next(filter(metadata_file, places), "")
