"""Parse a file whose rows are points into its time steps. Most such files have one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ...errors import FileError
from ...model.fields import Coordinate, Mesh
from ...model.vtk_mesh import grid_mesh, joined_mesh
from .columns import Columns, plain
from .header import Header
from .points import DIRECTION, Points
from .rows import RowParser, Values
from .tecplot import Zone, read_zones
from .times import time_of_date, times_of_dates

# The columns that flag a vector of PIV or a resampled point, and the values that say that there is none.
_INVALID = {
    "isvalid": lambda flags: flags == 0,  # DaVis
    "vectortype": lambda flags: flags == 0,  # PIVlab
    "isnan": lambda flags: flags == 1,  # PIVlab, in Tecplot's format
    "chc": lambda flags: flags <= 0,  # Insight
    "mask": lambda flags: flags == 1,  # OpenPIV, if it has flags too; before those, this marked replaced outliers
    "vtkvalidpointmask": lambda flags: flags == 0,  # ParaView
}


@dataclass(frozen=True)
class Step:
    """The columns of one time step. `places` has the "point"s, and the "cell"s if the columns `in_cells` need them."""

    values: Values
    places: dict[str, Points]
    time: tuple[float, str] | None = None
    in_cells: frozenset[str] = field(default_factory=frozenset)

    def location(self, name: str) -> str:
        return "cell" if name in self.in_cells else "point"


def read_steps(path: str, header: Header, wanted: Iterable[str]) -> tuple[list[Step], bool]:
    """Parse the wanted columns, and those that describe them. Also tells whether the file's last line is ended."""
    columns, flags = header.columns, _flags(header.columns)
    describing = [*columns.names("coordinate"), *_identifying(columns), *columns.clock, *flags]
    names = list(dict.fromkeys([*wanted, *describing]))
    if header.dialect is None:
        steps, ended = _zone_steps(read_zones(path), columns, names), True
    else:
        parser = RowParser(path, header.dialect, columns, names)
        rows, unended = parser.parse_file()
        steps, ended = _row_steps(parser.by_name(rows), header, path), not unended.strip()
    for step, flag in product(steps, flags):
        invalid = _INVALID[plain(flag)](step.values[flag])
        for name in set(columns.names("field")) & step.values.keys() if invalid.any() else ():
            if step.location(name) == step.location(flag):
                step.values[name] = np.where(invalid, np.nan, step.values[name])
    return steps, ended


def _identifying(columns: Columns) -> list[str]:
    """Name the column that tells the points apart: their numbers or, if they have no coordinates, their names."""
    texts = [] if columns.names("coordinate") else [n for n in columns.names("other") if columns.by_name[n].is_text]
    return [*columns.names("identity"), *texts][:1]


def _flags(columns: Columns) -> list[str]:
    named = {plain(name): name for name in columns.names("other") if name in columns.numeric}
    return [name for word, name in named.items() if word in _INVALID and (word != "mask" or "flags" in named)]


def _coordinates(values: Values, columns: Columns) -> dict[str, Coordinate]:
    axes = sorted((column for column in columns.each if column.role == "coordinate"), key=lambda column: column.axis)
    return {column.axis: Coordinate(("point",), values[column.name], column.units) for column in axes}


def _row_steps(values: Values, header: Header, path: str) -> list[Step]:
    """Group the rows by their times."""
    columns = header.columns

    def step(part: Values, time: tuple[float, str] | None) -> Step:
        identities = next((part[name] for name in _identifying(columns)), None)
        count = len(next(iter(part.values())))
        return Step(part, {"point": Points(count, _coordinates(part, columns), identities)}, time)

    if not len(next(iter(values.values()))):
        raise FileError(f"Cannot read {path}: it has no rows.")
    for name in columns.names("coordinate"):
        if not (finite := np.isfinite(values[name])).all():
            raise FileError(f"Cannot read {path}: row {finite.argmin() + 1} of the table has no coordinate '{name}'.")
    for name in columns.clock:
        times, units = values[name], columns.by_name[name].units
        if columns.by_name[name].is_text:
            texts, inverse = np.unique(times, return_inverse=True)
            if len(texts) == 1:
                return [step(values, time_of_date(texts[0]) or header.time)]
            times, units = times_of_dates(texts.tolist(), path)
            times = times[inverse]
        if not np.isfinite(times).all():
            raise FileError(f"Cannot read {path}: row {np.argmin(np.isfinite(times)) + 1} has no time in '{name}'.")
        is_time = columns.by_name[name].role == "time"  # the number of a step only tells the steps apart
        if times.min() == times.max():
            return [step(values, (times[0], units) if is_time else header.time)]
        order = np.argsort(times, kind="stable")
        return [
            step({name: column[rows] for name, column in values.items()}, (times[rows[0]], units) if is_time else None)
            for rows in np.split(order, np.flatnonzero(np.diff(times[order])) + 1)
        ]
    return [step(values, header.time)]


def _zone_steps(zones: list[Zone], columns: Columns, names: list[str]) -> list[Step]:
    """Group the zones by their times. Zones on the same points are steps too, even if they have none."""
    dimension = max(zone.dimension for zone in zones)  # the others are a volume's boundaries
    zones = [zone for zone in zones if zone.dimension == dimension]
    by_time = defaultdict(list)
    for zone in zones:
        by_time[zone.time].append(zone)
    if len(by_time) > 1:
        return [_joined(group, columns, names, time) for time, group in by_time.items() if time]
    axes = [columns.positions[name] for name in columns.names("coordinate")]
    for count in (count for count in range(1, len(zones)) if axes and len(zones) % count == 0):
        if all(
            np.array_equal(a.values[i], b.values[i]) for a, b in zip(zones, zones[count:], strict=False) for i in axes
        ):
            return [
                _joined(zones[start : start + count], columns, names, None) for start in range(0, len(zones), count)
            ]
    return [_joined(zones, columns, names, zones[0].time)]


def _joined(zones: Sequence[Zone], columns: Columns, names: list[str], time: tuple[float, str] | None) -> Step:
    """Make one step of some zones, whose points follow each other."""
    parts = {name: [zone.values[columns.positions[name]] for zone in zones] for name in names}
    values = {name: np.concatenate(part) if len(part) > 1 else part[0] for name, part in parts.items()}
    in_cells = frozenset(name for name in names if columns.positions[name] in zones[0].in_cells)
    if any((columns.positions[name] in zone.in_cells) != (name in in_cells) for zone in zones for name in names):
        raise ValueError("a variable lies on the nodes of some zones and in the cells of others")
    if in_cells & set(columns.names("coordinate")):
        raise ValueError("its coordinates lie in the cells, and not on the nodes")
    for name in columns.clock if time is None and columns.names("time") else ():
        time = values[name][0], columns.by_name[name].units
    count, coordinates = sum(zone.nodes for zone in zones), _coordinates(values, columns)
    one_grid = len(zones) == 1 and zones[0].elements is None
    is_mesh = not one_grid and coordinates and (zones[0].dimension > 1 or zones[0].elements is not None or in_cells)
    arrays = _mesh_arrays(zones, coordinates) if is_mesh or (in_cells and coordinates) else {}
    structure = zones[0].shape if one_grid and zones[0].dimension > 1 else ()
    places = {"point": Points(count, coordinates, None, structure, Mesh("point", arrays) if is_mesh else None)}
    if in_cells:
        mesh = Mesh("cell", arrays)
        centres = mesh.positions().T if arrays else np.empty(0)
        at_centres = {a: Coordinate(("cell",), centres[DIRECTION[a]], c.units) for a, c in coordinates.items()}
        cell_count, cell_structure = len(values[min(in_cells)]), tuple(size - 1 for size in structure)
        places["cell"] = Points(cell_count, at_centres, None, cell_structure, mesh if is_mesh else None)
    return Step(values, places, time, in_cells)


def _mesh_arrays(zones: Sequence[Zone], coordinates: dict[str, Coordinate]) -> dict[str, np.ndarray]:
    starts = np.cumsum([0, *(zone.nodes for zone in zones)])
    points = np.zeros((starts[-1], 3))
    for axis, coordinate in coordinates.items():
        points[:, DIRECTION[axis]] = coordinate.values
    meshes = [
        Mesh("point", {"points": own, **zone.elements}) if zone.elements else grid_mesh("point", own, zone.shape)
        for zone, own in zip(zones, np.split(points, starts[1:-1]), strict=True)
    ]
    every = np.arange(len(points))
    return dict((joined_mesh(meshes, every, every) if len(meshes) > 1 else meshes[0]).arrays)
