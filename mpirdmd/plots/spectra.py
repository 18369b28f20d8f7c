"""Plots of the eigenvalues, the amplitudes and the singular values."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..results.qb import QB
from ..results.result import Result, rate_units
from .canvas import FAINT, INK, axes_or_new, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def one_of_each_pair(result: Result) -> np.ndarray:
    """Return the numbers of the modes to show: all of them, but for real data only one of each conjugate pair."""
    return np.flatnonzero(result.frequency >= 0) if result._context.real else np.arange(len(result.eigs))


def plot_eigenvalues(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the eigenvalues with the unit circle. The larger a dot, the more energy its mode has.

    Parameters
    ----------
    result : Result
        The DMD to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> mpirdmd.plot_eigenvalues(result).figure.savefig("eigenvalues.png")
    """
    ax, angles = axes_or_new(ax), np.linspace(0, 2 * np.pi, 361)
    ax.plot(np.cos(angles), np.sin(angles), color=FAINT, linewidth=0.8, zorder=1)
    shares = result.energy / (result.energy.max() or 1)
    sizes = 12 + 60 * shares**0.25  # in square points; the root keeps weak modes visible
    ax.scatter(result.eigs.real, result.eigs.imag, sizes, INK, edgecolors="white", linewidths=0.5, zorder=2)
    ax.set_aspect("equal")
    label(ax, "Eigenvalues", "real part", "imaginary part")
    return ax


def plot_spectrum(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the modes' amplitudes against their frequencies. For real data, a pair shows at its positive frequency.

    Parameters
    ----------
    result : Result
        The DMD to show. With several runs, an amplitude is the root mean square over them.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> mpirdmd.plot_spectrum(result).set_xlim(0, 1)
    """
    ax, shown = axes_or_new(ax), one_of_each_pair(result)
    amplitudes = np.maximum(result._typical_amplitudes[shown], 1e-16 * result._typical_amplitudes.max())  # no log of 0
    floor = amplitudes.min() / 3
    ax.vlines(result.frequency[shown], floor, amplitudes, color=INK, linewidth=1)
    ax.plot(result.frequency[shown], amplitudes, "o", color=INK, markersize=4)
    ax.set_yscale("log")
    ax.set_ylim(bottom=floor)
    ax.locator_params(axis="x", nbins=5)
    units = {field.units for field in result._context.fields}
    unit = f" ({min(units)})" if len(units) == 1 and min(units) else ""
    label(ax, "Spectrum", f"frequency ({rate_units(result.time_unit)['frequency']})", f"amplitude{unit}")
    return ax


def plot_singular_values(result: Result | QB, ax: Axes | None = None) -> Axes:
    """Plot the singular values of the snapshots. Those beyond the number of modes are hollow.

    They are those of the snapshots as they are, even with `remove_mean`: the mean then counts as one of the modes.

    Parameters
    ----------
    result : Result or QB
        The DMD or the sketch to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> mpirdmd.plot_singular_values(mpirdmd.rqb(X, 40))
    """
    ax, values = axes_or_new(ax), result.singular_values
    with_mean = bool(result.metadata["settings"].get("remove_mean"))
    numbers = np.arange(1, len(values) + 1)
    kept = len(result.eigs) + with_mean if isinstance(result, Result) else len(values)
    ax.plot(numbers[:kept], values[:kept], "o", color=INK, markersize=4)
    ax.plot(numbers[kept:], values[kept:], "o", color=FAINT, markersize=4, markerfacecolor="none")
    ax.set_yscale("log", nonpositive="mask")
    ax.locator_params(axis="x", integer=True, nbins=6)
    label(ax, "Singular values, the mean included" if with_mean else "Singular values", "number", "value")
    return ax
