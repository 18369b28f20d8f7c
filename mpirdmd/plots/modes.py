"""The plot of a mode on its grid or mesh."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ..model.fields import Mesh
from ..model.settings import one_of, whole
from ..results.cells import section
from ..results.result import Result
from ..results.space import Space, space_of
from .canvas import INK, axes_or_new, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"real": np.real, "imag": np.imag, "abs": np.abs}
_BLANK = "0.72"  # the grey of points that were left out; white would pass for zero
_SLENDEREST = 20  # a domain that is flatter than this, such as a depth in metres over degrees, is stretched
_COLOUR_QUANTILE = 0.998  # a few extreme points, such as those at a wall, must not wash out the rest
_VISIBLE = 0.05  # the share of the colour scale from which a point counts as part of the mode
_WORTH_ZOOMING = 0.6  # the view closes in on a mode that spans less than this share of its mesh


class _Section(NamedTuple):
    """What was drawn of a domain: the artist, the direction (0 for x) across the picture, and any cut's level on it."""

    picture: Any
    normal: int
    level: float | None


def plot_mode(
    result: Result,
    mode: int = 0,
    ax: Axes | None = None,
    *,
    field: str | None = None,
    component: int | None = None,
    part: Literal["real", "imag", "abs"] | str = "real",
) -> Axes:
    """Draw one mode on its grid or mesh. This rank must have all of the field's rows.

    A volume is cut across its thinnest direction: a grid where the mode is strongest, and a mesh in its middle.

    Parameters
    ----------
    result : Result
        The DMD to show.
    mode : int, default 0
        The number of the mode.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default on a new figure.
    field : str, optional
        The name of the field, by default the first.
    component : int, optional
        The component of a vector field, by default the one with the most energy.
    part : "real", "imag" or "abs", default "real"
        The part of the complex values to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> mpirdmd.plot_mode(result, 1, part="abs")
    """
    mode, part = whole(0, len(result.eigs) - 1).check("mode", mode), one_of(*_PARTS).check("part", part)
    chosen, rows = result._context.whole_field(result.fields[0] if field is None else field)
    space, ax = space_of(chosen), axes_or_new(ax)
    values = space.arranged(result._lift(result._dynamics.vectors[:, [mode]], rows))
    if component is None:
        component = int(np.argmax(np.nansum(np.abs(values.reshape(-1, space.components)) ** 2, axis=0)))
    component = whole(0, space.components - 1).check("component", component)
    values = _PARTS[part](values[..., component])
    quantity = f"{chosen.name}[{component}], {part}" if space.components > 1 else f"{chosen.name}, {part}"
    title = f"Mode {mode}: frequency {result.frequency[mode]:.5g}"

    is_line = sum(size > 1 for size in space.shape) < 2
    if is_line and space.axes:
        along = int(np.argmax(space.shape[::-1]))
        ax.plot(space.axes[along], values.ravel(), color=INK, linewidth=1)
        label(ax, title, space.labels[along], quantity)
        return ax

    limit = _colour_limit(values)
    colours = {"cmap": "Reds", "vmin": 0} if part == "abs" else {"cmap": "RdBu_r", "vmin": -limit}
    style = {**colours, "vmax": limit, "rasterized": True}
    if space.mesh or is_line:
        drawn = _draw_mesh(ax, space.as_mesh(), values.ravel(), style)
    else:
        drawn = _draw_grid(ax, space, values, style)
    if drawn.level is not None:
        title += f", at {space.labels[drawn.normal]} = {drawn.level:.4g}"
    label(ax, title, *(text for direction, text in enumerate(space.labels) if direction != drawn.normal))
    ax.set_facecolor(_BLANK)
    ax.margins(0)
    ax.set_aspect("equal" if 1 / _SLENDEREST < ax.get_data_ratio() < _SLENDEREST else "auto")
    bar = ax.figure.colorbar(drawn.picture, cax=ax.inset_axes((1.02, 0, 0.03, 1)))
    bar.set_label(quantity, parse_math=False)
    return ax


def _colour_limit(values: np.ndarray) -> float:
    """Return the end of the colour scale. Extreme points may pass it, by up to four times."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(max(np.quantile(sizes, _COLOUR_QUANTILE), sizes.max() / 4)) if sizes.any() else 1.0


def _draw_grid(ax: Axes, space: Space, values: np.ndarray, style: dict[str, Any]) -> _Section:
    """Draw the layer of a grid, across its shortest axis, in which the mode has the most energy."""
    across = int(np.argmin(space.shape))
    layer = int(np.argmax(np.nansum(np.moveaxis(values, across, 0) ** 2, axis=(1, 2))))
    xyz = [np.broadcast_to(coordinate, space.shape).take(layer, across) for coordinate in space.xyz]
    normal = 2 - across if space.axes else 2 - int(np.argmin([np.ptp(coordinate) for coordinate in xyz[::-1]]))
    x, y = (coordinate for direction, coordinate in enumerate(xyz) if direction != normal)
    picture = ax.pcolormesh(x, y, values.take(layer, across), shading="nearest" if space.axes else "gouraud", **style)
    return _Section(picture, normal, float(xyz[normal].mean()) if space.shape[across] > 1 else None)


def _draw_mesh(ax: Axes, mesh: Mesh, values: np.ndarray, style: dict[str, Any]) -> _Section:
    """Draw the section of a mesh across its thinnest direction, or dots if it has no faces to fill."""
    normal = 2 - int(np.argmin(np.ptp(mesh.arrays["points"], axis=0)[::-1].astype(np.float32)))
    places = np.delete(mesh.places(), normal, axis=1)
    picture: Any = None
    level = None
    if np.diff(mesh.arrays["offsets"]).max(initial=0) > 2:
        points, triangles, shown, level = section(mesh, values, normal)
        if len(triangles):
            x, y = np.delete(points, normal, axis=1).T
            if mesh.location == "cell":
                picture = ax.tripcolor(x, y, triangles=triangles, facecolors=shown, **style)
            else:
                picture = ax.tripcolor(x, y, shown, triangles=triangles, shading="gouraud", **style)
    if picture is None:
        dot_size = np.clip(2e4 / len(places), 1, 40)  # in square points, so that the dots about fill the axes
        picture = ax.scatter(places[:, 0], places[:, 1], dot_size, values, linewidths=0, **style)
    _zoom_in(ax, places, places[np.abs(values) > _VISIBLE * style["vmax"]])
    return _Section(picture, normal, level)


def _zoom_in(ax: Axes, places: np.ndarray, visible: np.ndarray) -> None:
    """Close in on the points where the mode shows. A mesh's far field is often many times their extent."""
    extent = np.ptp(visible, axis=0).max() if len(visible) > 1 else 0
    if 0 < extent < _WORTH_ZOOMING * np.ptp(places, axis=0).max():
        margin = extent / 5
        low = np.maximum(visible.min(axis=0) - margin, places.min(axis=0))
        high = np.minimum(visible.max(axis=0) + margin, places.max(axis=0))
        if (low < high).all():
            ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
