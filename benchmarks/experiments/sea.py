"""Monthly sea-surface temperature at k = 20."""

import numpy as np

import mpirdmd

from ..harness import table
from . import figures

MONTH = 30.4375  # days


def annual_mode() -> None:
    results = {
        "deterministic": mpirdmd.dmd(figures.SEA, 20),
        "randomized, 4 blocks": mpirdmd.rdmd(figures.SEA, 20, blocks=4),
        "1,000 rows": mpirdmd.cdmd(figures.SEA, 20, sketch="uniform", sketch_size=1000),
    }
    rows, exact = [], results["deterministic"]
    figure, axes = figures.grid(1, 3, 15, 2.6)
    for (name, result), ax in zip(results.items(), axes[0], strict=True):
        year, half, true = (
            np.abs(r.frequency * MONTH - f).argmin() for r, f in ((result, 1 / 12), (result, 1 / 6), (exact, 1 / 12))
        )
        likeness = abs(np.nansum(result.modes[:, year].conj() * exact.modes[:, true]))
        periods = (f"{1 / (MONTH * result.frequency[mode]):.2f}" for mode in (year, half))
        rows.append([name, *periods, f"{likeness:.5f}", result.relative_error(exact)])
        mpirdmd.plot_mode(result, year, ax).set_title(f"The annual mode: {name}", size="medium")
    figures.save(figure, "sea_modes")
    head = [
        "Method",
        "Annual period, months",
        "Semiannual",
        "Annual mode's cosine to the deterministic",
        "Relative error",
    ]
    table("Sea-surface temperature", head, rows)
