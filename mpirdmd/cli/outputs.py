"""The commands that make something from a result file: reconstruct, plot and export."""

from argparse import Namespace
from collections.abc import Callable

import numpy as np

import mpirdmd

from ..errors import InputError
from ..model.settings import ModeChoice, real
from ..runtime import launch
from ..runtime.communicator import Communicator
from .arguments import given, pick
from .inputs import load_source

_MOST_TIMES = 10**6  # more are taken for a mistyped step
_STEP_TOLERANCE = 1e-6  # so that rounding does not drop LAST
_NUMBER = real("numbers in the unit of the snapshots' times, or FIRST:LAST:STEP")


def reconstruct(arguments: Namespace) -> str:
    result = load_source(arguments, mpirdmd.Result).select(**given(arguments, ModeChoice))
    times = np.concatenate([_parse_times(text) for text in arguments.times]) if "times" in arguments else None
    result.save_reconstruction(arguments.output, times, **pick(arguments, "run", "memory"))
    count = result.runs[int(getattr(arguments, "run", 0))] if times is None else len(times)
    return f"Wrote {arguments.output}: {count} snapshot(s) from {len(result.eigs)} mode(s)"


def _parse_times(text: str) -> np.ndarray:
    """Read one time, or a range FIRST:LAST:STEP that includes its end."""
    numbers = [_NUMBER.check("times", part) for part in text.split(":")]
    if len(numbers) == 1:
        return np.array(numbers)
    if len(numbers) == 3:
        first, last, step = numbers
        if step > 0 and 0 <= (last - first) / step < _MOST_TIMES:
            return first + step * np.arange(int((last - first) / step + _STEP_TOLERANCE) + 1)
    raise InputError(f"--times {text} must be FIRST:LAST:STEP, increasing, with up to {_MOST_TIMES:,} steps.")


def plot(arguments: Namespace) -> str:
    return _write_on_root(
        arguments, lambda result: mpirdmd.plot_summary(result, arguments.output, **pick(arguments, "field"))
    )


def export(arguments: Namespace) -> str:
    options = pick(arguments, "fields", "animate", "frames")
    return _write_on_root(arguments, lambda result: mpirdmd.export(result, arguments.output, **options))


def _write_on_root(arguments: Namespace, write: Callable[[mpirdmd.Result], object]) -> str:
    """Let rank 0 load all rows of the result, and write the chosen modes. The other ranks share its errors."""

    def work() -> None:
        result = mpirdmd.load(arguments.source, launch.mpi() and launch.mpi().COMM_SELF)
        assert isinstance(result, mpirdmd.Result)
        write(result.select(**given(arguments, ModeChoice)))

    load_source(arguments, mpirdmd.Result)
    Communicator.of(None).on_root(work)
    return f"Wrote {arguments.output}"
