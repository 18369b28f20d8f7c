"""Start a fitted model from a new state."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..fit.amplitudes import logarithm
from ..fit.forecast import amplitudes_through
from ..model.options import named
from .control import as_inputs, as_values
from .reconstruction import Reconstruction
from .triangular import with_triangular_factor


def started_from(model: Reconstruction, step: float, state: Any, control: Any, start: float = 0.0) -> Reconstruction:
    """Return the model with the amplitudes of a state, which it takes at the time `start`. Collective.

    `step` is the time between the snapshots that the model was fitted to.
    """
    context, dynamics, basis = model.context, model.dynamics, model.context.basis
    checked: dict[str, Any] = {}

    def check() -> dict[str, Any]:
        states, inputs = _as_states(state, len(basis.rows), context.real), _as_new_inputs(model, control)
        if inputs is not None and states.shape[1] > 1:
            raise InputError(f"With {named('control')}, the state must be a single snapshot.")
        checked.update(states=states, inputs=inputs)
        return {"the state's snapshots": states.shape[1], "control": None if inputs is None else inputs.tolist()}

    context.check_one_file()
    context.communicator.check_same(check)
    states, inputs, width = checked["states"], checked["inputs"], len(dynamics.vectors)

    def weighted(rows: range) -> np.ndarray:
        both = np.hstack([basis.lift(np.eye(width), rows), states[rows.start - basis.rows.start :][: len(rows)]])
        return both if basis.weights is None else both * np.sqrt(basis.weights.lift(np.ones((1, 1)), rows))

    def fit(R: np.ndarray) -> np.ndarray:
        eps = float(np.finfo(basis.dtype).eps)
        return amplitudes_through(dynamics, R[:, :width], R[:, width:], round(step / model.dt), eps)

    log_amplitudes = with_triangular_factor(context.communicator, basis.rows, weighted, fit)
    times = start + step * np.arange(1 if inputs is None else inputs.shape[1])
    started = Reconstruction(
        context, dynamics, replace(model.clock, times=times, resolution=0.0, control=inputs), model.dt
    )
    if inputs is not None:
        log_amplitudes = logarithm(np.exp(log_amplitudes) - started.forced[:, 0])
    return replace(started, dynamics=replace(dynamics, log_amplitudes=log_amplitudes[None]))


def _as_states(state: Any, rows: int, real: bool) -> np.ndarray:
    """Return this rank's rows of one snapshot, in any shape, or of several, as the columns of a matrix."""
    values = as_values(state, "state")
    if not (values.ndim == 2 and len(values) == rows and values.shape[1]):
        if values.size != rows:
            raise InputError(
                f"state has the shape {values.shape}. It needs this rank's {rows} rows of one snapshot, as in "
                "result.rows, or a column of them for each of several successive snapshots."
            )
        values = values.reshape(rows, 1)
    if np.isinf(values).any() or (real and values.dtype.kind == "c"):
        raise InputError(f"state must hold finite{' real' if real else ''} numbers, or NaN where a value is unknown.")
    return values


def _as_new_inputs(model: Reconstruction, control: Any) -> np.ndarray | None:
    """Check the inputs of a forecast, and add one for the snapshot that the last of them leads to."""
    gains = model.dynamics.gains
    if gains is None:
        if control is not None:
            raise InputError(f"This result was fitted without {named('control')}, so a forecast cannot take any.")
        return None
    inputs = None if control is None else as_inputs(control, model.context.real)
    if inputs is None or len(inputs) != len(gains):
        raise InputError(
            f"This result has {len(gains)} input(s), so a forecast needs {named('control')} with that many rows, and a "
            "column for each step. Zeros give the free response."
        )
    return np.pad(inputs, ((0, 0), (0, 1)))
