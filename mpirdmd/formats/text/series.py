"""A series of tables whose rows are points, and how each of its files comes to be parsed only once.

The first file decides the shape of the fields, so one rank parses it when the series is opened, and all ranks keep it.
Any other file is parsed when its values are first read. That gives all the wanted fields, and they stay until the next.
"""

import math
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ...errors import FileError, InputError
from ...model import boxes, limits
from ...model.boxes import Box
from ...model.fields import Coordinate
from ..store import OpenFiles, Store, read_errors
from .columns import understand
from .encoding import BLOCK_CHARACTERS, unended_line
from .header import Header, without_first_row
from .points import Layout, Points, find_grid, layout_of
from .programs import is_sampled_set
from .rows import RowParser, Values
from .steps import Step, read_steps

PARSER_BYTES = 16 * BLOCK_CHARACTERS  # a block as bytes, as text, as lines, and perhaps as cells
_PIV_COLUMNS = range(4, 7)  # x, y, u, v and up to two flags
_MATCHING_BYTES = 96  # for each row, to sort it or to find its nearest neighbour

_open_series: "WeakValueDictionary[str, Series]" = WeakValueDictionary()


@dataclass(frozen=True)
class FirstFile:
    """A series' first file, parsed, with the layout of its "point"s and any "cell"s."""

    header: Header
    steps: list[Step]
    ended: bool
    layouts: dict[str, Layout]

    @staticmethod
    def parse(path: str, header: Header) -> "FirstFile":
        steps, ended = read_steps(path, header, header.columns.numeric)
        limits.SNAPSHOTS.check(len(steps), path)
        if _begins_with_sizes(header, steps[0]):
            return FirstFile.parse(path, without_first_row(path, header))
        if not header.has_titles and len(steps) == 1 and (titled := _with_grid_titles(path, header, steps[0])):
            header, steps[0] = titled
        layouts = {location: layout_of(points, location) for location, points in steps[0].places.items()}
        return FirstFile(replace(header, sample=()), steps, ended, layouts)


def _begins_with_sizes(header: Header, step: Step) -> bool:
    """Tell whether the first row of a table without titles gives the sizes of the grid that the other rows fill."""
    if header.has_titles or len(header.sample) < 2:
        return False
    first, second = header.sample[:2]
    sizes = list(takewhile(str.isdecimal, first))  # the time may follow them
    if len(sizes) < min(len(first), 2) or all(map(str.isdecimal, second[: len(sizes)])):
        return False
    return math.prod(map(int, sizes)) == step.places["point"].count - 1


def _with_grid_titles(path: str, header: Header, step: Step) -> tuple[Header, Step] | None:
    """Call the first columns of a table without titles x, y and perhaps z, if they form a grid."""
    names = header.columns.numeric
    for axes in ("xy", "xyz") if len(names) == len(header.columns.each) else ():
        coordinates = {a: Coordinate(("point",), step.values[name]) for a, name in zip(axes, names, strict=False)}
        points = Points(step.places["point"].count, coordinates)
        if len(names) > len(axes) and (grid := find_grid(points)) and len(grid.shape) > 1:
            is_piv = axes == "xy" and len(names) in _PIV_COLUMNS and not is_sampled_set(path)
            known = axes + "uv" * is_piv
            titles = (*known, *names[len(known) :])
            values = {title: step.values[name] for title, name in zip(titles, names, strict=True)}
            titled = replace(header, columns=understand(titles, "n" * len(titles)))
            return titled, replace(step, values=values, places={"point": points})
    return None


class Series:
    """What the files of a series share. There is one for each `key` in a process, so it is sent between ranks by that.

    `path` and `header` are those of the first file, and `fields` are the names or patterns that the user asked for.
    """

    def __init__(self, key: str, path: str, header: Header, fields: tuple[str, ...]) -> None:
        self.key, self.path, self.header, self.fields = key, path, header, fields
        self.first: FirstFile | None = None
        self.notices: dict[str, str] = {}  # the first of each kind
        self._latest: tuple[str, list[Step], list[Values]] = ("", [], [])
        _open_series[key] = self

    @staticmethod
    def of(key: str, path: str, first: FirstFile, fields: tuple[str, ...]) -> "Series":
        series = Series(key, path, first.header, fields)
        series.first = first
        return series

    def __reduce__(self) -> tuple[Any, ...]:
        return _series_of_key, (self.key, self.path, self.header, self.fields)

    def first_file(self) -> FirstFile:
        """Return the first file. A process that was sent the series from outside the job has to parse it."""
        if self.first is None:
            with read_errors(self.path):
                self.first = FirstFile.parse(self.path, self.header)
        return self.first

    def wanted(self, header: Header) -> list[str]:
        columns = header.columns
        asked = [name for pattern in self.fields for name in columns.matching(pattern)]
        return list(dict.fromkeys(asked)) or columns.names("field")

    def read(self, path: str, header: Header, names: tuple[str, ...]) -> tuple[list[Step], list[Values]]:
        """Return a file's steps, and for each at least the named columns, with their rows in the layout's order.

        Weights are read from the first file while another thread reads the snapshots, so that leaves `_latest` alone.
        """
        first = self.first_file()
        if path == self.path:
            return first.steps, self._all_in_order(first.steps, list(names), path)
        latest_path, steps, values = self._latest
        if latest_path != path or not values[0].keys() >= set(names):
            self._latest = _, steps, values = "", [], []  # this frees their memory
            wanted = list(dict.fromkeys([*names, *self.wanted(header)]))
            leading = _leading_column(first.header, header)
            steps, ended = read_steps(path, header, [*wanted, *leading])
            for name in leading:
                self._check_order(steps[0].values[name], name, path, is_wanted=name in wanted)
            if first.ended and not ended:
                cause = f"The last line of {path} has no end, unlike that of {self.path}."
                self.notices.setdefault("cut", f"{cause} Its last number may be cut short.")
            values = self._all_in_order(steps, wanted, path)
            self._latest = path, steps, values
        return steps, values

    def _check_order(self, column: np.ndarray, name: str, path: str, is_wanted: bool) -> None:
        """Look for a sign that rows which nothing identifies have changed places: the same values in another order."""
        before = self.first_file().steps[0].values[name]
        if np.array_equal(column, before, equal_nan=True) or not np.array_equal(np.sort(column), np.sort(before)):
            return
        message = (
            f"The rows of {path} seem to be in another order than those of {self.path}, since the column '{name}' has "
            "the same values in other rows. To have them matched, call the coordinates x, y and z, or the points' "
            "numbers id."
        )
        if not is_wanted:  # a field may do that too, as a wave that travels a whole number of points in each step
            raise InputError(message)
        self.notices.setdefault("order", f"{message} They are taken in the stored order.")

    def check_end(self, path: str, header: Header) -> None:
        """Refuse a file that ends within a row. The catalog can then leave it out, if a solver is still writing it."""
        line = unended_line(path) if header.dialect else ""
        if line and header.dialect and RowParser(path, header.dialect, header.columns, ()).is_unfinished(line):
            self.read(path, header, ())  # its error names the line

    def _all_in_order(self, steps: list[Step], names: list[str], path: str) -> list[Values]:
        if len(steps) == 1:
            return [self._in_order(steps[0], names, path, self.path)]
        labels = [f"the time {step.time[0]:g}" if step.time else f"step {i + 1}" for i, step in enumerate(steps)]
        pairs = zip(steps, labels, strict=True)
        return [self._in_order(step, names, f"{path} at {label}", "the first step") for step, label in pairs]

    def _in_order(self, step: Step, names: list[str], here: str, there: str) -> Values:
        """Put a step's rows in the layout's order. `here` and `there` name it and the first step, for messages."""
        first = self.first_file()
        ordered: Values = {}
        for location in {step.location(name) for name in names}:
            if location not in first.layouts:
                raise FileError(f"{here} has values in cells, but {there} has none.")
            own = {name: step.values[name] for name in names if step.location(name) == location}
            rows, moved = first.layouts[location].rows_of(step.places[location], list(own.values()), here, there)
            ordered |= {name: column if rows is None else column[rows] for name, column in own.items()}
            if moved:
                self.notices.setdefault(
                    "moved",
                    f"The coordinates of {here} differ from those of {there}. DMD follows each point through time as "
                    "it moves, so the result is wrong unless those correspond.",
                )
        return ordered

    def held_bytes(self, header: Header) -> int:
        """The memory of the first file, and of another while it is parsed and put in order."""
        first = self.first_file()
        rows = sum(points.count for step in first.steps for points in step.places.values())
        parsed = len(self.wanted(header)) + len(header.columns.names("coordinate", "identity", "time"))
        if header.dialect is None:  # all of a zone's numbers are parsed, and so are its elements
            parsed = len(header.columns.each) + 8 * any(points.mesh for points in first.steps[0].places.values())
        return PARSER_BYTES + rows * (8 * (len(first.header.columns.numeric) + 2 * parsed) + _MATCHING_BYTES)


def _leading_column(first: Header, header: Header) -> list[str]:
    """Name the first of several columns, if none is known to identify the rows. It may, under an unknown name."""
    columns = header.columns
    if columns.names("coordinate", "identity") or len(columns.numeric) < 2:
        return []
    candidates = [name for name in columns.numeric if columns.by_name[name].role in ("field", "other")]
    return [name for name in candidates[:1] if name in first.columns.numeric]


def _series_of_key(key: str, path: str, header: Header, fields: tuple[str, ...]) -> Series:
    return _open_series.get(key) or Series(key, path, header, fields)


def stacked(columns: Values, names: tuple[str, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Give some columns a field's shape, in which they are the last axis if there are several."""
    return (columns[names[0]] if len(names) == 1 else np.stack([columns[n] for n in names], axis=1)).reshape(shape)


class StepStore(Store):
    """Some columns of a file with one step."""

    description = "text, a file a step"
    decodes_all_fields = reads_in_place = True

    def __init__(
        self, series: Series, path: str, header: Header, names: tuple[str, ...], shape: tuple[int, ...], held_bytes: int
    ) -> None:
        self.series, self.path, self.header, self.names = series, path, header, names
        self.chunks: tuple[int, ...] = shape
        self.overhead_bytes = held_bytes

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        _, values = self.series.read(self.path, self.header, self.names)
        if len(values) > 1:
            raise FileError(f"{self.path} has {len(values)} time steps, but {self.series.path} has one.")
        out[...] = stacked(values[0], self.names, self.chunks)[boxes.slices(box)]

    def notices(self) -> list[str]:
        return list(self.series.notices.values())
