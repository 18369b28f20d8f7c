"""A mode on its grid or mesh."""

from typing import Any

import numpy as np

from ..model.fields import Mesh
from ..model.settings import one_of, whole
from ..results.cells import section
from ..results.result import Result
from ..results.space import Space, space_of
from .canvas import INK, axes, label

_PARTS = {"real": np.real, "imag": np.imag, "abs": np.abs}
_BLANK = "0.72"  # white would pass for zero
_SLENDEREST = 20  # a domain that is flatter than this, such as a depth in metres over degrees, is stretched


def plot_mode(
    result: Result,
    mode: int = 0,
    ax: Any = None,
    *,
    field: str | None = None,
    component: Any = None,
    part: str = "real",
) -> Any:
    """Draw a mode on `ax`, or on a new figure, and return the axes. This rank must have all of the field's rows.

    field: by default the first. component: by default the one with the most energy. part: "real", "imag" or "abs".
    A volume is cut across its thinnest direction: a grid where the mode is strongest, a mesh in its middle.
    """
    mode, part = whole(0, len(result.eigs) - 1).check("mode", mode), one_of(*_PARTS).check("part", part)
    own, rows = result._context.whole_field(result.fields[0] if field is None else field)
    space, ax = space_of(own), axes(ax)
    values = space.arranged(result._lift(result._dynamics.vectors[:, [mode]], rows))
    if component is None:
        component = np.argmax(np.nansum(np.abs(values.reshape(-1, space.components)) ** 2, axis=0))
    component = whole(0, space.components - 1).check("component", component)
    values = _PARTS[part](values[..., component])  # type: ignore[operator]
    name = own.name + f"[{component}]" * (space.components > 1)
    title = f"Mode {mode}: frequency {result.frequency[mode]:.5g}"
    if not space.mesh and space.axes and sum(size > 1 for size in space.shape) < 2:
        along = int(np.argmax(space.shape[::-1]))
        ax.plot(space.axes[along], values.ravel(), color=INK, linewidth=1)
        label(ax, title, space.labels[along], f"{name}, {part}")
        return ax

    limit = _limit(values)
    colours = {"cmap": "Reds", "vmin": 0} if part == "abs" else {"cmap": "RdBu_r", "vmin": -limit}
    style = {**colours, "vmax": limit, "rasterized": True}
    if space.mesh or sum(size > 1 for size in space.shape) < 2:
        picture, normal, level = _on_mesh(ax, space.as_mesh(), values.ravel(), style)
    else:
        picture, normal, level = _on_grid(ax, space, values, style)
    title += "" if level is None else f", at {space.labels[normal]} = {level:.4g}"
    label(ax, title, *(text for i, text in enumerate(space.labels) if i != normal))
    ax.set_facecolor(_BLANK)
    ax.margins(0)
    ax.set_aspect("equal" if 1 / _SLENDEREST < ax.get_data_ratio() < _SLENDEREST else "auto")
    bar = ax.figure.colorbar(picture, cax=ax.inset_axes([1.02, 0, 0.03, 1]))
    bar.set_label(f"{name}, {part}", parse_math=False)
    return ax


def _limit(values: np.ndarray) -> float:
    """The end of the colour scale. A few extreme points, such as those at a wall, may pass it."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(max(np.quantile(sizes, 0.998), sizes.max() / 4)) if sizes.any() else 1.0


def _on_grid(ax: Any, space: Space, values: np.ndarray, style: dict[str, Any]) -> tuple[Any, int, float | None]:
    across = int(np.argmin(space.shape))
    layer = int(np.argmax(np.nansum(np.moveaxis(values, across, 0) ** 2, axis=(1, 2))))
    xyz = [np.broadcast_to(own, space.shape).take(layer, across) for own in space.xyz]
    normal = 2 - across if space.axes else 2 - int(np.argmin([np.ptp(own) for own in xyz[::-1]]))
    x, y = (own for i, own in enumerate(xyz) if i != normal)
    picture = ax.pcolormesh(x, y, values.take(layer, across), shading="nearest" if space.axes else "gouraud", **style)
    return picture, normal, float(xyz[normal].mean()) if space.shape[across] > 1 else None


def _on_mesh(ax: Any, mesh: Mesh, values: np.ndarray, style: dict[str, Any]) -> tuple[Any, int, float | None]:
    """The view closes in on the mode: a mesh's far field is often many times the size of what matters."""
    normal = 2 - int(np.argmin(np.ptp(mesh.arrays["points"], axis=0)[::-1].astype(np.float32)))
    places, picture, level = np.delete(mesh.places(), normal, axis=1), None, None
    if np.diff(mesh.arrays["offsets"]).max(initial=0) > 2:
        points, triangles, shown, level = section(mesh, values, normal)
        if len(triangles):
            colours = {"facecolors": shown} if mesh.location == "cell" else {"shading": "gouraud"}
            arrays = (*np.delete(points, normal, axis=1).T, triangles, *[shown] * (mesh.location == "point"))
            picture = ax.tripcolor(*arrays, **colours, **style)
    picture = picture or ax.scatter(*places.T, np.clip(2e4 / len(places), 1, 40), values, linewidths=0, **style)
    strong = places[np.abs(values) > 0.05 * style["vmax"]]
    reach = np.ptp(strong, axis=0).max() if len(strong) > 1 else 0
    if 0 < reach < 0.6 * np.ptp(places, axis=0).max():
        low, high = np.clip(
            [strong.min(axis=0) - reach / 5, strong.max(axis=0) + reach / 5], places.min(0), places.max(0)
        )
        if (low < high).all():
            ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return picture, normal, level
