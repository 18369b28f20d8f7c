"""What a job hands to its result besides numbers: where the rows lie, and how they were made."""

import os
from typing import Any

import numpy as np

from ..model.options import named
from ..reading.slab import Slab
from ..reading.weighting import files_named
from ..results.context import ResultContext, versions
from ..runtime.plan import Plan
from ..sketch.blocked import Sketch
from .call import Call
from .job import Job

_READING_NOTICES = 2  # at most, of those that the ranks' readers give: a thousand files may each have the same fault


def input_paths(call: Call) -> tuple[str, ...]:
    """Every file that the sketch depends on, those of its weights and mask included."""
    extra = files_named(vars(call.run))
    return tuple(os.path.abspath(path) for path in (*(call.slab.source._paths if call.slab.source else ()), *extra))


def control_paths(call: Call) -> list[str]:
    """The files of the control inputs. No output may replace them, but the sketch does not depend on them."""
    return list(map(os.path.abspath, files_named(vars(call.fit))))


def _blank_snapshots(slab: Slab) -> dict[str, list[int]]:
    """The numbers of the snapshots that were left out as blank, so that a later fit can line control inputs up."""
    if slab.numbers is None:
        return {}
    return {"blank": np.setdiff1d(np.arange(slab.numbers[-1] + 1 + slab.blank_at_end), slab.numbers).tolist()}


def context_of(call: Call, job: Job, plan: Plan, sketch: Sketch, notices: list[str]) -> ResultContext:
    """Collect the basis, the fields, the notices and the record of the run. Collective."""
    source = call.slab.source
    dropped, learned = job.communicator.reduce(
        lambda: (job.dropped, source._reading_notices()[:_READING_NOTICES] if source else []),
        lambda a, b: (a[0] + b[0], list(dict.fromkeys(a[1] + b[1]))[:_READING_NOTICES]),
    )
    notices = [*notices, *learned]
    if dropped:
        notices = [*notices, f"{dropped} point(s) lack some snapshots, and are left out as {named('missing')} asks."]
    metadata: dict[str, Any] = {
        "settings": {"method": call.method, **call.fit.record(), **call.method_settings.record(), **call.run.record()},
        "inputs": {
            "paths": list(input_paths(call)),
            **({"control_paths": paths} if (paths := control_paths(call)) else {}),
            "selection": source._selection if source else {},
            "shape": [call.slab.offsets[-1], call.slab.snapshots],
            "dtype": call.slab.dtype.name,
            "weights": job.weighting.name,
            **_blank_snapshots(call.slab),
        },
        "run": {
            "ranks": job.communicator.size,
            "threads": job.device.threads,
            "device": job.device.name,
            "device_note": job.device_note,
            "kernels": job.kernels,
            **({"route": "one pass in time order"} if plan.time_order else {}),
            "read_by": "mpio" if job.reads_by_mpio else "serial",
            "memory": job.budget,
            "blocks": plan.blocks,
            "combine": plan.combine,
            "width": len(sketch.reduced.B),
            "sweeps": sketch.sweeps,
            "seconds": job.progress.seconds,
        },
        "versions": versions(),
    }
    all_notices, slab = (*call.notices, *notices), call.slab
    return ResultContext(sketch.basis, slab.fields, call.comm, metadata, all_notices, call.run.io, offsets=slab.offsets)
