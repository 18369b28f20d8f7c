"""Pictures of the small results. Each draws on `ax`, or on a new figure, and returns the axes."""

from typing import Any

import numpy as np

from ..results.result import Result, singular
from .canvas import FAINT, INK, axes, label


def frequency_unit(result: Result) -> str:
    return f"cycles per {singular(result.time_unit) or 'unit time'}"


def one_of_each_pair(result: Result) -> np.ndarray:
    return np.flatnonzero(result.frequency >= 0) if result._context.real else np.arange(len(result.eigs))


def plot_eigenvalues(result: Result, ax: Any = None) -> Any:
    """The eigenvalues and the unit circle. The larger a dot, the more energy its mode has."""
    ax, angles = axes(ax), np.linspace(0, 2 * np.pi, 361)
    ax.plot(np.cos(angles), np.sin(angles), color=FAINT, linewidth=0.8, zorder=1)
    sizes = 12 + 60 * (result.energy / (result.energy.max() or 1)) ** 0.25
    ax.scatter(result.eigs.real, result.eigs.imag, sizes, INK, edgecolors="white", linewidths=0.5, zorder=2)
    ax.set_aspect("equal")
    label(ax, "Eigenvalues", "real part", "imaginary part")
    return ax


def plot_spectrum(result: Result, ax: Any = None) -> Any:
    """Amplitude against frequency. For real data a pair shows once, at its positive frequency."""
    ax, shown = axes(ax), one_of_each_pair(result)
    amplitudes = np.maximum(result._typical_amplitudes[shown], 1e-16 * result._typical_amplitudes.max())
    floor = amplitudes.min() / 3
    ax.vlines(result.frequency[shown], floor, amplitudes, color=INK, linewidth=1)
    ax.plot(result.frequency[shown], amplitudes, "o", color=INK, markersize=4)
    ax.set_yscale("log")
    ax.set_ylim(bottom=floor)
    ax.locator_params(axis="x", nbins=5)
    units = {field.units for field in result._context.fields}
    unit = f" ({min(units)})" if len(units) == 1 and min(units) else ""
    label(ax, "Spectrum", f"frequency ({frequency_unit(result)})", f"amplitude{unit}")
    return ax


def plot_singular_values(result: Any, ax: Any = None) -> Any:
    """The singular values of a result's or a QB's sketch. Those beyond the result's count of modes are hollow.

    They are those of the snapshots as they are, even with `remove_mean`: the mean then counts as one of the modes.
    """
    ax, values = axes(ax), result.singular_values
    with_mean = bool(result.metadata["settings"].get("remove_mean"))
    numbers, kept = np.arange(1, len(values) + 1), len(getattr(result, "eigs", values)) + with_mean
    ax.plot(numbers[:kept], values[:kept], "o", color=INK, markersize=4)
    ax.plot(numbers[kept:], values[kept:], "o", color=FAINT, markersize=4, markerfacecolor="none")
    ax.set_yscale("log", nonpositive="mask")
    ax.locator_params(axis="x", integer=True, nbins=6)
    label(ax, "Singular values, the mean included" if with_mean else "Singular values", "number", "value")
    return ax
