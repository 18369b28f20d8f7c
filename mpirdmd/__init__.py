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
    "pod": "methods.pod",
    "spod": "methods.spod",
    "extend": "methods.extend",
    "Stream": "methods.streamed",
    "open_snapshots": "catalog.opening",
    "Snapshots": "catalog.snapshots",
    "load": "results.loading",
    "Result": "results.result",
    "QB": "results.qb",
    "POD": "results.pod",
    "SPOD": "results.spod",
    "Windows": "results.windows",
    "export": "exports",
    "plot_summary": "plots.summary",
    "plot_eigenvalues": "plots.spectra",
    "plot_spectrum": "plots.spectra",
    "plot_singular_values": "plots.spectra",
    "plot_growth_rates": "plots.spectra",
    "plot_mode": "plots.modes",
    "plot_dynamics": "plots.histories",
    "plot_fit_error": "plots.histories",
    "plot_windows": "plots.histories",
    "Error": "errors",
    "InputError": "errors",
    "FileError": "errors",
    "Notice": "errors",
}
__all__ = [
    "POD",
    "QB",
    "SPOD",
    "Error",
    "FileError",
    "InputError",
    "Notice",
    "Result",
    "Snapshots",
    "Stream",
    "Windows",
    "cdmd",
    "dmd",
    "export",
    "extend",
    "load",
    "open_snapshots",
    "plot_dynamics",
    "plot_eigenvalues",
    "plot_fit_error",
    "plot_growth_rates",
    "plot_mode",
    "plot_singular_values",
    "plot_spectrum",
    "plot_summary",
    "plot_windows",
    "pod",
    "rdmd",
    "rqb",
    "spod",
]

if TYPE_CHECKING:  # editors and type checkers see the names as if they had been imported here
    from .catalog.opening import open_snapshots
    from .catalog.snapshots import Snapshots
    from .errors import Error, FileError, InputError, Notice
    from .exports import export
    from .methods.extend import extend
    from .methods.interface import cdmd, dmd, rdmd, rqb
    from .methods.pod import pod
    from .methods.spod import spod
    from .methods.streamed import Stream
    from .plots.histories import plot_dynamics, plot_fit_error, plot_windows
    from .plots.modes import plot_mode
    from .plots.spectra import plot_eigenvalues, plot_growth_rates, plot_singular_values, plot_spectrum
    from .plots.summary import plot_summary
    from .results.loading import load
    from .results.pod import POD
    from .results.qb import QB
    from .results.result import Result
    from .results.spod import SPOD
    from .results.windows import Windows
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
