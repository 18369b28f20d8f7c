"""The command info: it describes a result, a sketch, or the snapshots that a run would read."""

from argparse import Namespace

import mpirdmd

from ..catalog.lookup import FieldAmbiguity
from ..errors import AmbiguityError, InputError
from ..model.timeline import find_timeline
from ..results.loading import content_of
from ..runtime.communicator import Communicator
from ..runtime.resources import readable
from . import report
from .choices import describe_fields
from .inputs import open_inputs
from .phases import phase
from .printing import Report


def info(arguments: Namespace) -> Report:
    communicator, first = Communicator.of(None), arguments.inputs[0]
    if len(arguments.inputs) == 1 and communicator.on_root(lambda: content_of(first)) not in (None, "snapshots"):
        return communicator.on_root(lambda: _describe_file(first))
    try:
        with phase("open"):
            snapshots = open_inputs(arguments)
    except FieldAmbiguity as several:
        if several.choices:
            return describe_fields(arguments, several.choices)
        return Report(str(several), {"ambiguity": str(several)})
    except AmbiguityError as doubt:
        return Report(str(doubt), {"ambiguity": str(doubt)})
    return _describe_input(snapshots)


def _describe_input(snapshots: "mpirdmd.Snapshots") -> Report:
    rows, count = snapshots.shape
    size = readable(rows * count * snapshots.dtype.itemsize)
    lines = [
        *snapshots._summary,
        f"Matrix: {rows:,} points by {count:,} snapshots, {snapshots.dtype}, {size}",
    ]
    notices, dt = list(snapshots._notices), None
    try:
        steps = find_timeline(snapshots._clock)
        notices += steps.check("standard", 0)
        dt = steps.dt
        lines.append(f"Step: {dt:.8g} {snapshots.time_unit}".rstrip())
    except InputError as error:
        notices.append(str(error))
    if snapshots._default_weights:
        lines.append(f"Weights: {snapshots._default_weights}, unless --weights says otherwise")
    fields = [series.field for series in snapshots._series]
    values = {
        "fields": [{"name": f.name, "shape": f.shape, "dims": f.dims, "units": f.units} for f in fields],
        "shape": snapshots.shape,
        "dtype": snapshots.dtype.name,
        "times": snapshots.times,
        "time_unit": snapshots.time_unit,
        "dt": dt,
        "weights": snapshots._default_weights,
        "notices": notices,
    }
    return Report("\n".join(lines + [f"Note: {notice}" for notice in notices]), values)


def _describe_file(path: str) -> Report:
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
    return Report("\n".join(lines + [f"Note: {notice}" for notice in stored.notices]), report.values(stored))
