"""One rule on random inputs: the result is right, or it says that it is not. This counts how often each half fails.

A draw is a few tones with growth or decay in random shapes. It may have noise, random forcing, an offset, single
precision, jittered times and gaps, and it is given to a random method with a random fit and rank rule.
"""

import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

import mpirdmd

from .harness import table

DRAWS = 4000
STEP = 0.05
WRONG = 0.5  # an exponent's error times the time that its tone lasts, from which a result is wrong
CLEARLY_RIGHT = 0.1  # the same measure, below which a notice is a false alarm
LARGE_RESIDUAL = 0.2  # from which the manual says not to trust a mode
# These tell what was done, and do not say that the result is wrong.
BOOKKEEPING = ("are left out of the fit", "numerical rank", "decay slowly", "They are dropped", "stands alone")


@dataclass(frozen=True)
class Draw:
    """Snapshots, the call to make, and the truth.

    exponents: per unit of time, of the tones that a fit must find. Those hold 1% of the variation or more, and stand
        at least twice as high as the noise's largest singular value.
    durations: how long each of them lasts, or stays coherent.
    flawed: whether no sum of exponentials describes the data well, so that a notice is never a false alarm.
    """

    X: np.ndarray
    times: np.ndarray
    method: str
    settings: dict[str, Any]
    exponents: np.ndarray
    durations: np.ndarray
    flawed: bool
    traits: tuple[str, ...]


def _times(rng: np.random.Generator, count: int, kind: str) -> np.ndarray:
    steps = np.arange(count, dtype=float)
    if kind == "jitter":
        steps += rng.uniform(0.002, 0.05) * rng.uniform(-1, 1, count)
    elif kind == "changed step":
        steps += rng.uniform(0.001, 0.009) * np.maximum(steps - count // 2, 0)
    elif kind == "random times":
        steps = np.sort(rng.uniform(0, count, count))
    elif kind in ("gap", "restart"):
        steps[rng.integers(count // 4, 3 * count // 4) :] += rng.integers(1, count // 2)
    return STEP * (steps - steps[0])


def _forced(rng: np.random.Generator, exponent: complex, times: np.ndarray) -> np.ndarray:
    """An oscillator under white forcing, of unit variance, sampled exactly at these times."""
    series = np.empty(len(times), complex)
    kicks = (rng.standard_normal(len(times)) + 1j * rng.standard_normal(len(times))) / np.sqrt(2)
    series[0] = kicks[0]
    for j, advance in enumerate(np.exp(exponent * np.diff(times)), 1):
        series[j] = advance * series[j - 1] + np.sqrt(1 - abs(advance) ** 2) * kicks[j]
    return series


def draw(seed: int) -> Draw:
    rng = np.random.default_rng([11, seed])

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    rows, count, tones = pick(30, 200, 600), int(rng.integers(40, 300)), int(rng.integers(1, 5))
    spacing = pick(*["even times"] * 5, "jitter", "changed step", "gap", "restart", "random times")
    times = _times(rng, count, spacing)
    cycles = rng.choice(np.arange(2, int(0.4 * count), 3), tones, replace=False) + rng.uniform(0, 1, tones)
    exponents = (rng.uniform(-2, 0.5, tones) * rng.integers(0, 2, tones) + 2j * np.pi * cycles) / (STEP * count)
    series = np.exp(np.outer(exponents, times))
    durations = 1 / np.maximum(1 / times[-1], np.abs(exponents.real) / 3)
    forced = rng.random() < 0.15
    if forced:
        exponents[0] = -rng.uniform(3, 0.2 * count) / (STEP * count) + 1j * exponents[0].imag
        series[0], durations[0] = _forced(rng, exponents[0], times), -1 / exponents[0].real
    if spacing == "restart":
        series[:, np.argmax(np.diff(times)) + 1 :] *= np.exp(2j * np.pi * rng.random((tones, 1)))

    shapes = rng.standard_normal((tones, rows)) + 1j * rng.standard_normal((tones, rows))
    sizes = np.exp(rng.uniform(np.log(0.05), 0, tones))
    terms = [
        np.outer(shape, own).real * size for shape, own, size in zip(shapes, series, sizes / sizes.max(), strict=True)
    ]
    noise = pick(0, np.exp(rng.uniform(np.log(0.003), 0)))
    offset, dtype = pick(0, 0, 3, 1e3, 1e5), pick(np.float64, np.float64, np.float32)
    X = (offset + sum(terms) + noise * rng.standard_normal((rows, count))).astype(dtype)

    energies = np.array([np.sum(term**2) for term in terms])
    variation = energies.sum() + noise**2 * X.size
    noise_level = np.hypot(noise, np.spacing(dtype(offset)) / np.sqrt(12))
    visible = (energies > 0.01 * variation) & (np.sqrt(energies / 2) > 2 * noise_level * (rows**0.5 + count**0.5))
    method = pick("rdmd", "rdmd", "dmd", "cdmd", "Stream")
    fit = "optimized" if spacing == "random times" else pick("standard", "standard", "tls", "optimized")
    remove_mean = bool(offset and rng.random() < 0.5)
    rank = 2 * tones + bool(offset and not remove_mean)
    settings = {"svd_rank": pick(rank, rank, "auto", rank + 2), "fit": fit, "remove_mean": remove_mean}
    traits = (spacing, f"fit {fit}", method, "noise" if noise else "no noise", np.dtype(dtype).name)
    traits += ("forcing",) * forced + ("offset",) * bool(offset)
    flawed = forced or spacing == "restart" or noise**2 * X.size > 0.2 * variation
    flawed = flawed or (spacing in ("jitter", "changed step") and fit != "optimized")
    return Draw(X, times, method, settings, exponents[visible], durations[visible], bool(flawed), traits)


def decompose(case: Draw) -> Any:
    if case.method != "Stream":
        return getattr(mpirdmd, case.method)(case.X, times=case.times, **case.settings)
    stream = mpirdmd.Stream(**case.settings)
    for snapshot, time in zip(case.X.T, case.times, strict=True):
        stream.add(snapshot, time)
    return stream.dmd()


def exponent_errors(case: Draw, result: Any) -> tuple[np.ndarray, np.ndarray]:
    """For each tone, the error of the nearest exponent times the time that the tone lasts, and that mode's residual."""
    distances = np.abs(np.subtract.outer(case.exponents, result.growth_rate + 2j * np.pi * result.frequency))
    return distances.min(axis=1) * case.durations, result.residuals[distances.argmin(axis=1)]


def fit_error_is_true(case: Draw, result: Any) -> bool:
    """Whether it is within 5% of a dense reconstruction's error, or both are below what the method resolves."""
    X = case.X.astype(float)
    variation = np.linalg.norm(X - X.mean(axis=1, keepdims=True))
    dense = np.linalg.norm(X - result.reconstruct()) / variation
    resolution = 1e-8 if case.method == "Stream" else 1e-12  # a stream works with the squares of its data
    rounding = max(4 * np.finfo(case.X.dtype).eps, resolution) * np.linalg.norm(X) / variation
    return bool(abs(result.fit_error - dense) <= 0.05 * dense + rounding)


def outcome(case: Draw) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mpirdmd.Notice)
        try:
            result = decompose(case)
        except mpirdmd.InputError:
            return "refused"
    if not fit_error_is_true(case, result):
        return "false fit_error"
    errors, residuals = exponent_errors(case, result)
    error = errors.max(initial=0)
    if all(any(words in notice for words in BOOKKEEPING) for notice in result.notices):
        if error <= WRONG:
            return "right"
        return "wrong, by its residual only" if (residuals[errors > WRONG] > LARGE_RESIDUAL).all() else "silent failure"
    if error > WRONG:
        return "wrong, and says so"
    return "false alarm" if error < CLEARLY_RIGHT and not case.flawed else "doubtful, and says so"


def trust(draws: int = DRAWS) -> None:
    counts: dict[str, Counter] = defaultdict(Counter)
    for case in map(draw, range(draws)):
        verdict = outcome(case)
        for trait in ("all", *case.traits):
            counts[trait][verdict] += 1
    columns = ("right", "doubtful, and says so", "wrong, and says so", "wrong, by its residual only", "refused")
    columns += ("silent failure", "false fit_error", "false alarm")
    traits = sorted(counts, key=lambda trait: (trait != "all", trait.lower()))
    rows = [(trait, counts[trait].total(), *(counts[trait][column] for column in columns)) for trait in traits]
    table("The result is right, or it says that it is not", ("draws with", "count", *columns), rows)
