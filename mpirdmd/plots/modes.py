"""The plot of modes on their grid or mesh."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..errors import InputError
from ..model.options import named, parse, takes_settings, whole
from ..model.plot_settings import DIRECTIONS, ViewOptions
from ..model.spelling import did_you_mean
from ..results.pod import POD
from ..results.qb import QB
from ..results.result import Result
from ..results.space import space_of
from ..results.spod import SPOD
from ..results.stored_basis import lift_on_box
from .canvas import RateAxes, axes_or_new, check_kind, import_matplotlib, label
from .choice import Shape, WithModes, chosen_modes, mode_shape
from .views import view_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "real": np.real,
    "imag": np.imag,
    "abs": np.abs,
    "phase": np.angle,
}
_COLOUR_MAPS = {"real": "RdBu_r", "imag": "RdBu_r", "abs": "Reds", "phase": "twilight"}
_BLANK = "0.72"  # the grey of points that were left out; white would pass for zero
_SLENDEREST = 20  # a domain that is flatter than this, such as a depth in metres over degrees, is stretched
_COLOUR_QUANTILE = 0.998  # a few extreme points, such as those at a wall, must not wash out the rest
_VISIBLE = 0.05  # the share of the colour scale from which a point counts as part of the mode
_ROUNDING = 0.75  # a panel below the precision to this power, as a share of its mode, holds only rounding errors
_ALL_ALIKE = 0.5  # values that all exceed this share of the largest, as a mean in kelvin does, need a closer scale
_LEAST_RANGE = 1e-4  # of such values, as a share of the largest; with less they are a constant


@takes_settings(ViewOptions)
def plot_mode(
    result: Result | POD | SPOD | QB,
    mode: int = 0,
    ax: Axes | None = None,
    *,
    field: str | None = None,
    component: int | str | None = None,
    part: Literal["real", "imag", "abs", "phase"] | str = "real",
    slice: str | None = None,
    xlim: tuple[float | None, float | None] | None = None,
    ylim: tuple[float | None, float | None] | None = None,
    clim: tuple[float | None, float | None] | None = None,
    cmap: str | None = None,
) -> Axes:
    """Draw one mode on its grid or mesh. This rank must have all of the field's rows.

    A volume is cut across its thinnest direction: a grid where the mode is strong, and a mesh in its middle.

    Parameters
    ----------
    result : Result, POD, SPOD or QB
        The decomposition to show.
    mode : int, default 0
        The number of the mode.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default on a new figure.
    field : str, optional
        The name of the field, by default the first.
    {settings}

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> mpirdmd.plot_mode(result, 1, part="abs", xlim=(-1, 8))
    """
    given = dict(component=component, part=part, slice=slice, xlim=xlim, ylim=ylim, clim=clim, cmap=cmap)
    (options,) = parse(given, ViewOptions, owner="plot_mode")
    check_kind(result, "a mode", Result, POD, SPOD, QB)
    shape, ax = mode_shape(result, chosen_modes(result, [mode], 1)[0], RateAxes(result, None)), axes_or_new(ax)
    draw_shapes(result, [shape], [ax], field, options)
    return ax


def draw_shapes(
    result: WithModes, shapes: Sequence[Shape], axes: Sequence[Axes], field: str | None, options: ViewOptions
) -> None:
    """Draw each shape in its axes. All show the same component, in the same plane and within the same limits."""
    chosen, rows = result._context.whole_field(result.fields[0] if field is None else field)
    readers = [partial(lift_on_box, result._context.basis, chosen, rows, vector=shape.vector) for shape in shapes]
    space = space_of(chosen)
    view = view_of(space, options.slice, readers[0])
    vectors = [view.values(read) for read in readers]
    if space.components == 1 and options.component not in (None, 0, "x"):
        raise InputError(f"'{chosen.name}' is no vector, so leave out {named('component')}.")
    component = _component(vectors, space.components, options.component)
    quantity = f"{chosen.name}[{component}]" if space.components > 1 else chosen.name
    if np.iscomplexobj(vectors[0]) or options.part != "real":
        quantity += f", {options.part}"

    extents = []
    for shape, ax, vector in zip(shapes, axes, vectors, strict=True):
        sizes, values = np.abs(vector[..., component]), _part_of(vector, component, options.part)
        if extent := view.extent(sizes > _VISIBLE * _colour_limit(sizes)):
            extents.append(extent)
        picture = view.draw(ax, values, _colours(values, options) | {"rasterized": True})
        if picture is None:
            label(ax, shape.title, view.labels[0], quantity)
            continue
        level = "" if view.level is None else f", at {space.labels[view.normal]} = {view.level:.4g}"
        label(ax, shape.title + level, *view.labels)
        ax.margins(view.margin)
        ax.set_aspect("equal" if 1 / _SLENDEREST < ax.get_data_ratio() < _SLENDEREST else "auto")
        below, above = (values < picture.norm.vmin).any(), (values > picture.norm.vmax).any()
        arrows = "both" if below and above else "min" if below else "max" if above else "neither"
        bar = ax.figure.colorbar(picture, cax=ax.inset_axes((1.02, 0, 0.03, 1)), extend=arrows)
        bar.set_label(quantity, parse_math=False)

    for ax in axes:
        if len(extents) >= len(shapes) / 2:  # a mean flow that fills the domain does not hold back the others
            low, high = np.min(extents, axis=(0, 1)), np.max(extents, axis=(0, 1))
            ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        ax.set(xlim=_limits("xlim", options.xlim, ax.get_xlim()), ylim=_limits("ylim", options.ylim, ax.get_ylim()))


def _component(vectors: list[np.ndarray], count: int, given: int | str | None) -> int:
    """Check a user's component, or find the one that has the largest share of the shapes' energies."""
    if given is not None:
        return whole(0, count - 1).check("component", DIRECTIONS.index(given) if isinstance(given, str) else given)
    energies = np.array([np.nansum(np.abs(vector.reshape(-1, count)) ** 2, axis=0, dtype=float) for vector in vectors])
    return int(np.argmax((energies / np.maximum(energies.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)))


def _part_of(vector: np.ndarray, component: int, part: str) -> np.ndarray:
    """Return a part of one component. If it is all rounding errors it is zero, since colours would magnify those."""
    values, noise = _PARTS[part](vector[..., component]), np.finfo(vector.dtype).eps ** _ROUNDING
    sizes = np.abs(vector[..., component] if part == "phase" else values)
    return values if (sizes > noise * np.nanmax(np.abs(vector), initial=0)).any() else 0 * values


def _limits(name: str, given: tuple[float, float] | None, usual: tuple[float, float]) -> tuple[float, float]:
    """Return a user's limits, with the usual ones at any end that is left open."""
    if given is None:
        return usual
    low, high = (own if np.isfinite(own) else other for own, other in zip(given, usual, strict=True))
    if low >= high:
        raise InputError(f"{named(name)} must be two different numbers, the lower first, not {low:g} and {high:g}.")
    return low, high


def _colours(values: np.ndarray, options: ViewOptions) -> dict[str, Any]:
    """Choose the colour map and its scale. That is centred on zero, unless all values would then look alike."""
    limit, name = np.pi if options.part == "phase" else _colour_limit(values), _COLOUR_MAPS[options.part]
    usual, known = (0 if options.part == "abs" else -limit, limit), values[np.isfinite(values)]
    if options.part != "phase" and options.clim is None and known.any():
        low, high = float(known.min()), float(known.max())
        if _LEAST_RANGE < (high - low) / max(-low, high) < 1 - _ALL_ALIKE:
            usual, name = (low, high), "Reds" if low > 0 else "Blues_r"
    scale = import_matplotlib("matplotlib.colors").Normalize(*_limits("clim", options.clim, usual))
    return {"cmap": _colour_map(options.cmap or name), "norm": scale}


def _colour_map(name: str) -> Any:
    maps = import_matplotlib().colormaps
    if name not in maps:
        raise InputError(
            f"Matplotlib has no colour map {name!r}.{did_you_mean(name, list(maps))} Set {named('cmap')} to one such "
            "as 'RdBu_r' or 'viridis'."
        )
    return maps[name].with_extremes(bad=_BLANK)


def _colour_limit(values: np.ndarray) -> float:
    """Return the end of the colour scale. Extreme points may pass it, by up to four times."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(max(np.quantile(sizes, _COLOUR_QUANTILE, method="higher"), sizes.max() / 4)) if sizes.any() else 1.0
