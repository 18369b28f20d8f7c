"""The settings of POD and spectral POD, declared like those in `settings.py`."""

import math
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from .options import Kind, Options, one_of, real, setting, whole
from .settings import SWITCH, FitOptions, ModeChoice

_NUMBER = real("a number")
_SHARE = real("a share of the variance between 0 and 1", lambda x: 0 < x < 1)


def _numbers(value: Any) -> tuple[float, ...]:
    """Read one number, several, or a text that separates them by commas."""
    if isinstance(value, str):
        value = re.split(r"[,\s]+", value.strip("[], "))
    elif isinstance(value, numbers.Real) or getattr(value, "shape", None) == ():
        value = [value if isinstance(value, numbers.Real) else value.item()]
    elif not isinstance(value, Iterable):
        raise TypeError
    return tuple(map(_NUMBER.convert, value))


def _window(value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z_]+", value):
        return value.lower()
    values = _numbers(value)
    if not 0 < math.fsum(x * x for x in values) < math.inf:
        raise ValueError
    return values


def _as_in(group: type[Options], name: str) -> Any:
    """Declare a setting that means what it does in another group."""
    option = next(option for option in fields(group) if option.name == name)
    return setting(option.default, **option.metadata)


@dataclass(frozen=True)
class _OptionsWithLists(Options):
    def record(self) -> dict[str, Any]:
        lists = {name: list(value) for name, value in vars(self).items() if isinstance(value, tuple)}
        return {**super().record(), **lists}


@dataclass(frozen=True)
class PODOptions(_OptionsWithLists):
    """The POD"""

    svd_rank: int | float | str = setting(
        "auto",
        whole(1) | _SHARE | one_of("auto"),
        "how many modes: a count, a share of the variance, or 'auto' (those above the noise)",
    )
    remove_mean: bool = setting(True, SWITCH, "decompose the snapshots less their mean in time (default: yes)")
    dt: float | None = _as_in(FitOptions, "dt")
    runs: tuple[int, ...] | str | None = _as_in(FitOptions, "runs")


@dataclass(frozen=True)
class SPODOptions(_OptionsWithLists):
    """The spectral POD"""

    segment: int | None = setting(
        None, whole(2), "snapshots in each segment (default: a power of two near a tenth of the record)"
    )
    overlap: float = setting(
        0.5,
        real("a share of the segment, at least 0 and below 1", lambda x: 0 <= x < 1),
        "the share of a segment that the next one repeats",
    )
    window: str | tuple[float, ...] = setting(
        "hamming",
        Kind("a window's name, or a value for each snapshot of a segment", _window, "NAME"),
        "the taper of a segment: 'hamming', 'hann', 'boxcar' or another name that scipy.signal.get_window knows",
    )
    frequencies: str | tuple[float, ...] = setting(
        "peaks",
        Kind("one or more frequencies", _numbers, "F,F,...") | one_of("peaks", "all", "none"),
        "where to form modes: nearest to these frequencies, at the spectrum's strongest 'peaks', at 'all' or at 'none'",
    )
    num_modes: int = setting(3, whole(1), "how many of the leading modes to form at each of those frequencies")
    confidence: float = setting(
        0.95, real("a probability between 0 and 1", lambda x: 0 < x < 1), "the level of the energies' intervals"
    )
    remove_mean: bool = setting(True, SWITCH, "remove the record's mean in time first (default: yes)")
    dt: float | None = _as_in(FitOptions, "dt")
    runs: tuple[int, ...] | str | None = _as_in(FitOptions, "runs")


@dataclass(frozen=True)
class PODChoice(Options):
    """The choice of a POD's modes"""

    min_energy: float | None = _as_in(ModeChoice, "min_energy")
    count: int | None = setting(None, whole(1), "keep this many of the most energetic")


@dataclass(frozen=True)
class SPODChoice(Options):
    """The choice of a spectral POD's modes"""

    frequency: tuple[float, float] | None = _as_in(ModeChoice, "frequency")
    count: int | None = _as_in(PODChoice, "count")


def settings_of_analysis(recorded: dict[str, Any], options: Options) -> dict[str, Any]:
    """Put an analysis's settings in place of a DMD's in the record of a run. The run's `dt` and `runs` still hold."""
    of_dmd = {option.name for option in fields(FitOptions)} - {"dt", "runs"}
    own = {name: value for name, value in options.record().items() if value is not None}
    return {**{name: value for name, value in recorded.items() if name not in of_dmd}, **own}
