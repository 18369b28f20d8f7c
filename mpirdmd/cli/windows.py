"""The command windows."""

from argparse import Namespace
from dataclasses import fields
from functools import partial
from typing import Any

import mpirdmd

from ..errors import Error, InputError
from ..methods.control import read_control
from ..model.options import flag
from ..model.settings import FitOptions, RandomizedOptions, RunOptions, WindowOptions
from ..model.time_range import TIME_RANGE
from ..model.timeline import Clock
from ..reading.weighting import files_named
from ..results.atomic import check_shared_output
from ..results.loading import content_of
from ..results.qb import QB
from ..results.record import choose_record
from ..results.windows import check_room
from ..runtime import resources
from ..runtime.communicator import Communicator
from .arguments import given, pick
from .input_flags import INPUT_KEYWORDS
from .inputs import load_source
from .phases import phase
from .printing import Report

_OF_THE_SKETCH = ("dt", "runs", "control", "remove_mean", "delays")  # they bear on its times or its rank


def fit_settings_for(sketch: QB, arguments: Namespace) -> dict[str, Any]:
    """Return the command line's settings for a fit to a saved sketch, with any control inputs read. Collective."""
    settings = given(arguments, FitOptions) | pick(arguments, "seed")
    names = settings.get("control")
    if isinstance(names, str) and names != "none":
        if "output" in arguments:
            check_shared_output(Communicator.of(None), arguments.output, files_named(settings))
        read = partial(read_control, names, _snapshots_of(sketch), count=len(sketch.times))
        settings["control"] = Communicator.of(None).on_root(read)
    return settings


def _snapshots_of(sketch: QB) -> "mpirdmd.Snapshots | None":
    """Open a sketch's input again, for the order and the choice of its snapshots. None if it is gone or has changed."""
    inputs = sketch.metadata["inputs"]
    try:
        snapshots = mpirdmd.open_snapshots(inputs["paths"], **inputs.get("selection", {}))
    except Error:
        return None
    return snapshots if snapshots.shape[1] == len(sketch.times) + len(inputs.get("blank", ())) else None


def _chosen_times(sketch: QB, arguments: Namespace) -> Clock:
    """Return the sketch's times as the flags choose and cut them. Collective."""
    options = FitOptions(**{"runs": sketch._clock.runs or None, **pick(arguments, "runs", "dt")})
    span = TIME_RANGE.check("time_range", arguments.time_range) if "time_range" in arguments else None
    record = sketch._context, sketch._reduced, sketch._clock
    return choose_record(*record, runs=options.runs, dt=options.dt, span=span)[1]


def _check_room(arguments: Namespace, clock: Clock, width: int | None) -> None:
    """Before the long work, refuse windows that are too long for the record, or too many for the memory. Collective."""
    communicator = Communicator.of(None)
    neighbours = resources.place(communicator).neighbours
    with communicator.sharing_errors():
        budget = RunOptions(**pick(arguments, "memory")).memory or resources.default_memory(neighbours)[0]
        sizes, options = WindowOptions(**given(arguments, WindowOptions)), FitOptions(**given(arguments, FitOptions))
        check_room(clock, sizes, options, width, budget)


def windows(arguments: Namespace) -> Report:
    from .run import open_and_check, save_and_report

    sizes = given(arguments, WindowOptions)
    WindowOptions(**sizes), FitOptions(**given(arguments, FitOptions))  # so that a mistake shows before the long work
    paths, seconds = arguments.inputs, dict[str, float]()
    if len(paths) == 1 and Communicator.of(None).on_root(partial(content_of, paths[0])) == "sketch":
        unused = [option.name for group in (RandomizedOptions, RunOptions) for option in fields(group)]
        for name in pick(arguments, "sketch_rank", *unused, *INPUT_KEYWORDS):
            if name not in ("seed", "progress", "memory", "runs", "time_range"):
                raise InputError(f"{paths[0]} is a finished sketch, so {flag(name)} has no effect. Leave it out.")
        sketch = load_source(Namespace(source=paths[0], **pick(arguments, "output")), QB)
        _check_room(arguments, _chosen_times(sketch, arguments), len(sketch.B))
        sketch.metadata["run"]["seconds"] = {}
        settings = fit_settings_for(sketch, arguments) | pick(arguments, "time_range")
    else:
        settings = given(arguments, FitOptions)
        of_sketch = given(arguments, RandomizedOptions, RunOptions)
        of_sketch |= {name: settings.pop(name) for name in _OF_THE_SKETCH if name in settings}
        snapshots, seconds = open_and_check(arguments, of_sketch)
        _check_room(arguments, snapshots._clock, None)
        sketch = mpirdmd.rqb(snapshots, getattr(arguments, "sketch_rank", "auto"), **of_sketch)
        settings.setdefault("svd_rank", "auto")
    with phase("fit"):
        fitted = sketch.windows(**sizes, **settings)
    return save_and_report(fitted, seconds, getattr(arguments, "output", None))
