"""The edge of every method: check the settings and the data on all ranks, and set up the job."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..fit.timeline import Clock, Timeline, timeline
from ..options import FitOptions, Options, RunOptions, parse
from ..runtime.team import Team
from ..sources.clocks import clock_of
from ..sources.opening import open_snapshots
from ..sources.slab import Slab, own_slab, shared_slab
from ..sources.snapshots import Snapshots
from ..sources.weighting import as_numbers


@dataclass(frozen=True)
class Call:
    """A call's checked arguments. `own` are the settings of its method alone."""

    method: str
    comm: Any
    team: Team
    slab: Slab
    line: Timeline
    fit: FitOptions
    run: RunOptions
    own: Any
    notices: list[str]


def agreed(team: Team, given: dict[str, Any], owner: str, *groups: type[Options]) -> list[Any]:
    """The settings in their groups, once every rank has been found to pass the same."""
    team.agree(lambda: {k: v for group in parse(given, *groups, owner=owner) for k, v in group.record().items()})
    return parse(given, *groups, owner=owner)


def begin(method: str, data: Any, times: Any, comm: Any, given: dict[str, Any], group: type[Options]) -> Call:
    team = Team.of(comm)
    fit, run, own = agreed(team, given, f"The {method} method", FitOptions, RunOptions, group)
    team.agree(lambda: {"the data": _identity(data)})
    if isinstance(data, str | os.PathLike):
        data = open_snapshots(data, comm=comm)
    slab = shared_slab(data, team.size, team.rank) if isinstance(data, Snapshots) else own_slab(data, team)
    with team.together():
        if times is not None:
            slab = replace(slab, clock=_clock(times, slab.snapshots))
        if (np.diff(slab.clock.times) <= 0).any() or not np.isfinite(slab.clock.times).all():
            raise InputError(
                "The times must be finite and increasing. open_snapshots(..., time=times) puts the snapshots in "
                "order, and uses a repeated time once."
            )
    team.agree(lambda: {"times": slab.clock.times.tolist(), "their unit": slab.clock.origin or slab.clock.unit})
    clock, notices = slab.clock.with_step(fit.dt)
    notices = [*(slab.source._notices if slab.source else ()), *notices]
    return Call(method, comm, team, slab, timeline(clock), fit, run, own, notices)


def _identity(data: Any) -> str:
    if isinstance(data, Snapshots):
        return f"snapshots of {', '.join(data.fields)} with the shape {data.shape}"
    return os.fsdecode(data) if isinstance(data, str | os.PathLike) else "an array of its own rows"


def _clock(times: Any, snapshots: int) -> Clock:
    dates = getattr(getattr(times, "dtype", None), "kind", "") in ("M", "m", "O")
    stored = np.asarray(times) if dates else as_numbers(times, "times")
    if stored.shape != (snapshots,):
        raise InputError(f"times must be {snapshots} numbers or dates, one for each snapshot.")
    return clock_of(stored)
