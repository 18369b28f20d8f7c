"""Plots against time: the modes' coefficients, the error of the fit, and the frequencies of sliding windows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..results.decomposition import Decomposition
from ..results.pod import POD
from ..results.result import Result
from ..results.table import DOUBTFUL_RESIDUAL
from .canvas import INK, SERIES, WARNING, RateAxes, axes_or_new, check_kind, import_matplotlib, label, mark_times
from .choice import chosen_modes, one_of_each_pair

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVES = 3  # more coefficients in one plot hide each other
_DECADES = 4  # of energy that the colours of the windows' modes span
_FLAT = 0.1  # a mode that changes by less than this share over the record is the mean, which dwarfs the rest


def _draw_runs(ax: Axes, result: Decomposition, values: np.ndarray, **style: Any) -> None:
    """Draw a value for each snapshot against time, as a curve that breaks between runs."""
    starts = [run.start for run in result._clock.run_slices[1:]]
    ax.plot(np.insert(result.times, starts, np.nan), np.insert(values, starts, np.nan), linewidth=1, **style)


def plot_dynamics(result: Result | POD, ax: Axes | None = None, *, modes: int | Sequence[int] | None = None) -> Axes:
    """Plot the real parts of the modes' time coefficients: `dynamics` of a DMD, and `coefficients` of a POD.

    Parameters
    ----------
    result : Result or POD
        The decomposition to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default on a new figure.
    modes : int or list of int, optional
        The numbers of the modes, by default those of the three leading ones that vary.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> mpirdmd.plot_dynamics(result, modes=[1, 3])
    """
    check_kind(result, "time coefficients", Result, POD)
    series = result.dynamics if isinstance(result, Result) else result.coefficients
    shown = chosen_modes(result, modes, _CURVES + 1)
    if modes is None:
        varying = [j for j in shown if np.abs(series[j] - series[j, 0]).max() > _FLAT * np.abs(series[j]).max()]
        shown = (varying or shown)[:_CURVES]
    ax = axes_or_new(ax)
    for place, mode in enumerate(shown):
        colour, line = SERIES[place % len(SERIES)], "-" if place < len(SERIES) else "--"
        _draw_runs(ax, result, series[mode].real, color=colour, linestyle=line, label=f"mode {mode}")
    (low, high), legend_rows = ax.get_ylim(), -(-len(shown) // _CURVES)
    ax.set_ylim(low, high + 0.2 * legend_rows * (high - low))  # room for the legend
    ax.legend(fontsize="small", frameon=False, ncols=_CURVES, loc="upper center", columnspacing=1, handlelength=1)
    label(ax, "Time coefficients", mark_times(ax, result), "real part" if np.iscomplexobj(series) else "coefficient")
    return ax


def plot_fit_error(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the error of the fit at each snapshot. Its root mean square over the snapshots is `fit_error`.

    After `select`, it is still the error of the whole fit.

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
    >>> mpirdmd.plot_fit_error(result).set_yscale("log")
    """
    check_kind(result, "the error of the fit", Result)
    errors = result._dynamics.snapshot_errors
    if errors is None:
        raise InputError("The release that made this result did not measure its error over time. Fit it again.")
    ax = axes_or_new(ax)
    _draw_runs(ax, result, errors, color=INK)
    ax.set_ylim(0, 1.15 * errors.max() or 1)
    is_whole = np.isclose(np.sqrt(np.mean(errors**2)), result.fit_error, rtol=1e-6, atol=1e-12)
    title = "Error of the fit" if is_whole else "Error of the fit, with all its modes"
    label(ax, title, mark_times(ax, result), "share of the typical variation")
    return ax


def plot_windows(
    windows: Sequence[Result], ax: Axes | None = None, *, strouhal: tuple[float, float] | None = None
) -> Axes:
    """Plot the frequencies of each window against the time in its middle, coloured by their energy in that window.

    Parameters
    ----------
    windows : list of Result
        What `QB.windows` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default on a new figure.
    strouhal : (length, velocity), optional
        Show Strouhal numbers for these references.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> mpirdmd.plot_windows(qb.windows(6, length=100))
    """
    if not (isinstance(windows, Sequence) and windows and all(isinstance(result, Result) for result in windows)):
        raise InputError("A plot of frequency against time needs the list of results that windows gives.")
    ax, rates = axes_or_new(ax), RateAxes(windows[0], strouhal)
    times, frequency, energy, residuals, errors = np.hstack([_window_columns(result) for result in windows])
    strongest_last, sure = np.argsort(energy), residuals <= DOUBTFUL_RESIDUAL
    frequency, top = rates.factor * frequency, energy.max() or 1.0
    if errors.any():
        ax.errorbar(times[sure], frequency[sure], rates.factor * errors[sure], fmt="none", color=INK, linewidth=0.8)
    scale = import_matplotlib("matplotlib.colors").LogNorm(top / 10**_DECADES, top, clip=True)
    shown = strongest_last[sure[strongest_last]]
    dots = ax.scatter(times[shown], frequency[shown], 22, energy[shown], cmap="viridis_r", norm=scale, zorder=3)
    if not sure.all():
        ax.plot(times[~sure], frequency[~sure], "x", color=WARNING, markersize=4, label="doubtful")
        ax.legend(fontsize="small")
    ax.figure.colorbar(dots, ax=ax, label="share of the window's energy")
    label(ax, "Frequencies over time", mark_times(ax, windows[0]), rates.frequency)
    return ax


def _window_columns(result: Result) -> np.ndarray:
    """Return the time, frequency, energy, residual and frequency's error of a window's modes, as five rows."""
    centre, count = (result.times[0] + result.times[-1]) / 2, len(result.eigs)
    errors = np.zeros(count) if result.frequency_error is None else result.frequency_error
    return np.array([np.full(count, centre), result.frequency, result.energy, result.residuals, errors])[
        :, one_of_each_pair(result)
    ]
