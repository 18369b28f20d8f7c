"""The commands that make a result: run, demo and refit."""

import os
import time
from argparse import Namespace
from importlib.resources import files
from typing import Any

import mpirdmd

from ..errors import InputError
from ..model.options import whole
from ..model.settings import FitOptions
from ..reading.weighting import files_named
from ..results.atomic import check_shared_output
from ..runtime.communicator import Communicator
from . import report
from .arguments import given, pick
from .flags.run import METHOD_GROUPS
from .inputs import load_source, open_inputs
from .phases import phase
from .printing import Report
from .windows import fit_settings_for

_FUNCTIONS = {"randomized": "rdmd", "deterministic": "dmd", "compressed": "cdmd"}


def run(arguments: Namespace) -> Report | str:
    communicator = Communicator.of(None)
    settings, output = given(arguments, *METHOD_GROUPS), getattr(arguments, "output", None)
    if "ranks" in arguments and "dry_run" not in arguments:
        raise InputError("--ranks is for --dry-run. To run on several ranks, use mpiexec -n or srun -n.")
    snapshots, seconds = open_and_check(arguments, settings)
    if "dry_run" in arguments:
        from .dry_run import dry_run

        ranks = whole(1, 10**7).check("ranks", getattr(arguments, "ranks", communicator.size))
        return dry_run(arguments.method, snapshots, settings, ranks)
    decompose = getattr(mpirdmd, _FUNCTIONS[arguments.method])
    return save_and_report(decompose(snapshots, **settings), seconds, output)


def open_and_check(arguments: Namespace, settings: dict[str, Any]) -> tuple["mpirdmd.Snapshots", dict[str, float]]:
    """Open the inputs, and check early that the output can be written. Also return how long it took. Collective."""
    output = getattr(arguments, "output", None)
    if output and os.path.realpath(output) == os.path.realpath(settings.get("save_sketch") or os.curdir + "/."):
        raise InputError(f"The output {output} must be a file of its own, not a folder or that of --save-sketch.")
    began = time.perf_counter()
    with phase("open"):
        snapshots = open_inputs(arguments)
    seconds = {"open": time.perf_counter() - began}
    if output is not None:
        protected = (*snapshots._paths, *files_named(settings))
        check_shared_output(Communicator.of(None), output, protected, _least_output_bytes(snapshots, settings))
    return snapshots, seconds


def _least_output_bytes(snapshots: "mpirdmd.Snapshots", settings: dict[str, Any]) -> int:
    """Return the size of the complex modes, or of one mode if the data decide their number."""
    rank = FitOptions(settings.get("svd_rank", "auto")).svd_rank
    modes = min(rank, *snapshots.shape) if isinstance(rank, int) and "sparse_modes" not in settings else 1
    return modes * snapshots.shape[0] * snapshots.dtype.itemsize * (1 if snapshots.dtype.kind == "c" else 2)


def save_and_report(result: Any, seconds: dict[str, float], output: str | None) -> Report:
    """Warn of a result's notices, save it if there is an output, and describe it. Collective."""
    report.warn(result.notices)
    seconds = {**seconds, **result.metadata["run"]["seconds"]}
    if output:
        began = time.perf_counter()
        with phase("write"):
            result.save(output)
        seconds["write"] = time.perf_counter() - began
    return Report(report.summary(result, seconds, output), {**report.values(result), "seconds": seconds})


def demo(arguments: Namespace) -> Report:
    wake = str(files("mpirdmd") / "data" / "wake_small.h5")
    done = run(Namespace(**vars(arguments), inputs=[wake], method="randomized", svd_rank=15))
    assert isinstance(done, Report)
    greeting = "The wake of a cylinder at Re = 100. Expect the shedding frequency, 0.1633, and its harmonics."
    return Report(f"{greeting}\n\n{done.text}", done.values)


def refit(arguments: Namespace) -> Report:
    sketch = load_source(arguments, mpirdmd.QB)
    with phase("fit"):
        result = sketch.dmd(**fit_settings_for(sketch, arguments), **pick(arguments, "time_range"))
    result.metadata["run"]["seconds"] = {"fit": result.metadata["run"]["seconds"]["fit"]}
    return save_and_report(result, {}, getattr(arguments, "output", None))
