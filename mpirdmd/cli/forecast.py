"""The command forecast."""

import copy
import os
from argparse import Namespace
from functools import partial

import numpy as np

import mpirdmd

from ..catalog.ordering import order_snapshots
from ..errors import InputError
from ..exports import files_of
from ..methods.control import read_control
from ..model.options import whole
from ..model.settings import ModeChoice
from ..model.timeline import MOST_JITTER, find_timeline
from ..reading.slab import shared_slab
from ..reading.weighting import files_named
from ..results.atomic import check_shared_output
from ..runtime.communicator import Communicator
from .arguments import given
from .inputs import load_source, open_inputs
from .outputs import check_series_name, parse_times, wrote
from .phases import phase
from .printing import Report
from .report import printing_notices, warn


def forecast(arguments: Namespace) -> Report:
    check_series_name(arguments)
    communicator = Communicator.of(None)
    result = load_source(arguments, mpirdmd.Result).select(**given(arguments, ModeChoice))
    if "times" not in arguments:
        raise InputError(f"Give --times, counted from the state, such as 0:{20 * result.dt:g}:{result.dt:g}.")
    later = np.concatenate([parse_times(text) for text in arguments.times])
    selection = result.metadata["inputs"].get("selection", {})
    if "fields" not in arguments and selection.get("fields"):
        arguments.fields = selection["fields"]
    with phase("open"):
        snapshots = open_inputs(arguments)
    warn(snapshots._notices)
    check_shared_output(communicator, arguments.output, (*snapshots._paths, *files_named(vars(arguments))))
    state = _last_snapshots(result, snapshots, getattr(arguments, "snapshots", None))
    control = None
    if "control" in arguments:
        # Inputs that the files have for each snapshot are taken from the state's on, and any others from their first.
        control = communicator.on_root(partial(_new_inputs, arguments.control, _from_the_last_on(snapshots), result))

    # The forecast goes on from the state's time, if that is counted as the result's times are.
    same_clock = (snapshots._clock.unit, snapshots._clock.origin) == (result._clock.unit, result._clock.origin)
    start = float(snapshots.times[-1]) if same_clock else 0.0
    with printing_notices(), phase("write"):
        model = result._started_from(state, control, start)
        model.save(arguments.output, start + later, getattr(arguments, "memory", None))
    text = f"{wrote(arguments.output)}: {len(later)} snapshot(s), with the state at t = {start:.8g}"
    return Report(text, {"times": start + later, "files": files_of(arguments.output)})


def _from_the_last_on(snapshots: "mpirdmd.Snapshots") -> "mpirdmd.Snapshots":
    """Find the last snapshot, and those after it that --time-range has cut off, for `read_control`. Reads nothing."""
    kept, selection, ahead = snapshots._field_series[0], snapshots._request[1], copy.copy(snapshots)
    (run,), _ = order_snapshots(kept.name, kept.scanned, selection)
    rest = run.take(np.arange(run.numbers.tolist().index(kept.numbers[-1]), len(run.numbers), selection.stride))
    ahead._field_series, ahead._clock = (rest,), rest.clock
    return ahead


def _new_inputs(names: str, ahead: "mpirdmd.Snapshots", result: mpirdmd.Result) -> np.ndarray:
    """Read the inputs of a forecast. Their known number settles which axis is time, where the lengths leave a doubt."""
    inputs, gains = read_control(names, ahead), result._dynamics.gains
    if gains is None or len(inputs) == len(gains):
        return inputs
    own = (
        name if os.path.isfile(name.partition(":")[0]) else f"{ahead._paths[-1]}:{name}" for name in names.split(",")
    )
    inputs = read_control(",".join(own), None)
    return inputs.T if len(inputs) != len(gains) == inputs.shape[1] else inputs


def _last_snapshots(result: mpirdmd.Result, snapshots: "mpirdmd.Snapshots", count: str | None) -> np.ndarray:
    """Read this rank's rows of the state, which must be laid out as the result's fields are. Collective."""
    communicator, stored = Communicator.of(None), snapshots.shape[1]
    slab = shared_slab(snapshots, communicator.size, communicator.rank)
    found, wanted = ([field.shape for field in fields] for fields in (slab.fields, result._context.fields))
    flat = len(wanted) == 1 and len(wanted[0]) == 1 and snapshots.shape[0] == wanted[0][0]
    if (found != wanted and not flat) or (
        snapshots.fields != result.fields and set(snapshots.fields) == set(result.fields)
    ):
        raise InputError(
            f"The state has the fields {', '.join(snapshots.fields)} with the shapes {found}, and the result "
            f"{', '.join(result.fields)} with {wanted}. Choose the same with --field and --index."
        )
    steps = whole(1, stored).check("snapshots", count or 1 + result.metadata["settings"].get("delays", 0))
    gaps = np.diff(snapshots.times[-steps:]) / find_timeline(result._clock).dt
    if snapshots.time_unit == result.time_unit and (np.abs(gaps - 1) > MOST_JITTER).any():
        raise InputError(f"The state's {steps} snapshots must be one step of the result apart. Set --stride.")
    with communicator.sharing_errors():
        state = np.empty((len(result.rows), steps), snapshots.dtype)
        slab.read(result.rows.start, result.rows.stop, state, range(stored - steps, stored))
    return state
