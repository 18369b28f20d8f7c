"""Find the snapshots in files or in an array, without reading them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.detect import open_array, open_file
from ..model.fields import Field, Series
from ..model.selection import FIELD, SCALE, Selection, given_paths
from ..model.settings import named
from ..model.timeline import Clock
from ..runtime.communicator import Communicator
from . import clocks, naming
from .field_series import FieldSeries, aligned, joined_runs, track
from .scan import Found, Source, dataset_times, scan
from .segments import FileSegment, JoinedSeries, check
from .snapshots import Snapshots

_MOST_OTHERS = 8  # files without snapshots that are searched for weights and masks
_PROBED = 256


def open_snapshots(
    source: Any,
    fields: str | Sequence[str] | None = None,
    *,
    time: Any = None,
    time_axis: int | str | None = None,
    index: Mapping[int | str, int] | None = None,
    time_range: Sequence[Any] | None = None,
    stride: int = 1,
    scales: Mapping[str, float] | Sequence[float] | None = None,
    shape: Sequence[int] | str | None = None,
    dtype: Any = None,
    order: str = "C",
    offset: int = 0,
    runs: Any = None,
    comm: Any = None,
) -> Snapshots:
    """Open snapshots for `rdmd`, `dmd`, `cdmd` or `rqb`. Collective; each file is scanned by one rank.

    source: a path, a pattern, a list of them, or a whole array that slices like NumPy's, the same on every rank.
    fields: a dataset or variable, a pattern over one a step ("step_*/u"), or a list of them.
    time: the dataset or attribute with the times, or the times themselves; "name" takes them from the names of the
        steps or files, and "none" ignores those that the input has.
    time_axis: the number or name of the axis of time.
    index: fixes other axes, such as {"depth": 0}.
    time_range: the first and the last time to use, as numbers, ISO dates or None.
    stride: use every stride-th snapshot of that range.
    scales: a factor for each field, by name or in order.
    shape, dtype, order, offset: the layout of raw binary files. One size may be -1, and the offset is in bytes.
    runs: separate runs of one system, whose times may repeat: their numbers of stored snapshots, "files" for one a
        file, or the axis of an ensemble's members, by its name or as "axis=0". The range and stride apply to each.

    `fields`, `time` and `time_axis` are needed only where the input leaves a doubt; the error then lists the choices.
    """
    communicator = Communicator.of(comm)
    with communicator.sharing_errors():
        given: list[Any] = [fields, time, time_axis, index, time_range, stride, scales, shape, dtype, order, offset]
        selection = replace(Selection(*given), runs=runs)
    return _open_selection(source, selection, communicator)


def in_runs(snapshots: Snapshots, runs: tuple[int, ...] | str, communicator: Communicator) -> Snapshots:
    """The same input, opened again as separate runs: without them, its snapshots were merged by their times."""
    source, selection = snapshots._request
    return snapshots if selection.runs == runs else _open_selection(source, replace(selection, runs=runs), communicator)


def _open_selection(source: Any, selection: Selection, communicator: Communicator) -> Snapshots:
    with communicator.sharing_errors():
        patterns = given_paths(source)
        if patterns is None and selection.runs == "files":
            raise InputError(f"{named('runs')} is 'files', but the snapshots are an array. Give the runs' lengths.")
    communicator.check_same(lambda: {"the snapshots": patterns or tuple(source.shape), **selection.record()})
    if patterns is not None:
        paths = communicator.on_root(partial(naming.expand, patterns))
        return _open(
            [Source(path, partial(open_file, path, selection)) for path in paths], paths, selection, communicator
        )
    with communicator.sharing_errors():  # an array must not travel, so each rank looks at its own
        snapshots = _open([Source("", partial(open_array, source))], source, selection, Communicator())
    if communicator.size > 1:
        communicator.check_same(
            lambda: {"the array's values (a rank's own rows go straight to rdmd)": _probe(snapshots)}
        )
    return snapshots


def _probe(snapshots: Snapshots) -> list[str]:
    """A few values from the middle of the last snapshot, which tell a whole array from a rank's own part."""
    rows, count = snapshots.shape
    values = np.empty((min(rows - rows // 2, _PROBED), 1), snapshots.dtype)
    snapshots._series[0].read(range(count - 1, count), rows // 2, rows // 2 + len(values), values)
    return [f"{value:.4g}" for value in values[:, 0]]


def local_series(array: Any) -> tuple[Series, Clock]:
    """This rank's own rows by all snapshots, from a matrix that slices like NumPy's, and the times that label it."""
    with Source("", partial(open_array, array)).open() as container:
        variable = container.variable(container.only)
        assert variable
        times = dataset_times(container, variable.time) if variable.time and variable.time_axis == 1 else None
    if variable.time_axis == 0:
        raise InputError(
            "The data must be points by snapshots, but their first axis is labelled as time. Transpose them, or pass "
            "the whole array to open_snapshots."
        )
    run = FileSegment(variable, 1), range(variable.shape[1])
    check(run)
    series = JoinedSeries(Field("data", variable.shape[:1], ("point",), variable.units), [run])
    return series, times.clock if times else Clock(np.arange(variable.shape[1], dtype=float))


def _open(sources: list[Source], given: Any, selection: Selection, communicator: Communicator) -> Snapshots:
    """`given` is the array or the paths that the sources stand for."""
    # A file that is a whole run is read as it would be alone. Given times belong to all the files together.
    alone = len(sources) == 1 or (selection.runs == "files" and not isinstance(selection.time, np.ndarray))
    # The most numerous kind of name is that of the snapshots, not that of a mesh beside them.
    typical = max(naming.families(source.path for source in sources), key=len)[0]
    lead = next(source for source in sources if source.path == typical)
    patterns = selection.fields or communicator.on_root(partial(_only_field, lead, alone))
    names = naming.field_names(patterns)
    scanned = communicator.map(partial(scan, fields=patterns, selection=selection, alone=alone), sources)

    others = [source for source, found in zip(sources, scanned, strict=True) if not any(found)]
    notices = [
        f"Left out, for lack of {' and '.join(map(repr, patterns))}: {naming.some((s.path for s in others), 3)}."
    ]
    notices, by_field = notices if others else [], []
    for i, (name, pattern) in enumerate(zip(names, patterns, strict=True)):
        found: list[Found] = [entry for per_field in scanned for entry in per_field[i]]
        if not found:
            communicator.on_root(partial(_refuse_field, lead, pattern))
        own, remarks = track(name, found, selection)
        by_field.append(own)
        notices += remarks + communicator.on_root(own[0].changes)
    tracks, available, remarks = _chosen_snapshots(by_field, selection)

    series = [own.series() for own in tracks]
    communicator.map(check, [run for own in series for run in own.runs if run[0].variable.store.doubtful])
    variables = [entry.segment.variable for own in tracks for entry in own.found]
    # A case's folder is no input as a whole: results are often written into it.
    files = communicator.on_root(lambda: [source.path for source in sources if os.path.isfile(source.path)])
    paths = [*files, *(path for variable in variables for path in variable.store.paths)]
    return Snapshots(
        tracks,
        series,
        scales=_scales(selection, names, patterns),
        paths=list(dict.fromkeys(paths)),
        others=others[:_MOST_OTHERS],
        selection=selection.record(),
        request=(given, selection),
        notices=list(dict.fromkeys(notices + remarks)),
        summary=_summary(tracks, series, len(sources) - len(others), available),
    )


def _chosen_snapshots(
    by_field: list[list[FieldSeries]], selection: Selection
) -> tuple[list[FieldSeries], int, list[str]]:
    """Each field at the chosen times of every run, how many times there were to choose from, and notices."""
    if len(set(map(len, by_field))) > 1:
        counts = ", ".join(f"'{runs[0].name}' has {len(runs)}" for runs in by_field)
        raise InputError(f"The fields must have the same {named('runs')}, but {counts}.")
    by_run, available = [], 0
    notices: list[str] = []
    for fields in zip(*by_field, strict=True):
        tracks, remarks = aligned(list(fields))
        positions = clocks.chosen(tracks[0].clock, selection)
        by_run.append([own.at(positions) for own in tracks])
        available, notices = available + len(tracks[0].numbers), notices + remarks
    if selection.runs is None:
        return by_run[0], available, notices
    return [joined_runs(runs) for runs in zip(*by_run, strict=True)], available, notices


def _only_field(source: Source, alone: bool) -> tuple[str]:
    with source.open() as container:
        return (naming.only_field(container, alone),)


def _refuse_field(source: Source, pattern: str) -> None:
    with source.open() as container:
        if pattern in container.names():
            raise InputError(
                f"'{pattern}' in {source.path} is no array of real or complex numbers. Store each of a record's "
                "members as an array of its own, or open it in Python and pass that member."
            )
        held = naming.contents(container)
    raise InputError(f"The input has no field '{pattern}'. {source.path} holds {held}. Choose with {FIELD}.")


def _scales(selection: Selection, names: list[str], patterns: Sequence[str]) -> Sequence[float]:
    scales = selection.scales or {}
    if isinstance(scales, tuple):
        if len(scales) != len(names):
            raise InputError(f"{SCALE} has {len(scales)} factors for the {len(names)} fields {naming.some(names)}.")
        return scales
    for key in scales:
        if key not in (*names, *patterns):
            raise InputError(f"{SCALE} names '{key}', but the fields are {naming.some(names)}.")
    return [scales.get(name, scales.get(pattern, 1.0)) for name, pattern in zip(names, patterns, strict=True)]


def _summary(tracks: list[FieldSeries], series: list[JoinedSeries], files: int, available: int) -> list[str]:
    clock, first = tracks[0].clock, tracks[0].found[0]
    unit = f"{clock.origin}, {clock.calendar} calendar" if clock.origin else clock.unit
    return [
        f"format: {first.format}" + (f", {files} files" if files > 1 else ""),
        *(line for own, joined in zip(tracks, series, strict=True) for line in own.summary(joined)),
        f"snapshots: {len(clock.times)} of {available}, from {clock.times.min():.8g} to {clock.times.max():.8g}"
        + (f" ({unit})" if unit else ""),
        *([f"runs: {len(clock.runs)}, of {naming.some(clock.runs)} snapshots"] if clock.runs else []),
    ]
