"""One figure with the spectra and the leading modes."""

import os
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..model.settings import PATH
from ..results.atomic import check_output, replacing
from ..results.result import Result
from .canvas import library
from .modes import plot_mode
from .spectra import one_of_each_pair, plot_eigenvalues, plot_singular_values, plot_spectrum

_FORMATS = (".png", ".pdf", ".svg")
_MODES, _COLUMNS = 6, 3
_WIDTH, _TOP = 13.0, 3.1  # inches


def plot_summary(result: Result, path: str | os.PathLike | None = None, *, field: str | None = None) -> Any:
    """The figure, which is also written if `path` names a .png, .pdf or .svg file. It needs no display."""
    if path is not None:
        if os.path.splitext(PATH.check("output", path))[1].lower() not in _FORMATS:
            raise InputError(f"The output {os.fsdecode(path)} must end in one of {', '.join(_FORMATS)}.")
        check_output(path, result.metadata["inputs"]["paths"])
    shown = one_of_each_pair(result)[:_MODES]
    rows = -(-len(shown) // _COLUMNS)
    figure = library("figure").Figure(layout="constrained")
    figure.get_layout_engine().set(wspace=0.08)
    grid = figure.add_gridspec(1 + rows, _COLUMNS)
    for column, plot in enumerate((plot_eigenvalues, plot_spectrum, plot_singular_values)):
        plot(result, figure.add_subplot(grid[0, column]))
    for place, mode in enumerate(shown):
        ax = plot_mode(result, mode, figure.add_subplot(grid[1 + place // _COLUMNS, place % _COLUMNS]), field=field)
    shape = ax.get_data_ratio() if ax.get_aspect() == 1 else 0.6
    height = float(np.clip(shape, 0.25, 1.2)) * 0.66 * _WIDTH / _COLUMNS
    grid.set_height_ratios([_TOP - 0.8, *[height] * rows])
    figure.set_size_inches(_WIDTH, _TOP + rows * (height + 0.8))
    if path is not None:
        with (
            require("matplotlib", "plot", "Plotting").rc_context({"svg.fonttype": "none"}),
            replacing(path) as temporary,
        ):
            figure.savefig(temporary, dpi=120, bbox_inches="tight")
    return figure
