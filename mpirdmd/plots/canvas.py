"""The colours, axes and labels that all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..errors import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, FAINT = "#1f4e79", "0.6"


def import_matplotlib(module: str = "matplotlib") -> Any:
    return require(module, "plot", "Plotting")


def axes_or_new(ax: Axes | None) -> Axes:
    return import_matplotlib("matplotlib.pyplot").subplots(layout="constrained")[1] if ax is None else ax


def label(ax: Axes, title: str, x: str, y: str) -> None:
    """Set the title and the axes' labels. These come from users' files, so a dollar sign starts no formula."""
    ax.set_title(title, parse_math=False, fontsize="medium")
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
