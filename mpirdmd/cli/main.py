"""The entry point of the command line.

Only the first rank prints. Bad input ends every rank with one message and the exit status 2. Any other error aborts the
whole MPI job, so that no rank is left waiting.
"""

import gc
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module

from ..errors import Error, InputError, Notice
from ..runtime import launch, stopping
from .arguments import parser
from .phases import following_flags
from .printing import Report, guarded_streams, print_report

_NOT_HDF5 = (".csv", ".json", ".nc", ".vtkhdf", ".xdmf", ".vtk", ".vtu", ".npy", ".png", ".pdf", ".svg")


def main(argv: list[str] | None = None) -> int:
    """Run the command that the arguments name, and return the exit status."""
    stopping.interrupt_on_signals()
    with guarded_streams():
        return _run_command(argv)


def _run_command(argv: list[str] | None) -> int:
    try:
        _dispatch(argv)
    except Error as error:
        if launch.is_first():  # every rank has it
            print(f"mpirdmd: error: {error}", file=sys.stderr, flush=True)
        return 2
    except stopping.Interrupted as stopped:
        # Dying of the signal skips MPI's finalization, which would wait for the other ranks.
        signal.signal(stopped.args[0], signal.SIG_DFL)
        signal.raise_signal(stopped.args[0])
    except Exception as error:
        short_of_memory = isinstance(error, MemoryError)
        if short_of_memory:
            # The other ranks do not know of it, so whichever has it prints it.
            print(
                f"mpirdmd: error: A rank ran out of memory ({error}). Lower --memory, or use more nodes.",
                file=sys.stderr,
            )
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
    output = getattr(arguments, "output", "")
    if arguments.writes_hdf5 and output.lower().endswith(_NOT_HDF5):
        raise InputError(
            f"{arguments.command} writes an HDF5 file, so name it .h5 rather than {output}. From a result, the "
            "commands export and plot make other formats."
        )
    warnings.simplefilter("ignore", Notice)  # the report shows them, once
    module, function = arguments.handler.split(".")
    with _never_collected() if argv is None else nullcontext():  # a program that calls main keeps its own collector
        handler = getattr(import_module(f"{__package__}.{module}"), function)
    with following_flags(arguments):
        report = handler(arguments)
    if launch.is_first():
        print_report(report if isinstance(report, Report) else Report(report), arguments)


@contextmanager
def _never_collected() -> Iterator[None]:
    """Keep the garbage collector off the modules that the body imports. Searching them takes a tenth of a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
