"""Snapshots that are open but not yet read."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..formats.growing import still_written_notice
from ..model.fields import SeriesReader
from ..model.selection import Selection
from .field_series import FieldSeries
from .points import point_values
from .source import Source
from .stamps import InputStamps


class Snapshots:
    """The snapshot matrix that `open_snapshots` found, ready to be passed to `rdmd`, `dmd`, `cdmd` or `rqb`.

    Its n rows are the fields one after the other, each flattened in C order, and its m columns are the snapshots. It
    is the same on every rank, and holds no open file. Only `open_snapshots` makes one.

    Attributes
    ----------
    shape : tuple of int
        (n, m), over all ranks.
    dtype : numpy.dtype
        The floating-point type that the values are read as.
    fields : tuple of str
        The names of the fields, in the order of their rows.
    times : ndarray, shape (m,)
        The time of each snapshot.
    time_unit : str
        The unit of `times`.

    Examples
    --------
    >>> mpirdmd.open_snapshots(np.ones((50, 8, 4)), time_axis=0, stride=2)
    <Snapshots of data: 32 rows by 25, float64>
    """

    def __init__(
        self,
        field_series: Sequence[FieldSeries],
        series: Sequence[SeriesReader],
        *,
        scales: Sequence[float],
        paths: Sequence[str],
        other_sources: Sequence[Source],
        request: tuple[Any, Selection],
        stamps: InputStamps,
        notices: list[str],
        summary: list[str],
    ) -> None:
        self._field_series, self._series = tuple(field_series), tuple(series)
        self._clock = field_series[0].clock
        self._scales = tuple(scales)
        self._paths = tuple(paths)  # every file that the values depend on
        self._other_sources = tuple(other_sources)  # files without snapshots, which may hold weights or masks
        self._request = request  # the paths or the array, and the selection: enough to open the input again
        self._selection = request[1].record()
        self._stamps, self._notices, self._summary = stamps, notices, summary
        on_cells = all(field.first_segment.variable.location == "cell" for field in field_series)
        self._default_weights = "volume" if on_cells else None
        self._fields_share_grains = all(field.first_segment.variable.store.decodes_all_fields for field in field_series)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows, of all fields on all ranks, and the number of snapshots."""
        return sum(series.field.size for series in self._series), len(self._clock.times)

    @property
    def dtype(self) -> np.dtype:
        """The floating-point type that the values are read as."""
        return np.result_type(*(series.dtype for series in self._series))

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, in the order of their rows."""
        return tuple(series.field.name for series in self._series)

    @property
    def times(self) -> np.ndarray:
        """The snapshots' times, which increase in each run. If the input has none, these are the snapshots' numbers."""
        return self._clock.times.copy()

    @property
    def time_unit(self) -> str:
        """The unit of `times`: "snapshot" if the input has no times, and "" if it states no unit."""
        return self._clock.unit

    def __repr__(self) -> str:
        return f"<Snapshots of {', '.join(self.fields)}: {self.shape[0]} rows by {self.shape[1]}, {self.dtype}>"

    def _reading_notices(self) -> list[str]:
        """List what this rank has learned by reading. Not collective."""
        stores = (entry.segment.variable.store for series in self._field_series for entry in series.scanned)
        learned = [notice for store in stores for notice in store.notices()]
        learned += map(still_written_notice, self._stamps.being_written)
        return [notice for notice in dict.fromkeys(learned) if notice not in self._notices]

    def _point_values(self, name: str, field_index: int) -> Callable[[int, int], np.ndarray]:
        """Make a reader of "volume", "coslat", NAME or FILE:NAME for a range of a field's rows. Not collective."""
        field = self._series[field_index].field
        return point_values(name, self._field_series[field_index], field, self._other_sources)
