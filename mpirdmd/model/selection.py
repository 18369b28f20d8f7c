"""Check the arguments of open_snapshots. Each may be a Python value or the command line's text."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from ..errors import InputError
from .dtypes import is_numeric
from .options import Kind, named, one_of, real, whole
from .settings import RUNS
from .time_range import TIME_RANGE, Bounds

# Messages name these two settings so, because their flags are not spelled like them.
FIELD = "fields (--field)"
SCALE = "scales (--scale)"

_POSITION = whole(-(10**15), 10**15).convert


class Sliceable(Protocol):
    """An array of any library, on the host, on a GPU or in a file."""

    @property
    def shape(self) -> Any: ...

    def __getitem__(self, index: Any, /) -> Any: ...


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | bytes) or not hasattr(value, "__iter__") else list(value)


def _names(value: Any) -> tuple[str, ...]:
    names = tuple(str.strip(name, "/") for name in _listed(value))
    if not all(names) or len(set(names)) < len(names):
        raise ValueError
    return names


def _time(value: Any) -> Any:
    if isinstance(value, str) and value:
        return value
    times = np.asarray(value)
    if times.ndim != 1 or times.dtype.kind not in "iufMmO" or np.ma.is_masked(value):
        raise ValueError
    return times


def _pairs(value: Any) -> list[tuple[Any, Any]]:
    if isinstance(value, Mapping):
        return list(value.items())
    return [(key, item) for key, item in (str.rsplit(entry, "=", 1) for entry in _listed(value))]


def _axis(value: Any) -> int | str:
    return value if isinstance(value, str) and not re.fullmatch(r"[-+]?\d*", value) else _POSITION(value)


def _scales(value: Any) -> dict[str, float] | tuple[float, ...]:
    factor = real("", lambda x: x != 0).convert
    if isinstance(value, Mapping) or any("=" in str(entry) for entry in _listed(value)):
        return {str.strip(name, "/"): factor(number) for name, number in _pairs(value)}
    return tuple(map(factor, _listed(value)))


def _shape(value: Any) -> tuple[int, ...]:
    sizes = tuple(map(_POSITION, re.split("[,x]", value.strip("(), ")) if isinstance(value, str) else _listed(value)))
    if not sizes or sizes.count(-1) > 1 or any(size < 1 and size != -1 for size in sizes):
        raise ValueError
    return sizes


def _dtype(value: Any) -> np.dtype:
    try:
        dtype = np.dtype(value)
    except SyntaxError:
        raise ValueError from None
    if not is_numeric(dtype):
        raise ValueError
    return dtype


_KINDS: dict[str, Kind] = {
    "time": Kind("the name of a dataset or attribute, 'name', 'none', a date's format, or a vector of times", _time),
    "time_axis": Kind("the number or name of an axis", _axis),
    "index": Kind(
        "AXIS=N pairs, such as {'depth': 0}", lambda value: {_axis(a): _POSITION(i) for a, i in _pairs(value)}
    ),
    "time_range": TIME_RANGE,
    "stride": whole(1),
    "shape": Kind("sizes such as 100,64,32, of which one may be -1", _shape),
    "grid": Kind("sizes such as 10,20, of which one may be -1", _shape),
    "dtype": Kind("a type of numbers, such as 'float32' or '>f8'", _dtype),
    "order": one_of("C", "F"),
    "offset": whole(0, 10**18),
    "runs": RUNS,
}


def _checked(label: str, allowed: str, convert: Callable[[Any], Any], value: Any) -> Any:
    """Like Kind.check, for the arguments whose flag is not spelled like them."""
    try:
        return None if value is None else convert(value)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{label} must be {allowed}, not {repr(value)[:80]}.") from None


@dataclass(frozen=True)
class Selection:
    """Which part of an input to read, and how to interpret it. `open_snapshots` explains each attribute."""

    fields: tuple[str, ...] | None = None
    time: Any = None
    time_axis: int | str | None = None
    index: dict[int | str, int] | None = None
    time_range: Bounds | None = None
    stride: int = 1
    scales: dict[str, float] | tuple[float, ...] | None = None
    shape: tuple[int, ...] | None = None
    dtype: np.dtype | None = None
    order: str = "C"
    offset: int = 0
    runs: tuple[int, ...] | str | None = None
    grid: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        values = {
            "fields": _checked(FIELD, "a name, a pattern, or a list of different ones", _names, self.fields) or None,
            "scales": _checked(SCALE, "FIELD=F pairs or a list of factors, none of them zero", _scales, self.scales),
        }
        for option in fields(self):
            value = getattr(self, option.name)
            if option.name in _KINDS and (value is not None or option.default is not None):
                values[option.name] = _KINDS[option.name].check(option.name, value)
        for name, value in values.items():
            object.__setattr__(self, name, value)
        if (self.shape is None) != (self.dtype is None) or (self.shape is None and (self.offset or self.order != "C")):
            raise InputError(
                f"Raw binary needs both {named('shape')} and {named('dtype')}, and only raw binary takes "
                f"{named('order')} and {named('offset')}. For the grid of a flat field in any other file, give "
                f"{named('grid')}, whose last size varies fastest."
            )

    @property
    def times_in_names(self) -> bool:
        """Whether the user asks for the times in the names of the files or steps, as numbers or as dates."""
        return isinstance(self.time, str) and (self.time == "name" or bool(re.search("%[Yy]", self.time)))

    @property
    def member_axis(self) -> int | str | None:
        """The axis along which the runs lie, if `runs` names one."""
        if not isinstance(self.runs, str) or self.runs == "files":
            return None
        return _axis(self.runs.removeprefix("axis="))

    def record(self) -> dict[str, Any]:
        """Return the arguments as plain values, just as they would come back from JSON."""

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {str(key): item for key, item in value.items()}
            if isinstance(value, np.ndarray):
                return (value if is_numeric(value.dtype) else value.astype(str)).tolist()
            return list(value) if isinstance(value, tuple) else value.str if isinstance(value, np.dtype) else value

        values = {option.name: plain(getattr(self, option.name)) for option in fields(self)}
        for name in ("runs", "grid"):
            if values[name] is None:
                del values[name]  # a checkpoint knows its input by this record, also one from before these existed
        return values


def given_paths(source: Any) -> list[str] | None:
    """List the paths and patterns that `source` holds. Returns None if it is an array."""
    if hasattr(source, "shape") and hasattr(source, "dtype") and getattr(source.dtype, "kind", "") not in ("U", "S"):
        return None
    try:
        paths = [os.fsdecode(entry) for entry in _listed(source)]
    except (TypeError, ValueError):
        paths = []
    if not paths or not all(paths) or any("\0" in path for path in paths) or hasattr(source, "keys"):
        raise InputError(
            f"The snapshots must be a path, a pattern, a list of them, or one array, not {repr(source)[:80]}."
        )
    return paths
