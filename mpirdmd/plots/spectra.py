"""Plots of the eigenvalues, the energies, the growth rates and the singular values."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..results.pod import POD
from ..results.qb import QB
from ..results.result import Result
from ..results.spod import SPOD
from ..results.table import DOUBTFUL_RESIDUAL
from .canvas import FAINT, INK, WARNING, RateAxes, axes_or_new, check_kind, import_matplotlib, label, logarithmic
from .choice import one_of_each_pair

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAINTEST = 1e-16  # the share of the largest energy at which a logarithmic axis ends
_SPOD_CURVES = 8
_STEADY = 0.01  # the axis of growth spans at least this change over the record, or rounding would look like growth


def _draw_dots(ax: Axes, result: Result, shown: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """Draw a dot for each of these modes, whose size tells its energy. A doubtful one is hollow."""
    shares, doubtful = result.energy[shown] / (result.energy.max() or 1), result.residuals[shown] > DOUBTFUL_RESIDUAL
    sizes = 12 + 60 * shares**0.25  # in square points; the root keeps weak modes visible
    faces, edges = np.where(doubtful, "none", INK), np.where(doubtful, WARNING, "white")
    ax.scatter(
        x,
        y,
        sizes,
        facecolors=faces,
        edgecolors=edges.tolist(),
        linewidths=np.where(doubtful, 0.9, 0.5).tolist(),
        zorder=2,
    )


def plot_eigenvalues(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the eigenvalues with the unit circle. The larger a dot, the more energy; a doubtful one is hollow.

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
    check_kind(result, "eigenvalues", Result)
    ax, angles = axes_or_new(ax), np.linspace(0, 2 * np.pi, 361)
    ax.plot(np.cos(angles), np.sin(angles), color=FAINT, linewidth=0.8, zorder=1)
    _draw_dots(ax, result, np.arange(len(result.eigs)), result.eigs.real, result.eigs.imag)
    ax.set_aspect("equal")
    label(ax, "Eigenvalues", "real part", "imaginary part")
    return ax


def plot_spectrum(
    result: Result | SPOD | POD, ax: Axes | None = None, *, strouhal: tuple[float, float] | None = None
) -> Axes:
    """Plot the modes' energies against their frequencies.

    A DMD of real data shows each pair at its positive frequency, and marks the modes whose residuals make them
    doubtful. A spectral POD shows a curve for each mode, and the confidence interval of the first. A POD has no
    frequencies, and shows the share that its first modes hold together.

    Parameters
    ----------
    result : Result, SPOD or POD
        The decomposition to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default on a new figure.
    strouhal : (length, velocity), optional
        Show Strouhal numbers for these references.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> mpirdmd.plot_spectrum(result, strouhal=(0.1, 20)).set_xlim(0, 1)
    """
    check_kind(result, "a spectrum", Result, SPOD, POD)
    ax, rates = axes_or_new(ax), RateAxes(result, strouhal)
    if isinstance(result, POD):
        _draw_shares(ax, result)
    elif isinstance(result, SPOD):
        _draw_densities(ax, result, rates)
    else:
        _draw_stems(ax, result, rates)
    return ax


def _draw_stems(ax: Axes, result: Result, rates: RateAxes) -> None:
    shown = one_of_each_pair(result)
    frequency, doubtful = rates.factor * result.frequency[shown], result.residuals[shown] > DOUBTFUL_RESIDUAL
    energy = np.maximum(result.energy[shown], _FAINTEST * (result.energy.max() or 1))
    floor = min(energy.min() / 3, energy.max() / 100)
    ax.vlines(frequency, floor, energy, color=np.where(doubtful, WARNING, INK), linewidth=np.where(doubtful, 0.5, 1))
    ax.plot(frequency[~doubtful], energy[~doubtful], "o", color=INK, markersize=4, zorder=3)
    if doubtful.any():
        text = f"doubtful: residual > {DOUBTFUL_RESIDUAL}"
        ax.plot(
            frequency[doubtful], energy[doubtful], "o", color=WARNING, markersize=4, markerfacecolor="white", label=text
        )
        ax.legend(fontsize="small", handletextpad=0)  # in a frame, or its marker would pass for a mode
    ax.update_datalim([(0, floor)])
    logarithmic(ax)
    ax.set_ylim(bottom=floor)
    ax.locator_params(axis="x", nbins=5)
    label(ax, "Spectrum", rates.frequency, "share of the energy")


def _draw_densities(ax: Axes, result: SPOD, rates: RateAxes) -> None:
    """The density is per unit of the axis, so that the area under the curves is the same on any."""
    frequency, energy = rates.factor * result.frequency, result.energy / rates.factor
    lower, upper = result.energy_lower[:, 0] / rates.factor, result.energy_upper[:, 0] / rates.factor
    ax.fill_between(
        frequency, lower, upper, color=INK, alpha=0.2, linewidth=0, label=f"{result.confidence:.0%} interval"
    )
    ax.plot(frequency, energy[:, 0], color=INK, linewidth=1.2, label="mode 0", zorder=3)
    for number in range(1, min(energy.shape[1], _SPOD_CURVES)):
        grey = str(0.35 + 0.5 * number / _SPOD_CURVES)
        ax.plot(frequency, energy[:, number], color=grey, linewidth=0.7, label="weaker modes" if number == 1 else None)
    ax.plot(frequency, energy.sum(axis=1), color=WARNING, linewidth=0.8, linestyle="--", label="all modes")
    ax.set_yscale("log", nonpositive="mask")
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-3 * energy[:, 0].min(), _FAINTEST * energy.max()))
    ax.margins(x=0)
    ax.legend(fontsize="small", frameon=False, ncols=2)
    label(ax, "Spectral POD", rates.frequency, "energy per unit of frequency")


def _draw_shares(ax: Axes, result: POD) -> None:
    counts = np.arange(1, len(result.energy) + 1)
    ax.bar(counts, result.energy, color=FAINT, label="each mode")
    ax.plot(counts, result.energy.cumsum(), "o-", color=INK, markersize=3, linewidth=1, label="together")
    ax.set_ylim(0, 1.03)
    ax.yaxis.set_major_formatter(import_matplotlib("matplotlib.ticker").PercentFormatter(1))
    ax.locator_params(axis="x", integer=True, nbins=6)
    ax.legend(fontsize="small", frameon=False)
    label(ax, "Energy of the modes", "number of modes", "share of the whole")


def plot_growth_rates(result: Result, ax: Axes | None = None, *, strouhal: tuple[float, float] | None = None) -> Axes:
    """Plot the growth rates against the frequencies, with any error bars. Modes above the line grow.

    The larger a dot, the more energy its mode has. A doubtful mode is hollow.

    Parameters
    ----------
    result : Result
        The DMD to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default on a new figure.
    strouhal : (length, velocity), optional
        Show both rates without dimension, for these references.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> mpirdmd.plot_growth_rates(mpirdmd.rdmd(X, 15, num_trials=30))
    """
    check_kind(result, "growth rates", Result)
    ax, rates, shown = axes_or_new(ax), RateAxes(result, strouhal), one_of_each_pair(result)
    x, y = rates.factor * result.frequency[shown], rates.factor * result.growth_rate[shown]
    ax.axhline(0, color=FAINT, linewidth=0.8, zorder=1)
    _draw_dots(ax, result, shown, x, y)
    if result.frequency_error is not None and result.growth_rate_error is not None:
        bars = rates.factor * result.growth_rate_error[shown], rates.factor * result.frequency_error[shown]
        ax.errorbar(x, y, *bars, fmt="none", color=INK, linewidth=0.8, capsize=2, zorder=1.5)
    slowest = rates.factor * _STEADY / (max(result.runs) * result.dt)
    ax.update_datalim([(0, -slowest), (0, slowest)])
    ax.margins(0.08)
    ax.locator_params(nbins=5)
    label(ax, "Growth rates", rates.frequency, rates.growth_rate)
    return ax


def plot_singular_values(result: Result | QB | POD, ax: Axes | None = None) -> Axes:
    """Plot the singular values of the snapshots. Those beyond the number of modes are hollow.

    Except in a POD, they are those of the snapshots as they are. With `remove_mean`, the mean counts as a mode.

    Parameters
    ----------
    result : Result, QB or POD
        The decomposition to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> mpirdmd.plot_singular_values(mpirdmd.rqb(X, 40))
    """
    check_kind(result, "singular values", Result, QB, POD)
    ax, values = axes_or_new(ax), result.singular_values
    with_mean = bool(result.metadata["settings"].get("remove_mean")) and not isinstance(result, POD)
    numbers = np.arange(1, len(values) + 1)
    kept = len(result.eigs) + with_mean if isinstance(result, Result) else len(values)
    ax.plot(numbers[:kept], values[:kept], "o", color=INK, markersize=4)
    ax.plot(numbers[kept:], values[kept:], "o", color=FAINT, markersize=4, markerfacecolor="none")
    logarithmic(ax)
    ax.locator_params(axis="x", integer=True, nbins=6)
    label(ax, "Singular values, the mean included" if with_mean else "Singular values", "number", "value")
    return ax
