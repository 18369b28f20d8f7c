"""One figure with the spectra and the leading modes, and the files that figures go to."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..model.options import named, one_of, parse, takes_settings
from ..model.plot_settings import AxisOptions, ViewOptions
from ..model.settings import PATH, PathLike
from ..results.atomic import check_output, replacing, write_errors
from ..results.pod import POD
from ..results.qb import QB
from ..results.result import Result
from ..results.spod import SPOD
from ..results.windows import Windows
from .canvas import RateAxes, check_kind, import_matplotlib
from .choice import Shape, chosen_modes, control_shapes, mode_shape
from .histories import plot_dynamics, plot_fit_error, plot_windows
from .modes import draw_shapes
from .spectra import plot_eigenvalues, plot_growth_rates, plot_singular_values, plot_spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".pdf", ".svg")
_MODES, _COLUMNS = 6, 3
# In inches: a column's width, the height of a chart, and what a row needs for its titles and labels.
_COLUMN_WIDTH, _CHART_HEIGHT, _LABELS_HEIGHT = 4.35, 2.0, 0.8
_MODE_WIDTH = 0.66 * _COLUMN_WIDTH  # the rest of a column goes to labels and the colour bar
_LONE_SIZE = (6.0, 3.8)  # of a figure with a single chart
# Text stays text in SVG. Journals refuse the Type 3 fonts that a PDF would have, and ask for pictures of 300 dpi.
_FONTS = {"svg.fonttype": "none", "pdf.fonttype": 42}
_PRINT_DPI, _CHART_DPI, _SUMMARY_DPI = 300, 200, 120
_PANELS: dict[type, tuple[str, ...]] = {
    Result: ("eigenvalues", "spectrum", "singular-values", "growth-rates", "dynamics", "fit-error", "modes"),
    POD: ("singular-values", "spectrum", "dynamics", "modes"),
    SPOD: ("spectrum", "modes"),
    QB: ("singular-values", "modes"),
    Windows: ("windows", "modes"),
}


@takes_settings(AxisOptions, ViewOptions)
def plot_summary(
    result: Result | POD | SPOD | QB | Windows,
    path: PathLike | None = None,
    *,
    field: str | None = None,
    panels: str | Sequence[str] | None = None,
    modes: int | Sequence[int] | None = None,
    strouhal: tuple[float, float] | None = None,
    component: int | str | None = None,
    part: str = "real",
    slice: str | None = None,
    xlim: tuple[float | None, float | None] | None = None,
    ylim: tuple[float | None, float | None] | None = None,
    clim: tuple[float | None, float | None] | None = None,
    cmap: str | None = None,
) -> Figure:
    """Draw a result's charts and its leading modes in one figure. All modes are shown in the same view.

    It needs no display. This rank must have all of the field's rows.

    Parameters
    ----------
    result : Result, POD, SPOD, QB or Windows
        The decomposition to show.
    path : str or path-like, optional
        A .png, .pdf or .svg file to write the figure to.
    field : str, optional
        The field whose modes are drawn, by default the first.
    panels : str or list of str, optional
        What to draw, by default all that the result has: "eigenvalues", "spectrum", "singular-values", "growth-rates",
        "dynamics", "fit-error", "windows" and "modes".
    modes : int or list of int, optional
        The numbers of the modes to draw, by default the six leading ones and any control modes. Of windows, only
        those that are named here are drawn.
    {settings}

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> mpirdmd.plot_summary(result, "summary.png")
    >>> mpirdmd.plot_summary(result, "modes.pdf", panels="modes", modes=[1, 3], cmap="PuOr")
    """
    given = {
        name: value for name, value in locals().items() if name not in ("result", "path", "field", "panels", "modes")
    }
    _, view = parse(given, AxisOptions, ViewOptions, owner="plot_summary")
    check_kind(result, "a summary", *_PANELS)
    if path is not None:
        if os.path.splitext(PATH.check("output", path))[1].lower() not in _FORMATS:
            raise InputError(f"The output {os.fsdecode(path)} must end in one of {', '.join(_FORMATS)}.")
        check_output(path, result._context.input_files)
    names, shapes = _chosen_panels(result, panels), list[Shape]()
    if "modes" in names and not (isinstance(result, Windows) and modes is None and panels is None):
        shapes = [mode_shape(result, mode, RateAxes(result, strouhal)) for mode in chosen_modes(result, modes, _MODES)]
        shapes += control_shapes(result)[:_COLUMNS] if modes is None else []
    charts = [_chart(name, strouhal, modes) for name in names if name != "modes"]
    if not (charts or shapes):
        raise InputError("This spectral POD has formed no modes. Run it again with the frequencies that you want.")
    figure = _lay_out(result, charts, shapes, field, view)
    if path is not None:
        on_screen = _SUMMARY_DPI if len(figure.axes) > _COLUMNS else _CHART_DPI
        dpi = on_screen if os.fsdecode(path).lower().endswith(".png") else _PRINT_DPI
        with import_matplotlib().rc_context(_FONTS), replacing(path) as temporary, write_errors(path):
            figure.savefig(temporary, dpi=dpi, bbox_inches="tight")
    return figure


def _chosen_panels(result: Any, panels: str | Sequence[str] | None) -> list[str]:
    offered = next(names for kind, names in _PANELS.items() if isinstance(result, kind))
    if isinstance(result, Result) and result._dynamics.snapshot_errors is None and panels is None:
        return [name for name in offered if name != "fit-error"]
    names = offered if panels is None else [panels] if isinstance(panels, str) else panels
    if not names:
        raise InputError(f"{named('panels')} is empty. Choose from {', '.join(offered)}.")
    return [one_of(*offered).check("panels", name) for name in names]


def _chart(name: str, strouhal: Any, modes: Any) -> Callable[..., object]:
    charts: dict[str, Callable[..., object]] = {
        "eigenvalues": plot_eigenvalues,
        "spectrum": partial(plot_spectrum, strouhal=strouhal),
        "singular-values": plot_singular_values,
        "growth-rates": partial(plot_growth_rates, strouhal=strouhal),
        "dynamics": partial(plot_dynamics, modes=modes),
        "fit-error": plot_fit_error,
        "windows": partial(plot_windows, strouhal=strouhal),
    }
    return charts[name]


def _lay_out(
    result: Any, charts: list[Callable[..., object]], shapes: list[Shape], field: str | None, view: ViewOptions
) -> Figure:
    """Put the charts above the shapes. In the figure's list of axes, the shapes follow the first row of charts."""
    columns = min(max(len(charts), len(shapes)), _COLUMNS)
    chart_rows, shape_rows = -(-len(charts) // columns), -(-len(shapes) // columns)
    figure = import_matplotlib("matplotlib.figure").Figure(layout="constrained")
    figure.get_layout_engine().set(wspace=0.1)
    # The charts have a grid of their own, or the room for the shapes' colour bars would be taken from them too.
    # Neither has an empty column, which would get no margins and so push the others into their neighbours.
    sizes = [(rows, min(len(own), columns)) for rows, own in ((chart_rows, charts), (shape_rows, shapes)) if own]
    halves = figure.add_gridspec(len(sizes), 1)
    grids = [halves[number].subgridspec(*size) for number, size in enumerate(sizes)]
    places = [grids[0][j] for j in range(len(charts))]
    chart_axes = [figure.add_subplot(place) for place in places[:columns]]
    shape_axes = [figure.add_subplot(grids[-1][j]) for j in range(len(shapes))]
    chart_axes += [figure.add_subplot(place) for place in places[columns:]]
    for chart, ax in zip(charts, chart_axes, strict=True):
        chart(result, ax)
    heights = [chart_rows * (_CHART_HEIGHT + _LABELS_HEIGHT)] if charts else []
    if shapes:
        draw_shapes(result, shapes, shape_axes, field, view)
        first = shape_axes[0]
        aspect = first.get_data_ratio() if first.get_aspect() == 1 else 0.6  # these rows follow the domain's shape
        heights.append(shape_rows * (float(np.clip(aspect, 0.25, 1.2)) * _MODE_WIDTH + _LABELS_HEIGHT))
    halves.set_height_ratios(heights)
    size = (columns * _COLUMN_WIDTH, sum(heights))
    figure.set_size_inches(_LONE_SIZE if len(charts) == 1 and not shapes else size)
    return figure
