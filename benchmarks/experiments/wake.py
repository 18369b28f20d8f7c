"""The cylinder wake at k = 15, clean and with white noise of a tenth of its root mean square."""

from functools import cache, partial

import numpy as np

import mpirdmd

from ..auto_accuracy import matrix
from ..harness import table
from . import figures

SEEDS = 10
POWER_ITERS = {"randomized, q = 2": 2, "randomized, default": "auto"}
SAMPLED = partial(mpirdmd.cdmd, sketch="uniform", sketch_size=1000)


@cache
def reference() -> mpirdmd.Result:
    return mpirdmd.dmd(figures.WAKE, 15)


def _nearest(result: mpirdmd.Result) -> tuple[np.ndarray, np.ndarray]:
    """For each clean eigenvalue, the number of the result's nearest, and its distance."""
    gaps = np.abs(np.subtract.outer(reference().eigs, result.eigs))
    return gaps.argmin(axis=1), gaps.min(axis=1)


def clean() -> None:
    results = {
        "randomized, q = 0": mpirdmd.rdmd(figures.WAKE, 15, power_iters=0),
        "1,000 rows": SAMPLED(figures.WAKE, 15),
    }
    rows = ([name, _nearest(own)[1].max(), own.relative_error(reference())] for name, own in results.items())
    table("The clean wake", ["Method", "Largest distance to the deterministic eigenvalues", "Relative error"], rows)
    figure, axes = figures.grid(2, 4, 15, 3.6)
    for row, name, result in zip(
        axes, ("Deterministic", "Randomized"), (reference(), results["randomized, q = 0"]), strict=True
    ):
        for ax, mode in zip(row, (1, 3, 5, 7), strict=True):
            mpirdmd.plot_mode(result, mode, ax).set_title(
                f"{name}, frequency {result.frequency[mode]:.5f}", size="medium"
            )
    figures.save(figure, "wake_modes")
    # The tutorial shows this figure, so it is of the data that its readers have.
    mpirdmd.plot_summary(mpirdmd.rdmd(figures.SMALL_WAKE, 15), figures.IMAGES / "wake_summary.png")


def noisy() -> None:
    X, found = np.nan_to_num(matrix(str(figures.WAKE))).astype(float), {}  # the cylinder is NaN in the small wake
    for seed in range(SEEDS):
        noisy = X + np.random.default_rng(seed).standard_normal(X.shape) * np.sqrt(np.mean(X**2)) / 10
        settings, results = {"dt": reference().dt, "seed": seed}, {}
        sketches = {name: mpirdmd.rqb(noisy, 15, power_iters=q, **settings) for name, q in POWER_ITERS.items()}
        for fit in ("standard", "tls", "optimized"):
            results["deterministic", fit] = mpirdmd.dmd(noisy, 15, fit=fit, **settings)
            results |= {(name, fit): qb.dmd(fit=fit) for name, qb in sketches.items()}
        results["randomized, q = 2, 4 blocks", "standard"] = mpirdmd.rdmd(
            noisy, 15, power_iters=2, blocks=4, **settings
        )
        results["1,000 rows", "standard"] = SAMPLED(noisy, 15, **settings)
        for key, result in results.items():
            numbers, gaps = _nearest(result)
            found.setdefault(key, []).append([np.count_nonzero(gaps < 0.01), *result.growth_rate[numbers[[1, 5, 7]]]])
        if not seed:
            shown = {name: results[name, "standard"] for name in ("deterministic", "randomized, q = 2", "1,000 rows")}
            figure, axes = figures.grid(1, 2, 9, 4.4)
            figures.eigenvalues(axes[0, 0], "With noise: the paper's fit", {"clean": reference(), **shown})
            shown = {name: results[name, "optimized"] for name in ("deterministic", "randomized, q = 2")}
            figures.eigenvalues(axes[0, 1], "With noise: optimized DMD", {"clean": reference(), **shown})
            figures.save(figure, "wake_eigenvalues")

    def row(key: tuple[str, str]) -> list:
        counts, *rates = np.transpose(found[key])
        return [
            *key,
            f"{np.median(counts):.0f} ({counts.min():.0f} to {counts.max():.0f})",
            *(f"{r.mean():.0e}" for r in rates),
        ]

    head = ["Method", "Fit", "Eigenvalues within 0.01", "Growth rate, 1st harmonic", "3rd", "4th"]
    table(f"The noisy wake, over {SEEDS} seeds", head, map(row, sorted(found, key=lambda key: key[1] != "standard")))
