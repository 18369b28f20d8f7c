"""The rank-k error of power_iters="auto" over that of the paper's q = 2, with the same seed and blocks."""

from collections.abc import Iterator
from itertools import product

import numpy as np

import mpirdmd
from mpirdmd.reading.slab import shared_slab

from .harness import DATA, launch, table, verdict, world
from .misleading import CASES, CASES_IN_TIME, rank_k_error

SEEDS = 20
REAL = {  # the arguments of open_snapshots, and the rank
    "wake/wake_449x199.h5": ({}, 15),
    "wake/wake_small.h5": ({}, 15),
    "wake/openfoam/wake.foam": ({"fields": "U"}, 9),
    "ersst/sst.mnmean.nc": ({}, 20),
    "seaice/fice.nc": ({}, 20),
    "oscillator/harmonic_osc.mat": ({}, 10),
    "pydmd/heat_90.npy": ({"time_axis": 1}, 10),
    "trixi_h5/solution_*.h5": ({"fields": "variables_1"}, 15),
    "trixi_vtu/solution_000.pvd": ({"fields": "density"}, 15),
}


def matrix(name: str, **options: object) -> np.ndarray:
    """A public data set, points by snapshots, with NaN where points are missing."""
    snapshots = mpirdmd.open_snapshots(DATA / name, **options)
    X = np.empty(snapshots.shape, snapshots.dtype)
    shared_slab(snapshots, 1, 0).read(0, len(X), X)
    return X


def figures(name: str) -> list[float]:
    """The worst ratio, and the mean number of sweeps. The ranks take different seeds."""
    from mpi4py import MPI

    real, k = (np.nan_to_num(matrix(name, **REAL[name][0])), REAL[name][1]) if name in REAL else (None, 12)
    ratios, sweeps = [], []
    for seed, blocks in product(range(world().rank, SEEDS, world().size), (1, 4)):
        made = CASES[name](np.random.default_rng(seed), 20_000, 100) if real is None else real
        for X in [made, made.astype(np.float32)] if real is None else [made]:
            auto, paper = (
                mpirdmd.rqb(X, k, power_iters=iters, seed=seed, blocks=blocks, comm=MPI.COMM_SELF)
                for iters in ("auto", 2)
            )
            rounding = 100 * float(np.finfo(X.dtype).eps)
            ratios.append(max(rank_k_error(X, auto, k), rounding) / max(rank_k_error(X, paper, k), rounding))
            sweeps.append(auto.metadata["run"]["sweeps"])
    return [max(world().allreduce(ratios)), np.mean(world().allreduce(sweeps))]


def accuracy() -> None:
    worst = []

    def rows() -> Iterator[list]:
        for name in [*CASES, *(name for name in REAL if any(DATA.glob(name)))]:
            ratio, sweeps = launch(figures, name, ranks=2, threads=1)
            worst.append(ratio - 1)
            yield [name, f"{ratio:.4f}", sweeps]

    table(f"Auto against q = 2: {SEEDS} seeds, 1 and 4 blocks", ["Matrix", "Worst ratio of errors", "Sweeps"], rows())
    verdict("The worst excess, in percent", 100 * max(worst), most=1)


def time_order_ratio(name: str, share: float) -> float:
    """The worst ratio over the seeds and precisions, on all ranks, in a budget of this share of the data."""
    ratios, k = [], 12
    for seed, dtype in product(range(SEEDS // 5), (np.float64, np.float32)):
        X = (CASES | CASES_IN_TIME)[name](np.random.default_rng(seed), 20_000, 160).astype(dtype)
        lazy = mpirdmd.open_snapshots(np.ascontiguousarray(X.T), time_axis=0)
        found = mpirdmd.rqb(lazy, k, memory=int(share * X.nbytes / world().size), seed=seed)
        if "route" not in found.metadata["run"]:
            raise RuntimeError("the budget did not force a pass in time order")
        own = X[found.rows.start : found.rows.stop]
        paper = mpirdmd.rqb(own, k, power_iters=2, seed=seed)
        errors = [
            np.sqrt(world().allreduce(np.linalg.norm(own - qb.Q[:, :k] @ qb.B[:k]) ** 2)) for qb in (found, paper)
        ]
        rounding = 100 * float(np.finfo(dtype).eps) * np.linalg.norm(X)
        ratios.append(max(errors[0], rounding) / max(errors[1], rounding))
    return float(max(ratios))


def time_order_ratios(name: str) -> list[float]:
    return [time_order_ratio(name, share) for share in (1.3, 0.8)]


def accuracy_in_time_order() -> None:
    ratios = {name: launch(time_order_ratios, name, ranks=2, threads=1) for name in CASES | CASES_IN_TIME}
    rows = ([name, *(f"{ratio:.4f}" for ratio in own)] for name, own in ratios.items())
    head = ["Worst ratio of errors", "Room for 2k + p columns", "A tighter budget"]
    table("One pass in time order against q = 2, on 2 ranks", head, rows)
    for budget, worst in zip(head[1:], np.max(list(ratios.values()), axis=0), strict=True):
        verdict(f"{budget}: the worst excess, in percent", 100 * (worst - 1), most=1)
