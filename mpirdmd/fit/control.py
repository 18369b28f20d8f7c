"""DMD with control (Proctor, Brunton and Kutz 2016): x[j + 1] = A x[j] + B u[j], for known inputs u.

The least-squares A is that of a plain DMD, once the inputs' time series are projected out of both snapshot matrices.
Unlike a truncated SVD of the snapshots stacked on the inputs, this does not depend on the inputs' units. B then follows
from what A leaves of each step. It is kept as each mode's gain for each input.
"""

from dataclasses import replace

import numpy as np

from ..model.options import named
from ..model.reduced import TINY, centred, row_energies
from ..model.timeline import Timeline
from .amplitudes import Expansion, bounded_powers, expand, logarithm, unit_modes

_DEPENDENT = 1e-8  # a singular value of the inputs, each scaled to unit length, that counts as zero
_FEEDBACK = 0.02  # the sine of the angle below which an input's series is that of a combination of the modes
_STEEPEST = np.log(1e4)  # growth over a run, beyond which a forced response would bury the data in rounding errors


def _varying_inputs(timeline: Timeline, remove_mean: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the inputs that act on the pairs of snapshots, each divided by its length, and those lengths."""
    assert timeline.clock.control is not None
    inputs = timeline.clock.control[:, timeline.paired(0)]
    lengths = np.maximum(np.sqrt(row_energies(inputs)), TINY)[:, None]
    return (centred(inputs) if remove_mean else inputs) / lengths, lengths


def input_directions(timeline: Timeline, remove_mean: bool) -> np.ndarray:
    """Return orthonormal rows that span the inputs' time series, over the pairs of snapshots."""
    _, values, directions = np.linalg.svd(_varying_inputs(timeline, remove_mean)[0], full_matrices=False)
    return directions[values > _DEPENDENT]


def control_advice(B: np.ndarray, timeline: Timeline, k: int, remove_mean: bool, rounding: float) -> list[str]:
    """Warn if the data cannot tell the inputs from each other, or their effect from that of the k modes."""
    directions, notices = input_directions(timeline, remove_mean), []
    inputs = len(_varying_inputs(timeline, remove_mean)[0])
    if len(directions) < inputs:
        notices.append(
            f"Only {len(directions)} of the {inputs} input(s) of {named('control')} vary independently. The others are "
            f"{'constant' if remove_mean else 'zero'} or combinations of those, so their control modes are not "
            "determined. Leave them out."
        )
    left = B[:, timeline.paired(0)]
    _, values, states = np.linalg.svd(centred(left) if remove_mean else left, full_matrices=False)
    cosines = np.linalg.svdvals(states[:k][values[:k] > rounding] @ directions.conj().T)
    if cosines.max(initial=0) ** 2 > 1 - _FEEDBACK**2:
        notices.append(
            "An input follows from the state, as under feedback or when the flow has locked to a steady tone, so the "
            "data cannot tell its effect from the system's own dynamics. The eigenvalues and control modes are not "
            "determined. Add an independent signal to the inputs, such as noise or a sweep."
        )
    return notices


def advance(exponents: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors, each (k, len(steps)), on a mode's state and on an input that is held for so many steps."""
    logarithms, of_one_step = np.outer(exponents, steps), np.expm1(exponents)[:, None]
    held = np.where(of_one_step == 0, steps, np.expm1(logarithms) / np.where(of_one_step == 0, 1, of_one_step))
    return np.exp(logarithms), held


def forced_response(exponents: np.ndarray, drive: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Solve z[j + 1] = eig z[j] + drive[j] over one run, for each mode. Across a gap, the drive is held.

    A mode starts at rest. One that grows steeply ends at rest instead, and its free amplitude makes up the difference.
    """
    steep = exponents.real * np.ptp(steps) > _STEEPEST
    response = np.zeros(drive.shape, complex)
    powers, held = advance(exponents[~steep], np.diff(steps))
    response[~steep] = _recurrence(powers, held * drive[~steep, :-1])
    if steep.any():
        powers, held = advance(exponents[steep], -np.diff(steps))
        response[steep] = _recurrence(powers[:, ::-1], (held * drive[steep, :-1])[:, ::-1])[:, ::-1]
    return response


def _response_of_runs(exponents: np.ndarray, drive: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return the forced responses of all runs, side by side."""
    runs = timeline.clock.run_slices
    return np.hstack([forced_response(exponents, drive[:, run], timeline.steps[run]) for run in runs])


def _recurrence(factors: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Solve z[j + 1] = factors[j] z[j] + terms[j] along each row, from z[0] = 0."""
    states = np.zeros((terms.shape[1] + 1, len(terms)), complex)
    for j, (factor, term) in enumerate(zip(factors.T, terms.T, strict=True)):
        states[j + 1] = factor * states[j] + term
    return states.T


def expand_with_control(
    B: np.ndarray, eigs: np.ndarray, mixtures: np.ndarray, timeline: Timeline, remove_mean: bool
) -> tuple[Expansion, np.ndarray]:
    """Fit the modes' gains, (inputs, k), and then the amplitudes of what the inputs do not explain.

    The expansion's series hold both the free and the forced response.
    """
    vectors, left, control = unit_modes(B, eigs, mixtures).conj().T, timeline.paired(0), timeline.clock.control
    coordinates = np.linalg.pinv(vectors) @ B
    pushes = coordinates[:, left + 1] - eigs[:, None] * coordinates[:, left]
    inputs, lengths = _varying_inputs(timeline, remove_mean)
    U, values, directions = np.linalg.svd(inputs, full_matrices=False)
    independent = values > _DEPENDENT
    along_inputs = (centred(pushes) if remove_mean else pushes) @ directions[independent].conj().T
    gains = (along_inputs / values[independent] @ U[:, independent].conj().T).T / lengths

    forced = _response_of_runs(logarithm(eigs), gains.T @ control, timeline)
    free = B - (vectors @ forced).real if np.isrealobj(B) else B - vectors @ forced
    expansion = expand(B, eigs, mixtures, timeline, remove_mean, free)
    return replace(expansion, series=expansion.series + forced), gains


def noise_of_driven_modes(
    B: np.ndarray, eigs: np.ndarray, mixtures: np.ndarray, timeline: Timeline
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the modes, their coordinates in the data, and what no response to the inputs explains of those.

    Noise biases an eigenvalue and its gains, and a lightly damped mode accumulates that error. So the gains are fitted
    again to the whole time series, along with the first-order effect of a change in the eigenvalue.
    """
    assert timeline.clock.control is not None
    vectors, exponents = unit_modes(B, eigs, mixtures).conj().T, logarithm(eigs)
    coordinates, runs = np.linalg.pinv(vectors) @ B, timeline.clock.run_slices

    def response(drive: np.ndarray) -> np.ndarray:
        return _response_of_runs(exponents, np.broadcast_to(drive, coordinates.shape), timeline)

    powers = bounded_powers(exponents, timeline.steps)[0]
    terms = [powers * (timeline.clock.run_numbers == number) for number in range(len(runs))]
    terms += [np.ones(coordinates.shape), *map(response, timeline.clock.control)]
    noise = _misfits(terms, coordinates)
    return vectors, coordinates, _misfits([*terms, response(coordinates - noise)], coordinates)


def _misfits(terms: list[np.ndarray], series: np.ndarray) -> np.ndarray:
    """Return what the best combination of the terms' rows of the same number leaves of each row of `series`."""
    bases = np.linalg.qr(np.stack(terms, axis=2))[0]
    return series - (bases @ (bases.conj().mT @ series[..., None]))[..., 0]
