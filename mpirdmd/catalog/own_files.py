"""Keep mpirdmd's own output out of its input, when a pattern such as 'case/*.h5' matches both."""

import os
from contextlib import suppress

from ..formats.container import text
from ..runtime.communicator import Communicator
from . import naming

_HDF5 = b"\x89HDF"


def without_own_files(paths: list[str], communicator: Communicator) -> tuple[list[str], list[str]]:
    """Drop mpirdmd's results and sketches from several files. Returns the rest, and notices. Collective.

    A reconstruction or an export is an input too, but not beside other files, whose snapshots it would replace. To save
    opening every file twice, the ends of each family of names are looked at first.
    """
    families = naming.families(paths) if len(paths) > 1 else []
    found = _contents([path for family in families for path in sorted({family[0], family[-1]})], communicator)
    if not found:
        return paths, []
    suspects = [path for family in families if family[0] in found or family[-1] in found for path in family]
    found = _contents(suspects, communicator)
    others = [path for path in paths if path not in found]
    reconstructions = [path for path in found if found[path] == "snapshots"]
    if others and reconstructions:
        return others, [f"Left out, as reconstructions or exports by mpirdmd: {naming.short_list(reconstructions, 3)}."]
    return others or reconstructions or paths, []


def _contents(paths: list[str], communicator: Communicator) -> dict[str, str]:
    return {path: content for path, content in zip(paths, communicator.map(_content, paths), strict=True) if content}


def _content(path: str) -> str:
    """Tell what a file of mpirdmd's holds, or return "" for any other. The scan reports one that cannot be read."""
    with suppress(OSError, RuntimeError, KeyError, TypeError, ValueError):
        if os.path.isfile(path) and _starts_with(path, _HDF5):
            from ..formats.hdf5.store import open_hdf5

            with open_hdf5(path) as file:
                contents = {"mpirdmd": text(file.attrs.get("content")), "mpirdmd export": "snapshots"}
                return contents.get(text(file.attrs.get("format")), "")
    return ""


def _starts_with(path: str, start: bytes) -> bool:
    with open(path, "rb") as file:
        return file.read(len(start)) == start
