"""run --dry-run: the plan for any number of ranks, from the metadata alone."""

from importlib import import_module
from typing import Any

from ..fit.timeline import timeline
from ..methods.randomized import first_rank
from ..methods.start import Call
from ..options import CompressedOptions, FitOptions, Options, RandomizedOptions, RunOptions, parse
from ..runtime import resources
from ..runtime.plan import make_plan
from ..runtime.resources import readable
from ..runtime.team import Team
from ..sources.slab import shared_slab
from . import report

_GROUPS = {"randomized": RandomizedOptions, "deterministic": Options, "compressed": CompressedOptions}


def dry_run(method: str, snapshots: Any, settings: dict[str, Any], ranks: int) -> str:
    fit, run, own = parse(settings, FitOptions, RunOptions, _GROUPS[method], owner=f"The {method} method")
    slab = shared_slab(snapshots, ranks, 0)
    clock, notices = slab.clock.with_step(fit.dt)
    call = Call(method, None, Team(), slab, timeline(clock), fit, run, own, [])
    report.tell([*snapshots._notices, *notices, *call.line.check(fit.fit, fit.delays)])

    budget, source = run.memory, "--memory"
    if not budget:
        budget, limit = Team.of(None).root(lambda: resources.default_memory(min(ranks, len(resources.allowed_cpus()))))
        source = f"a rank's share of {limit} here; give --memory to plan for other nodes"
    rank, demand = first_rank(call), slab.demand(viewed=False)
    plan = make_plan(demand, import_module(f"mpirdmd.methods.{method}").wishes_for(call, rank), budget)
    modes = min(rank, *snapshots.shape)
    size = demand.rows * demand.itemsize * (modes * (1 if demand.is_complex else 2) + fit.remove_mean)
    rows = {
        "Input": f"{demand.rows:,} points by {demand.snapshots:,} snapshots, {slab.dtype}, "
        + readable(demand.rows * demand.line),
        "Ranks": f"{ranks:,}, with up to {demand.slab:,} rows each",
        "Blocks": f"{plan.blocks:,}, of up to {-(-demand.rows // plan.blocks):,} rows"
        + (f", combined by {plan.combine}" if plan.blocks > 1 and method == "randomized" else ""),
        "Memory a rank": f"{readable(plan.peak_bytes)}, of a budget of {readable(budget)} ({source})",
        "Scratch a rank": readable(plan.scratch_bytes) if plan.scratch_bytes > 0 else "none",
        "Output": f"{readable(size)}, for {modes} modes"
        + ("" if isinstance(fit.svd_rank, int) else "; the data decide how many"),
    }
    return "\n".join(f"{title + ':':<16}{text}" for title, text in rows.items())
