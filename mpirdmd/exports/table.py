"""Export a table as CSV."""

import csv

from ..results.atomic import replacing
from ..results.table import Columns


def write(path: str, table: Columns, time_unit: str) -> None:
    # A spreadsheet would run text that starts like a formula.
    unit = f"'{time_unit}" if time_unit.lstrip().startswith(("=", "+", "-", "@")) else time_unit
    with replacing(path) as temporary, open(temporary, "w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow([*table, "time_unit"])
        writer.writerows([*row, unit] for row in zip(*(column.tolist() for column in table.values()), strict=True))
