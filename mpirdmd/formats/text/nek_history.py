"""The history points of Nek5000, NAME.his: their number, their positions, and then a row for each point and time."""

import itertools
import re

import numpy as np

from ...errors import FileError
from ...model import limits
from ...model.fields import Coordinate, Geometry
from ..array import ArrayStore
from ..container import Container, FlatContainer
from ..variable import Variable
from . import cells
from .columns import understand
from .dialect import Dialect
from .encoding import line_error, open_text, read_line
from .rows import RowParser


class NekHistory(FlatContainer):
    """A row has the time, the velocity, the pressure, the temperature and the scalars, as far as the run has them."""

    format = "Nek5000 history points"
    fixed_mesh = True

    def __init__(self, path: str) -> None:
        self.path = path
        self._places, width = _read_positions(path)
        count, dimensions = self._places.shape
        columns = understand(tuple(f"column{i + 1}" for i in range(width)), "n" * width)
        parser = RowParser(path, Dialect(count + 1, None, width), columns, columns.numeric)
        rows, last_line = parser.parse_file(may_be_growing=True)
        steps, rest = divmod(len(rows.numbers), count)
        limits.SNAPSHOTS.check(steps, path)
        table = rows.numbers[: steps * count].reshape(steps, count, width)
        if len(mixed := np.flatnonzero((table[:, :, 0] != table[:, :1, 0]).any(axis=1))):
            cause = f"the {count} rows from here on should have one time. Remove the step that a run left unfinished."
            raise line_error(path, (mixed[0] + 1) * count + 2, cause)
        self.notices = [f"The last step of {path} is unfinished, and is left out."] * bool(
            rest or parser.is_unfinished(last_line)
        )
        if dimensions == 3 and not self._places[:, 2].any():  # a run in a plane ignores the third coordinate
            dimensions = 2 if width == 4 else 3
            doubt = f"The points of {path} all have z = 0. Its third velocity is the pressure if the run is in a plane."
            self.notices += [doubt] * (width > 4)

        fields = {"Velocity": table[:, :, 1 : 1 + dimensions]} if width > dimensions else {}
        scalars = table[:, :, 1 + dimensions * len(fields) :]
        names = ["Pressure", "Temperature", *(f"S{i + 1:02}" for i in range(width))]
        fields |= dict(zip(names, np.moveaxis(scalars, 2, 0), strict=False))
        self.variables = {"time": Variable(path, "time", (steps,), table.dtype, ArrayStore(table[:, 0, 0]), ("time",))}
        for name, values in fields.items():
            store, dims = ArrayStore(values), ("time", "point", "component")[: values.ndim]
            store.description, store.overhead_bytes = "text, in memory", table.nbytes
            self.variables[name] = Variable(
                path, name, values.shape, table.dtype, store, dims, time="time", time_axis=0
            )

    def members(self, group: str) -> list[str]:
        return [name for name in super().members(group) if name != "time"]

    def geometry(self, variable: Variable) -> Geometry:
        return Geometry({axis: Coordinate(("point",), line) for axis, line in zip("xyz", self._places.T, strict=False)})


def _read_positions(path: str) -> tuple[np.ndarray, int]:
    """Read the points, (points, 2 or 3), and count the columns of the row that follows them."""
    with open_text(path) as file:
        count, places = int(re.findall(r"\d+", read_line(file, path))[0]), []
        for number in range(2, count + 2):
            words = read_line(file, path).replace(",", " ").split()
            places.append(list(map(cells.number, itertools.takewhile(cells.is_number, words[:3]))))
            if not 2 <= len(places[-1]) == len(places[0]):
                raise line_error(path, number, f"it should have the position of one of {count} points.")
        width = len(cells.split(read_line(file, path), None))
    if width < 2:
        raise FileError(f"Cannot read {path}: it lists points, but no values. Call hpts in userchk to write those.")
    return np.array(places), width


def load(path: str) -> Container:
    return NekHistory(path)
