"""Understand the titles of a table's columns: their names and units, and which are coordinates, times or vectors."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache

import numpy as np

from ...model.fields import TENSOR_BY_ROWS, Coordinate
from ..container import is_time

ALL_COLUMNS = "data"  # the name of the field that has them all

_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}  # as East Asian keyboards type
_TIME_UNIT = re.compile(r"(?i)[mµμun]?s|sec(onds?)?|min(utes?)?|h|hours?|days?|.* since .*")
_UNIT_WORD = r"([kMGmµμunch]?(m|s|Pa|g|N|W|J|Hz|bar|V)|K|[°º]?C|deg|rad|px|pix(els?)?|frame|sec|min|h|days?|ft|in|psi)"
_POWER = rf"{_UNIT_WORD}(\^?-?\d|[²³])?"
_KNOWN_UNIT = re.compile(rf"[-1%]|(1?/)?{_POWER}([/*. -]{_POWER})*")
_IN_BRACKETS = re.compile(r"(?P<name>.+?)(?P<gap>[\s_]*)(\[(?P<square>[^][]*)\]|\((?P<round>([^()]|\([^()]*\))*)\))")
_AT_TIME = " @ t="  # COMSOL ends each title so
_NUMBERED = re.compile(r"\[?(?P<number>\d{1,6})\]?[:=](?P<title>\D.*)")  # "1:x" and "[1]=time", for gnuplot's users
_AFTER_NAME = re.compile(r"(?i)([xyzuvw]|t|time)[ _/](?:- )?(mm|cm|m|px|pixel|m/s|s|ms|sec)")  # "X mm" and "t/s"

# How programs name the components of a vector or tensor, and the orders in which those go together.
_COMPONENTS = (
    re.compile(r"(?P<name>.+?)\s*[:_]\s*(?P<part>\d|[xyzXYZ]{1,2})"),  # ParaView, SU2, OpenFOAM
    re.compile(r"(?P<name>.+?)(?:[-.]|\((?=.\)))(?P<part>[xyzXYZ]|\d(?=\)))\)?"),  # U.x, velocity-x and U(0)
    re.compile(r"(?P<name>.+?)\[(?P<part>\d|[ijkxyzIJKXYZ])\]"),  # STAR-CCM+
    re.compile(r"(?P<part>[xyzXYZ])[- ](?P<name>.{2,})"),  # Fluent
    re.compile(r"(?P<name>.{2,}) (?P<part>[\duvwxyzUVWXYZ])"),  # DaVis, CFX
    re.compile(r"(?P<name>Coordinate|Velocity|Momentum|[UV])(?P<part>[xyzXYZ])"),  # CGNS, and Ux
)
_SYMMETRIC_TENSOR = ("xx", "xy", "xz", "yy", "yz", "zz")
PARTS_BY_COUNT = {
    2: ("x", "y"),
    3: ("x", "y", "z"),
    6: _SYMMETRIC_TENSOR,
    9: tuple(a + b for a in "xyz" for b in "xyz"),
}
_ORDERS = (*PARTS_BY_COUNT.values(), *map(tuple, ("ij", "ijk", "uv", "uvw", "01", "012", "012345", "012345678")))

# The names below are compared in lower case, without blanks and punctuation.
_POSITIONS = {"points", "coordinate", "coordinates", "coord", "coords", "position", "centroid", "cellcenters"}
_ON_THE_GLOBE = {"lon": 0, "longitude": 0, "lat": 1, "latitude": 1}
_ALONG_A_LINE = {"distance", "arclength"}
_TIMES = re.compile(r"(flow|cur|solution|date|elapsed|relative)time|date|.*physicaltime.*|seconds|zeit|temps|tiempo")
# Names such as x/D, xc, PosX and x*, in which the letter is the direction. Alone, one may as well be a field.
_PLACE = r"pos(ition)?|loc(ation)?|coord(inate)?s?|cent(er|re|roid)"
_LIKE_A_COORDINATE = re.compile(rf"(?i)(({_PLACE})[ _.-]?)?(?P<axis>[xyz])([ _.-]?({_PLACE}|[cdhlr*+]))?")
_STEPS = {"timestep", "step", "timeiter", "iteration", "iter", "frame", "snapshot"}
# Beside the fields, ParaView's plot over time has N points, and statistics of their places, numbers and magnitudes.
_OF_A_SELECTION = re.compile(r"N|(avg|min|max|med|q1|q3|std|sum)\(([XYZ]|vtk.*|.* \(Magnitude\))\)")
_IDENTITIES = re.compile(r"id|globalindex|(point|node|cell|element|vertex|probe)(id|number|no|index)?")
_COUNTERS = re.compile(
    r"|index|idx|row|no|nr|sample|unnamed\d+|(inner|outer)iter|(process|block|zone|part)(id|number|index)|celltype|vtk.*"
    r"|structuredcoordinates\d|pointsmagnitude|deltatime|flags?|mask|isvalid|isnan|vectortype|chc"
    r"|year|month|day|hour|minute|.*monitoriteration"
)


@dataclass(frozen=True)
class Column:
    """A column of a table, with the name by which the user asks for it.

    `role` is "field", "coordinate", "time", "step" (the number of a time step), "identity" (the number of a point), or
    "other" for what describes the rest. `axis` names a coordinate in the result.
    """

    name: str
    units: str = ""
    role: str = "field"
    axis: str = ""
    is_text: bool = False


@dataclass(frozen=True)
class Columns:
    """The columns of a table, and its vectors with the names of their components."""

    each: tuple[Column, ...]
    vectors: dict[str, tuple[str, ...]]

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.each}

    @cached_property
    def positions(self) -> dict[str, int]:
        return {column.name: position for position, column in enumerate(self.each)}

    @cached_property
    def numeric(self) -> list[str]:
        return [column.name for column in self.each if not column.is_text]

    @cached_property
    def fields(self) -> list[str]:
        """The names of the fields, where a vector stands for its components."""
        vector_of = {part: name for name, parts in self.vectors.items() for part in parts}
        return list(dict.fromkeys(vector_of.get(name, name) for name in self.names("field")))

    @cached_property
    def clock(self) -> list[str]:
        """The column that tells the steps apart, if there is one: of times, else of dates, else of steps' numbers."""
        times = sorted(self.names("time"), key=lambda name: self.by_name[name].is_text)
        return [*times, *self.names("step")][:1]

    def names(self, *roles: str) -> list[str]:
        return [column.name for column in self.each if column.role in roles]

    def parts(self, name: str) -> tuple[str, ...]:
        """List the columns of a vector, or the one of any other name. The list is empty if the table lacks it."""
        return self.vectors.get(name) or ((name,) if name in self.by_name and not self.by_name[name].is_text else ())

    def matching(self, pattern: str) -> tuple[str, ...]:
        """List the columns that a name or a pattern asks for."""
        if parts := self.parts(pattern):
            return parts
        names = (name for name in (*self.fields, *self.names("field")) if fnmatchcase(name, pattern))
        return tuple(dict.fromkeys(part for name in names for part in self.parts(name)))

    def with_roles(self, roles: dict[str, str]) -> "Columns":
        return replace(self, each=tuple(replace(c, role=roles[c.name]) if c.name in roles else c for c in self.each))


def plain(name: str) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", name).lower()


def is_unit(text: str) -> bool:
    return _KNOWN_UNIT.fullmatch(text) is not None


def locates(title: str) -> bool:
    """Tell whether a title is that of a coordinate or of time, which marks its line as the header."""
    name = _name_and_units(title)[0]
    return _direction(name) is not None or names_time(name)


def names_time(title: str) -> bool:
    name = _name_and_units(title)[0]
    return is_time(name) or _TIMES.fullmatch(plain(name)) is not None


def has_units(title: str) -> bool:
    return bool(_name_and_units(title)[1])


def tensor_order(names: Sequence[str]) -> dict[str, Coordinate]:
    """Label the components of a symmetric tensor, if these columns are those, so that an export can reorder them."""
    is_tensor = tuple(name[-2:].lower() for name in names) == _SYMMETRIC_TENSOR
    return {"component": Coordinate(("component",), np.array(TENSOR_BY_ROWS))} if is_tensor else {}


@lru_cache(maxsize=16)  # the files of a series have the same titles
def understand(titles: tuple[str, ...], kinds: str, time: str = "", field: str = "") -> Columns:
    """Give each column its name and role.

    `kinds` has a letter for each: n for numbers, d for dates and t for other text. `time` is the name that the user
    gave for the times, and `field` that of a column that is a field although its name suggests otherwise.
    """
    named = _distinct_names(titles)
    columns = []
    for title, (name, units), kind in zip(titles, named, kinds, strict=True):
        given_name = name if title or name == time else ""  # by the file or the user, and not by its position alone
        role = "field" if name == field else _role(given_name, units, kind, time)
        columns.append(Column(name, units, role, is_text=kind != "n"))
    present = {plain(column.name) for column in columns}
    of_paraview = {"N", "Time"} <= set(titles) and any(title.startswith("avg(") for title in titles)
    for i, column in enumerate(columns):
        is_rival = column.role == "time" and column.name != time and time in dict(named)
        # Without the other indices, I is an intensity and k the turbulent kinetic energy.
        is_index = plain(column.name) in ("i", "j", "k") and ({"i", "j"} <= present or (i, column.name) == (0, "i"))
        if is_rival or is_index or (of_paraview and _OF_A_SELECTION.fullmatch(titles[i])):
            columns[i] = replace(column, role="other")
    columns = _with_coordinates(columns)
    return Columns(tuple(columns), _vectors(columns))


def _name_and_units(title: str) -> tuple[str, str]:
    """Split "U [m/s]" and "U (m/s)", but neither "Velocity[i]" nor "max(p)"."""
    name, units = " ".join(title.translate(_FULL_WIDTH).removeprefix("# ").split()), ""
    if match := _AFTER_NAME.fullmatch(name):
        name, units = match.groups()
    elif name.endswith((")", "]")) and (match := _IN_BRACKETS.fullmatch(name)):
        inside = (match["square"] or match["round"] or "").strip()
        in_square = match["square"] is not None and not re.fullmatch(r"[\dijkxyzIJXYZ]", inside)
        if match["gap"] or in_square or (match["round"] and is_unit(inside) and inside != "1"):
            name, units = match["name"], inside
    elif match := re.fullmatch(r"(.+?)\s*\[([^][]*)\](:\d)", name):  # ParaView appends the component
        name, units = match[1] + match[3], match[2]
    return name.replace("/", "_"), "" if units == "-" else units


def _distinct_names(titles: Sequence[str]) -> list[tuple[str, str]]:
    """Name the columns. One without a title is named by its position, and a repeated name gets that too."""
    named: dict[str, str] = {}
    numbered = [_NUMBERED.fullmatch(title) for title in titles]
    if [int(match["number"]) for match in numbered if match] == list(range(1, len(titles) + 1)):
        titles = [match["title"] for match in numbered if match]
    if len({title.partition(_AT_TIME)[2] for title in titles} - {""}) == 1:
        titles = [title.partition(_AT_TIME)[0] for title in titles]
    split = [_name_and_units(title or f"column{position}") for position, title in enumerate(titles, 1)]
    # Brackets that tell columns apart, as in "p (1)" and "p (2)", hold no units.
    units_by_name = defaultdict(set)
    for name, units in split:
        units_by_name[name].add(units)
    labelled = {name for name, found in units_by_name.items() if len(found) > 1 and not all(map(is_unit, found - {""}))}
    for position, (title, (name, units)) in enumerate(zip(titles, split, strict=True), 1):
        if name in labelled and not locates(title):
            name, units = " ".join(title.replace("/", "_").split()), ""
        while name in named:
            name += f" (column {position})"
        named[name] = units
    return list(named.items())


def _role(name: str, units: str, kind: str, time: str) -> str:
    word = plain(name)
    original, is_repeated, _ = name.partition(" (column ")
    if is_repeated and name != time:  # Fluent repeats the coordinates, and a logger may give all its probes one title
        return "field" if _role(original, units, kind, time) == "field" and not _direction(original) else "other"
    named_time = _TIME_UNIT.fullmatch(units) if word == "t" and units not in ("", "1") else names_time(name)
    if kind != "t" and (named_time or kind == "d" or (name and name == time)):
        return "time"
    if kind == "t" or name == "dt" or (_COUNTERS.fullmatch(word) and (word or not name) and name != "NO"):
        return "other"
    is_step = word in _STEPS or name == "it"  # It and I_t are intensities of turbulence
    return "step" if is_step else "identity" if _IDENTITIES.fullmatch(word) else "field"


def _component(name: str) -> tuple[str, str] | None:
    """Split a name into that of a vector and the label of a component, if it looks like one."""
    match = next(filter(None, (pattern.fullmatch(name) for pattern in _COMPONENTS)), None)
    return (match["name"], match["part"].lower()) if match else None


def _direction(name: str) -> tuple[int, int, str] | None:
    """Judge a name as that of a coordinate. Returns its family, its direction from 0 to 2, and its axis.

    A table takes its coordinates from one family, so that Z beside x and y stays a mixture fraction.
    """
    vector, part = _component(name) or ("", "")
    if plain(vector) in _POSITIONS and part in (*"012", *"xyz", *"ijk"):
        direction = "012xyzijk".index(part) % 3
        return -1 if plain(vector) == "points" else 0, direction, "xyz"[direction]
    if name.lower() in _ON_THE_GLOBE:
        return 1, _ON_THE_GLOBE[name.lower()], name.lower()[:3]
    if name.lower() in ("x", "y", "z"):
        return 2 + name.isupper(), "xyz".index(name.lower()), name.lower()
    return (4, 0, "distance") if plain(name) in _ALONG_A_LINE else None


def _alike_coordinates(columns: list[Column]) -> dict[str, tuple[int, int, str]]:
    """Find coordinates whose names differ only in the direction, such as x/D and y/D. One of them must be along x."""
    families: dict[str, dict[str, str]] = defaultdict(dict)
    for column in columns:
        if column.role == "field" and (match := _LIKE_A_COORDINATE.fullmatch(column.name)):
            rest = column.name[: match.start("axis")] + column.name[match.end("axis") :]
            families[rest][match["axis"].lower()] = column.name
    axes = next((axes for axes in families.values() if "x" in axes and len(axes) > 1), {})
    return {name: (0, "xyz".index(axis), axis) for axis, name in axes.items()}


def _with_coordinates(columns: list[Column]) -> list[Column]:
    found = {c.name: place for c in columns if c.role == "field" and (place := _direction(c.name))}
    if not (found := found or _alike_coordinates(columns)):
        return columns
    sizes = Counter(family for family, _, _ in found.values())
    chosen = min(sizes, key=lambda family: (family > 1, -sizes[family] * (family > 1), family))
    axes = {direction: name for name, (family, direction, _) in reversed(found.items()) if family == chosen}
    is_last = [column.name for column in columns if not column.is_text][-1] in axes.values()
    if 1 < len(axes) == sum(column.role == "field" for column in columns) and (is_last or len(axes) == 3):
        del found[axes.pop(max(axes))]  # in a table of x, y and z alone, z is the field

    def placed(column: Column) -> Column:
        if column.name in axes.values():
            return replace(column, role="coordinate", axis=found[column.name][2])
        return replace(column, role="other") if column.name in found and len(column.name) > 1 else column

    return list(map(placed, columns))


def _vectors(columns: Sequence[Column]) -> dict[str, tuple[str, ...]]:
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for column in columns:
        if column.role == "field" and (split := _component(column.name)):
            found[split[0]][split[1]] = column.name
    taken = {column.name for column in columns}
    return {
        name: tuple(parts[label] for label in order)
        for name, parts in found.items()
        for order in _ORDERS
        if set(order) == parts.keys() and name not in taken and f"{name}_{len(order)}" not in taken
    }
