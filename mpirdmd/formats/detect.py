"""Recognize a file's format and open it. A format's module is imported only when a file needs it."""

import os
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..errors import FileError
from ..model.selection import Selection
from ..runtime.communicator import Communicator
from . import unread, zarr_files
from .container import Container
from .store import read_errors
from .text.encoding import first_text

if TYPE_CHECKING:
    from .text.file import Tables

_HDF5 = b"\x89HDF\r\n\x1a\n"
_BY_SUFFIX = {
    **dict.fromkeys((".vtu", ".vti", ".vtr", ".vts", ".vtp", ".vtk", ".vtm"), "vtk.file"),
    **dict.fromkeys((".pvtu", ".pvti", ".pvtr", ".pvts", ".pvtp"), "vtk.file"),
    **dict.fromkeys((".pvd", ".series"), "vtk.series"),
    **dict.fromkeys((".foam", ".openfoam"), "openfoam.regions"),
    **dict.fromkeys((".xdmf", ".xmf", ".xdmf2", ".xdmf3", ".xmf2", ".xmf3"), "xdmf.file"),
    **dict.fromkeys((".exii", ".case", ".encas", ".cgns", ".vtkhdf"), "vtk.readers"),
    **dict.fromkeys((".tif", ".tiff", ".png"), "images"),
    ".nek5000": "nek",
    ".npz": "npz",
}
_EXODUS = re.compile(r"(?i)\.(e|exo|ex2)(-s\.?\d+)?(\.\d+\.\d+)?$")  # with restarts and the pieces of a parallel run
_OF_A_FOAM_CASE = re.compile(r"constant|system|processors?\d[\d_-]*")
_LISTS_OF_STEPS = (".pvd", ".series", ".xdmf", ".xmf", ".case", ".encas", ".nek5000")
_BY_START = {
    b"\x93NUMPY": "npy",
    **dict.fromkeys((b"#std 4", b"#std 8"), "nek"),
    **dict.fromkeys((b"CDF\x01", b"CDF\x02", b"CDF\x05"), "netcdf.file"),
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\x89PNG"), "images"),
}
_BINARY_SUFFIXES = (".h5", ".hdf5", ".nc", ".nc4", ".npy")
_TEXT = "text.file"
_COUNT_OF_POINTS = re.compile(r"[ \t]*[1-9]\d*([ \t]*[!#\r\n]|[ \t]+[A-Za-z])")  # which Nek5000's history begins with


def open_file(path: str, selection: Selection | None = None, tables: "Tables | None" = None) -> Container:
    """Open a file by its suffix or first bytes, or as raw binary if the selection gives a shape.

    With `tables`, a text table is opened as one of those.
    """
    if selection and selection.shape:
        return _module("raw").Raw(path, selection)
    if tables and (table := tables.open_alike(path)):
        return table
    name = _format(path)
    if name == _TEXT:
        return tables.open(path) if tables else _module(name).load(path, selection)
    container = _module(name).load(path)
    if _is_vtkhdf(container, selection):
        container.close()
        return _module("vtk.readers").load(path)
    return container


def _is_vtkhdf(container: Container, selection: Selection | None) -> bool:
    """Tell VTKHDF under its older suffix .hdf, unless the user names its datasets by their paths in HDF5."""
    if not container.path.lower().endswith(".hdf") or "VTKHDF" not in container.members(""):
        return False
    return not any("/" in field for field in (selection and selection.fields) or ())


def file_openers(
    paths: Sequence[str], typical: str, selection: Selection, communicator: Communicator
) -> list[Callable[[], Container]]:
    """Make the function that opens each file of an input. `typical` is the first file with snapshots. Collective."""

    def are_tables() -> bool:
        with read_errors(typical):
            return not selection.shape and _format(typical) == _TEXT

    of_tables = communicator.on_root(are_tables)
    tables = _module(_TEXT).tables_of(paths, typical, selection, communicator) if of_tables else None
    return [partial(open_file, path, selection, tables) for path in paths]


def _module(name: str) -> Any:
    return import_module(f"{__package__}.{name}")


def open_array(array: Any) -> Container:
    """Open an array that the user passed. An h5py dataset is read through its file, which knows its axes."""
    live = "h5py" in sys.modules and isinstance(array, sys.modules["h5py"].Dataset) and array.name
    return _module("hdf5.file" if live else "array").wrap(array)


def is_plain_folder(path: str) -> bool:
    """Tell a folder that only holds files from a Zarr store and an OpenFOAM case."""
    if not os.path.isdir(path) or zarr_files.metadata_file(path):
        return False
    with read_errors(path):
        return not any(map(_OF_A_FOAM_CASE.fullmatch, os.listdir(path)))


def is_list_of_steps(path: str) -> bool:
    """Tell whether a file describes others, which are read through it."""
    return path.lower().endswith(_LISTS_OF_STEPS)


def _format(path: str) -> str:
    """Name the module that reads a file."""
    suffix = os.path.splitext(path)[1].lower()
    if os.path.isdir(path):
        return "zarr_store" if zarr_files.metadata_file(path) else "openfoam.regions"
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if _EXODUS.search(path):
        return "vtk.readers"
    if not os.path.isfile(path):
        raise FileError(f"Cannot read {path}: it is not a regular file, and snapshots are read more than once.")
    with open(path, "rb") as file:
        start = file.read(unread.START_BYTES)
        for magic, name in _BY_START.items():
            if start.startswith(magic):
                return name
        size = os.fstat(file.fileno()).st_size
        for offset in (0, *(512 << i for i in range(16) if 512 << i < size)):  # HDF5 may follow a user's block
            if os.pread(file.fileno(), len(_HDF5), offset) == _HDF5:
                if start.startswith(b"MATLAB"):  # the header's own version number is often wrong
                    return "matlab.v73"
                return "netcdf.file" if suffix in (".nc", ".nc4") else "hdf5.file"
    if start.startswith(b"PK") and zarr_files.zipped_store(path):
        return "zarr_store"
    if start.startswith(b"MATLAB 7.3"):  # its reader tells what is damaged
        return "matlab.v73"
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "matlab.v5"
    if not start:
        raise FileError(f"Cannot read {path}: the file is empty.")
    text = first_text(path)
    if error := unread.known_kind(path, start if text is None else text.encode(), by_suffix=text is None):
        raise error
    if suffix in _BINARY_SUFFIXES:
        found = "It may be damaged." if text is None else "It is text: if it is a table, give it the suffix .txt."
        raise FileError(f"Cannot read {path}: despite its suffix, it is not an HDF5, netCDF or NumPy file. {found}")
    if text is None:
        raise unread.unknown_binary(path, start)
    return "text.nek_history" if suffix == ".his" and _COUNT_OF_POINTS.match(text) else _TEXT
