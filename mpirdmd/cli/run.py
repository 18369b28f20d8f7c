"""The commands that make a result: run, demo and refit."""

import os
import time
from argparse import Namespace
from importlib.resources import files
from typing import Any

import mpirdmd

from ..errors import InputError
from ..model.settings import FitOptions, whole
from ..reading.weighting import files_named
from ..results.atomic import check_output
from ..runtime.communicator import Communicator
from . import report
from .arguments import METHOD_GROUPS, given, pick
from .inputs import load_source, open_inputs

_FUNCTIONS = {"randomized": "rdmd", "deterministic": "dmd", "compressed": "cdmd"}


def run(arguments: Namespace) -> str:
    communicator = Communicator.of(None)
    settings, output = given(arguments, *METHOD_GROUPS), getattr(arguments, "output", None)
    if "ranks" in arguments and "dry_run" not in arguments:
        raise InputError("--ranks is for --dry-run. To run on several ranks, use mpiexec -n or srun -n.")
    if output and os.path.realpath(output) == os.path.realpath(settings.get("save_sketch") or os.curdir + "/."):
        raise InputError(f"The output {output} must be a file of its own, not a folder or that of --save-sketch.")
    began = time.perf_counter()
    snapshots = open_inputs(arguments)
    seconds = {"open": time.perf_counter() - began}
    if output is not None:
        communicator.on_root(
            lambda: check_output(
                output, (*snapshots._paths, *files_named(settings)), _least_output_bytes(snapshots, settings)
            )
        )
    if "dry_run" in arguments:
        from .dry_run import dry_run

        ranks = whole(1, 10**7).check("ranks", getattr(arguments, "ranks", communicator.size))
        return dry_run(arguments.method, snapshots, settings, ranks)
    decompose = getattr(mpirdmd, _FUNCTIONS[arguments.method])
    return _save_and_report(decompose(snapshots, **settings), seconds, output)


def _least_output_bytes(snapshots: "mpirdmd.Snapshots", settings: dict[str, Any]) -> int:
    """Return the size of the complex modes, or of one mode if the data decide their number."""
    rank = FitOptions(settings.get("svd_rank", "auto")).svd_rank
    modes = min(rank, *snapshots.shape) if isinstance(rank, int) else 1
    return modes * snapshots.shape[0] * snapshots.dtype.itemsize * (1 if snapshots.dtype.kind == "c" else 2)


def _save_and_report(result: mpirdmd.Result, seconds: dict[str, float], output: str | None) -> str:
    report.warn(result.notices)
    seconds = {**seconds, **result.metadata["run"]["seconds"]}
    if output:
        began = time.perf_counter()
        result.save(output)
        seconds["write"] = time.perf_counter() - began
    return report.summary(result, seconds, output)


def demo(arguments: Namespace) -> str:
    wake = str(files("mpirdmd") / "data" / "wake_small.h5")
    text = run(Namespace(**vars(arguments), inputs=[wake], method="randomized", svd_rank=15))
    return f"The wake of a cylinder at Re = 100. Expect the shedding frequency, 0.1633, and its harmonics.\n\n{text}"


def refit(arguments: Namespace) -> str:
    sketch = load_source(arguments, mpirdmd.QB)
    result = sketch.dmd(**given(arguments, FitOptions), **pick(arguments, "time_range"))
    result.metadata["run"]["seconds"] = {"fit": result.metadata["run"]["seconds"]["fit"]}
    return _save_and_report(result, {}, getattr(arguments, "output", None))
