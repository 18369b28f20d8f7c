"""Decode missing and scaled values by the CF attributes _FillValue, missing_value, scale_factor and add_offset."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.dtypes import is_numeric

_KEYS = frozenset({"_FillValue", "missing_value", "scale_factor", "add_offset"})


@dataclass(frozen=True)
class Packing:
    """The stored values that mean "missing", and the map from the others to physical values."""

    missing: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0

    @staticmethod
    def of(attributes: Mapping[str, Any], stored: np.dtype, fill: Any = None) -> "Packing | None":
        """Read an array's packing from its attributes and its file's fill value. Returns None if it has none."""
        if fill is None and _KEYS.isdisjoint(attributes):
            return None
        marks = [_numbers(value) for value in (attributes.get("_FillValue"), attributes.get("missing_value"), fill)]
        with np.errstate(all="ignore"):
            # A mark is often given in another precision than the values that it has to equal.
            rounded = [mark.real.astype(stored) if stored.kind == "f" else mark for mark in marks]
        scale, offset = _numbers(attributes.get("scale_factor")), _numbers(attributes.get("add_offset"))
        packing = Packing(
            tuple(value for mark in rounded for value in mark if not np.isnan(value)),
            float(scale[0]) if scale.size == 1 else 1.0,
            float(offset[0]) if offset.size == 1 else 0.0,
        )
        return None if packing == Packing() else packing

    def unpack(self, values: np.ndarray) -> None:
        """Turn stored values into physical ones in place, with NaN for those that are missing."""
        for mark in self.missing:
            values[values == mark] = np.nan
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset


def _numbers(attribute: Any) -> np.ndarray:
    """Read an attribute as a vector of numbers, even from text. The vector is empty if that fails."""
    values = np.ravel(attribute)
    if values.dtype.kind in "SU":
        with suppress(ValueError):
            values = values.astype(float)
    return values if is_numeric(values.dtype) else np.empty(0)
