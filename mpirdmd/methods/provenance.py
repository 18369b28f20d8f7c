"""What a job hands to its result besides numbers: where the rows lie, and how they were made."""

import os
from typing import Any

from ..model.settings import named
from ..reading.weighting import files_named
from ..results.context import ResultContext, versions
from ..runtime.plan import Plan
from ..sketch.blocked import Sketch
from .call import Call
from .job import Job


def input_paths(call: Call) -> tuple[str, ...]:
    """Every file that the call reads, those of its weights and mask included."""
    extra = files_named(vars(call.run))
    return tuple(os.path.abspath(path) for path in (*(call.slab.source._paths if call.slab.source else ()), *extra))


def context_of(call: Call, job: Job, plan: Plan, sketch: Sketch, notices: list[str]) -> ResultContext:
    """Collect the basis, the fields, the notices and the record of the run. Collective."""
    dropped = job.communicator.reduce(lambda: job.dropped, int.__add__)
    if dropped:
        notices = [*notices, f"{dropped} point(s) lack some snapshots, and are left out as {named('missing')} asks."]
    source = call.slab.source
    metadata: dict[str, Any] = {
        "settings": {"method": call.method, **call.fit.record(), **call.method_settings.record(), **call.run.record()},
        "inputs": {
            "paths": list(input_paths(call)),
            "selection": source._selection if source else {},
            "shape": [call.slab.offsets[-1], call.slab.snapshots],
            "dtype": call.slab.dtype.name,
            "weights": job.weighting.name,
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
    return ResultContext(sketch.basis, call.slab.fields, call.comm, metadata, (*call.notices, *notices), call.run.io)
