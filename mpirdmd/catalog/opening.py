"""Find the snapshots in files or in an array, without reading them."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..errors import FileError, InputError
from ..formats.detect import file_openers
from ..formats.growing import still_written_notice
from ..model import limits
from ..model.fields import Field, SeriesReader
from ..model.options import named
from ..model.selection import FIELD, SCALE, Selection, Sliceable, given_paths
from ..model.settings import PathLike
from ..model.spelling import did_you_mean
from ..model.timeline import Clock
from ..runtime.communicator import Communicator
from ..runtime.nodes import check_on_nodes
from . import lookup, naming
from .field_series import choose_snapshots
from .folders import with_folders_listed
from .joined_series import JoinedSeries, SegmentSlice
from .naming import short_list
from .notices import change_notices
from .ordering import order_snapshots
from .own_files import without_own_files
from .scan import FileScan, scan
from .segments import FileSegment
from .snapshots import Snapshots
from .source import Source
from .stamps import InputStamps
from .stored_times import dataset_times
from .summary import summarize
from .unfinished import unless_being_written

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# A missing weight or mask is searched for in this many files without snapshots, since each has to be opened.
_MOST_OTHER_SOURCES = 8
# The last file of a series may be one that is being written, if so many come before it.
_FEWEST_FINISHED = 2
# The ranks compare this many values of an array, which is enough to see that they hold different parts.
_COMPARED_VALUES = 256


class _Input(NamedTuple):
    """The files or the array to open.

    `given` is the paths or the array. `only_file` tells that each source is a whole record, which no other continues.
    """

    sources: list[Source]
    given: Any
    only_file: bool
    stamps: InputStamps
    notices: list[str]


def open_snapshots(
    source: PathLike | Sequence[PathLike] | Sliceable,
    fields: str | Sequence[str] | None = None,
    *,
    time: str | ArrayLike | Sequence[date] | None = None,
    time_axis: int | str | None = None,
    index: Mapping[str, int] | Mapping[int, int] | Mapping[int | str, int] | None = None,
    time_range: Sequence[float | str | date | np.datetime64 | None] | None = None,
    stride: int = 1,
    scales: Mapping[str, float] | Sequence[float] | None = None,
    shape: Sequence[int] | str | None = None,
    dtype: DTypeLike | None = None,
    order: Literal["C", "F"] = "C",
    offset: int = 0,
    runs: Sequence[int] | np.ndarray | str | None = None,
    grid: Sequence[int] | str | None = None,
    comm: "Intracomm | None" = None,
) -> Snapshots:
    """Find the snapshots in files or in an array, for `rdmd`, `dmd`, `cdmd` or `rqb`, without reading them.

    The call is collective, and each file is scanned by one rank. `fields`, `time` and `time_axis` are needed only
    where the input is ambiguous, and the error then lists the choices.

    Parameters
    ----------
    source : path, list of paths, or array
        Files, which may be given by patterns such as "run/step_*.h5", or by their folder; or a whole array that
        slices like NumPy's and is the same on every rank.
    fields : str or list of str, optional
        The datasets or variables to read. A pattern such as "step_*/u" names a field that has one array per step.
    time : str or array_like of shape (m,), optional
        The dataset or attribute that has the times, or the times themselves. "name" takes them from the names of the
        steps, files or folders, a format such as "%d-%m-%Y" takes dates from those, and "none" ignores the input's.
    time_axis : int or str, optional
        The number or the name of the axis of time.
    index : dict, optional
        Holds other axes at an index each, such as {"depth": 0}.
    time_range : (first, last), optional
        The first and the last time to use. Each is a number, an ISO date, or None for no limit.
    stride : int, default 1
        Use every stride-th snapshot of that range.
    scales : dict or list of float, optional
        A factor for each field, by name or in order.
    shape : tuple of int, optional
        The shape of the array in each raw binary file. One size may be -1.
    dtype : dtype, optional
        The type of the numbers in raw binary files, such as "float32" or ">f8".
    order : {"C", "F"}, default "C"
        Whether the last or the first axis varies fastest in raw binary files.
    offset : int, default 0
        The bytes before the array in each raw binary file.
    runs : list of int or str, optional
        Takes the snapshots as separate runs of one system, whose times may repeat. Give the number of stored snapshots
        in each run; or "files" for one run per file; or the axis of an ensemble's members, by its name or as "axis=0".
        The range and the stride apply to each run.
    grid : tuple of int, optional
        The grid that the points of a flat field lie on, such as (10, 20). The last size varies fastest, and one may be
        -1. Modes, plots and exports then have this shape.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that take part. The default is all of them.

    Returns
    -------
    Snapshots
        The matrix of n rows by m snapshots, with its fields and times.

    Raises
    ------
    InputError
        If the arguments do not fit the input, or leave it ambiguous.
    FileError
        If a file is missing, damaged or of an unknown format.

    Examples
    --------
    >>> snapshots = mpirdmd.open_snapshots("run/step_*.h5", ["u", "v"], time_range=(10, None), stride=2)
    >>> result = mpirdmd.rdmd(snapshots, svd_rank=20)
    """
    communicator = Communicator.of(comm)
    with communicator.sharing_errors():
        given: list[Any] = [
            fields,
            time,
            time_axis,
            index,
            time_range,
            stride,
            scales,
            shape,
            dtype,
            order,
            offset,
            runs,
            grid,
        ]
        selection = Selection(*given)
        limits.FIELDS.check(len(selection.fields or ()), "the input")
    return _open_selection(source, selection, communicator)


def reopen_as_runs(snapshots: Snapshots, runs: tuple[int, ...] | str, communicator: Communicator) -> Snapshots:
    """Open the same input again as separate runs. Without those, its snapshots were merged by their times."""
    source, selection = snapshots._request
    return snapshots if selection.runs == runs else _open_selection(source, replace(selection, runs=runs), communicator)


def open_more(paths: Sequence[PathLike], selection: Selection, communicator: Communicator) -> Snapshots:
    """Open files that go on with a series of files, so that even one alone is read as a part of it. Collective."""
    return _open_files([os.fsdecode(path) for path in paths], selection, communicator, continues=True)


def _open_selection(source: Any, selection: Selection, communicator: Communicator) -> Snapshots:
    with communicator.sharing_errors():
        patterns = given_paths(source)
        if patterns is None and selection.runs == "files":
            raise InputError(f"{named('runs')} is 'files', but the snapshots are an array. Give the runs' lengths.")
    communicator.check_same(lambda: {"the snapshots": patterns or tuple(source.shape), **selection.record()})
    if patterns is not None:
        return _open_files(patterns, selection, communicator)
    with communicator.sharing_errors():  # an array is too large to send, so each rank looks at its own copy
        snapshots = _open_input(
            _Input([Source.of_array(source)], source, True, InputStamps(), []), selection, Communicator()
        )
    if communicator.size > 1:
        communicator.check_same(
            lambda: {"the array's values (a rank's own rows go straight to rdmd)": _probe(snapshots)}
        )
    return snapshots


def _open_files(
    patterns: list[str], selection: Selection, communicator: Communicator, continues: bool = False
) -> Snapshots:
    try:
        matched = communicator.on_root(partial(naming.expand_paths, patterns))
    except FileError:  # if other nodes have the files, say which do not
        check_on_nodes(communicator, partial(naming.expand_paths, patterns), once_a_node=True)
        raise
    matched, about_folders = communicator.on_root(partial(with_folders_listed, matched))
    stamps = InputStamps()
    stamps.add(matched, communicator, with_folders=False)
    paths, notices = without_own_files(naming.without_heavy_data(matched), communicator)
    openers = file_openers(paths, naming.typical(paths), selection, communicator)
    # A file that is a whole run is read as it would be alone, but given times belong to all the files together.
    is_run = selection.runs == "files" and not isinstance(selection.time, np.ndarray)
    only_file = is_run or (len(paths) == 1 and not continues)
    return _open_input(
        _Input(list(map(Source, paths, openers)), paths, only_file, stamps, about_folders + notices),
        selection,
        communicator,
    )


def _probe(snapshots: Snapshots) -> list[str]:
    """Read a few values from the middle of the last snapshot, which tell a whole array from a rank's part of one."""
    rows, count = snapshots.shape
    values = np.empty((min(rows - rows // 2, _COMPARED_VALUES), 1), snapshots.dtype)
    snapshots._series[0].read(range(count - 1, count), rows // 2, rows // 2 + len(values), values)
    return [f"{value:.4g}" for value in values[:, 0]]


def local_series(array: Any) -> tuple[SeriesReader, Clock]:
    """Wrap a matrix of this rank's rows by all snapshots as a SeriesReader, and find the times that label it."""
    with Source.of_array(array).open() as container:
        variable = container.variable(container.sole_array)
        assert variable
        times = dataset_times(container, variable.time) if variable.time and variable.time_axis == 1 else None
    if variable.time_axis == 0:
        raise InputError(
            "The data must be points by snapshots, but their first axis is labelled as time. Transpose them, or pass "
            "the whole array to open_snapshots."
        )
    limits.SNAPSHOTS.check(variable.shape[1], variable)
    limits.POINTS.check(variable.shape[0], variable)
    everything = SegmentSlice(FileSegment(variable, time_axis=1), range(variable.shape[1]))
    everything.check()
    series = JoinedSeries(Field("data", variable.shape[:1], ("point",), variable.units), [everything])
    return series, times.clock if times else Clock(np.arange(variable.shape[1], dtype=float))


def _open_input(found_input: _Input, selection: Selection, communicator: Communicator) -> Snapshots:
    """Scan the sources, order each field's snapshots, and choose among them."""
    sources, given, only_file, stamps, notices = found_input
    series = max(naming.families(source.path for source in sources), key=len)
    typical = next(source for source in sources if source.path == series[0])
    patterns = selection.fields or communicator.on_root(partial(_only_field, typical, only_file))
    names = naming.field_names(patterns)
    scan_file = partial(scan, fields=patterns, selection=selection, only_file=only_file)
    scans = _scan_files(sources, scan_file, series[-1] if len(series) > _FEWEST_FINISHED else None, communicator)

    notices = notices + [notice for _, found in scans for notice in found.notices]
    if len(scans) < len(sources):
        notices.append(f"{series[-1]} is still being written, and is left out.")
    others = [source for source, found in scans if not any(found.fields)]
    if others:
        lacking = " and ".join(map(repr, patterns))
        notices.append(f"Left out, for lack of {lacking}: {short_list((source.path for source in others), 3)}.")

    ordered = []
    for i, (name, pattern) in enumerate(zip(names, patterns, strict=True)):
        scanned = [entry for source, found in scans for entry in found.segments(i, source)]
        if not scanned:
            communicator.on_root(partial(_refuse_field, typical, pattern))
        ordered.append(order_snapshots(name, scanned, selection))
    runs_by_field = [runs for runs, _ in ordered]
    changes = communicator.on_root(partial(change_notices, [runs[0] for runs in runs_by_field]))
    for (_, about_order), about_changes in zip(ordered, changes, strict=True):
        notices += about_order + about_changes
    fields, available, about_choice = choose_snapshots(runs_by_field, selection)

    readers = [field.reader(selection.grid, stamps) for field in fields]
    limits.POINTS.check(sum(reader.field.size for reader in readers), "the input")
    slices = [part for reader in readers for part in reader.slices]
    if typical.path:
        notices += _stamp_files(readers, stamps, communicator)
    communicator.map(SegmentSlice.check, [part for part in slices if part.segment.variable.store.needs_check])

    # The folder of an OpenFOAM case does not count as input, because results are often written into it.
    files = [source.path for source in sources if stamps.is_file(source.path)]
    parts = [path for field in fields for entry in field.scanned for path in entry.segment.variable.store.paths]
    return Snapshots(
        fields,
        readers,
        scales=_scales(selection, names, patterns),
        paths=list(dict.fromkeys(files + parts)),
        other_sources=others[:_MOST_OTHER_SOURCES],
        request=(given, selection),
        stamps=stamps,
        notices=list(dict.fromkeys(notices + about_choice)),
        summary=summarize(fields, readers, len(scans) - len(others), available),
    )


def _scan_files(
    sources: list[Source], scan_file: Callable[[Source], FileScan], last: str | None, communicator: Communicator
) -> list[tuple[Source, FileScan]]:
    """Share the scan out among the ranks. The `last` file of the series is left out if it is still being written."""

    def scan_one(source: Source) -> FileScan | None:
        return unless_being_written(last, partial(scan_file, source)) if source.path == last else scan_file(source)

    scans = communicator.map(scan_one, sources)
    return [(source, found) for source, found in zip(sources, scans, strict=True) if found is not None]


def _stamp_files(readers: list[JoinedSeries], stamps: InputStamps, communicator: Communicator) -> list[str]:
    """Stamp the files that the snapshots lie in. Returns a notice for each that a solver has open. Collective."""
    segments = [part.segment for reader in readers for part in reader.slices]
    stamps.add((path for segment in segments for path in segment.files), communicator)
    # Steps are added to a file by lengthening an array, or as further arrays.
    arrays = Counter(part.segment.variable.path for part in readers[0].slices)
    growing = [segment.variable.path for segment in segments if segment.can_grow or arrays[segment.variable.path] > 1]
    stamps.look_for_writers(dict.fromkeys(growing), communicator)
    return list(map(still_written_notice, stamps.being_written))


def _only_field(source: Source, only_file: bool) -> tuple[str]:
    with source.open() as container:
        return (lookup.only_field(container, only_file),)


def _refuse_field(source: Source, pattern: str) -> None:
    """Raise the error for a field that no file has, with what the file holds instead."""
    with source.open() as container:
        if pattern in container.names():
            raise InputError(
                f"'{pattern}' in {source.path} is no array of real or complex numbers. Store each of a record's "
                "members as an array of its own, or open it in Python and pass that member."
            )
        held = lookup.describe_contents(container)
        guess = did_you_mean(pattern, dict.fromkeys(map(naming.field_name, container.names())))
    raise InputError(f"The input has no field '{pattern}'.{guess} {source.path} holds {held}. Choose with {FIELD}.")


def _scales(selection: Selection, names: list[str], patterns: Sequence[str]) -> Sequence[float]:
    """List the factor of each field. A dictionary may give it by the field's name or by its pattern."""
    scales = selection.scales or {}
    if isinstance(scales, tuple):
        if len(scales) != len(names):
            raise InputError(f"{SCALE} has {len(scales)} factors for the {len(names)} fields {short_list(names)}.")
        return scales
    for key in scales:
        if key not in (*names, *patterns):
            raise InputError(
                f"{SCALE} names '{key}', but the fields are {short_list(names)}.{did_you_mean(key, names)}"
            )
    return [scales.get(name, scales.get(pattern, 1.0)) for name, pattern in zip(names, patterns, strict=True)]
