"""The commands that make other files from a result file: reconstruct and export."""

import re
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import mpirdmd

from ..errors import InputError
from ..exports import SERIES_SUFFIXES, TABLE_SUFFIX, files_of, suffix_of
from ..model.options import real
from ..model.settings import ModeChoice
from ..model.time_range import DATE
from ..model.timeline import Clock
from ..results.atomic import check_output
from ..results.decomposition import Decomposition
from ..results.reconstruction import as_times
from ..results.windows import Windows
from ..runtime.communicator import Communicator
from .arguments import given, pick
from .inputs import load_source
from .phases import phase
from .printing import Report
from .report import printing_notices

_NO_SERIES = (".csv", ".json", ".vtk", ".vtu", ".pvd", ".npy", ".png", ".pdf", ".svg")
_MOST_TIMES = 10**6  # more are taken for a mistyped step
_STEP_TOLERANCE = 1e-6  # so that rounding does not drop LAST
_DATES = re.compile(rf"(?P<first>{DATE.pattern})(?::(?P<last>{DATE.pattern}):(?P<step>[^:]+))?")
_NUMBER = real("numbers in the unit of the snapshots' times, or FIRST:LAST:STEP")


def reconstruct(arguments: Namespace) -> Report:
    check_series_name(arguments)
    result = _chosen_modes(arguments)
    if not isinstance(result, mpirdmd.Result | mpirdmd.POD):
        raise InputError(
            f"{arguments.source} is no result of a single DMD or of a POD, so its modes add up to no snapshots. The "
            "command export writes them."
        )
    options = pick(arguments, "run", "memory")
    if "times" in arguments:
        if isinstance(result, mpirdmd.POD):
            raise InputError("A POD knows the fields only at its snapshots' times. Leave out --times, or use a DMD.")
        options["times"] = np.concatenate([parse_times(text, result._clock) for text in arguments.times])
    with printing_notices(), phase("write"):
        result.save_reconstruction(arguments.output, **options)
    count = len(options["times"]) if "times" in options else result.runs[int(options.get("run", 0))]
    modes = result._mode_vectors.shape[1]
    text = f"{wrote(arguments.output)}: {count} snapshot(s) from {modes} mode(s)"
    return Report(text, {"snapshots": count, "modes": modes, "files": files_of(arguments.output)})


def check_series_name(arguments: Namespace) -> None:
    """Refuse an output whose name promises a format that holds no series of fields. It would be HDF5 in disguise."""
    if suffix_of(arguments.output) in _NO_SERIES:
        raise InputError(
            f"{arguments.command} writes an HDF5 file (.h5), or a time series ({', '.join(SERIES_SUFFIXES)}), and not "
            f"{arguments.output}. From a result, the commands export and plot make other formats."
        )


def parse_times(text: str, clock: Clock | None = None) -> np.ndarray:
    """Read one time, or a range FIRST:LAST:STEP that includes its end. On a clock, the times may be dates."""
    if clock and (dated := _DATES.fullmatch(text)):
        numbers = as_times([date for date in dated.group("first", "last") if date], clock).tolist()
        numbers += [_NUMBER.check("times", dated["step"])] if dated["last"] else []
    else:
        numbers = [_NUMBER.check("times", part) for part in text.split(":")]
    if len(numbers) == 1:
        return np.array(numbers)
    if len(numbers) == 3:
        first, last, step = numbers
        if step > 0 and 0 <= (last - first) / step < _MOST_TIMES:
            return first + step * np.arange(int((last - first) / step + _STEP_TOLERANCE) + 1)
    raise InputError(f"--times {text} must be FIRST:LAST:STEP, increasing, with up to {_MOST_TIMES:,} steps.")


def export(arguments: Namespace) -> Report:
    result, options = _chosen_modes(arguments), pick(arguments, "fields", "animate", "frames", "by_frequency", "memory")
    write = partial(mpirdmd.export, result, arguments.output, **options)
    with printing_notices(), phase("write"):
        if suffix_of(arguments.output) == TABLE_SUFFIX:
            Communicator.of(None).on_root(write)
        else:
            write()
    return Report(wrote(arguments.output), {"files": files_of(arguments.output)})


def _chosen_modes(arguments: Namespace) -> Any:
    """Load the result of any analysis, and keep the modes that the flags choose. Collective."""
    result: Any = load_source(arguments, Decomposition)
    if isinstance(result, mpirdmd.QB):
        raise InputError(f"{arguments.source} is a sketch file. Fit it first, with refit.")
    Communicator.of(None).on_root(lambda: check_output(files_of(arguments.output)[-1], [arguments.source]))
    choice = given(arguments, ModeChoice)
    if isinstance(result, Windows):
        return Windows(result._context, result._clock, result._spans, [window.select(**choice) for window in result])
    return result.select(**choice) if choice else result


def wrote(output: str) -> str:
    return f"Wrote {', with its arrays in '.join(files_of(output))}"
