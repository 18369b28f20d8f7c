"""Work out from a file's first lines how its rows are written, and where they begin."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...errors import FileError
from ..unread import known_kind
from . import cells, tecplot
from .encoding import line_error, open_text, read_line

# So many rows alike show how a table is written, or fewer if they have so many characters in all.
_SAMPLE_ROWS, _FEWEST_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 10, 3, 20_000
_MOST_TITLE_LINES = 500  # before the first row, without comments and blank lines
_MOST_HEAD_CHARACTERS = 1 << 26  # with comments, of which OpenFOAM writes one for each probe
_LEAST_SHARE = 1 / 3  # of values among the cells of a row, which may have columns of text too
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_COMPLEX_ROW = re.compile(r"[-+.,;\deE\s(\"]*\d ?[-+] ?[\d.]+(?:[eE][-+]?\d+)?[ij](?:[\s,;)\"]|$)")
_ONE_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Dialect:
    """How a table's rows are written.

    `skip` lines come before them. A `delimiter` of None stands for any blanks. The first rows have `width` cells, blank
    ones at the end included. `brackets` tells that vectors are in round brackets, as OpenFOAM writes them.
    """

    skip: int
    delimiter: str | None
    width: int
    brackets: bool = False

    def split(self, line: str) -> list[str]:
        return cells.split(line.translate(cells.NO_BRACKETS) if self.brackets else line, self.delimiter)

    def row(self, line: str) -> list[str] | None:
        """Split a line, or return None for a blank line, a comment, or words such as a repeated header."""
        if cells.is_comment(line) or not any(row := self.split(line)):
            return None
        has_value = any(cells.is_number(cell) or cells.is_date(cell) for cell in row)
        return row if has_value or self.width == 1 or all(map(cells.is_missing, row)) else None

    def rows(self, lines: Sequence[str]) -> list[list[str]]:
        """Split the rows among a file's first lines."""
        return [row for line in lines[self.skip :] if (row := self.row(line))]


class _Row(NamedTuple):
    """A line that could be a row, split in the way that gives the largest `share` of values among its cells."""

    share: float
    delimiter: str | None
    brackets: bool
    cells: list[str]

    @property
    def form(self) -> tuple[str | None, int]:
        return self.delimiter, len(self.cells)

    @property
    def is_sure(self) -> bool:
        """Whether most cells are values. In a setting such as "Re,100" only half are."""
        return self.share > 1 / 2


class Head(NamedTuple):
    """A file's first `lines`, and by their positions those that could be `rows`."""

    lines: list[str]
    rows: dict[int, _Row]
    is_tecplot: bool


def read_head(path: str) -> Head:
    """Read lines until enough rows are alike."""
    lines: list[str] = []
    rows: dict[int, _Row] = {}
    alike: list[int] = []  # the lengths of the latest rows
    is_tecplot, filled, characters, previous = False, 0, 0, None
    with open_text(path) as file:
        while filled < _MOST_TITLE_LINES and characters < _MOST_HEAD_CHARACTERS and (line := read_line(file, path)):
            lines.append(line.lstrip("\ufeff"))
            characters += len(line) + _SAMPLE_ROWS  # so that there is an end to blank lines too
            if line.isspace() or cells.is_comment(line):
                continue
            filled += 1
            if ("j" in line or "i" in line) and _COMPLEX_ROW.match(line):
                cause = "it has complex numbers, which are not read from text. Save the array as .npy or as a MAT-file."
                raise line_error(path, len(lines), cause)
            if not (row := _as_row(lines[-1])):
                is_tecplot = is_tecplot or (not rows and tecplot.is_header(line))
                continue
            rows[len(lines) - 1] = row
            form = row.form if row.is_sure else None
            alike, previous = [*alike, len(line)] if form and form == previous else [len(line)], form
            if len(alike) >= (_FEWEST_SAMPLE_ROWS if sum(alike) > _SAMPLE_CHARACTERS else _SAMPLE_ROWS):
                break
    return Head(lines, rows, is_tecplot)


def share_of_values(row: Sequence[str]) -> float:
    """Find the share of numbers and dates among the cells, without those that mark a missing value."""
    if row and all(map(_PLAIN_NUMBER.fullmatch, row)):  # as nearly always, and much quicker to find
        return 1.0
    values = sum(map(cells.is_value, row))
    if values in (0, len(row)):
        return 1.0 if values or (any(row) and all(cell.lower() in ("nan", "") for cell in row)) else 0.0
    return values / (values + sum(map(_is_word, row)))


def _as_row(line: str) -> _Row | None:
    """Try each delimiter that a line has, then blanks, and then blanks without brackets."""
    best = None
    ways = [(delimiter, False) for delimiter in ";|\t," if delimiter in line]
    if (",", False) in ways and len(words := line.split()) > 1 and all(cells.is_number(w) for w in words if "," in w):
        ways.pop()  # they are decimal commas
    for delimiter, brackets in [*ways, (None, False), *[(None, True)] * ("(" in line)]:
        row = Dialect(0, delimiter, 0, brackets).split(line)
        share = share_of_values(row)
        if share >= _LEAST_SHARE and (best is None or share > best.share):
            best = _Row(share, delimiter, brackets, row)
            if share == 1 or delimiter in (";", "|"):  # these two have no other meaning among numbers
                break
    return best


def find_dialect(path: str, head: Head) -> Dialect:
    """Take the form of the last rows that were read, and go back to the first line of that form."""
    lines, rows, _ = head
    if not rows:
        first = next((line.strip() for line in lines if line.strip()), "")
        raise known_kind(path, b"") or FileError(
            f"Cannot read {path}: it is text that begins {first[:40]!r}, but has no rows of numbers in its first "
            f"{_MOST_TITLE_LINES} lines. A table needs a row for each point or time; put # before a long preamble."
        )
    sure = [i for i, row in rows.items() if row.is_sure]
    trusted = sure if len(sure) >= _FEWEST_SAMPLE_ROWS or max(rows) in sure else list(rows)
    last = trusted[::-1][:_SAMPLE_ROWS]
    if all(_ONE_DECIMAL_COMMA.fullmatch(lines[i]) for i in last) and (single := _single_column(head)):
        return single
    (delimiter, width), brackets = Counter((rows[i].form, rows[i].brackets) for i in last).most_common(1)[0][0]
    typical = next(i for i in last if rows[i].form == (delimiter, width))
    dialect = Dialect(typical, delimiter, width, brackets)
    numeric = [position for position, cell in enumerate(rows[typical].cells) if cells.is_value(cell)]
    dialect = replace(dialect, skip=next((i for i in rows if _is_row(dialect.split(lines[i]), numeric)), typical))
    is_narrow = sum(map(bool, rows[typical].cells)) <= 2
    return replace(dialect, skip=_after_settings(lines, dialect)) if is_narrow else dialect


def _single_column(head: Head) -> Dialect | None:
    """Take rows such as 1,5 for one column with decimal commas, unless the line above them has a comma too."""
    lines = head.lines
    first = next(i for i in head.rows if _ONE_DECIMAL_COMMA.fullmatch(lines[i]))
    first = _after_settings(lines, Dialect(first, None, 1))
    return None if first and "," in lines[first - 1] else Dialect(first, None, 1)


def _is_row(row: list[str], numeric: list[int]) -> bool:
    """Tell a row, which has values at most of the `numeric` positions, from a setting that blank cells pad out."""
    found = [row[position] for position in numeric if position < len(row)]
    filled = [cell for cell in row if cell]
    is_name_and_value = len(filled) == 2 < len(found) and not all(map(cells.is_value, filled))
    is_setting = is_name_and_value or len(filled) < len(found) / 2
    return len(found) == len(numeric) and share_of_values(found) > 1 / 2 and not is_setting


def _after_settings(lines: list[str], dialect: Dialect) -> int:
    """Find the first row of a table so narrow that a setting such as "Re,100" above its titles looks like a row."""
    content = [i for i, line in enumerate(lines) if line.strip() and not cells.is_comment(line)]
    words = [i for i in content if all(map(_is_word, filter(None, dialect.split(lines[i]))))]
    if not words or not dialect.skip < words[0] < content[-1]:
        return dialect.skip
    return next((i for i in content if i > words[0] and i not in words), dialect.skip)


def _is_word(cell: str) -> bool:
    return not (cells.is_value(cell) or cells.is_missing(cell))


def column_count(sample: Sequence[list[str]]) -> int:
    """Count the columns up to the last that has a value in a row of the usual length."""
    usual = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
    return max((i + 1 for row in sample if len(row) == usual for i, cell in enumerate(row) if cell), default=0)
