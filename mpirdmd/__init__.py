"""MPI-parallel randomized Dynamic Mode Decomposition.

The names in ``__all__`` are the public interface; every submodule is private. They load on first use, so that
importing the package starts neither NumPy nor MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "rdmd": "methods.interface",
    "dmd": "methods.interface",
    "cdmd": "methods.interface",
    "rqb": "methods.interface",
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
__all__ = [
    "QB",
    "Error",
    "FileError",
    "InputError",
    "Notice",
    "Result",
    "Snapshots",
    "Stream",
    "cdmd",
    "dmd",
    "export",
    "load",
    "open_snapshots",
    "plot_eigenvalues",
    "plot_mode",
    "plot_singular_values",
    "plot_spectrum",
    "plot_summary",
    "rdmd",
    "rqb",
]

if TYPE_CHECKING:  # editors and type checkers see the names as if they had been imported here
    from .catalog.opening import open_snapshots
    from .catalog.snapshots import Snapshots
    from .errors import Error, FileError, InputError, Notice
    from .exports import export
    from .methods.interface import cdmd, dmd, rdmd, rqb
    from .methods.streamed import Stream
    from .plots.modes import plot_mode
    from .plots.spectra import plot_eigenvalues, plot_singular_values, plot_spectrum
    from .plots.summary import plot_summary
    from .results.loading import load
    from .results.qb import QB
    from .results.result import Result
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
