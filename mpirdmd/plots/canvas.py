"""The colours, axes and labels that all plots share."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..errors import InputError, require
from ..model.plot_settings import AxisOptions
from ..results.decomposition import Decomposition
from ..results.table import rate_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, FAINT, WARNING = "#1f4e79", "0.6", "#c55a11"
SERIES = (INK, WARNING, "#548235", "#7030a0", "#bf9000", "#2e9bb5")  # for several curves in one plot
_CALENDAR_UNITS = ("hours", "days", "months", "years")  # those who count in these know a mode by its period
_YEARS_ALONE, _DAYS_ALONE = 3, 10  # a record of so many years is marked by years, and one of so many days without hours
_LEAST_SECONDS = 600  # a shorter record, such as a camera's, reads better in seconds than in dates


def import_matplotlib(module: str = "matplotlib") -> Any:
    return require(module, "plot", "Plotting")


def axes_or_new(ax: Axes | None) -> Axes:
    return import_matplotlib("matplotlib.pyplot").subplots(layout="constrained")[1] if ax is None else ax


def label(ax: Axes, title: str, x: str, y: str) -> None:
    """Set the title and the axes' labels. These come from users' files, so a dollar sign starts no formula."""
    ax.set_title(title, parse_math=False, fontsize="medium")
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)


def logarithmic(ax: Axes) -> None:
    """Make the vertical axis logarithmic, over at least two decades, so that powers of ten are enough to label it."""
    ax.set_yscale("log", nonpositive="mask")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, high / 100), high)


def check_kind(result: object, what: str, *kinds: type) -> None:
    """Refuse a result that does not have what a plot shows."""
    if not isinstance(result, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"A plot of {what} needs a {names}, and this is a {type(result).__name__}.")


class RateAxes:
    """How rates are shown: in the result's unit of time, or without dimension, by a reference length and velocity."""

    def __init__(self, result: Decomposition, strouhal: tuple[float, float] | None) -> None:
        reference, units = AxisOptions(strouhal).strouhal, rate_units(result.time_unit)
        self.factor = reference[0] / reference[1] if reference else 1.0
        self._name = "St" if reference else "frequency"
        self._period_unit = result.time_unit if result.time_unit in _CALENDAR_UNITS and not reference else ""
        self.frequency = "Strouhal number" if reference else f"frequency ({units['frequency']})"
        self.growth_rate = "growth rate times L / U" if reference else f"growth rate ({units['growth_rate']})"

    def describe(self, frequency: float) -> str:
        """Name a mode's frequency for a title, such as "St 0.2" or "period 365.2 days"."""
        if self._period_unit and frequency > 0:
            return f"period {1 / frequency:.5g} {self._period_unit}"
        return f"{self._name} {self.factor * frequency:.5g}"


def mark_times(ax: Axes, result: Decomposition) -> str:
    """Put ticks on a horizontal axis of the result's times, with dates if it has any. Returns the axis's label."""
    clock = result._clock
    ax.locator_params(axis="x", nbins=5)
    if clock.origin:
        with suppress(ValueError, OverflowError):  # cftime is missing, or cannot count in this unit
            if _mark_dates(ax, clock.origin, clock.calendar or "standard"):
                return "date"
    unit = clock.origin or result.time_unit
    return "snapshot" if unit == "snapshot" else f"time ({unit})" if unit else "time"


def _mark_dates(ax: Axes, origin: str, calendar: str) -> bool:
    """Label the ticks with dates, unless the record is too short for them. Returns whether it did.

    The axis keeps the result's numbers, since Matplotlib knows no model's calendar.
    """
    cftime, ticker = require("cftime", "netcdf", "Working with dates"), import_matplotlib("matplotlib.ticker")
    first, last = cftime.num2date(ax.dataLim.intervalx, origin, calendar)
    if (last - first).total_seconds() < _LEAST_SECONDS:
        return False
    if last.year - first.year >= _YEARS_ALONE:
        years = ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]).tick_values(first.year, last.year)
        starts = [cftime.datetime(int(year), 1, 1, calendar=calendar) for year in years if year >= first.year]
        ticks, form = cftime.date2num(starts, origin, calendar), "%Y"
    else:
        ticks = ticker.MaxNLocator(3).tick_values(*ax.dataLim.intervalx)[:3]  # more dates would touch
        form = "%Y-%m-%d" + "\n%H:%M:%S" * ((last - first).days < _DAYS_ALONE)
    ax.xaxis.set_major_locator(ticker.FixedLocator(ticks[ticks >= ax.dataLim.intervalx[0]]))
    ax.xaxis.set_major_formatter(lambda time, _: cftime.num2date(time, origin, calendar).strftime(form))
    return True
