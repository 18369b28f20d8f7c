"""What the pictures share."""

from typing import Any

from ..errors import require

INK, FAINT = "#1f4e79", "0.6"


def library(name: str) -> Any:
    return require(f"matplotlib.{name}", "plot", "Plotting")


def axes(given: Any) -> Any:
    return library("pyplot").subplots(layout="constrained")[1] if given is None else given


def label(ax: Any, title: str, x: str, y: str) -> None:
    """Names and units come from users' files, so a dollar sign in them starts no formula."""
    ax.set_title(title, parse_math=False, fontsize="medium")
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
