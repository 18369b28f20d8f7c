"""mpirdmd against itself, on data in memory."""

from collections.abc import Callable
from functools import partial
from statistics import geometric_mean

import numpy as np

import mpirdmd
from mpirdmd.runtime.communicator import Communicator
from mpirdmd.runtime.device import Device
from mpirdmd.runtime.device_choice import count_gpus
from mpirdmd.sketch import kernels
from mpirdmd.sketch.row_block import RowBlock

from .harness import best, launch, table, verdict, world
from .misleading import CASES, rank_k_error
from .synthetic import RANK, SHAPES, eigenvalue_error, label, own_rows

_ROUNDS = 3


def fit_seconds(shape: list, settings: dict | None = None) -> float:
    X = own_rows(*shape)
    return best(lambda: mpirdmd.rdmd(X, RANK, **{"device": "cpu", **(settings or {})}).modes, 7)[0]


def rank_seconds(shape: list) -> list[float]:
    """The whole job on one rank and on two; and a sweep alone, which has no message and no serial part."""
    from mpi4py import MPI

    half, times = own_rows(*shape), []
    whole = np.vstack(world().allgather(half))
    Z = np.linalg.qr(whole[: RANK + 10].T)[0]

    def alone(work: Callable[[], object]) -> Callable[[], object]:
        """The other rank sleeps meanwhile; in MPI's barrier it would spin."""
        return lambda: Communicator.of(None).on_root(lambda: work() is None)

    ways = [
        alone(lambda: mpirdmd.rdmd(whole, RANK, device="cpu", comm=MPI.COMM_SELF).modes),
        lambda: mpirdmd.rdmd(half, RANK, device="cpu").modes,
        alone(lambda: _sweep(whole, Z)),
        lambda: _sweep(half, Z),
    ]
    for _ in range(15):
        times.append([best(way, 1)[0] for way in ways])
    return np.min(times, axis=0)


def _sweep(X: np.ndarray, Z: np.ndarray) -> np.ndarray:
    return kernels.sweep(RowBlock.of(X, X.dtype, Device(), 64 << 20), Z)


def scaling() -> None:
    one, two, *sweeps = np.transpose([launch(rank_seconds, shape, ranks=2, threads=1) for shape in SHAPES])
    rows = zip((label(*shape) for shape in SHAPES), one, two, one / two, sweeps[0] / sweeps[1], strict=True)
    table("Two ranks against one, one thread each", ["Seconds", "1 rank", "2 ranks", "Ratio", "A sweep's ratio"], rows)
    verdict("Geometric mean", geometric_mean(one / two), 1.8)

    shapes = [(100_000, 500, "float32"), (1_000_000, 500, "float32"), (100_000, 5000, "float32")]
    seconds = np.min([[launch(fit_seconds, shape, ranks=2) for shape in shapes] for _ in range(_ROUNDS)], axis=0)
    rows = ((label(*shape), own, own / seconds[0]) for shape, own in zip(shapes, seconds, strict=True))
    table("Ten times the size, on 2 ranks", ["Shape", "Seconds", "Ratio"], rows)
    verdict("The larger ratio", seconds[1:].max() / seconds[0], most=11)


def rates(shape: list) -> tuple[float, float]:
    """Flops a second on one thread: of a sweep, and of a large square product in the same precision."""
    X, width = own_rows(*shape), RANK + 10
    Z, square = np.linalg.qr(X[:width].T)[0], np.ones((2000, 2000), X.dtype)
    return 4 * X.size * width / best(lambda: _sweep(X, Z))[0], 2 * 2000**3 / best(lambda: square @ square)[0]


def peak() -> None:
    found = ((shape, launch(rates, shape, threads=1)) for shape in SHAPES)
    rows = ((label(*shape), own / 1e9, top / 1e9, f"{own / top:.0%}") for shape, (own, top) in found)
    table("A sweep against the BLAS's peak, on one core", ["Gflop/s", "Sweep", "Square product", "Share"], rows)


def start_figures(kind: str) -> list[float]:
    errors = []
    X = CASES["spectrum j^-1"](np.random.default_rng(0), 4000, 1000)
    least = np.sqrt(np.sum(np.linalg.svdvals(X)[RANK:] ** 2)) / np.linalg.norm(X)
    for iters in (0, 2):
        sketches = (mpirdmd.rqb(X, RANK, test_matrix=kind, power_iters=iters, seed=seed) for seed in range(10))
        errors.append(np.mean([rank_k_error(X, qb, RANK) for qb in sketches]) / least)
    return [fit_seconds(list(SHAPES[1]), {"test_matrix": kind, "power_iters": 0}), *errors]


def test_matrices() -> None:
    rows = ([kind, *launch(start_figures, kind, threads=1)] for kind in ("gaussian", "srht", "countsketch"))
    table("Test matrices", ["Kind", "Seconds, q = 0", "Error over the best, q = 0", "The same, q = 2"], rows)


def stream_figures(shape: list) -> tuple[float, float, float]:
    X = own_rows(*shape)
    snapshots = np.ascontiguousarray(X.T)

    def streamed() -> mpirdmd.Result:
        stream = mpirdmd.Stream(RANK)
        for snapshot in snapshots:
            stream.add(snapshot)
        result = stream.dmd()
        return result.eigs, result.modes

    seconds, (eigs, _) = best(streamed, 3)
    batch = min(best(lambda a=a: mpirdmd.rdmd(a, RANK, power_iters=2).modes, 3)[0] for a in (X, snapshots.T))
    return seconds, batch, eigenvalue_error(eigs, shape[1])


def stream() -> None:
    found = {
        shape: launch(stream_figures, shape, ranks=2) for shape in [(50_000, 2000, t) for t in ("float64", "float32")]
    }
    rows = ([label(*shape), *own, own[0] / own[1]] for shape, own in found.items())
    table(
        "In situ, on 2 ranks",
        ["Seconds", "Stream", "Batch, q = 2, in the faster order", "Stream's eigenvalue error", "Ratio"],
        rows,
    )
    verdict("The larger ratio", max(own[0] / own[1] for own in found.values()), most=3)


def device_seconds(shape: list) -> list[float]:
    import cupy

    X = own_rows(*shape)
    ways = [(X, "cpu"), (X, "gpu"), (cupy.asarray(X), "gpu")]
    return [best(partial(lambda a, d: mpirdmd.rdmd(a, RANK, device=d).modes, *way))[0] for way in ways]


def gpu() -> None:
    count, reason = count_gpus()
    if not count:
        return print(f"\nNo GPU was measured: {reason}.")
    rows = ([label(*shape), *launch(device_seconds, shape)] for shape in [*SHAPES, (1_000_000, 1000, "float32")])
    table("One rank with a GPU", ["Seconds", "CPU", "GPU, data on the host", "GPU, data on it"], rows)
