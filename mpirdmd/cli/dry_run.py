"""The command run --dry-run: it prints the plan for any number of ranks, from the input's metadata alone."""

from importlib import import_module
from typing import Any

from ..methods.call import Call
from ..methods.job import under_options
from ..methods.passes import first_rank
from ..model.options import Options, parse
from ..model.settings import CompressedOptions, FitOptions, RandomizedOptions, RunOptions
from ..model.timeline import find_timeline
from ..reading.slab import shared_slab
from ..runtime import resources
from ..runtime.communicator import Communicator
from ..runtime.plan import make_plan
from ..runtime.resources import readable
from . import report
from .printing import Report

_GROUPS = {"randomized": RandomizedOptions, "deterministic": Options, "compressed": CompressedOptions}


def dry_run(method: str, snapshots: Any, settings: dict[str, Any], ranks: int) -> Report:
    fit, run, own = parse(settings, FitOptions, RunOptions, _GROUPS[method], owner=f"The {method} method")
    slab = shared_slab(snapshots, ranks, 0)
    clock, notices = slab.clock.with_step(fit.dt)
    call = Call(method, None, Communicator(), slab, find_timeline(clock), fit, run, own, [])
    report.warn([*snapshots._notices, *notices, *call.timeline.check(fit.fit, fit.delays)])

    budget, source = run.memory, "--memory"
    if not budget:
        budget, limit = Communicator.of(None).on_root(
            lambda: resources.default_memory(min(ranks, len(resources.allowed_cpus())))
        )
        source = f"a rank's share of {limit} here; give --memory to plan for other nodes"
    rank, size = first_rank(call), under_options(slab.size(in_memory=False), run, budget)
    plan = make_plan(size, import_module(f"mpirdmd.methods.{method}").request_for(call), budget)
    modes = min(rank, *snapshots.shape)
    output_bytes = size.rows * size.itemsize * (modes * (1 if size.is_complex else 2) + fit.remove_mean)
    rows = {
        "Input": f"{size.rows:,} points by {size.snapshots:,} snapshots, {slab.dtype}, "
        + readable(size.rows * size.row_bytes),
        "Ranks": f"{ranks:,}, with up to {size.slab_rows:,} rows each",
        "Blocks": f"{plan.blocks:,}, of up to {-(-size.rows // plan.blocks):,} rows"
        + (", each in one pass in time order" if plan.time_order else "")
        + (f", combined by {plan.combine}" if plan.blocks > 1 and method == "randomized" else ""),
        "Memory a rank": f"{readable(plan.peak_bytes)}, of a budget of {readable(budget)} ({source})",
        "Scratch a rank": readable(plan.scratch_bytes)
        + ", in memory and so part of the above" * bool(size.memory_scratch)
        if plan.scratch_bytes > 0
        else "none",
        "Output": f"{readable(output_bytes)}, for {modes} modes"
        + ("" if isinstance(fit.svd_rank, int) else "; the data decide how many"),
    }
    values = {
        "shape": snapshots.shape,
        "dtype": slab.dtype.name,
        "ranks": ranks,
        "rows_per_rank": size.slab_rows,
        "blocks": plan.blocks,
        "time_order": plan.time_order is not None,
        "combine": plan.combine,
        "memory": budget,
        "peak_bytes": plan.peak_bytes,
        "scratch_bytes": plan.scratch_bytes,
        "output_bytes": output_bytes,
        "modes": modes,
    }
    return Report("\n".join(f"{title + ':':<16}{text}" for title, text in rows.items()), values)
