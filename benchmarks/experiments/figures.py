"""What the figures share."""

import numpy as np
from matplotlib.figure import Figure

from ..harness import DATA, ROOT

FULL_WAKE, SEA = DATA / "wake/wake_449x199.h5", DATA / "ersst/sst.mnmean.nc"
SMALL_WAKE = ROOT / "mpirdmd/data/wake_small.h5"
WAKE = FULL_WAKE if FULL_WAKE.exists() else SMALL_WAKE
# The manual's figures are replaced only by figures of the same data.
IMAGES = ROOT / ("docs/img" if FULL_WAKE.exists() and SEA.exists() else "build/experiments")


def grid(rows: int, columns: int, width: float, height: float) -> tuple[Figure, np.ndarray]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, name: str) -> None:
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / f"{name}.png", dpi=80, bbox_inches="tight")


def eigenvalues(ax: object, title: str, results: dict) -> None:
    angles = np.linspace(0, 2 * np.pi, 361)
    ax.plot(np.cos(angles), np.sin(angles), color="0.7", linewidth=0.8)
    for (name, result), marker in zip(results.items(), "osx+", strict=False):
        ax.plot(result.eigs.real, result.eigs.imag, marker, fillstyle="none", label=name)
    ax.set(title=title, xlabel="real part", ylabel="imaginary part", aspect="equal")
    ax.legend(loc="upper left", fontsize="small")
