"""Open text tables, alone or as the files of one input."""

import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...model.selection import Selection
from ...runtime.communicator import Communicator
from ..container import Container
from ..store import read_errors
from .header import Header, header_like, read_header
from .history import History, is_history
from .series import FirstFile, Series
from .table import Table

_SMALL_BYTES = 4 << 20  # of tables with a row for each time, which every rank then keeps whole


@dataclass(frozen=True)
class Tables:
    """What holds for all the tables of an input.

    `series` is None if the first has a row for each time. `small` tells that such tables may be kept in memory, `timed`
    that the files' stated times are real, and `alone` that there is just one file.
    """

    selection: Selection
    series: Series | None
    small: bool
    timed: bool = True
    alone: bool = True
    histories: dict[str, Header] = field(default_factory=dict)  # the headers that are known already

    def open_alike(self, path: str) -> Container | None:
        """Open a file that begins as the first of the series does, and so needs no closer look. Else return None."""
        if self.series and os.path.isfile(path) and (header := header_like(path, self.series.header)):
            return Table(path, header, self.series, self.timed, self.alone)
        return None

    def open(self, path: str) -> Container:
        header, fields = self.histories.get(path) or _header(path, self.selection), tuple(self.selection.fields or ())
        if is_history(header) and not (self.series and len(header.sample) == 1):
            return History(path, header, fields, self.small)
        series = self.series or Series.of(uuid.uuid4().hex, path, FirstFile.parse(path, header), fields)
        return Table(path, header, series, self.timed, self.alone)


def load(path: str, selection: Selection | None = None) -> Container:
    """Open a table that is no part of a series."""
    return Tables(selection or Selection(), None, os.path.getsize(path) <= _SMALL_BYTES).open(path)


def tables_of(paths: Sequence[str], typical: str, selection: Selection, communicator: Communicator) -> Tables:
    """Find what the tables of one input share. `typical` is the first of them. Collective."""

    def survey() -> tuple[Tables, str, FirstFile | None]:
        with read_errors(typical):
            header, common = _header(typical, selection), Tables(selection, None, True, alone=len(paths) == 1)
            if is_history(header):
                small = sum(map(os.path.getsize, paths)) <= _SMALL_BYTES
                return replace(common, small=small, histories={typical: header}), "", None
            timed = not _share_one_time(paths, typical, header, selection)
            return replace(common, timed=timed), uuid.uuid4().hex, FirstFile.parse(typical, header)

    common, key, first = communicator.on_root(survey)
    series = Series.of(key, typical, first, tuple(selection.fields or ())) if first else None
    return replace(common, series=series)


def _header(path: str, selection: Selection) -> Header:
    header = read_header(path, selection.time if isinstance(selection.time, str) else "")
    if selection.time is None and selection.time_axis == 0 and (index := header.rising_index()):
        return read_header(path, index)
    return header


def _share_one_time(paths: Sequence[str], typical: str, header: Header, selection: Selection) -> bool:
    """Tell whether the first, the middle and the last file state the same time, as many write SOLUTIONTIME=0."""
    suffix, time = os.path.splitext(typical)[1], header.first_time(typical)
    others = [path for path in paths if path != typical and (path.endswith(suffix) or suffix[1:].isdigit())]
    if time is None or not others:
        return False
    try:
        return all(_header(path, selection).first_time(path) == time for path in (others[len(others) // 2], others[-1]))
    except (OSError, ValueError, EOFError):
        return False  # the scan tells what is wrong with that file
