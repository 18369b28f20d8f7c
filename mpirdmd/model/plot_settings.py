"""The settings of the plots, which the functions and the command line share."""

import re
from dataclasses import dataclass
from typing import Any

from .options import Kind, Options, one_of, real, setting, whole
from .settings import SPAN

DIRECTIONS = ("x", "y", "z")
_POSITIVE = real("a positive number", lambda x: x > 0)


def _cut(value: Any) -> str:
    direction, level = re.fullmatch(r"\s*([xyz])\s*(?:=(.+))?|.*", value, re.DOTALL).groups()  # type: ignore[union-attr]
    if not direction:
        raise ValueError
    return direction if level is None else f"{direction}={real('').convert(level)!r}"


def _reference(value: Any) -> tuple[float, float]:
    length, velocity = map(_POSITIVE.convert, value.split(",") if isinstance(value, str) else value)
    return length, velocity


@dataclass(frozen=True)
class ViewOptions(Options):
    """The view of the modes"""

    component: int | str | None = setting(
        None, whole(0) | one_of(*DIRECTIONS), "the component of a vector (default: the one with the most energy)"
    )
    part: str = setting("real", one_of("real", "imag", "abs", "phase"), "the part of the complex values")
    slice: str | None = setting(
        None,
        Kind("a direction and perhaps a level, such as 'z=0.5' or 'y'", _cut, "z=LEVEL"),
        "the plane in which a volume is cut (default: across its thinnest direction)",
    )
    xlim: tuple[float, float] | None = setting(None, SPAN, "the range of the horizontal axis")
    ylim: tuple[float, float] | None = setting(None, SPAN, "the range of the vertical axis")
    clim: tuple[float, float] | None = setting(None, SPAN, "the values at the ends of the colour scale")
    cmap: str | None = setting(None, Kind("a name", lambda name: name + "", "NAME"), "a colour map of Matplotlib's")


@dataclass(frozen=True)
class AxisOptions(Options):
    """The axis of frequency"""

    strouhal: tuple[float, float] | None = setting(
        None,
        Kind("a length and a velocity, both positive", _reference, "LENGTH,VELOCITY"),
        "show Strouhal numbers, which are frequency times this length over this velocity",
    )
