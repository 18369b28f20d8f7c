"""Parse a field's file. VTK's reader would round the values to float32, and hold the mesh on every rank."""

import os
import re
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...model.options import named
from .files import COMMENT, HEAD_BYTES, FoamFile, Section, entry, existing
from .lists import FoamList, Rows
from .uniform import uniform_value

_COMPONENTS = {"Scalar": 1, "Vector": 3, "SphericalTensor": 1, "SymmTensor": 6, "Tensor": 9}
_BASE_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")
_INTERNAL = re.compile(COMMENT.pattern + rb"|(?<![\w$])internalField\s+(nonuniform)?", re.DOTALL)
_TAIL_BYTES = 1 << 10  # enough for the rule of stars that ends a file


@dataclass(frozen=True)
class FieldKind:
    """What the start of a file says about its field. `components` is 0 for anything but a field of cells."""

    components: int
    dtype: np.dtype
    units: str
    binary: bool
    compressed: bool

    @staticmethod
    def of(section: Section) -> "FieldKind":
        header = section.header
        head = COMMENT.sub(b" ", section.read(0, HEAD_BYTES)).partition(b"internalField")[0]
        powers = entry(head, "dimensions").strip("[] ").split()
        if all(re.fullmatch(r"-?[\d.]+", power) for power in powers):
            pairs = zip(_BASE_UNITS, powers, strict=False)
            powers = [unit + (power if power != "1" else "") for unit, power in pairs if power != "0"]
        return FieldKind(_components(section), header.scalar, " ".join(powers), header.binary, section.compressed)


def _components(section: Section) -> int:
    kind = re.fullmatch(r"vol(\w+)Field", section.header.kind)
    return _COMPONENTS.get(kind[1], 0) if kind else 0


def exact_time(folder: str) -> float:
    """Find a folder's time. Its name is often rounded to 6 digits, but uniform/time has the whole number."""
    name, path = os.path.basename(folder), existing(os.path.join(folder, "uniform", "time"))
    with suppress(ValueError, EOFError):
        if path:
            with closing(FoamFile(path)) as file:
                content = COMMENT.sub(b" ", file.section(0).read(0, HEAD_BYTES))
            value = float(entry(content, "value"))
            # The value must belong to this folder, and differ from its name by more than noise but only by rounding.
            if entry(content, "name") == name and 1e-9 * abs(value) < abs(value - float(name)) < 0.1 * abs(value):
                return value
    return float(name)


def _find_values(section: Section) -> FoamList | tuple[bytes, bytes]:
    """Find the internalField. It is a list, or else the text before a uniform value and the text of that value."""
    length = HEAD_BYTES
    while True:
        content = section.read(0, length)
        found = next((found for found in _INTERNAL.finditer(content) if not found[0].startswith(b"/")), None)
        if found and found[1]:
            values = FoamList(section, found.end(), section.header.scalar, _components(section))
            values.check_end()
            return values
        if found and b";" in (rest := COMMENT.sub(b" ", content[found.end() :])):
            return content[: found.start()], rest.partition(b";")[0]
        if len(content) < length:
            raise ValueError("it holds no internalField")
        length *= 16


def is_finished(section: Section) -> bool:
    """Tell whether the solver has written all of a field's values, without parsing them."""
    try:
        values = _find_values(section)
    except ValueError:
        return False
    if isinstance(values, FoamList) and values.is_text:
        return COMMENT.sub(b" ", section.tail(_TAIL_BYTES)).rstrip().endswith((b"}", b";"))
    return True


def internal_field(section: Section, cells: int, components: int) -> Rows:
    """Make the function that reads a field's values on a range of cells, as an array (cells, components)."""
    if _components(section) != components:
        raise ValueError(f"it holds no internalField of {components} component(s)")
    values = _find_values(section)
    if isinstance(values, FoamList):
        if values.count != cells:
            raise InputError(
                f"{section.path} has {values.count} values, but the mesh has {cells} cells. DMD needs a fixed mesh."
            )
        return values.rows
    try:
        value = uniform_value(section.path, *values).reshape(components)
    except ValueError:
        raise InputError(
            f"The internalField of {section.path}, '{values[1].decode(errors='replace')[:60]}', is not "
            f"{components} number(s), or plain arithmetic. Leave this time out with {named('time_range')}."
        ) from None
    return lambda start, stop: np.broadcast_to(value, (stop - start, components))
