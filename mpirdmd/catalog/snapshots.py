"""Snapshots that are open but not yet read."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..model.fields import Series
from ..model.selection import Selection
from ..model.timeline import Clock
from .field_series import FieldSeries
from .points import point_values
from .scan import Source


class Snapshots:
    """The snapshot matrix that `open_snapshots` found. It is the same on every rank, and holds no open file.

    Its rows are the fields one after the other, each flattened in C order.
    """

    def __init__(
        self,
        tracks: Sequence[FieldSeries],
        series: Sequence[Series],
        *,
        scales: Sequence[float],
        paths: Sequence[str],
        others: Sequence[Source],
        selection: dict[str, Any],
        request: tuple[Any, Selection],
        notices: list[str],
        summary: list[str],
    ) -> None:
        self._tracks, self._others = tuple(tracks), tuple(others)
        self._series = tuple(series)
        self._scales = tuple(scales)
        self._clock: Clock = tracks[0].clock
        self._paths, self._request = tuple(paths), request
        self._selection, self._notices, self._summary = selection, notices, summary
        on_cells = all(track.first.variable.location == "cell" for track in tracks)
        self._default_weights = "volume" if on_cells else None

    @property
    def shape(self) -> tuple[int, int]:
        """The rows of all fields on all ranks, and the snapshots."""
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
        """The snapshots' times, increasing in each run; their numbers in the whole input if that has no times."""
        return self._clock.times.copy()

    @property
    def time_unit(self) -> str:
        """The unit of `times`: "snapshot" if the input has no times, and "" if it states no unit."""
        return self._clock.unit

    def __repr__(self) -> str:
        return f"<Snapshots of {', '.join(self.fields)}: {self.shape[0]} rows by {self.shape[1]}, {self.dtype}>"

    def _point_values(self, name: str, field_index: int) -> Callable[[int, int], np.ndarray]:
        """The reader of "volume", "coslat", NAME or FILE:NAME for a range of a field's rows. Not collective."""
        return point_values(name, self._tracks[field_index], self._series[field_index].field, self._others)
