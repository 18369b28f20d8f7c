"""What VTK's CGNS reader lacks: the units of the fields and the times. They are read from files in HDF5 only."""

import re
from collections.abc import Iterator
from contextlib import suppress

import h5py
import numpy as np

from ..container import text

_SYMBOLS = {
    **{"Kilogram": "kg", "Gram": "g", "Slug": "slug", "PoundMass": "lb"},
    **{"Meter": "m", "Centimeter": "cm", "Millimeter": "mm", "Foot": "ft", "Inch": "in", "Second": "s"},
    **{"Kelvin": "K", "Celsius": "°C", "Rankine": "°R", "Fahrenheit": "°F", "Degree": "deg", "Radian": "rad"},
}
# The standard's names imply their powers of mass, length, time and temperature.
_POWERS = {
    "TimeValues": (0, 0, 1),
    "Density": (1, -3),
    "Pressure(Stagnation|Dynamic)?|EnergyStagnationDensity": (1, -1, -2),
    "Temperature(Stagnation)?": (0, 0, 0, 1),
    "Velocity([XYZ]|Magnitude|Sound)?": (0, 1, -1),
    "Momentum([XYZ]|Magnitude)?": (1, -2, -1),
    "Vorticity([XYZ]|Magnitude)?": (0, 0, -1),
    "TurbulentEnergyKinetic": (0, 2, -2),
}
_HOLDERS = ("CGNSBase_t", "BaseIterativeData_t", "Zone_t", "FlowSolution_t")


def stated_units(path: str) -> dict[str, str]:
    """Find the unit of each array that has one, by the first zone's first solution. The times' is "TimeValues"."""
    with suppress(OSError, KeyError, ValueError), h5py.File(path, "r") as file:
        return dict(_units_under(file, [], "Dimensional"))
    return {}


def is_from_meshio(path: str) -> bool:
    """Tell the groups without labels that meshio writes, which no reader of CGNS takes."""
    with suppress(OSError, KeyError), h5py.File(path, "r") as file:
        return "label" not in file["Base/Zone1/GridElements"].attrs
    return False


def _units_under(node: h5py.Group, units: list[str], data_class: str) -> Iterator[tuple[str, str]]:
    """A node has the base units and the class of the node above it, unless it states its own."""
    if " data" in node.get("DimensionalUnits", ()):
        units = [_SYMBOLS.get(text(row.tobytes()), "") for row in node["DimensionalUnits/ data"][()].reshape(-1, 32)]
    if " data" in node.get("DataClass", ()):
        data_class = text(node["DataClass/ data"][()].tobytes())
    if text(node.attrs.get("label")) == "DataArray_t":
        name = node.name.rpartition("/")[2]
        powers = next((powers for names, powers in _POWERS.items() if re.fullmatch(names, name)), ())
        stated = np.ravel(node["DimensionalExponents/ data"]) if "DimensionalExponents" in node else powers
        factors = [(unit, power) for unit, power in zip(units, stated, strict=False) if power]
        if data_class == "Dimensional" and all(unit for unit, _ in factors):
            spelled = " ".join(unit if power == 1 else f"{unit}{power:g}" for unit, power in factors)
            yield name, "Pa" if spelled == "kg m-1 s-2" else spelled
        return
    followed = set()
    for name in node:
        is_own = isinstance(node.get(name, getlink=True), h5py.HardLink) and not name.startswith(" ")
        label = text(node[name].attrs.get("label")) if is_own else ""
        if label == "DataArray_t" or (label in _HOLDERS and label not in followed and node.name.count("/") < 3):
            followed.add(label)
            yield from _units_under(node[name], units, data_class)
