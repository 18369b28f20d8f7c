"""The command info."""

from argparse import Namespace

import mpirdmd

from ..errors import AmbiguityError, InputError
from ..model.timeline import timeline
from ..results.loading import content_of
from ..runtime.communicator import Communicator
from ..runtime.resources import readable
from . import report
from .run import opened


def info(arguments: Namespace) -> str:
    communicator, first = Communicator.of(None), arguments.inputs[0]
    if len(arguments.inputs) == 1 and communicator.on_root(lambda: content_of(first)) in ("modes", "sketch"):
        return communicator.on_root(lambda: _of_result(first))
    try:
        snapshots = opened(arguments)
    except AmbiguityError as choices:
        return str(choices)
    rows, count = snapshots.shape
    size = readable(rows * count * snapshots.dtype.itemsize)
    lines = [
        *snapshots._summary,
        f"Matrix: {rows:,} points by {count:,} snapshots, {snapshots.dtype}, {size}",
    ]
    notices = list(snapshots._notices)
    try:
        steps = timeline(snapshots._clock)
        notices += steps.check("standard", 0)
        lines.append(f"Step: {steps.dt:.8g} {snapshots.time_unit}".rstrip())
    except InputError as error:
        notices.append(str(error))
    if snapshots._default_weights:
        lines.append(f"Weights: {snapshots._default_weights}, unless --weights says otherwise")
    return "\n".join(lines + [f"Note: {notice}" for notice in notices])


def _of_result(path: str) -> str:
    made = mpirdmd.load(path)
    metadata, paths = made.metadata, made.metadata["inputs"]["paths"]
    is_sketch = isinstance(made, mpirdmd.QB)
    lines = [f"{path}: a {'sketch' if is_sketch else 'result'} of mpirdmd {metadata['versions']['mpirdmd']}"]
    if paths:
        lines.append(f"Input: {paths[0]}" + (f" and {len(paths) - 1} more" if len(paths) > 1 else ""))
    lines.append("Settings: " + ", ".join(f"{k}={v}" for k, v in metadata["settings"].items() if v is not None))
    if is_sketch:
        lines += [*report.origin(made), f"Width: {len(made.B)}. Sketch error: {made.sketch_error:.3g}"]
    else:
        lines.append(report.summary(made, {}, None))
    return "\n".join(lines + [f"Note: {notice}" for notice in made.notices])
