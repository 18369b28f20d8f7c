"""The commands that make something from a result file: reconstruct, plot and export."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

import mpirdmd

from ..errors import InputError
from ..model.settings import ModeChoice, real
from ..runtime import launch
from ..runtime.communicator import Communicator
from .arguments import given, pick
from .run import loaded

_MOST_TIMES = 10**6
_NUMBER = real("numbers in the unit of the snapshots' times, or FIRST:LAST:STEP")


def reconstruct(arguments: Namespace) -> str:
    result = loaded(arguments, mpirdmd.Result).select(**given(arguments, ModeChoice))
    times = np.concatenate([_times(text) for text in arguments.times]) if "times" in arguments else None
    result.save_reconstruction(arguments.output, times, **pick(arguments, "run", "memory"))
    count = result.runs[int(getattr(arguments, "run", 0))] if times is None else len(times)
    return f"Wrote {arguments.output}: {count} snapshot(s) from {len(result.eigs)} mode(s)"


def _times(text: str) -> np.ndarray:
    numbers = [_NUMBER.check("times", part) for part in text.split(":")]
    if len(numbers) == 1:
        return np.array(numbers)
    if len(numbers) != 3 or numbers[2] <= 0 or not 0 <= (numbers[1] - numbers[0]) / numbers[2] < _MOST_TIMES:
        raise InputError(f"--times {text} must be FIRST:LAST:STEP, increasing, with up to {_MOST_TIMES:,} steps.")
    first, last, step = numbers
    return first + step * np.arange(int((last - first) / step + 1e-6) + 1)


def plot(arguments: Namespace) -> str:
    return _on_one_rank(
        arguments, lambda result: mpirdmd.plot_summary(result, arguments.output, **pick(arguments, "field"))
    )


def export(arguments: Namespace) -> str:
    options = pick(arguments, "fields", "animate", "frames")
    return _on_one_rank(arguments, lambda result: mpirdmd.export(result, arguments.output, **options))


def _on_one_rank(arguments: Namespace, write: Callable[[Any], Any]) -> str:
    def work() -> None:
        result = mpirdmd.load(arguments.source, launch.mpi() and launch.mpi().COMM_SELF)
        write(result.select(**given(arguments, ModeChoice)))

    loaded(arguments, mpirdmd.Result)
    Communicator.of(None).on_root(work)
    return f"Wrote {arguments.output}"
