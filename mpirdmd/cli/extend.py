"""The command extend."""

import time
from argparse import Namespace

from ..methods import extend as method
from ..model.settings import RunOptions
from ..results.atomic import check_shared_output
from ..runtime.communicator import Communicator
from .arguments import given, pick
from .input_flags import INPUT_KEYWORDS
from .phases import phase
from .printing import Report
from .run import save_and_report


def extend(arguments: Namespace) -> Report:
    began, old = time.perf_counter(), method.loaded_sketch(arguments.source, None)
    with phase("open"):
        snapshots = method.open_like(old, arguments.inputs, None, **pick(arguments, *INPUT_KEYWORDS))
    protected = [*snapshots._paths, *old._context.input_files]
    least_bytes = snapshots.shape[0] * len(old.B) * snapshots.dtype.itemsize
    check_shared_output(Communicator.of(None), arguments.output, protected, least_bytes)
    seconds = {"open": time.perf_counter() - began}
    longer = method.extend(old, snapshots, **given(arguments, RunOptions), **pick(arguments, "svd_rank"))
    added = len(longer.times) - len(old.times)
    done = save_and_report(longer, seconds, arguments.output)
    heading = f"Added {added:,} snapshot(s) to the sketch's {len(old.times):,}, up to t = {longer.times[-1]:.8g}."
    return Report(f"{heading}\n{done.text}", {**done.values, "added": added})
