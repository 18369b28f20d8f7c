"""Recognize a file's format and open it. A format's module is imported only when a file needs it."""

import os
import sys
from importlib import import_module
from typing import Any

from ..errors import FileError
from ..model.selection import Selection
from ..model.settings import named
from .container import Container

_HDF5 = b"\x89HDF\r\n\x1a\n"
_BY_SUFFIX = {
    **dict.fromkeys((".vtu", ".vti", ".vtr", ".vts", ".vtp", ".vtk", ".vtm"), "vtk.file"),
    **dict.fromkeys((".pvtu", ".pvti", ".pvtr", ".pvts", ".pvtp"), "vtk.file"),
    **dict.fromkeys((".pvd", ".series"), "vtk.series"),
    **dict.fromkeys((".foam", ".openfoam"), "openfoam.case"),
}
_BY_START = {b"\x93NUMPY": "npy", b"CDF\x01": "netcdf.file", b"CDF\x02": "netcdf.file", b"CDF\x05": "netcdf.file"}
_REMEDIES = {
    b"version https://git-lfs": "It is a Git LFS pointer: fetch the file with git lfs pull.",
    b"PK\x03\x04": "It is a zip or .npz archive: unpack it.",
    b"\x1f\x8b": "It is compressed with gzip: unpack it.",
}


def open_file(path: str, selection: Selection | None = None) -> Container:
    """Open a file by its suffix or first bytes, or as raw binary if the selection gives a shape."""
    if selection and selection.shape:
        return import_module(f"{__package__}.raw").Raw(path, selection)
    return import_module(f"{__package__}.{_format(path)}").load(path)


def open_array(array: Any) -> Container:
    """Open an array that the user passed. An h5py dataset is read through its file, which knows its axes."""
    live = "h5py" in sys.modules and isinstance(array, sys.modules["h5py"].Dataset) and array.name
    return import_module(f"{__package__}.{'hdf5.file' if live else 'array'}").wrap(array)


def _format(path: str) -> str:
    """Name the module that reads a file."""
    suffix = os.path.splitext(path)[1].lower()
    if os.path.isdir(path):
        return "openfoam.case"
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if not os.path.isfile(path):
        raise FileError(f"Cannot read {path}: it is not a regular file, and snapshots are read more than once.")
    with open(path, "rb") as file:
        start = file.read(128)
        if start.startswith(b"MATLAB 7.3"):
            return "matlab.v73"
        for magic, name in _BY_START.items():
            if start.startswith(magic):
                return name
        for offset in (0, *(512 << i for i in range(16))):  # HDF5 may follow a user's block
            if os.pread(file.fileno(), len(_HDF5), offset) == _HDF5:
                return "netcdf.file" if suffix in (".nc", ".nc4") else "hdf5.file"
    if start[124:] in (b"\0\1IM", b"\1\0MI"):
        return "matlab.v5"
    raw = f"For raw binary, give {named('shape')} and {named('dtype')}."
    remedy = next((remedy for magic, remedy in _REMEDIES.items() if start.startswith(magic)), raw)
    cause = "it is not an HDF5, netCDF, MATLAB (v5 or later), .npy, VTK or OpenFOAM file"
    raise FileError(f"Cannot read {path}: {cause}. {remedy}" if start else f"Cannot read {path}: the file is empty.")
