"""The modes for other programs. A format is a module with a function write(path, content)."""

import os
from importlib import import_module
from typing import Any

from ..errors import InputError
from ..model.settings import PATH
from ..results.atomic import check_output
from ..results.result import Result
from .content import Content

_FORMATS = {".vtkhdf": "vtkhdf", ".xdmf": "xdmf", ".xmf": "xdmf", ".nc": "netcdf", ".csv": "table"}


def export(
    result: Result, path: str | os.PathLike, *, fields: Any = None, animate: Any = None, frames: Any = 24
) -> None:
    """Write a .vtkhdf or .xdmf file for ParaView, a .nc file for xarray, or the table of the modes as .csv.

    fields: the names of those to write, by default all. This rank must have all of their rows.
    animate: the number of a mode, to write in place of the others: `frames` steps over its period, without its growth.
    """
    name = PATH.check("output", path)
    suffix = os.path.splitext(name)[1].lower()
    if suffix not in _FORMATS:
        raise InputError(f"The output {name} must end in one of {', '.join(_FORMATS)}.")
    content = Content(result, fields, animate, frames)
    check_output(name, result.metadata["inputs"]["paths"])
    import_module(f"{__name__}.{_FORMATS[suffix]}").write(name, content)
