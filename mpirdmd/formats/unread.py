"""Tell what a file that no reader takes looks like, and the nearest way to get its data in."""

import os
import re

from ..errors import FileError
from ..model.options import named

_VIA_PARAVIEW = "Open it in ParaView, and save the data of all time steps as .vtu or VTKHDF."
_NO_FIELDS = "It has no fields, so name the files of the solution instead."
_FROM_PYTHON = "Load it in Python, and save the array with numpy.save or pass it to mpirdmd."
_UNPACK = "Unpack it, and name the files in it."
_AS_CSV = "Save it as CSV."
AS_FRAMES = "Save its frames as numbered PNG or TIFF files, for example with: ffmpeg -i FILE frame_%05d.png"

# The pattern of a file's first bytes, its usual suffixes, what it is, and what to do.
# The first kind that fits by either counts, so a spreadsheet comes before the archive that it also is.
_KINDS = (
    (rb"version https://git-lfs", "", "a Git LFS pointer", "Fetch the file with git lfs pull."),
    (rb"/annex/objects/|(\.\./)*\.git/annex/", "", "a git-annex pointer", "Fetch the file with git annex get."),
    (rb"(?i)\s*<(!doctype html|html)", "html htm", "a web page", "If it was downloaded, fetch the data's own link."),
    (rb"(?s).{0,100}GRIB...[\x01\x02]", "grib grb grib2 grb2", "GRIB", "Convert it: cdo -f nc4 copy IN OUT.nc"),
    (rb"BUFR", "bufr", "BUFR", "Put its observations on a grid, and save that as netCDF."),
    (rb"\x0e\x03\x13\x01", "hdf4 h4", "HDF4", "Convert it with h4toh5."),
    (rb"#!TDV|#!SZPLT", "szplt", "binary Tecplot", f"Write it from Tecplot as ASCII. Or: {_VIA_PARAVIEW}"),
    (rb"\xec\x2b\x08\0", "", "a binary restart file of SU2", "Add CSV or PARAVIEW to SU2's OUTPUT_FILES."),
    (rb"(%.*\n|\s)*ND?(IME|ZONE)\s*=", "su2", "a mesh of SU2", _NO_FIELDS),
    (rb"\$MeshFormat", "", "a mesh of Gmsh", _NO_FIELDS),
    (rb"solid\b.*\n\s*facet|ply\r?\n", "stl obj ply", "a surface mesh", _NO_FIELDS),
    (
        rb'\s*\((0 "|1 "|2 [23]\))',
        "cas msh",
        "a case or data file of Fluent",
        "Export from Fluent as EnSight Gold or ASCII.",
    ),
    (
        rb"(?s).{0,2000}FoamFile\s*\{",
        "",
        "one file of an OpenFOAM case",
        "Name the case's folder, or a .foam file in it.",
    ),
    (rb"(?i)(C|Fortran) Binary", "geo", "a part of an EnSight case", "Name its .case file."),
    (rb"# vtk DataFile", "", "legacy VTK", "Give it the suffix .vtk."),
    (rb"(?s).{0,300}<VTKFile", "", "VTK's XML", "Give it the suffix of its type, such as .vtu."),
    (rb"(?s).{0,300}<Xdmf", "", "XDMF", "Give it the suffix .xdmf."),
    (rb"HyperCLaw", "", "the header of an AMReX plot file", _VIA_PARAVIEW),
    (rb"ADIOS-BP", "bp bp4 bp5", "ADIOS2", _VIA_PARAVIEW),
    (b"", "silo p3d q fld plt", "a solver's own output", _VIA_PARAVIEW),
    (b"", "sim simh ccm", "a file of STAR-CCM+", "Export an XYZ table as CSV for each step, or EnSight Gold."),
    (b"", "res trn cdat", "a result of Ansys", "Export it as CGNS, EnSight Gold or CSV."),
    (b"", "vc7 im7 imx ims set", "a file of DaVis", "Export it from DaVis as text or Tecplot, or as TIFF."),
    (rb"\xd0\xcf\x11\xe0", "xlsx xlsm xls ods numbers", "a spreadsheet", _AS_CSV),
    (rb"PAR1|ARROW1|SQLite format|TDSm", "parquet feather tdms", "a binary table", _AS_CSV),
    (rb"\x80[\x02-\x05][\x95c\]}(]", "pkl pickle pt pth joblib", "a pickle, which could run any code", _FROM_PYTHON),
    (rb"SIMPLE  =", "fits", "FITS", _FROM_PYTHON),
    (b"", "mat", "a MAT-file that is damaged, or older than version 5", "Save it in MATLAB with -v7 or -v7.3."),
    (rb"# Created by Octave", "", "Octave's own text", "Save it in Octave with -v7."),
    (rb"\xff\xd8\xff[\xdb\xe0-\xee]|GIF8[79]a", "jpg jpeg bmp gif webp", "a picture", "Convert it to PNG or TIFF."),
    (rb"(?s)....ftyp|RIFF....AVI|\x1a\x45\xdf\xa3", "mp4 avi mov mkv cine mraw", "a video", AS_FRAMES),
    (rb"%PDF", "", "a PDF document", "Name the files that hold the data."),
    (rb"(?s)PK\x03\x04.{26}[^\0]*?\.npy", "", "a NumPy archive", "Give it the suffix .npz."),
    (rb"(?s)PK\x03\x04|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar", "tar tgz", "an archive", _UNPACK),
    (rb"\x1f\x8b\x08", "", "a file that is compressed with gzip, and no text table", _UNPACK),
    (rb"BZh\d1AY|\xfd7zXZ", "", "a compressed file, and no text table", _UNPACK),
    (rb'\s*(\{\s*"|\[\s*[\[{])', "json ipynb", "JSON", _FROM_PYTHON),
    (rb"\s*<\?xml", "", "XML of an unknown kind", _FROM_PYTHON),
)
START_BYTES = 4096  # that are looked at


def known_kind(path: str, start: bytes, by_suffix: bool = True) -> FileError | None:
    """Make the error for a file of a known kind that is not read. `start` is its first bytes."""
    suffix = os.path.splitext(path)[1][1:].lower() if by_suffix else ""
    for pattern, suffixes, what, remedy in _KINDS:
        if (pattern and re.match(pattern, start)) or suffix in suffixes.split():
            return FileError(f"Cannot read {path}: it looks like {what}. {remedy}")
    return None


def unknown_binary(path: str, start: bytes) -> FileError:
    """Make the error for a file that is neither text nor of a known kind."""
    size, settings = os.path.getsize(path), f"{named('shape')} and {named('dtype')}"
    for order in ("little", "big"):
        length = int.from_bytes(start[:4], order)  # type: ignore[arg-type]
        with open(path, "rb") as file:
            framed = 0 < length <= size - 8 and os.pread(file.fileno(), 4, 4 + length) == start[:4]
        if framed:
            return FileError(
                f"Cannot read {path}: it looks like Fortran's unformatted records, {order}-endian, of which the first "
                f"has {length:,} bytes. Write it with access='stream', or read it with scipy.io.FortranFile. For raw "
                f"binary in one record, give {settings}, with {named('offset')} 4."
            )
    counts = [f"{size // width:,} of {name}" for name, width in (("float32", 4), ("float64", 8)) if size % width == 0]
    fits = f" Its {size:,} bytes would be {' or '.join(counts)}." if counts else ""
    return FileError(
        f"Cannot read {path}: it is no text, and no HDF5, netCDF, MATLAB, NumPy, VTK or other format that is known "
        f"here. For raw binary, give {settings}.{fits} For a solver's own format: {_VIA_PARAVIEW}"
    )
