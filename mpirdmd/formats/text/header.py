"""What a table's first lines tell of it: how its rows are written, what its columns are, and its time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import FileError
from . import cells, programs, tecplot
from .columns import Columns, has_units, is_unit, locates, names_time, understand
from .dialect import Dialect, Head, column_count, find_dialect, read_head
from .encoding import line_error, open_text
from .times import stated_time, time_of_date, without_time
from .titles import find_titles

_WITH_UNIT = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?\s*(\S+)")
_NUMBER = re.compile(r"[-+]?\d[-+.\deE]*")
_LONGER_NUMBERS = 100  # characters by which a line may be longer than the same line of another file


@dataclass(frozen=True)
class Header:
    """What a file's first lines tell.

    Attributes
    ----------
    dialect : Dialect or None
        How the rows are written, or None for Tecplot's zones.
    has_titles : bool
        Whether the columns have names of their own.
    time : (float, str) or None
        The time that a comment or a zone states, with its unit.
    sample : list of list of str
        The cells of the first rows.
    probes : ndarray or None
        The positions of OpenFOAM's probes.
    preamble : list of str
        The lines before the rows.
    variables : list of str
        The titles as Tecplot's header lists them.
    """

    columns: Columns
    dialect: Dialect | None
    has_titles: bool = True
    time: tuple[float, str] | None = None
    sample: Sequence[list[str]] = ()
    probes: np.ndarray | None = field(default=None, compare=False)
    preamble: Sequence[str] = ()
    variables: Sequence[str] = ()

    def first_time(self, path: str) -> tuple[float, str] | None:
        """Find the time of a file with one step: in its first row, or else in the lines above."""
        if not self.sample or not self.columns.names("time"):
            return self.time
        column = self.columns.by_name[self.columns.clock[0]]
        cell = self.first_cells(column.name)[0]
        if column.is_text:
            return time_of_date(cell) or self.time
        if not cells.is_number(cell):
            raise FileError(f"Cannot read {path}: its first row has {cell[:40]!r} as its '{column.name}'.")
        marks = (cells.decimal_mark(other) for row in self.sample for other in row)
        return cells.number(cell, next(filter(None, marks), "," if "," in cell else ".")), column.units

    def clock_columns(self) -> list[str]:
        """Name the column that tells the steps apart. Loggers write two, with the date and the time of day."""
        texts = [name for name in self.columns.names("time") if self.columns.by_name[name].is_text]
        of_day = [name for name in texts if all(map(cells.is_time_of_day, self.first_cells(name)))]
        dates = [name for name in texts if name not in of_day]
        return [dates[0], of_day[0]] if dates and of_day and self.columns.clock[0] in texts else self.columns.clock

    def rising_index(self) -> str:
        """Name a first column without a title, as pandas writes its index, if it may hold the times of the rows."""
        first = self.columns.each[0]
        if self.columns.clock or (first.name, first.role) != ("column1", "other"):
            return ""
        texts = self.first_cells(first.name)
        if not all(map(cells.is_number, texts)) or all(map(str.isdecimal, texts)):
            return ""
        return first.name if (np.diff(list(map(cells.number, texts))) > 0).all() else ""

    def first_cells(self, name: str) -> list[str]:
        return [row[self.columns.positions[name]] for row in self.sample]


def read_header(path: str, time: str = "") -> Header:
    """Read a table's first lines. `time` is the name that the user gave for its times."""
    head = read_head(path)
    if not head.is_tecplot:
        return _header_of_rows(path, head, time)
    titles, stated = tecplot.read_header(path)
    kinds = "n" * len(titles)
    columns = understand(tuple(titles), kinds, time)
    if head.rows and columns.clock and not columns.names("coordinate"):  # it has a row for each time
        return _header_of_rows(path, head, time, titles)
    # A zone states its own time, so t beside the coordinates is a temperature.
    columns = understand(tuple(titles), kinds, time, field="" if time == "t" else "t")
    return Header(columns, None, time=stated, preamble=head.lines[: min(head.rows, default=None)], variables=titles)


def _header_of_rows(path: str, head: Head, time: str, titles: Sequence[str] | None = None) -> Header:
    """Make the header of a table that has a line for each row, and find its `titles` unless they are known."""
    lines, dialect = head.lines, find_dialect(path, head)
    sample = dialect.rows(lines)
    count = column_count(sample)
    above = [line for line in lines[: dialect.skip] if line.strip()]
    titles = titles or programs.titles_by_program(path, above, lines[dialect.skip], count)
    if not titles:
        titles, dialect = find_titles(path, lines, dialect, sample, count)
    titles = titles or programs.titles_by_file_name(path, count)
    names = tuple(titles or (f"column{i + 1}" for i in range(count)))

    dialect = replace(dialect, width=max(dialect.width, len(names)))
    sample = [row for row in dialect.rows(lines) if len(row) >= len(names)]
    if not sample:
        raise line_error(path, dialect.skip + 1, f"no row has the {len(names)} cells that the header names.")
    kinds = "".join(_kind([row[i] for row in sample], name if titles else "") for i, name in enumerate(names))
    columns, probes = understand(names, kinds, time), programs.probe_positions(above)
    header = Header(columns, dialect, bool(titles), _first_stated(above), sample, probes, lines[: dialect.skip])
    if time != "t" and _has_temperature(header):
        return replace(header, columns=understand(names, kinds, time, field="t"))
    return header


def header_like(path: str, known: Header) -> Header | None:
    """Take another file's header for this one, which saves working it out. Returns None unless it surely fits.

    The file must begin with the same lines, apart from a time that they state, and then a row of the same width.
    Lines that have no titles among them may differ in any number, and so may Tecplot's, whose titles are compared.
    """
    if known.probes is not None:
        return None
    masked = without_time if known.dialect and known.has_titles else _without_numbers
    with open_text(path) as file:
        lines = [file.readline(len(line) + _LONGER_NUMBERS) for line in known.preamble]
        if any(a != b and masked(a) != masked(b) for a, b in zip(lines, known.preamble, strict=True)):
            return None
        if not known.dialect:
            titles, time = tecplot.titles_and_time("".join(lines))
            is_alike = titles == known.variables and tecplot.is_row(file.readline(_LONGER_NUMBERS))
            return replace(known, time=time) if is_alike else None
        row = known.dialect.row(file.readline(_LONGER_NUMBERS * known.dialect.width))
    # Below the same titles may come a row of units, and without them the first line may be titles.
    if not row or len(row) != known.dialect.width or not (any if lines else all)(map(cells.is_value, row)):
        return None
    return replace(known, time=known.time if lines == known.preamble else _first_stated(lines), sample=[row])


def without_first_row(path: str, header: Header) -> Header:
    """Count the first row among the lines before the rows."""
    assert header.dialect
    lines, dialect = read_head(path).lines, header.dialect
    second = [i for i in range(dialect.skip, len(lines)) if dialect.row(lines[i])][1]
    return replace(header, dialect=replace(dialect, skip=second), sample=header.sample[1:], preamble=lines[:second])


def _without_numbers(line: str) -> str:
    return _NUMBER.sub("0", line)


def _first_stated(lines: Sequence[str]) -> tuple[float, str] | None:
    return next(filter(None, map(stated_time, lines)), None)


def _kind(column: Sequence[str], title: str) -> str:
    """Judge a column's first cells: n for numbers, d for dates, t for other text."""
    if any(map(cells.is_number, column)):
        return "n"
    present = [cell for cell in column if not cells.is_missing(cell)]
    if not present:
        return "n" if title or any(column) else "t"
    if any(map(cells.is_date, present)):
        return "d"
    # Other text is left out. What should have been numbers or dates is parsed all the same, and so gets its error.
    if any((match := _WITH_UNIT.fullmatch(cell)) and is_unit(match[1]) for cell in present) or has_units(title):
        return "n"
    return "d" if names_time(title) else "n" if locates(title) else "t"


def _has_temperature(header: Header) -> bool:
    """Tell whether a column t is a field: it follows a coordinate, and differs from point to point."""
    columns, axes = header.columns, header.columns.names("coordinate")
    if "t" not in columns.names("time") or not axes or columns.positions["t"] < columns.positions[axes[0]]:
        return False
    others = [name for name in columns.by_name if name in axes or name.lower() in ("y", "z")]
    places = set(zip(*map(header.first_cells, others), strict=True))
    return len(places) == len(header.sample) and len(set(header.first_cells("t"))) > 1
