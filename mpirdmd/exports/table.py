"""Export the table of the modes as CSV."""

import csv

from ..errors import InputError
from ..model.settings import named
from ..results.atomic import replacing
from .content import Content


def write(path: str, content: Content) -> None:
    if content.times is not None:
        raise InputError(f"A table cannot be animated. Leave out {named('animate')}, or write .vtkhdf, .xdmf or .nc.")
    table, unit = content.table(), content.result.time_unit
    # A spreadsheet would run text that starts like a formula.
    unit = f"'{unit}" if unit.lstrip().startswith(("=", "+", "-", "@")) else unit
    with replacing(path) as temporary, open(temporary, "w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(["mode", *table, "time_unit"])
        writer.writerows(
            [number, *map(float, row), unit] for number, row in enumerate(zip(*table.values(), strict=True))
        )
