"""A table with a row for each time, such as a solver's probes, forces or monitors."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...errors import FileError
from ...model import boxes, limits
from ...model.boxes import Box
from ...model.fields import Coordinate, Geometry
from ..array import ArrayStore
from ..container import Container
from ..store import OpenFiles, Store
from ..variable import Variable
from . import cells, programs
from .columns import ALL_COLUMNS, Columns, plain, tensor_order
from .encoding import BLOCK_CHARACTERS, open_text, read_line, skip_lines
from .header import Header
from .rows import RowParser, Values
from .series import PARSER_BYTES
from .times import times_of_dates

_NARROW = 8  # columns; such a table takes little more memory than its times, which every rank holds anyway
_CHUNK_CHARACTERS = 2 * BLOCK_CHARACTERS  # that are parsed at a time, by one rank
_NOT_FOUND = -1e300  # what OpenFOAM writes for a probe outside the mesh


def is_history(header: Header) -> bool:
    """Tell from a table's first rows whether each is another time, and not another point."""
    columns, clock = header.columns, header.columns.clock
    if header.dialect is None or not clock or not (columns.names("field") or columns.names("coordinate")):
        return False
    if _iterates(columns):
        return True
    times = list(zip(*map(header.first_cells, header.clock_columns()), strict=True))
    places = set(zip(*map(header.first_cells, columns.names("coordinate", "identity")), strict=True))
    if not places:
        return len(times) == 1 or len(set(times)) > 1
    # A trajectory has x, y and z too, but no time twice.
    return len(set(times)) == len(times) > 1 and (len(places) > 1 or not columns.names("field"))


def _iterates(columns: Columns) -> bool:
    """Tell whether a table has a row for each iteration within a time step, as SU2's history does."""
    return "inneriter" in map(plain, columns.names("other"))


@dataclass(frozen=True)
class _Chunk:
    """Where some rows begin, as the file's `tell` and as a line's number, and how many lines they take."""

    position: int
    first_line: int
    lines: int


class _Rows:
    """The times of a table, and its fields as a matrix in chunks of `length` rows.

    A small table is parsed at once and kept. Of a large one only the times are, and a chunk is parsed when it is read.
    `of_steps` has the row of each time.
    """

    def __init__(self, path: str, header: Header, names: list[str], small: bool) -> None:
        assert header.dialect
        clock = header.clock_columns()
        self.path, self.of_probes = path, header.probes is not None
        self.parser = parser = RowParser(path, header.dialect, header.columns, [*clock, *names])
        self.positions = {name: position for position, name in enumerate(parser.names)}
        self.chunks: list[_Chunk] = []
        self._latest: tuple[int, np.ndarray] = (-1, np.empty(0))
        if small or len(names) <= _NARROW:
            rows, last_line = parser.parse_file(may_be_growing=True)
            times, self._latest = parser.by_name(rows), (0, self._marked(rows.numbers))
            self.length = max(len(rows.numbers), 1)
        else:
            self.length = max(_CHUNK_CHARACTERS // sum(len(cell) + 1 for cell in header.sample[-1]), 1)
            times, last_line = self._find_chunks(clock)
        self.times = times[clock[0]] + " " + times[clock[1]] if len(clock) > 1 else times[clock[0]]
        self.of_steps = np.arange(len(self.times))
        if _iterates(header.columns) and (ends_step := self.times[1:] != self.times[:-1]).any():
            self.of_steps = np.flatnonzero(np.append(ends_step, True))  # a step's last iteration is its result
            self.times = self.times[self.of_steps]
        self.unfinished = parser.is_unfinished(last_line)

    def _find_chunks(self, clock: list[str]) -> tuple[Values, str]:
        """Note where the chunks begin. Returns the times, and the last line."""
        dialect, positions = self.parser.dialect, {name: self.parser.columns.positions[name] for name in clock}
        texts: dict[str, list[str]] = {name: [] for name in clock}
        numbers, line, column = [], "", max(positions.values())
        with open_text(self.path) as file:
            skip_lines(file, self.path, dialect.skip)
            position, first = file.tell(), (number := dialect.skip) + 1
            while following := read_line(file, self.path):
                line, number = following, number + 1
                start = line.split(dialect.delimiter, column + 1)[: column + 1]
                is_plain = len(start) > column and all(cells.is_number(cell.strip()) for cell in start)
                if (row := start if is_plain else dialect.row(line)) and not self.parser.is_unfinished(line):
                    for name, at in positions.items():
                        texts[name].append(row[at].strip() if at < len(row) else "")
                    numbers.append(number)
                    if len(numbers) % self.length == 0:
                        self.chunks.append(_Chunk(position, first, number + 1 - first))
                        position, first = file.tell(), number + 1
        if len(numbers) % self.length:
            self.chunks.append(_Chunk(position, first, numbers[-1] + 1 - first))
        return self.parser.convert(texts, numbers), line

    def _marked(self, matrix: np.ndarray) -> np.ndarray:
        if self.of_probes:
            matrix[matrix <= _NOT_FOUND] = np.nan
        return matrix

    def chunk(self, number: int, files: OpenFiles) -> np.ndarray:
        latest = self._latest
        if latest[0] != number:
            chunk, file = self.chunks[number], files.get(self.path, lambda: open_text(self.path))
            if file.tell() != chunk.position:
                file.seek(chunk.position)
            text = skip_lines(file, self.path, chunk.lines)
            latest = self._latest = number, self._marked(self.parser.parse(text, chunk.first_line).numbers)
        return latest[1]


class _Store(Store):
    """The field whose grid has these `columns` of the matrix."""

    description = "text, a row a step"

    def __init__(self, rows: _Rows, columns: np.ndarray) -> None:
        self.rows, self.columns = rows, columns
        self.decodes_all_fields = bool(rows.chunks)
        self.chunks = (rows.length, *columns.shape) if rows.chunks else None
        self.overhead_bytes = 8 * rows.length * len(rows.positions) + PARSER_BYTES * bool(rows.chunks)

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        columns = self.columns[boxes.slices(box[1:])]
        chunks, rows = np.divmod(self.rows.of_steps[boxes.slices(box[:1])], self.rows.length)
        for start, stop in pairwise([*np.flatnonzero(np.diff(chunks, prepend=-1)), len(chunks)]):
            out[start:stop] = self.rows.chunk(chunks[start], files)[rows[start:stop]][:, columns]


class History(Container):
    """Each column is a field of one point. Without a choice, all of them together are the field."""

    format = "text table"
    fixed_mesh = True

    def __init__(self, path: str, header: Header, fields: tuple[str, ...], small: bool) -> None:
        self.path, self._probes, self._small = path, header.probes, small
        self._header = replace(header, columns=_as_history(header.columns))
        self._columns = self._header.columns
        self._clock = self._columns.clock[0]
        self._names = self._columns.names("field")
        self._all = ALL_COLUMNS if self._probes is None else programs.probed_field(path)
        if self._probes is not None and len(self._names) % len(self._probes):
            raise FileError(
                f"Cannot read {path}: it lists {len(self._probes)} probes, but has {len(self._names)} columns."
            )
        self.sole_array = "" if fields else self.members("")[0]

    @cached_property
    def _rows(self) -> _Rows:
        rows = _Rows(self.path, self._header, self._names, self._small)
        limits.SNAPSHOTS.check(len(rows.times), self.path)
        if rows.unfinished:
            self.notices = [
                f"The last line of {self.path} is unfinished, and is left out. The solver may still be writing it."
            ]
        return rows

    def members(self, group: str) -> list[str]:
        separate = self._columns.fields if self._probes is None else []
        return [] if group else list(dict.fromkeys([*[self._all] * (len(separate) != 1), *separate]))

    def variable(self, name: str) -> Variable | None:
        columns = self._columns
        if name == self._clock:
            times, units = self._rows.times, columns.by_name[name].units
            if columns.by_name[name].is_text:
                times, units = times_of_dates(times.tolist(), self.path)
            return Variable(self.path, name, times.shape, times.dtype, ArrayStore(times), ("time",), units)
        is_all = name == self._all and (self._probes is not None or not columns.parts(name))
        names = (
            self._names
            if is_all
            else [part for part in columns.matching(name) if columns.by_name[part].role == "field"]
        )
        if not names:
            return None
        grid = np.array([self._rows.positions[part] for part in names])
        dims: tuple[str, ...] = ("column",)
        if is_all and self._probes is not None:
            grid = grid.reshape(len(self._probes), -1) if len(grid) > len(self._probes) else grid
            dims = ("point", "component")[: grid.ndim]
        elif name in columns.vectors:
            grid, dims = grid[None], ("point", "component")
        all_units = {columns.by_name[part].units for part in names}
        return Variable(
            self.path,
            name,
            (len(self._rows.times), *grid.shape),
            np.dtype(float),
            _Store(self._rows, grid),
            ("time", *dims),
            all_units.pop() if len(all_units) == 1 else "",
            time=self._clock,
            time_axis=0,
        )

    def geometry(self, variable: Variable) -> Geometry:
        if self._probes is None or variable.name != self._all:
            return Geometry(tensor_order(self._columns.parts(variable.name)))
        positions = {axis: Coordinate(("point",), self._probes[:, i]) for i, axis in enumerate("xyz")}
        return Geometry(positions | tensor_order(self._names[: len(self._names) // len(self._probes)]))


def _as_history(columns: Columns) -> Columns:
    """In a row for each time, x, y and z are quantities like any other."""
    return columns.with_roles(dict.fromkeys(columns.names("coordinate"), "field"))
