"""What VTK's CGNS reader lacks: units, and checks of what it would misread. They need a file in HDF5."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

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
_HOLDERS = {"CGNSBase_t": ("BaseIterativeData_t", "Zone_t"), "Zone_t": ("FlowSolution_t",)}  # that lead to the arrays
_POINTERS = re.compile("FlowSolution(Vertex|Cell)?Pointers")


def stated_units(path: str) -> dict[str, str]:
    """Find the unit of each array that has one, by the first zone's first solution. The times' is "TimeValues"."""
    with suppress(OSError, KeyError, ValueError), h5py.File(path, "r") as file:
        return dict(
            chain.from_iterable(_units_under(base, [], "Dimensional") for base in _children(file, "CGNSBase_t"))
        )
    return {}


def refusal(path: str) -> str:
    """Tell why VTK cannot read a file, or would give one solution for all times. Returns "" if nothing is amiss."""
    with suppress(OSError, KeyError, ValueError), h5py.File(path, "r") as file:
        if "Base/Zone1/GridElements" in file and "label" not in file["Base"].attrs:
            return "meshio writes no fields to CGNS. Let it write XDMF or VTU."
        for base in _children(file, "CGNSBase_t"):
            steps = max((int(np.ravel(node[" data"])[0]) for node in _children(base, "BaseIterativeData_t")), default=1)
            for zone in _children(base, "Zone_t") if steps > 1 else ():
                lists = [name for node in _children(zone, "ZoneIterativeData_t") for name in node]
                if any(_children(zone, "FlowSolution_t")) and not any(map(_POINTERS.fullmatch, lists)):
                    return (
                        f"it lists {steps} steps, but its zone {zone.name} does not tell which solution belongs to "
                        "each. Write FlowSolutionPointers into its ZoneIterativeData, or a file for each step."
                    )
    return ""


def _children(node: h5py.Group, label: str) -> Iterator[h5py.Group]:
    """Yield the nodes of one kind that a node holds itself, without links to others."""
    for name in node:
        if isinstance(node.get(name, getlink=True), h5py.HardLink) and text(node[name].attrs.get("label")) == label:
            yield node[name]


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
    holders = (islice(_children(node, label), 1) for label in _HOLDERS.get(text(node.attrs.get("label")), ()))
    for child in chain(*holders, _children(node, "DataArray_t")):
        yield from _units_under(child, units, data_class)
