"""The edge of every method: check the settings and the data on all ranks."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..catalog.clocks import clock_of
from ..catalog.opening import open_snapshots, reopen_as_runs
from ..catalog.snapshots import Snapshots
from ..errors import InputError
from ..model.options import Options, named, parse
from ..model.selection import Sliceable, given_paths
from ..model.settings import FitOptions, PathLike, RunOptions
from ..model.timeline import Clock, Timeline, find_timeline
from ..reading.slab import Slab, own_slab, shared_slab
from ..results.control import agreed_control
from ..runtime.communicator import Communicator
from ..runtime.device_choice import as_numbers
from .control import read_control

Data = ArrayLike | Sliceable | Snapshots | PathLike | Sequence[PathLike]


@dataclass(frozen=True)
class Call:
    """The checked arguments of one call of a method.

    `comm` is the user's own mpi4py communicator or None, and `communicator` the duplicate that does the work.
    `method_settings` are those of this method alone. `notices` tell how the input was understood.
    """

    method: str
    comm: Any
    communicator: Communicator
    slab: Slab
    timeline: Timeline
    fit: FitOptions
    run: RunOptions
    method_settings: Any
    notices: list[str]


def check_settings(communicator: Communicator, given: dict[str, Any], owner: str, *groups: type[Options]) -> list[Any]:
    """Sort the settings into their groups, and make sure that every rank has passed the same. Collective."""
    parsed: list[Any] = []

    def record() -> dict[str, Any]:
        parsed.extend(parse(given, *groups, owner=owner))
        return {name: value for group in parsed for name, value in group.record().items()}

    communicator.check_same(record)
    return parsed


def check_call(
    method: str, group: type[Options], /, data: Any, fields: Any, times: Any, comm: Any, **settings: Any
) -> Call:
    """Check the arguments of a method whose own settings are `group`, and find this rank's rows. Collective."""
    communicator = Communicator.of(comm)
    owner = f"The {method} method"
    fit, run, method_settings = check_settings(communicator, settings, owner, FitOptions, RunOptions, group)
    slab = open_slab(data, fields, times, fit.runs, comm, communicator)
    if slab.clock.runs and not isinstance(fit.runs, str):  # as they were opened, and after any range and stride
        fit = replace(fit, runs=slab.clock.runs)
    clock, notices = slab.clock.with_step(fit.dt)
    notices = [*(slab.source._notices if slab.source else _list_notices(data, slab, times)), *notices]
    if fit.control is not None:
        clock = _with_inputs(clock, fit.control, slab, communicator)
    return Call(method, comm, communicator, slab, find_timeline(clock), fit, run, method_settings, notices)


def open_slab(
    data: Any, fields: Any, times: Any, runs: tuple[int, ...] | str | None, comm: Any, communicator: Communicator
) -> Slab:
    """Find this rank's rows of the data, and their times. Collective."""
    communicator.check_same(lambda: {"the data": _identity(data, fields)})
    data = _opened(data, fields, runs, communicator, comm)
    if isinstance(data, Snapshots):
        slab = shared_slab(data, communicator.size, communicator.rank)
    else:
        slab = own_slab(data, communicator)

    def set_times() -> dict[str, Any]:
        nonlocal slab
        slab = replace(slab, clock=_clock_in_runs(slab, times, runs))
        slab.clock.check_order()
        return {"times": slab.clock.times.tolist(), "their unit": slab.clock.origin or slab.clock.unit}

    communicator.check_same(set_times)
    return slab


def _with_inputs(clock: Clock, control: Any, slab: Slab, communicator: Communicator) -> Clock:
    """Put the control inputs on the clock, reading them if they are named. Collective."""
    if isinstance(control, str):
        control = communicator.on_root(partial(read_control, control, slab.source, count=slab.snapshots))
    return agreed_control(communicator, clock, control, slab.dtype.kind != "c")


def _are_paths(data: Any) -> bool:
    entries = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(entry, str | os.PathLike) for entry in entries)


def _identity(data: Any, fields: Any) -> str:
    """Describe the data in words that are the same on every rank."""
    if fields is not None and not _are_paths(data):
        raise InputError("fields chooses what to read from a path, but the data are no path. Leave it out.")
    if isinstance(data, Snapshots):
        return f"snapshots of {', '.join(data.fields)} with the shape {data.shape}"
    return ", ".join(given_paths(data) or ()) if _are_paths(data) else "an array of its own rows"


def _opened(data: Any, fields: Any, runs: tuple[int, ...] | str | None, communicator: Communicator, comm: Any) -> Any:
    """Open paths as `Snapshots`, cut into the runs that are asked for. A rank's own array stays as it is."""
    if _are_paths(data):
        return open_snapshots(data, fields, runs=runs, comm=comm)
    if not isinstance(data, Snapshots) or runs is None:
        return data
    # Lengths that add up to a choice of the stored snapshots cut that choice.
    selection = data._request[1]
    of_choice = (
        isinstance(runs, tuple) and sum(runs) == data.shape[1] and (selection.time_range or selection.stride > 1)
    )
    return data if of_choice else reopen_as_runs(data, runs, communicator)


def _clock_in_runs(slab: Slab, times: Any, runs: tuple[int, ...] | str | None) -> Clock:
    """The data's own times or the given ones, cut into runs. The times of one run may serve for all."""
    if isinstance(runs, str) and not slab.source:
        raise InputError(
            f"{named('runs')} is {runs!r}, but the data are a matrix, which has no files or named axes. Give the runs' "
            "lengths, or pass the whole array to open_snapshots."
        )
    lengths = runs if isinstance(runs, tuple) and not (slab.source and slab.source._request[1].runs == runs) else ()
    clock = slab.clock.in_runs(lengths) if lengths else slab.clock
    return clock if times is None else replace(_clock(times, clock), runs=clock.runs)


def _list_notices(data: Any, slab: Slab, times: Any) -> list[str]:
    """A list of arrays is more often one of snapshots than one of points. Times that fit settle it."""
    if not isinstance(data, list | tuple) or len(data) < 2 or (times is not None and len(data) != slab.snapshots):
        return []
    return [
        f"The data are a list of {len(data)} entries with {slab.snapshots} values each, which is read as {len(data)} "
        f"points by {slab.snapshots} snapshots. If each entry is a snapshot, pass numpy.stack(data, axis=1) instead. "
        "If each is a point, numpy.array(data) says so."
    ]


def _clock(times: Any, of_data: Clock) -> Clock:
    dates = getattr(getattr(times, "dtype", None), "kind", "") in ("M", "m", "O")
    stored = np.asarray(times) if dates else as_numbers(times, "times")
    if stored.ndim == 1 and set(of_data.runs) == {len(stored)}:
        stored = np.tile(stored, len(of_data.runs))
    if stored.shape != of_data.times.shape:
        raise InputError(
            f"times must be {len(of_data.times)} numbers or dates, one for each snapshot. The snapshots are the data's "
            "columns, so a list of snapshots needs numpy.stack(data, axis=1)."
        )
    return clock_of(stored)
