"""The table of a decomposition's leading modes, as text and as HTML."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..fit.conjugates import partners

Columns = dict[str, np.ndarray]

DOUBTFUL_RESIDUAL = 0.2  # above it, a mode is at best an average response
MOST_ROWS = 20  # with the lines around them, these fill a small terminal
_FORMATS = {
    "growth_rate": ".3e",
    "energy": ".3e",
    "residual": ".2e",
    "frequency_error": ".1e",
    "growth_rate_error": ".1e",
}
_NOT_PRINTED = ("eig_real", "eig_imag")  # the frequency and the growth rate say the same
_GAP = "   "


@dataclass(frozen=True)
class Table:
    """Cells of text under their titles, with a sentence above them and notes below."""

    caption: str
    titles: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]

    def lines(self) -> list[str]:
        widths = [max(map(len, column)) for column in zip(self.titles, *self.rows, strict=True)]
        rows = [_GAP.join(map(str.rjust, row, widths)).rstrip() for row in (self.titles, *self.rows)]
        return [line for line in (self.caption, *rows, *self.notes) if line]

    def html(self) -> str:
        head = _elements("th", self.titles)
        body = "".join(f"<tr>{_elements('td', row)}</tr>" for row in self.rows)
        table = f'<table class="dataframe"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
        return paragraphs([self.caption]) + table + paragraphs(self.notes)


def paragraphs(lines: Sequence[str]) -> str:
    """Write lines of plain text as HTML. A notebook would typeset what stands between dollar signs as a formula."""
    return _elements('p class="tex2jax_ignore mathjax_ignore"', [line for line in lines if line])


def _elements(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag.split()[0]}>" for text in texts)


def rate_units(time_unit: str) -> dict[str, str]:
    """Return the units of "frequency" and "growth_rate": for "days", these are "cycles per day" and "per day"."""
    is_plural = len(time_unit) > 3 and time_unit.endswith("s")  # "s" and "ms" are not
    unit = time_unit[:-1] if is_plural else time_unit or "unit time"
    return {"frequency": f"cycles per {unit}", "growth_rate": f"per {unit}"}


def leading_rows(
    columns: Columns, order: np.ndarray, *, row_name: str, time_unit: str, real: bool, runs: int, rest: str
) -> Table:
    """Make the table of the first rows in `order`, with one row for each conjugate pair of real data.

    `row_name` is the title of the rows' numbers, and `rest` tells where the rows that are left out can be had.
    """
    is_second = _second_of_pair(columns, real)
    order = order[~is_second[order]]
    shown = order[:MOST_ROWS]
    cells = {row_name: [str(row) for row in shown]}
    for name, values in columns.items():
        if name in _NOT_PRINTED:
            continue
        cells[name.replace("_", " ")] = [_cell(name, value) for value in values[shown]]
        if name == "frequency":
            cells["period"] = [f"{1 / abs(float(value)):.5g}" if value else "-" for value in values[shown]]

    notes = []
    if len(order) > len(shown):
        notes.append(f"... and {len(order) - len(shown):,} more rows; {rest}.")
    if is_second.any():
        notes.append("A row that oscillates stands for a conjugate pair: the next mode is its twin, with equal energy.")
    if runs > 1 and "amplitude" in columns:
        notes.append(f"The amplitudes are root mean squares over the {runs} runs.")
    if "residual" in columns and (doubtful := columns["residual"][shown] > DOUBTFUL_RESIDUAL).any():
        cells[""] = ["?" if mark else "" for mark in doubtful]
        notes.append(f"A ? marks a doubtful mode, whose residual is above {DOUBTFUL_RESIDUAL}.")
    return Table(_caption(columns, time_unit), list(cells), list(zip(*cells.values(), strict=True)), notes)


def _second_of_pair(columns: Columns, real: bool) -> np.ndarray:
    """Mark the rows that are the conjugates of those before them."""
    numbers = np.arange(len(next(iter(columns.values()))))
    if "growth_rate" not in columns:
        return np.zeros(len(numbers), bool)
    return partners(columns["growth_rate"] + 1j * columns["frequency"], real) < numbers


def _cell(column: str, value: float) -> str:
    if column == "frequency":
        return f"{value:.5f}" if not value or 0.1 <= abs(value) < 1e4 else f"{value:#.5g}"
    return format(value, _FORMATS.get(column, ".5g"))


def _caption(columns: Columns, time_unit: str) -> str:
    if "frequency" not in columns:
        return ""
    units = rate_units(time_unit)
    growth = f", and growth rates {units['growth_rate']}" if "growth_rate" in columns else ""
    return f"Frequencies are in {units['frequency']}{growth}."
