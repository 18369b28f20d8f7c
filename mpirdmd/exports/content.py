"""What an export holds, whatever its format and whichever analysis it comes from: stacks of arrays, and a table."""

import dataclasses
import re
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.fields import Field
from ..model.timeline import Clock
from ..results.context import ResultContext
from ..results.labelled import Labelled
from ..results.table import Columns

MARK = {"format": "mpirdmd export"}  # attributes by which a later run tells an export from its input
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

# The real arrays that are made of complex values, by the endings of their names. The phase is in radians.
PARTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "": np.real,
    "real": np.real,
    "imag": np.imag,
    "magnitude": np.abs,
    "phase": np.angle,
}


@dataclass(frozen=True, eq=False)
class Stack:
    """The columns of Q @ coefficients, such as the modes. Each becomes an array for each field and each part.

    name: what follows the field's name, where the columns are one variable or the steps of a time series.
    axis: what the columns run over: "mode", "input" or "time". It is "" for a single field, such as the mean.
    coefficients: returns a slice of the columns, (width, columns), since a long series is never formed whole.
    labels: what follows the field's name, where each column is an array of its own.
    has_units: whether the values are in the fields' units, as a mean is and a mode of unit norm is not.
    """

    name: str
    axis: str
    count: int
    coefficients: Callable[[slice], np.ndarray]
    parts: tuple[str, ...]
    labels: Sequence[str] = ()
    has_units: bool = False

    def array_name(self, field: Field, part: str, column: int | None = None) -> str:
        """Name one column's array, or else the variable that holds all columns."""
        label = self.labels[column] if self.labels and column is not None else self.name
        return "_".join(filter(None, (field.name, label, part)))


@dataclass(frozen=True)
class Content:
    """The arrays that a user asked for. A time series has a `clock` with its times; anything else has a `table`.

    `record` has the times of the snapshots. `small_arrays` go only into netCDF.
    """

    context: ResultContext
    fields: list[Field]
    stacks: list[Stack]
    table: Columns
    record: Clock
    clock: Clock | None = None
    small_arrays: dict[str, Labelled] = dataclasses.field(default_factory=dict)

    @property
    def dtype(self) -> np.dtype:
        """The type of the arrays: real, and as precise as the data."""
        return np.finfo(self.context.basis.dtype).dtype

    @property
    def array_count(self) -> int:
        """How many arrays each field has, counting each step of a time series."""
        return sum(stack.count * len(stack.parts) for stack in self.stacks)

    def summary(self) -> dict[str, Any]:
        """Return what the ranks must agree on."""
        numbers = [self.clock.times] if self.clock else self.table.values()
        return {
            "the fields": [field.name for field in self.fields],
            "the arrays": [f"{stack.count} of {stack.name or stack.axis} as {stack.parts}" for stack in self.stacks],
            "the checksum of the chosen modes or times": [zlib.crc32(column.tobytes()) for column in numbers],
        }


def xml_text(name: str) -> str:
    """Replace the characters that XML cannot hold, even when they are escaped."""
    return _NOT_XML.sub("_", name)
