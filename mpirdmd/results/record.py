"""The record that a sketch is analysed on: which snapshots, in which runs, at which step, and with which inputs."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.options import named
from ..model.reduced import Reduced
from ..model.time_range import Bounds, within
from ..model.timeline import Clock
from .context import ResultContext
from .control import agreed_control

_TIME_TOLERANCE = 1e-6  # in steps: a time on the edge of a range is inside, however it was rounded


def choose_record(
    context: ResultContext,
    reduced: Reduced,
    own: Clock,
    *,
    runs: Any,
    dt: float | None,
    span: Bounds | None,
    control: Any = None,
) -> tuple[Reduced, Clock, list[str]]:
    """Return the small matrix and the clock of a sketch's snapshots within a span of time, and notices. Collective."""
    clock, notices = replace(_clock_in_runs(own, context.metadata["settings"], runs), control=None).with_step(dt)
    if control is not None:
        blank = () if control is own.control else context.metadata["inputs"].get("blank", ())
        clock = agreed_control(context.communicator, clock, control, context.real, blank)
    chosen = np.ones(len(clock.times), bool) if span is None else _snapshots_between(clock, span)
    return reduced.columns(chosen), clock.at(chosen), notices


def _clock_in_runs(clock: Clock, settings: dict[str, Any], runs: tuple[int, ...] | str | None) -> Clock:
    """Cut the sketch's times into the runs that a fit asks for."""
    streamed = settings["method"] == "streamed"
    already_cut = isinstance(runs, str) and runs == settings.get("runs") and not streamed
    if already_cut or (runs or ()) == clock.runs:
        return clock
    if isinstance(runs, str):
        raise InputError(
            f"A sketch does not know the files or axes that its snapshots came from, so {named('runs')} cannot be "
            f"{runs!r} here. Give the runs' lengths, or sketch again with that setting."
        )
    if runs and streamed and list(runs) == settings.get("runs"):
        ends = np.minimum(np.cumsum(runs), len(clock.times))  # a stream may be fitted before its last run ends
        runs = tuple(int(length) for length in np.diff(ends, prepend=0) if length)
    # Times that only count the steps start again wherever a run does.
    numbers, step = np.arange(len(clock.times)), 1.0 if clock.unit == "snapshot" else settings.get("dt") or 0.0
    counts_steps = bool(step) and np.array_equal(clock.times, step * (numbers - clock.run_starts))
    joined = replace(clock, times=step * numbers if counts_steps else clock.times, runs=())
    return joined.in_runs(runs, from_zero=counts_steps) if runs else joined


def _snapshots_between(clock: Clock, span: Bounds) -> np.ndarray:
    """Return a boolean array that marks the snapshots between two times. Each run must keep at least two."""
    slack = clock.resolution + _TIME_TOLERANCE * np.ptp(clock.times) / len(clock.times)
    chosen = within(clock, span, slack)
    for run in clock.run_slices:
        if np.count_nonzero(chosen[run]) < 2:
            times = "the times of each run" if clock.runs else "the times"
            raise InputError(
                f"{named('time_range')} must hold at least 2 of {times}, "
                f"which run from {clock.times[run][0]:.8g} to {clock.times[run][-1]:.8g} {clock.origin}".rstrip()
                + "."
            )
    return chosen


def used_range(span: Any, clock: Clock) -> list[float] | None:
    """The first and last of the chosen times, for the record of the settings; or None if no span was given."""
    return None if span is None else [float(clock.times.min()), float(clock.times.max())]
