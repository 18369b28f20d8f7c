"""Check a user's control inputs, and put them on the clock."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.options import named
from ..model.timeline import Clock
from ..runtime.communicator import Communicator
from ..runtime.device_choice import as_numbers, device_of

LOST_INPUTS = f"The longer sketch has no inputs. Give {named('control')} for all snapshots when it is fitted."


def as_values(given: Any, name: str) -> np.ndarray:
    """Return a user's array of real or complex numbers on the host. Masked entries become NaN."""
    device = device_of(given)
    values = np.asanyarray(device.get(given) if device else given)
    return np.ma.filled(values, np.nan) if values.dtype.kind == "c" else as_numbers(values, name)


def as_inputs(control: Any, real: bool) -> np.ndarray:
    """Return the inputs as a finite matrix in double precision. A flat array is a single input."""
    if isinstance(control, str):
        raise InputError(
            f"{named('control')} is the name {control!r}, but there are no input files to look in here. Give an array "
            "of inputs by snapshots."
        )
    inputs = np.atleast_2d(as_values(control, "control"))
    if inputs.ndim > 2 or not inputs.size or not np.isfinite(inputs).all():
        raise InputError(f"{named('control')} must be a matrix of finite numbers, inputs by snapshots.")
    if real and inputs.dtype.kind == "c":
        raise InputError(
            f"{named('control')} is complex, but the data are real. Give its real and imaginary parts as two inputs."
        )
    return inputs.astype(np.result_type(inputs, float))


def agreed_control(
    communicator: Communicator, clock: Clock, control: Any, real: bool, blank: Sequence[int] = ()
) -> Clock:
    """Return the clock with these inputs, which must be the same on every rank. Collective.

    `blank` numbers the snapshots that the data had, and the clock lacks. The inputs may have columns for them.
    """
    communicator.check_same(lambda: {"control": as_inputs(control, real).ravel().tolist()})
    inputs, given = as_inputs(control, real), len(clock.times) + len(blank)
    if blank and inputs.shape[1] in (given, given - 1):
        inputs = np.delete(np.pad(inputs, ((0, 0), (0, given - inputs.shape[1]))), blank, axis=1)
    return _with_inputs(clock, inputs)


def _with_inputs(clock: Clock, inputs: np.ndarray) -> Clock:
    """Put the inputs on the clock. That of each run's last snapshot acts on no step, and may be absent."""
    snapshots, steps = len(clock.times), np.flatnonzero(clock.same_run)
    if inputs.shape[1] == len(steps):
        padded = np.zeros((len(inputs), snapshots), inputs.dtype)
        padded[:, steps] = inputs
        inputs = padded
    if inputs.shape[1] != snapshots:
        transposed = " Transpose it." if len(inputs) in (snapshots, len(steps)) else ""
        raise InputError(
            f"{named('control')} has the shape {inputs.shape}. It needs a row for each input, and a column for each "
            f"of the {snapshots} snapshots or {len(steps)} steps.{transposed}"
        )
    if len(inputs) >= len(steps):
        raise InputError(f"{named('control')} has {len(inputs)} inputs, which {len(steps)} steps cannot tell apart.")
    return replace(clock, control=inputs)
