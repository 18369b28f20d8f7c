"""The entry point of the command line.

Only the first rank prints. Bad input ends every rank with one message and the exit status 2. Any other error aborts the
whole MPI job, so that no rank is left waiting.
"""

import os
import signal
import sys
import traceback
import warnings
from importlib import import_module
from typing import Any

from ..errors import Error, InputError, Notice
from ..runtime import launch
from .arguments import parser

# The module of each command, in which a function of the command's name returns the text to print.
_MODULES = {
    "run": "run",
    "demo": "run",
    "refit": "run",
    "reconstruct": "outputs",
    "plot": "outputs",
    "export": "outputs",
    "info": "info",
    "doctor": "doctor",
}
_NOT_HDF5 = (".csv", ".nc", ".vtkhdf", ".xdmf", ".vtk", ".vtu", ".npy", ".png", ".pdf", ".svg")


class _Stopped(BaseException):
    """A signal, as an exception, so that temporary files are removed on the way out."""


def _stop(number: int, frame: Any) -> None:
    signal.signal(number, signal.SIG_IGN)
    raise _Stopped(number)


def main(argv: list[str] | None = None) -> int:
    """Run the command that the arguments name, and return the exit status."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a batch job's locale may not have a field's letters
    try:
        _dispatch(argv)
        sys.stdout.flush()
    except Error as error:
        _print_once(f"mpirdmd: error: {error}")
        return 2
    except BrokenPipeError:  # a reader such as `head` has seen enough; Python must not flush to it again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except _Stopped as stopped:
        # Dying of the signal skips MPI's finalization, which would wait for the other ranks.
        signal.signal(stopped.args[0], signal.SIG_DFL)
        signal.raise_signal(stopped.args[0])
    except Exception as error:
        short_of_memory = isinstance(error, MemoryError)
        if short_of_memory:
            _print_once(f"mpirdmd: error: A rank ran out of memory ({error}). Lower --memory, or use more nodes.")
        else:
            traceback.print_exc()
        status = 2 if short_of_memory else 1
        if launch.mpi() and launch.mpi().COMM_WORLD.size > 1:
            sys.stderr.flush()
            launch.mpi().COMM_WORLD.Abort(status)
        return status
    return 0


def _dispatch(argv: list[str] | None) -> None:
    arguments = parser().parse_args(argv)
    if "independent" in arguments:
        os.environ[launch.ALLOW_INDEPENDENT] = "1"
    output = getattr(arguments, "output", "")
    if arguments.command not in ("plot", "export") and output.lower().endswith(_NOT_HDF5):
        raise InputError(
            f"{arguments.command} writes an HDF5 file, so name it .h5 rather than {output}. From a result, the "
            "commands export and plot make other formats."
        )
    warnings.simplefilter("ignore", Notice)  # the report shows them, once
    module = import_module(f"{__package__}.{_MODULES[arguments.command]}")
    text = getattr(module, arguments.command)(arguments)
    if text and launch.is_first():
        print(text)


def _print_once(message: str) -> None:
    """Print an error that every rank has."""
    if launch.is_first():
        print(message, file=sys.stderr, flush=True)
