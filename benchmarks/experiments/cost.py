"""Time, error and memory of the methods. Each runs as one process with all cores as BLAS threads."""

import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from scipy.sparse.linalg import svds

import mpirdmd

from ..against_peers import from_svd
from ..harness import best, launch, table
from . import figures

ROWS, SNAPSHOTS, RANKS = 50_000, 600, (10, 20, 40, 80)
SPECTRA = {"fast spectrum, 0.8^j": lambda j: 0.8**j, "slow spectrum, j^-0.5": lambda j: j**-0.5}
ARPACK = "deterministic, ARPACK"
METHODS = {
    "deterministic, mpirdmd.dmd": mpirdmd.dmd,
    "randomized, q = 2": partial(mpirdmd.rdmd, power_iters=2),
    "randomized, default": mpirdmd.rdmd,
    "blocked, 4 blocks, q = 2": partial(mpirdmd.rdmd, power_iters=2, blocks=4),
    "compressed, 1,000 rows": partial(mpirdmd.cdmd, sketch="uniform", sketch_size=1000),
}


def oscillations(spectrum: str) -> np.ndarray:
    """250 oscillations in random shapes, whose sizes follow the spectrum."""
    rng, j = np.random.default_rng(0), np.arange(1.0, 251)
    angles = rng.permutation(np.linspace(0.05, 3, len(j)))
    waves = SPECTRA[spectrum](j)[:, None] * np.exp(1j * np.outer(angles, np.arange(SNAPSHOTS)))
    return rng.standard_normal((ROWS, 2 * len(j))) @ np.vstack([waves.real, waves.imag])


def _arpack(X: np.ndarray, left: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The paper's baseline. `left` is a contiguous copy of all snapshots but the last, made before the clock starts."""
    return from_svd(X, *svds(left, k, solver="arpack", random_state=0))


def _fitted(name: str, data: object, k: int, **settings: object) -> mpirdmd.Result:
    result = METHODS[name](data, k, **settings)
    assert result.modes.size
    return result


def against_rank() -> None:
    figure, axes = figures.grid(2, 2, 11, 7)
    for spectrum, (timing, errors) in zip(SPECTRA, axes.T, strict=True):
        X = oscillations(spectrum)
        left = np.ascontiguousarray(X[:, :-1])
        baseline = np.array([best(partial(_arpack, X, left, k), 2, 3)[0] for k in RANKS])
        timing.plot(RANKS, baseline, "k--", label=ARPACK)
        rows, exact = [[ARPACK, *(f"{seconds:.2f} s" for seconds in baseline)]], None
        for name in METHODS:
            seconds, results = zip(*(best(partial(_fitted, name, X, k), 2, 3) for k in RANKS), strict=True)
            exact = exact or results
            rho = [result.relative_error(reference) for result, reference in zip(results, exact, strict=True)]
            (line,) = timing.plot(RANKS, seconds, "o-", label=name)
            if exact is not results:
                errors.plot(RANKS, rho, "o-", color=line.get_color())
            cells = (
                f"{gain:.1f}x" + (f", {r:.0e}" if exact is not results else "")
                for gain, r in zip(baseline / seconds, rho, strict=True)
            )
            rows.append([name, *cells])
        timing.set(title=spectrum, ylabel="seconds", yscale="log")
        errors.set(xlabel="target rank", ylabel="relative error to the deterministic DMD", yscale="log")
        table(f"Speed-up over ARPACK, and relative error: {spectrum}", ["Method", *(f"k = {k}" for k in RANKS)], rows)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figures.save(figure, "against_rank")


def profile(name: str, path: str) -> list[tuple[float, float]]:
    """Seconds, and resident megabytes above those at the start, from the file to the modes at k = 20."""
    _fitted("deterministic, mpirdmd.dmd", np.random.default_rng(0).random((30, 9)), 2)
    process, samples, done = psutil.Process(), [], threading.Event()
    start, idle = time.perf_counter(), process.memory_info().rss

    def watch() -> None:
        while not done.wait(0.01):
            samples.append((time.perf_counter() - start, (process.memory_info().rss - idle) / 1e6))

    watcher = threading.Thread(target=watch)
    watcher.start()
    if name == ARPACK:
        X = np.load(path)
        _arpack(X, np.ascontiguousarray(X[:, :-1]), 20)
    else:
        settings = {"blocks": 16} if name.startswith("blocked") else {"blocks": 1}
        _fitted(name, mpirdmd.open_snapshots(path, time_axis=1), 20, **settings)
    done.set()
    watcher.join()
    return samples


def memory_against_time() -> None:
    figure, axes = figures.grid(1, 2, 11, 4.2)
    rows: dict[str, list] = {}
    with tempfile.TemporaryDirectory() as folder:
        for spectrum, ax in zip(SPECTRA, axes[0], strict=True):
            np.save(path := str(Path(folder) / "X.npy"), oscillations(spectrum))
            for name in [ARPACK, *METHODS]:
                seconds, megabytes = np.transpose(launch(profile, name, path))
                shown = name.replace("4 blocks", "16 blocks")
                ax.plot(seconds, megabytes, *["k--"] * (name == ARPACK), label=shown)
                rows.setdefault(shown, []).append(f"{megabytes.max():.0f} MB, {seconds[-1]:.1f} s")
            ax.set(title=spectrum, xlabel="seconds", ylabel="memory, MB")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figures.save(figure, "memory_against_time")
    table("Peak memory and time, from a file of 240 MB", ["Method", *SPECTRA], ([k, *v] for k, v in rows.items()))
