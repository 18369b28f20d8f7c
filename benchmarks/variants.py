"""The analyses that need only a sketch: the time of each, and bagging beside PyDMD's."""

from functools import partial

import numpy as np

import mpirdmd

from .harness import best, launch, table, verdict

DT, TRIALS = 0.05, 100


def tones(points: int, snapshots: int, count: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Travelling waves with amplitudes that fall as 1 / j, and noise of a tenth of the strongest; their frequencies."""
    x, times = np.linspace(0, 2 * np.pi, points, endpoint=False)[:, None], DT * np.arange(snapshots)
    frequencies = 0.37 * np.arange(1, count + 1) + 0.01 * np.sqrt(np.arange(count))
    data = sum(np.cos(j * x - 2 * np.pi * frequency * times) / j for j, frequency in enumerate(frequencies, 1))
    return data + 0.1 * np.random.default_rng(seed).standard_normal((points, snapshots)), frequencies


def small_parts(count: int) -> dict[str, float]:
    """The seconds of each analysis at rank 40. With fewer than 20 tones, the other modes fit only noise."""
    data, _ = tones(2000, 1000, count)
    qb, inputs = mpirdmd.rqb(data, 40, dt=DT), np.random.default_rng(1).standard_normal((3, 1000))
    assert qb.B.shape == (50, 1000)
    result = qb.dmd()
    works = {
        "POD": qb.pod,
        "spectral POD": partial(qb.spod, segment=128),
        "constrained eigenvalues": partial(qb.dmd, fit="optimized", eig_constraints="imag"),
        "10 sparse modes": partial(qb.dmd, sparse_modes=10),
        "a forecast of 100 steps": partial(result.forecast, data[:, -1], DT * np.arange(100)),
        "control with 3 inputs": partial(qb.dmd, control=inputs),
        "9 windows of 200": partial(qb.windows, length=200),
        f"{TRIALS} trials, standard fit": partial(qb.dmd, num_trials=TRIALS),
        f"{TRIALS} trials, optimized fit": partial(qb.dmd, fit="optimized", num_trials=TRIALS),
    }
    return {name: best(work, 3, 3)[0] for name, work in works.items()}


def bagged(tool: str) -> tuple[float, float, float]:
    """Seconds, the largest error of a frequency, and the mean ratio of the error bars to the Cramer-Rao bound."""
    points, snapshots, count = 5000, 500, 5
    (data, frequencies), times = tones(points, snapshots, count), DT * np.arange(snapshots)
    if tool == "PyDMD":
        from pydmd import BOPDMD

        np.random.seed(0)  # it draws its subsets from the global generator

        seconds, fit = best(lambda: BOPDMD(2 * count, num_trials=TRIALS, trial_size=0.8).fit(data, times), 2)
        found, errors = fit.eigs.imag / (2 * np.pi), fit.eigenvalues_std / (2 * np.pi * np.sqrt(2))
    else:
        seconds, fit = best(lambda: mpirdmd.rdmd(data, 2 * count, dt=DT, fit="optimized", num_trials=TRIALS), 2)
        found, errors = fit.frequency, fit.frequency_error
    nearest = np.abs(np.subtract.outer(frequencies, found)).argmin(axis=1)
    bound = 0.1 * np.arange(1, count + 1) / (2 * np.pi * np.sqrt(points / 2 * np.sum((times - times.mean()) ** 2)))
    return seconds, float(np.abs(found[nearest] - frequencies).max()), float(np.mean(errors[nearest] / bound))


def variants() -> None:
    full, spare = (launch(small_parts, count, threads=1) for count in (20, 5))
    head = ["Analysis", "Seconds with 20 tones", "With 5"]
    table("On a sketch of 50 by 1,000, at rank 40, on one core", head, [(k, full[k], spare[k]) for k in full])
    for trials, most in ((False, 1), (True, 10)):
        longest = max(max(full[name], spare[name]) for name in full if ("trials" in name) == trials)
        verdict("Seconds of bagging" if trials else "Seconds of the slowest other", longest, most=most)
    rows = {tool: launch(bagged, tool, threads=1) for tool in ("PyDMD", "mpirdmd")}
    head = ["", "Seconds", "Error of the frequencies", "Error bars over the true scatter"]
    table(f"{TRIALS} trials at rank 10 on 5,000 by 500, on one core", head, [(k, *row) for k, row in rows.items()])
    verdict("PyDMD's time over ours", rows["PyDMD"][0] / rows["mpirdmd"][0], least=5)
