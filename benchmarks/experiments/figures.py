"""What the figures share."""

import numpy as np
from matplotlib.figure import Figure

from ..harness import ROOT

IMAGES = ROOT / "docs" / "img"


def grid(rows: int, columns: int, width: float, height: float) -> tuple[Figure, np.ndarray]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, name: str) -> None:
    IMAGES.mkdir(exist_ok=True)
    figure.savefig(IMAGES / f"{name}.png", dpi=80, bbox_inches="tight")


def eigenvalues(ax: object, title: str, results: dict) -> None:
    angles = np.linspace(0, 2 * np.pi, 361)
    ax.plot(np.cos(angles), np.sin(angles), color="0.7", linewidth=0.8)
    for (name, result), marker in zip(results.items(), "osx+", strict=False):
        ax.plot(result.eigs.real, result.eigs.imag, marker, fillstyle="none", label=name)
    ax.set(title=title, xlabel="real part", ylabel="imaginary part", aspect="equal")
    ax.legend(loc="upper left", fontsize="small")
