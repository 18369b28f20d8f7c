"""Write the modes for other programs. Each format is a module with a function write(path, content)."""

import os
from collections.abc import Sequence
from importlib import import_module

from ..errors import InputError
from ..model.settings import PATH, PathLike
from ..results.atomic import check_output
from ..results.result import Result
from .content import Content

_FORMATS = {".vtkhdf": "vtkhdf", ".xdmf": "xdmf", ".xmf": "xdmf", ".nc": "netcdf", ".csv": "table"}


def export(
    result: Result,
    path: PathLike,
    *,
    fields: str | Sequence[str] | None = None,
    animate: int | None = None,
    frames: int = 24,
) -> None:
    """Write the modes for ParaView, xarray or a spreadsheet. This rank must have all rows of the fields it writes.

    Parameters
    ----------
    result : Result
        The modes to write. Use `Result.select` to write only some.
    path : str or path-like
        The file, whose suffix chooses the format: .vtkhdf or .xdmf for ParaView, .nc for xarray, or .csv for the table
        of the modes alone.
    fields : str or list of str, optional
        The names of the fields to write, by default all.
    animate : int, optional
        The number of one mode, to write over its period and without its growth, in place of all modes.
    frames : int, default 24
        The number of steps in that period.

    Examples
    --------
    >>> mpirdmd.export(result.select(count=5), "modes.vtkhdf")
    >>> mpirdmd.export(result, "shedding.xdmf", animate=1)
    """
    name = PATH.check("output", path)
    suffix = os.path.splitext(name)[1].lower()
    if suffix not in _FORMATS:
        raise InputError(f"The output {name} must end in one of {', '.join(_FORMATS)}.")
    content = Content(result, fields, animate, frames)
    check_output(name, result.metadata["inputs"]["paths"])
    import_module(f"{__name__}.{_FORMATS[suffix]}").write(name, content)
