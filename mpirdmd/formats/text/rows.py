"""Parse the rows of a table.

A file is read in blocks, which are respelled as plain numbers where that is safe, and parsed at once, in C or by NumPy.
Any other block is read cell by cell. Only that last way raises errors, so each names its line.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import cells
from .columns import Columns
from .dialect import Dialect
from .encoding import blocks, line_error, open_text, skip_lines
from .plain_rows import plain_numbers

_PROVES_DECIMAL_COMMA = re.compile(r",\d{1,2}\b|,\d{4}|\d{4},|\b0,|,\d+[eE]")
_SUMMARY = re.compile(r'(?i)[\s",;]*(totals?|sum|mean|average)["\s]*[,;\t].*\d')
_NEXT_SECTION = re.compile(r"\n\[[A-Za-z ]+\][ ,;]*\n")  # CFD-Post lists the [Faces] below the points

Values = dict[str, np.ndarray]  # columns by their names


class Rows(NamedTuple):
    """Parsed rows: a matrix of the columns with numbers, and by their names those with text."""

    numbers: np.ndarray
    texts: Values


class RowParser:
    """Parses the `wanted` columns of one file. `names` lists those that have numbers, in the order of the matrix."""

    def __init__(self, path: str, dialect: Dialect, columns: Columns, wanted: Iterable[str]) -> None:
        self.path, self.dialect, self.columns = path, dialect, columns
        self._wanted = {
            name: columns.positions[name] for name in sorted(set(wanted), key=columns.positions.__getitem__)
        }
        self.names = [name for name in self._wanted if not columns.by_name[name].is_text]
        self._mark = ""  # the decimal mark, once a number has shown it
        self._positions = [self._wanted[name] for name in self.names]

    def by_name(self, rows: Rows) -> Values:
        return dict(zip(self.names, rows.numbers.T, strict=True)) | rows.texts

    def parse_file(self, may_be_growing: bool = False) -> tuple[Rows, str]:
        """Parse all rows. Returns them, and the last line if that has no line end.

        In a file that `may_be_growing`, such a line is left out if it is unfinished.
        """
        path, dialect = self.path, self.dialect
        parts, unended = [], ""
        with open_text(path) as file:
            skip_lines(file, path, dialect.skip)
            for line, text in blocks(file, path, dialect.skip + 1):
                if section := "[" in text and _NEXT_SECTION.search("\n" + text):
                    text = text[: section.start()]
                unended = text[text.rfind("\n") + 1 :]
                if match := _SUMMARY.match(text, last := text.rfind("\n", 0, len(text) - 2) + 1):
                    cause = f"the row '{match[1]}' sums up the others, and would be read as data. Remove it."
                    raise line_error(path, line + text.count("\n", 0, last), cause)
                is_cut = may_be_growing and self.is_unfinished(unended)
                parts.append(self.parse(text.removesuffix(unended) if is_cut else text, line))
                if section:
                    break
        parts = parts or [self._cell_by_cell([], 0)]
        texts = {name: np.concatenate([part.texts[name] for part in parts]) for name in parts[0].texts}
        return Rows(np.concatenate([part.numbers for part in parts]), texts), unended

    def is_unfinished(self, line: str) -> bool:
        """Tell whether a line is a row that a solver has only begun to write."""
        if line.endswith("\n") or not (row := self.dialect.row(line)):
            return False
        count = len(self.columns.each)
        if len(row) < count or line.count("(") > line.count(")"):
            return True
        return not cells.is_number(row[count - 1]) and cells.is_number(row[count - 1] + "0") and bool(row[count - 1])

    def parse(self, text: str, first_line: int) -> Rows:
        """Parse a block of whole lines, of which the first has this number."""
        plain = self._respelled(text)
        rows = self._at_once(plain)
        if not rows and '"' not in plain and (delimiter := self.dialect.delimiter):
            rows = self._at_once(_with_blanks_filled(plain, delimiter))
        return rows or self._cell_by_cell(text.split("\n"), first_line)

    def _respelled(self, text: str) -> str:
        """Drop a block's comments, brackets and decimal commas. Returns "" if the decimal mark is in doubt."""
        if any(mark[0] in text for mark in cells.COMMENT_MARKS):
            text = "\n".join(line for line in text.split("\n") if not cells.is_comment(line))
        delimiter = self.dialect.delimiter
        mark = "," if delimiter != "," and "," in text else "." if "." in text else self._mark
        if mark == "," and not self._mark and delimiter != ";" and not _PROVES_DECIMAL_COMMA.search(text):
            return ""
        if self._mark not in ("", mark) or (mark == "," and "." in text):
            return ""
        self._mark = mark
        if self.dialect.brackets:
            text = text.replace("(", " ").replace(")", " ")
        return text.replace(",", ".") if mark == "," and delimiter != "," else text

    def _at_once(self, text: str) -> Rows | None:
        """Parse a block in one call. Returns None if it has anything but plain rows."""
        if not text or text.isspace():
            return None
        delimiter, width = self.dialect.delimiter, self.dialect.width
        numbers = plain_numbers(text, delimiter, width) if len(self.names) == len(self._wanted) else None
        if numbers is not None:
            matrix = numbers.reshape(-1, width)
            return Rows(matrix if len(self.names) == width else matrix[:, self._positions], {})
        try:
            quote = '"' if '"' in text else None
            records = np.loadtxt(text.split("\n"), self._record, None, delimiter, ndmin=1, quotechar=quote)
        except ValueError:
            return None
        texts = {name: records[str(i)].copy() for name, i in self._wanted.items() if records.dtype[i].hasobject}
        matrix = np.array([records[str(i)] for i in self._positions]).reshape(len(self.names), len(records))
        return Rows(matrix.T, texts)

    @cached_property
    def _record(self) -> np.dtype:
        """A row's type for NumPy. Cells that are not wanted are counted, and only a first one is converted."""
        types = ["U1" if position or self.columns.each[0].is_text else "f8" for position in range(self.dialect.width)]
        for name, position in self._wanted.items():
            types[position] = "O" if self.columns.by_name[name].is_text else "f8"
        return np.dtype([(str(position), kind) for position, kind in enumerate(types)])

    def _cell_by_cell(self, lines: list[str], first_line: int) -> Rows:
        rows = {number: row for number, line in enumerate(lines, first_line) if (row := self.dialect.row(line))}
        count = len(self.columns.each)
        for number, row in rows.items():
            if len(row) < count or any(row[count:]):
                mend = "The file may be cut short or damaged." if len(row) < count else "Mend or remove the line."
                raise line_error(self.path, number, f"it has {len(row)} cells, and the table {count} columns. {mend}")
        texts = {name: [row[position] for row in rows.values()] for name, position in self._wanted.items()}
        values = self.convert(texts, list(rows))
        numbers = np.array([values.pop(name) for name in self.names]).reshape(len(self.names), len(rows))
        return Rows(numbers.T, values)

    def convert(self, texts: dict[str, list[str]], lines: Sequence[int]) -> Values:
        """Convert the cells of some columns, which stand in the lines with these numbers."""
        numeric = {name: column for name, column in texts.items() if not self.columns.by_name[name].is_text}
        mark = "."
        if self._mark == "," or any("," in cell for column in numeric.values() for cell in column):
            shown = {cells.decimal_mark(cell) for column in numeric.values() for cell in column} - {""}
            if not shown:
                shown = {self._mark or ("," if self.dialect.delimiter == ";" else "")}
            mark = self._mark = shown.pop() if len(shown) == 1 else ""
        return {
            name: self._numbers(name, column, mark, lines) if name in numeric else np.array(column, object)
            for name, column in texts.items()
        }

    def _numbers(self, name: str, column: list[str], mark: str, lines: Sequence[int]) -> np.ndarray:
        values = np.empty(len(column))
        for i, cell in enumerate(column):
            if not mark and cells.is_doubtful(cell):
                cause = f"the mark in '{cell}' may set off thousands or decimals, and the other numbers do not tell."
                raise line_error(self.path, lines[i], f"{cause} Save the file without thousands separators.")
            try:
                values[i] = cells.number(cell, mark or ".")
            except ValueError:
                cause = f"{cell[:40]!r} in the column '{name}' is no number. Mend it, or write NaN for a missing value."
                raise line_error(self.path, lines[i], cause) from None
        return values


def _with_blanks_filled(text: str, delimiter: str) -> str:
    """Drop the blank rows, and write NaN into the blank cells of the others."""
    twice, blank = delimiter * 2, delimiter + " "
    return "\n".join(
        delimiter.join(cell or "nan" for cell in line.split(delimiter))
        if twice in line or delimiter in (line[0], line[-1])
        else line
        for line in text.split("\n")
        if line.strip(blank)
    )
