"""Matrices on which a sample of the rows misleads, and some whose early snapshots do."""

from collections.abc import Callable

import numpy as np

Maker = Callable[[np.random.Generator, int, int], np.ndarray]


def spectrum(
    rng: np.random.Generator, rows: int, values: np.ndarray, directions: np.ndarray | None = None
) -> np.ndarray:
    """Random rows with about these singular values, on the given orthonormal time directions or on random ones."""
    if directions is None:
        directions = _directions(rng, len(values))
    return rng.standard_normal((rows, len(values))) / np.sqrt(rows) * values @ directions[: len(values)]


def _directions(rng: np.random.Generator, snapshots: int) -> np.ndarray:
    return np.linalg.qr(rng.standard_normal((snapshots, snapshots)))[0]


def _decay(power: float) -> Maker:
    return lambda rng, n, m: spectrum(rng, n, np.arange(1.0, m + 1) ** -power)


def _hidden(
    count: int, strength: float, background: Callable[[np.ndarray], np.ndarray], together: bool = False
) -> Maker:
    """A structure in `count` rows, in time directions that no other row has."""

    def make(rng: np.random.Generator, n: int, m: int) -> np.ndarray:
        directions, values = _directions(rng, m), background(np.arange(1.0, m - 2))
        X = spectrum(rng, n, values, directions)
        rows = rng.integers(n - count) + np.arange(count) if together else rng.choice(n, count, replace=False)
        X[rows] += spectrum(rng, count, np.full(3, strength * values[9]), directions[-3:])
        return X

    return make


def _sorted(rng: np.random.Generator, n: int, m: int) -> np.ndarray:
    return _decay(0.5)(rng, n, m) * np.geomspace(1, 1e-6, n)[:, None]


def _heavy_tailed(rng: np.random.Generator, n: int, m: int) -> np.ndarray:
    X = _decay(0.5)(rng, n, m) * rng.pareto(1.5, (n, 1))
    return X[np.argsort(np.linalg.norm(X, axis=1))]


def _periodic(period: int) -> Maker:
    def make(rng: np.random.Generator, n: int, m: int) -> np.ndarray:
        X = _decay(1)(rng, n, m)
        X[period - 1 :: period] = 2 * _decay(1)(rng, len(X[period - 1 :: period]), m)
        return X

    return make


def _mostly_empty(rng: np.random.Generator, n: int, m: int) -> np.ndarray:
    X = np.zeros((n, m))
    X[n // 2 : n // 2 + 50] = _decay(0.5)(rng, 50, m)
    X[-n // 10 :] = _decay(1)(rng, len(X[-n // 10 :]), m)
    return X


def _local(rng: np.random.Generator, n: int, m: int) -> np.ndarray:
    """Each of 40 regions has dynamics of its own."""
    return np.vstack([spectrum(rng, n // 40, rng.random() * 0.5 ** np.arange(m)) for _ in range(40)])


CASES: dict[str, Maker] = {
    "flat spectrum": _decay(0),
    "spectrum j^-0.25": _decay(0.25),
    "spectrum j^-0.5": _decay(0.5),
    "spectrum j^-1": _decay(1),
    "spectrum 0.3^j": lambda rng, n, m: spectrum(rng, n, 0.3 ** np.arange(m)),
    "a step over noise": lambda rng, n, m: spectrum(rng, n, np.where(np.arange(m) < 14, 2.0, 1.0)),
    "strong in three rows": _hidden(3, 100, lambda j: 1 / j),
    "weak in three rows": _hidden(3, 1.5, lambda j: 1 / j),
    "three rows over noise": _hidden(3, 4, lambda j: j**-0.1),
    "three rows under a steep spectrum": _hidden(3, 1, lambda j: 0.5**j),
    "in 40 neighbouring rows": _hidden(40, 1.5, lambda j: 1 / j, together=True),
    "in 100 scattered rows": _hidden(100, 3, lambda j: j**-0.3),
    "rows sorted by size": _sorted,
    "heavy-tailed rows, sorted": _heavy_tailed,
    "period 3": _periodic(3),
    "period 16": _periodic(16),
    "period 64": _periodic(64),
    "mostly empty": _mostly_empty,
    "40 regions": _local,
}


def _in_time(envelope: Callable[[np.ndarray], np.ndarray], strength: float, count: int = 6) -> Maker:
    """Over a spectrum of 1/j, `count` more shapes whose sizes follow an envelope over the record, from 0 to 1."""

    def make(rng: np.random.Generator, n: int, m: int) -> np.ndarray:
        histories = rng.standard_normal((count, m)) * envelope(np.linspace(0, 1, m))
        histories /= np.linalg.norm(histories, axis=1, keepdims=True)
        return _decay(1)(rng, n, m) + spectrum(rng, n, np.full(count, strength), histories)

    return make


def _changing(rng: np.random.Generator, n: int, m: int) -> np.ndarray:
    """Each fifth of the record has shapes of its own, a little stronger than the last."""
    return np.hstack(
        [1.1**part * _decay(0.5)(rng, n, len(steps)) for part, steps in enumerate(np.array_split(range(m), 5))]
    )


def _steady_under_bursts(rng: np.random.Generator, n: int, m: int) -> np.ndarray:
    """Four faint, steady shapes, which lead over the whole record although each snapshot's own shape is stronger."""
    phases = np.outer([0.3, 0.7], np.arange(m))
    steady = rng.standard_normal((n, 4)) @ np.vstack([np.cos(phases), np.sin(phases)])
    return 0.2 * steady + rng.standard_normal((n, m)) * rng.uniform(0.5, 1, m)


CASES_IN_TIME: dict[str, Maker] = {
    "a strong late event": _in_time(lambda t: t > 0.95, 3),
    "a weak late event": _in_time(lambda t: t > 0.9, 0.15),
    "a start-up transient": _in_time(lambda t: np.exp(-30 * t), 10, count=10),
    "a growing instability": _in_time(lambda t: np.exp(12 * t), 0.3),
    "a start from rest": lambda rng, n, m: _decay(1)(rng, n, m) * (np.arange(m) > 0.6 * m),
    "shapes that change": _changing,
    "faint and steady under bursts": _steady_under_bursts,
}


def rank_k_error(X: np.ndarray, qb: object, k: int) -> float:
    """The relative Frobenius error of the sketch's leading k directions, formed densely."""
    Q, B = qb.Q, qb.B  # type: ignore[attr-defined]
    return float(np.linalg.norm(X - np.nan_to_num(Q[:, :k]) @ B[:k]) / np.linalg.norm(X))
