"""A blank snapshot is a gap in time. Clean data pay for no search: only a missing value sets one off."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from ..catalog.naming import short_list
from ..errors import InputError
from ..model.timeline import Clock, find_timeline
from ..reading.blanks import find_blanks
from ..runtime.progress import Progress
from ..sketch.guard import BlankSuspected, StrayValueError
from .call import Call

P = ParamSpec("P")
T = TypeVar("T")

_CHECKPOINT_FOLDER = "without-blank-snapshots"  # within the user's, whose own factors are of all snapshots


def skipping_blank_snapshots(method: Callable[Concatenate[Call, P], T]) -> Callable[Concatenate[Call, P], T]:
    """Decorate a method, so that it starts again without the blank snapshots if it meets one.

    Where one such method calls another, the outer one starts again.
    """

    @wraps(method)
    def skipping(call: Call, /, *arguments: P.args, **keywords: P.kwargs) -> T:
        slab = call.slab
        if slab.may_have_blanks or slab.numbers is not None:
            return method(call, *arguments, **keywords)
        try:
            return method(replace(call, slab=replace(slab, may_have_blanks=True)), *arguments, **keywords)
        except StrayValueError as error:
            if not len(find_blanks(slab, call.communicator, range(error.snapshot, error.snapshot + 1))):
                raise
        except BlankSuspected:
            pass
        return method(_without_blanks(call), *arguments, **keywords)

    return skipping


def _without_blanks(call: Call) -> Call:
    clock = call.timeline.clock
    with Progress(call.run.progress and call.communicator.rank == 0).phase("find the blank snapshots"):
        blanks = find_blanks(call.slab, call.communicator, range(call.slab.snapshots))
    kept = np.setdiff1d(np.arange(call.slab.snapshots), blanks)
    if not len(blanks):
        return replace(call, slab=call.slab.at(kept))
    notice = _notice(clock, blanks, several_fields=len(call.slab.fields) > 1)
    if len(kept) < 2 or len(np.unique(clock.run_numbers[kept])) < len(clock.runs):
        raise InputError(f"{notice} That leaves {'a run with none' if len(kept) > 1 else 'too few'}. Check the input.")
    clock, settings = clock.at(kept), call.method_settings
    if getattr(settings, "checkpoint", None):
        settings = replace(settings, checkpoint=os.path.join(settings.checkpoint, _CHECKPOINT_FOLDER))
    return replace(
        call,
        slab=replace(call.slab.at(kept), blank_at_end=call.slab.snapshots - 1 - int(kept[-1])),
        timeline=find_timeline(clock),
        fit=replace(call.fit, runs=clock.runs) if isinstance(call.fit.runs, tuple) else call.fit,
        method_settings=settings,
        notices=[*call.notices, notice],
    )


def _notice(clock: Clock, blanks: np.ndarray, several_fields: bool) -> str:
    names = (f"{number}" + (f" (t = {clock.times[number]:.8g})" * (clock.unit != "snapshot")) for number in blanks)
    return (
        f"{len(blanks)} snapshot(s) are missing (NaN or a fill value) at every point{' of a field' * several_fields}, "
        f"and are left out as a gap in time: snapshot {short_list(names, 5)}."
    )
