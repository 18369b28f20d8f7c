"""The command info: it describes a result, a sketch, or the snapshots that a run would read."""

from argparse import Namespace

import mpirdmd

from ..errors import AmbiguityError, InputError
from ..model.timeline import find_timeline
from ..results.loading import content_of
from ..runtime.communicator import Communicator
from ..runtime.resources import readable
from . import report
from .inputs import open_inputs


def info(arguments: Namespace) -> str:
    communicator, first = Communicator.of(None), arguments.inputs[0]
    if len(arguments.inputs) == 1 and communicator.on_root(lambda: content_of(first)) in ("modes", "sketch"):
        return communicator.on_root(lambda: _describe_file(first))
    try:
        snapshots = open_inputs(arguments)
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
        steps = find_timeline(snapshots._clock)
        notices += steps.check("standard", 0)
        lines.append(f"Step: {steps.dt:.8g} {snapshots.time_unit}".rstrip())
    except InputError as error:
        notices.append(str(error))
    if snapshots._default_weights:
        lines.append(f"Weights: {snapshots._default_weights}, unless --weights says otherwise")
    return "\n".join(lines + [f"Note: {notice}" for notice in notices])


def _describe_file(path: str) -> str:
    stored = mpirdmd.load(path)
    metadata, paths = stored.metadata, stored.metadata["inputs"]["paths"]
    kind = "sketch" if isinstance(stored, mpirdmd.QB) else "result"
    lines = [f"{path}: a {kind} of mpirdmd {metadata['versions']['mpirdmd']}"]
    if paths:
        lines.append(f"Input: {paths[0]}" + (f" and {len(paths) - 1} more" if len(paths) > 1 else ""))
    lines.append("Settings: " + ", ".join(f"{k}={v}" for k, v in metadata["settings"].items() if v is not None))
    if isinstance(stored, mpirdmd.QB):
        lines += [*report.provenance(stored), f"Width: {len(stored.B)}. Sketch error: {stored.sketch_error:.3g}"]
    else:
        lines.append(report.summary(stored, {}, None))
    return "\n".join(lines + [f"Note: {notice}" for notice in stored.notices])
