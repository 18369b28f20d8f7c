"""MPI-parallel randomized Dynamic Mode Decomposition.

The names in ``__all__`` are the public interface; every submodule is private. They load on first use, so that
importing the package starts neither NumPy nor MPI.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "rdmd": "methods.randomized",
    "dmd": "methods.deterministic",
    "cdmd": "methods.compressed",
    "rqb": "methods.randomized",
    "Stream": "methods.streamed",
    "open_snapshots": "catalog.opening",
    "Snapshots": "catalog.snapshots",
    "load": "results.loading",
    "Result": "results.result",
    "QB": "results.qb",
    "export": "exports",
    "plot_summary": "plots.summary",
    "plot_eigenvalues": "plots.spectra",
    "plot_spectrum": "plots.spectra",
    "plot_singular_values": "plots.spectra",
    "plot_mode": "plots.modes",
    "Error": "errors",
    "InputError": "errors",
    "FileError": "errors",
    "Notice": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
