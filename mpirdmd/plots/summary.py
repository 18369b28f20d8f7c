"""One figure with the spectra and the leading modes."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..model.settings import PATH, PathLike
from ..results.atomic import check_output, replacing
from ..results.result import Result
from .canvas import import_matplotlib
from .modes import plot_mode
from .spectra import one_of_each_pair, plot_eigenvalues, plot_singular_values, plot_spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".pdf", ".svg")
_MODES, _COLUMNS = 6, 3
# In inches: the figure's width, the height of the row of spectra, and what a row needs for its titles and labels.
_WIDTH, _SPECTRA_HEIGHT, _LABELS_HEIGHT = 13.0, 3.1, 0.8
_MODE_WIDTH = 0.66 * _WIDTH / _COLUMNS  # the rest of a column goes to labels and the colour bar


def plot_summary(result: Result, path: PathLike | None = None, *, field: str | None = None) -> Figure:
    """Draw the eigenvalues, the spectrum, the singular values and the six leading modes in one figure.

    It needs no display. This rank must have all of the field's rows.

    Parameters
    ----------
    result : Result
        The DMD to show.
    path : str or path-like, optional
        A .png, .pdf or .svg file to write the figure to.
    field : str, optional
        The field whose modes are drawn, by default the first.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> mpirdmd.plot_summary(result, "summary.png")
    """
    if path is not None:
        if os.path.splitext(PATH.check("output", path))[1].lower() not in _FORMATS:
            raise InputError(f"The output {os.fsdecode(path)} must end in one of {', '.join(_FORMATS)}.")
        check_output(path, result.metadata["inputs"]["paths"])
    shown = one_of_each_pair(result)[:_MODES]
    rows = -(-len(shown) // _COLUMNS)
    figure = import_matplotlib("matplotlib.figure").Figure(layout="constrained")
    figure.get_layout_engine().set(wspace=0.08)
    grid = figure.add_gridspec(1 + rows, _COLUMNS)
    for column, plot in enumerate((plot_eigenvalues, plot_spectrum, plot_singular_values)):
        plot(result, figure.add_subplot(grid[0, column]))
    for place, mode in enumerate(shown):
        ax = plot_mode(result, mode, figure.add_subplot(grid[1 + place // _COLUMNS, place % _COLUMNS]), field=field)
    aspect = ax.get_data_ratio() if ax.get_aspect() == 1 else 0.6  # the rows of modes follow the domain's shape
    height = float(np.clip(aspect, 0.25, 1.2)) * _MODE_WIDTH
    grid.set_height_ratios([_SPECTRA_HEIGHT - _LABELS_HEIGHT, *[height] * rows])
    figure.set_size_inches(_WIDTH, _SPECTRA_HEIGHT + rows * (height + _LABELS_HEIGHT))
    if path is not None:
        with import_matplotlib().rc_context({"svg.fonttype": "none"}), replacing(path) as temporary:
            figure.savefig(temporary, dpi=120, bbox_inches="tight")
    return figure
