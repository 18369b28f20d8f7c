"""The two-dimensional view of a field: a curve, a layer of a grid, or a section of a mesh.

A view is chosen once, and then draws any number of modes in the same way.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..model.options import named
from ..model.plot_settings import DIRECTIONS
from ..results.space import Space
from .canvas import INK, import_matplotlib
from .section import Triangles, cell_dimension, section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Read = Callable[[tuple[slice, ...]], np.ndarray]  # gives one mode's values on a box of the stored grid

_SEARCHED_VALUES = 1 << 20  # in a volume with more, only three layers are read to find a strong one
_EDGE_ON = 0.02  # a surface that shows less than this share of its area is seen from its edge
_SLAB = 0.025  # of a point cloud's extent, on either side of a cut
_OUTLINE_WIDTH = 5  # in points
_FEW_POINTS = 100  # so few are probes rather than a field, and each one has to show
_WORTH_ZOOMING = 0.6  # the view closes in on modes that span less than this share of their mesh


class View(ABC):
    """`normal` is the direction across the picture, 0 for x, and `level` the place of any cut along it."""

    space: Space
    normal = 2
    level: float | None = None
    margin = 0.0  # around the picture, as a share of its size

    def values(self, read: Read) -> np.ndarray:
        """Read what the view needs of a mode, as (*points, components)."""
        return self.space.arranged(read((slice(None),) * len(self.space.stored)))

    @property
    def labels(self) -> list[str]:
        return [text for direction, text in enumerate(self.space.labels) if direction != self.normal]

    @abstractmethod
    def draw(self, ax: Axes, values: np.ndarray, style: dict[str, Any]) -> Any:
        """Draw one component's real values, and return the artist that has the colours, if there are any."""

    def extent(self, visible: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the corners of a closer view on the values that are marked, or None to show everything."""
        return None


def view_of(space: Space, cut: str | None, first: Read) -> View:
    """Choose the view of a space. `cut` is the user's "z" or "z=0.5", and `first` reads the leading mode."""
    direction, _, level = (cut or "").partition("=")
    normal, at = DIRECTIONS.index(direction) if direction else None, float(level) if level else None
    is_line = sum(size > 1 for size in space.shape) < 2
    if is_line and space.axes:
        along = int(np.argmax(space.shape[::-1]))
        return Curve(space, space.xyz[along].ravel(), space.labels[along])
    if not (space.mesh or is_line):
        return Layer(space, normal, at, first)
    mesh = space.as_mesh()
    varying = np.flatnonzero(np.ptp(mesh.arrays["points"], axis=0))
    if len(varying) == 1:
        return Curve(space, mesh.positions()[:, varying[0]], space.labels[varying[0]])
    return MeshView(space, normal, at)


def _check_level(level: float, coordinates: np.ndarray, normal: int) -> None:
    low, high = float(coordinates.min()), float(coordinates.max())
    slack = 1e-6 * max(high - low, abs(low), abs(high))
    if not low - slack <= level <= high + slack:
        raise InputError(
            f"{named('slice')} must lie in the domain, whose {DIRECTIONS[normal]} runs from {low:.6g} to {high:.6g}."
        )


class Curve(View):
    """The values along a line: those of a grid with one axis, or of points that differ in only one coordinate."""

    def __init__(self, space: Space, places: np.ndarray, label: str) -> None:
        self.space, self._places, self._label = space, places, label

    @property
    def labels(self) -> list[str]:
        return [self._label]

    def draw(self, ax: Axes, values: np.ndarray, style: dict[str, Any]) -> None:
        order, marker = np.argsort(self._places, kind="stable"), "o" if values.size <= _FEW_POINTS else ""
        ax.plot(self._places[order], values.ravel()[order], color=INK, linewidth=1, marker=marker, markersize=3)


class Layer(View):
    """One layer of a grid: by default across its shortest axis, where the leading mode is strongest."""

    def __init__(self, space: Space, normal: int | None, level: float | None, first: Read) -> None:
        self.space, self.across = space, int(np.argmin(space.shape))
        if normal is not None and min(space.shape) > 1:
            # The axis of the grid along which that coordinate changes most.
            self.across = int(np.argmax([np.ptp(space.xyz[normal], axis=axis).mean() for axis in range(3)]))
        elif normal is not None and np.ptp(space.xyz[normal]):
            raise InputError(
                f"The field is flat, so it has no {named('slice')} across {DIRECTIONS[normal]}. Leave it out."
            )
        count = space.shape[self.across]
        if normal is not None and level is not None:
            _check_level(level, space.xyz[normal], normal)
            others = tuple(axis for axis in range(3) if axis != self.across)
            self.layer = int(np.argmin(np.abs(space.xyz[normal].mean(axis=others) - level)))
        else:
            few = np.prod(space.stored) > _SEARCHED_VALUES
            layers = sorted({count // 4, count // 2, 3 * count // 4}) if few else list(range(count))
            self.layer = 0 if count == 1 else max(layers, key=lambda j: np.nansum(np.abs(self._read(first, j)) ** 2))
        xyz = [
            np.broadcast_to(values, space.shape)[(slice(None),) * self.across + (self.layer,)] for values in space.xyz
        ]
        flattest = 2 - int(np.argmin([np.ptp(values) for values in xyz[::-1]]))
        self.normal = 2 - self.across if space.axes else flattest if normal is None else normal
        self.level = float(xyz[self.normal].mean()) if count > 1 else None
        self.plane = [values for direction, values in enumerate(xyz) if direction != self.normal]

    def _read(self, read: Read, layer: int) -> np.ndarray:
        space, across = self.space, self.across
        box = [slice(None)] * len(space.stored)
        if space.shape[across] > 1:
            axis, index = space.order[across], space.shape[across] - 1 - layer if across in space.flipped else layer
            box[axis] = slice(index, index + 1)
            shape, stored = list(space.shape), list(space.stored)
            shape[across] = stored[axis] = 1
            space = replace(space, shape=tuple(shape), stored=tuple(stored))
        return space.arranged(read(tuple(box))).take(0, across)

    def values(self, read: Read) -> np.ndarray:
        return self._read(read, self.layer)

    def draw(self, ax: Axes, values: np.ndarray, style: dict[str, Any]) -> Any:
        if self.space.axes:
            return ax.pcolormesh(*self.plane, values, shading="nearest", **style)
        ax.set_facecolor(style["cmap"].get_bad())  # smooth shading leaves holes where points are left out
        return ax.pcolormesh(*self.plane, values, shading="gouraud", **style)


class MeshView(View):
    """The cut through a volume mesh, a surface seen from where it shows, or the dots of a point cloud."""

    def __init__(self, space: Space, normal: int | None, level: float | None) -> None:
        self.space, self.mesh = space, space.as_mesh()
        points, self.dimension = self.mesh.arrays["points"], cell_dimension(self.mesh)
        thinnest = 2 - int(np.argmin(np.ptp(points, axis=0)[::-1].astype(np.float32)))
        self.normal, self.edge_on = thinnest if normal is None else normal, False
        positions = self.mesh.positions()
        self.shown = np.ones(len(positions), bool)
        if self.dimension == 2:
            areas = section(self.mesh, np.zeros(len(positions)), self.normal, None).areas()
            # The wall of a two-dimensional case is one cell deep, and all of it shows from its edge, as an outline.
            depths = len(np.unique(points[:, thinnest].astype(np.float32)))
            if normal is None and areas[thinnest] <= _EDGE_ON * areas.sum() and depths > 2:
                self.normal = int(np.argmax(areas))
            self.edge_on = areas[self.normal] <= _EDGE_ON * areas.sum()
        along = points[:, self.normal]
        if level is not None:
            if self.dimension == 2:
                raise InputError(f"The mesh is a surface, so {named('slice')} takes only the direction to look from.")
            _check_level(level, along, self.normal)
        if self.dimension == 3 or level is not None:
            self.level = float(along.min() + along.max()) / 2 if level is None else level
            distances = np.abs(positions[:, self.normal] - self.level)
            self.shown = distances <= distances.min() + _SLAB * np.ptp(along)
        self.positions = np.delete(positions, self.normal, axis=1)
        self.are_probes = self.dimension < 2 and np.count_nonzero(self.shown) <= _FEW_POINTS
        self.margin = 0.08 if self.are_probes else 0.0

    def draw(self, ax: Axes, values: np.ndarray, style: dict[str, Any]) -> Any:
        if self.dimension >= 2:
            triangles = section(self.mesh, values.ravel(), self.normal, self.level)
            if len(triangles.corners):
                return (self._draw_outline if self.edge_on else self._draw_triangles)(ax, triangles, style)
        x, y = self.positions[self.shown].T
        dot_size = np.clip(2e4 / len(x), 1, 40)  # in square points, so that the dots about fill the axes
        rim: dict[str, Any] = {
            "linewidths": 0.5 if self.are_probes else 0,
            "edgecolors": "0.25",
        }  # a value of zero is white
        return ax.scatter(x, y, dot_size, values.ravel()[self.shown], plotnonfinite=True, **rim, **style)

    def _draw_triangles(self, ax: Axes, triangles: Triangles, style: dict[str, Any]) -> Any:
        x, y = np.delete(triangles.points, self.normal, axis=1).T
        if self.level is not None or not np.ptp(triangles.points[:, self.normal]):
            ax.set_facecolor(style["cmap"].get_bad())  # so that the bodies in a plane's holes do not pass for zero
        if self.mesh.location == "cell":
            return ax.tripcolor(x, y, triangles=triangles.corners, facecolors=triangles.values, **style)
        return ax.tripcolor(x, y, triangles.values, triangles=triangles.corners, shading="gouraud", **style)

    def _draw_outline(self, ax: Axes, triangles: Triangles, style: dict[str, Any]) -> Any:
        lines = np.delete(triangles.points, self.normal, axis=1)[triangles.corners]
        values = triangles.values if self.mesh.location == "cell" else triangles.values[triangles.corners].mean(axis=1)
        collection = import_matplotlib("matplotlib.collections").LineCollection
        border = collection(lines, colors="0.25", linewidths=_OUTLINE_WIDTH + 1.5, capstyle="round", joinstyle="round")
        picture = collection(
            lines, array=values, linewidths=_OUTLINE_WIDTH, capstyle="round", joinstyle="round", **style
        )
        ax.add_collection(border)
        ax.add_collection(picture)
        ax.autoscale_view()
        return picture

    def extent(self, visible: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Close in on the points where the modes show. A mesh's far field is often many times their extent."""
        if self.are_probes:
            return None
        everything, marked = self.positions, self.positions[visible.ravel() & self.shown]
        whole = np.ptp(everything, axis=0).max()
        if self.edge_on:
            return everything.min(axis=0) - whole / 10, everything.max(axis=0) + whole / 10
        size = np.ptp(marked, axis=0).max() if len(marked) > 1 else 0
        low = np.maximum(marked.min(axis=0, initial=np.inf) - size / 5, everything.min(axis=0))
        high = np.minimum(marked.max(axis=0, initial=-np.inf) + size / 5, everything.max(axis=0))
        return (low, high) if 0 < size < _WORTH_ZOOMING * whole and (low < high).all() else None
