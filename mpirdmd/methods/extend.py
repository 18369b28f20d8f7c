"""Extend a sketch with new snapshots: sketch those alone, and join the two sketches."""

import copy
import math
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..catalog.opening import open_more, open_snapshots
from ..catalog.snapshots import Snapshots
from ..errors import InputError
from ..fit.rank import choose_rank
from ..formats.growing import is_about_unfinished_input
from ..model import progress as reports
from ..model.options import named, takes_settings
from ..model.reduced import Reduced
from ..model.selection import Selection, given_paths
from ..model.settings import FitOptions, PathLike, RandomizedOptions, RunOptions, Runs, SvdRank
from ..model.timeline import Clock, Timeline, find_timeline
from ..reading.slab import Slab
from ..results.control import LOST_INPUTS
from ..results.loading import load, load_rows
from ..results.notices import warn_of_notices
from ..results.qb import QB
from ..runtime import resources
from ..runtime.budget import SketchRequest
from ..runtime.communicator import Communicator
from ..runtime.device import Device
from ..runtime.progress import Progress
from ..runtime.spill import SpillStore
from ..sketch.blocked import Sketch
from ..sketch.joined import Join
from .call import Call, Data, _are_paths, check_settings, open_slab
from .continuation import Continuation, continuation, joined_clock
from .gaps import skipping_blank_snapshots
from .job import Job
from .randomized import randomized_sketch

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_CHECKED_COLUMNS, _ORTHONORMAL = 4, 1e-3  # so many columns of Q show whether the weights are the sketch's, this closely
_SERIES_OF_FILES = 3  # after so many, a single new file is one more of them; fewer may be one file and its weights
_SHORTEST_SEARCH = 64  # fewer new snapshots are kept whole, instead of searched for their rank
# The new snapshots' own sketch may hold so many times its columns, with its panel. The joined Q gets what that leaves
# of a share of the budget, and the rest of it goes to scratch.
_HELD_WIDTHS, _USABLE = 2.5, 0.6


@takes_settings(RunOptions)
def extend(
    sketch: QB | PathLike,
    data: Data,
    svd_rank: SvdRank | None = None,
    *,
    fields: str | Sequence[str] | None = None,
    times: ArrayLike | None = None,
    runs: Runs | None = None,
    comm: "Intracomm | None" = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    missing: str | None = None,
    blocks: int | None = None,
    seed: int | None = None,
    memory: float | str | None = None,
    scratch: PathLike | None = None,
    device: str = "auto",
    io: str = "auto",
    progress: bool = True,
) -> QB:
    """Add new snapshots to a sketch, without reading the old ones. Collective over `comm`.

    The sketch knows its fields, weights and mask, how its files were read, and its `missing` and `seed`, so none of
    those has to be given again. Snapshots that it has already are passed over, by their times or else by their files.

    Parameters
    ----------
    sketch : QB or path
        What `rqb` or `extend` gave, or a sketch file. It is not changed.
    data : array of shape (rows, snapshots), Snapshots, or path
        As for `rdmd`. A pattern may match the old files as well as the new ones.
    svd_rank : int, float, "auto" or "cv", optional
        The rank that the longer sketch is made for; by default, the sketch's own setting.
    fields : str or list of str, optional
        The fields to read from a path, if they are stored under other names than before.
    times : array of shape (snapshots,), optional
        The times of the snapshots in `data`. Without any, they go on in the sketch's steps.
    runs : list of int or str, optional
        Takes the new snapshots as further runs, as in `rdmd`. By default they go on with the sketch's last run, unless
        its runs were "files".
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that take part; by default, those of the sketch, or all.
    {settings}

    Returns
    -------
    QB
        The sketch of the old and the new snapshots. For a rank k it has up to 2 k + oversampling columns, since what
        one extension cuts off is lost to the next.

    Examples
    --------
    >>> x, t = np.linspace(0, 6, 100)[:, None], 0.05 * np.arange(60)
    >>> X = np.cos(x - 2 * np.pi * t)
    >>> longer = mpirdmd.extend(mpirdmd.rqb(X[:, :40], svd_rank=2, dt=0.05), X[:, 40:])
    >>> longer.dmd().frequency.round(6)
    array([ 1., -1.])
    """
    given = {name: value for name, value in locals().items() if name in RunOptions.__dataclass_fields__}
    comm = sketch._context.comm if comm is None and isinstance(sketch, QB) else comm
    communicator = Communicator.of(comm)
    old = loaded_sketch(sketch, comm)
    settings = old.metadata["settings"]
    given |= {
        name: settings.get(name, getattr(RunOptions, name)) for name in ("missing", "seed") if given[name] is None
    }
    given |= {"svd_rank": settings["svd_rank"] if svd_rank is None else svd_rank, "runs": runs}
    fit, run = check_settings(communicator, given, "extend", FitOptions, RunOptions)

    if communicator.on_root(partial(_are_paths, data)):
        data, fields = open_like(old, data, comm, fields=fields, runs=fit.runs), None
    slab = open_slab(data, fields, times, fit.runs, comm, communicator)
    new = communicator.on_root(partial(continuation, old, slab, times is not None))
    old, slab = _on_the_same_rows(old, sketch, slab, communicator)
    longer = _extended(_call_for(old, slab, new, fit, run, communicator), old, fit, new)
    warn_of_notices([notice for notice in longer.notices if notice not in old.notices])
    return longer


def loaded_sketch(sketch: QB | PathLike, comm: Any) -> QB:
    """Load a sketch, unless it is one already. Collective."""
    with Communicator.of(comm).sharing_errors():
        if not isinstance(sketch, QB | str | os.PathLike):
            raise InputError(f"The sketch must be what rqb gives, or its file, and not a {type(sketch).__name__}.")
        loaded = sketch if isinstance(sketch, QB) else load(sketch, comm)
        if not isinstance(loaded, QB):
            raise InputError(
                f"{sketch} is no sketch file, so it cannot be extended. Make one with {named('save_sketch')}."
            )
    loaded._context.check_one_file()
    return loaded


def open_like(sketch: QB, paths: Any, comm: Any, **given: Any) -> Snapshots:
    """Open files as the sketch's were opened, but for the arguments that are `given`. Collective."""
    selection, given = sketch.metadata["inputs"].get("selection", {}), {k: v for k, v in given.items() if v is not None}
    runs = given.get("runs", selection.get("runs") if isinstance(selection.get("runs"), str) else None)
    # A range and a stride apply to each new run. Where a run goes on, its end decides what comes next.
    passed_over = ("runs",) if runs else ("runs", "time_range", "stride")
    inherited = {name: value for name, value in selection.items() if name not in passed_over and value is not None}
    if isinstance(inherited.get("time"), list):
        del inherited["time"]  # those were the old snapshots' own
    communicator, keywords = Communicator.of(comm), {**inherited, **given, "runs": runs}
    if runs or len(sketch.metadata["inputs"]["paths"]) < _SERIES_OF_FILES:
        return open_snapshots(paths, **keywords, comm=comm)
    with communicator.sharing_errors():
        patterns, as_series = given_paths(paths) or [], Selection(**keywords)
    communicator.check_same(lambda: {"the snapshots": patterns, **as_series.record()})
    return open_more(patterns, as_series, communicator)


def _on_the_same_rows(old: QB, given: QB | PathLike, slab: Slab, communicator: Communicator) -> tuple[QB, Slab]:
    """Give each rank the same rows of the sketch and of the new snapshots."""
    if not isinstance(given, QB):
        with communicator.sharing_errors():
            return load_rows(given, old._context.comm, old._context.communicator.rank, lambda *_: slab.offsets), slab  # type: ignore[return-value]
    shares = communicator.gather(lambda: old.rows)
    offsets = [0, *accumulate(map(len, shares))]
    in_order = all(rows.start == start or not rows for rows, start in zip(shares, offsets, strict=False))
    if not in_order or offsets[-1] != slab.offsets[-1] or (offsets != slab.offsets and not slab.source):
        raise InputError(
            "The ranks must have the same rows of the new snapshots as of the sketch, which are its attribute rows. To "
            "share them out otherwise, save the sketch and pass its path."
        )
    return old, replace(slab, offsets=offsets, rows=range(*offsets[communicator.rank : communicator.rank + 2]))


def _call_for(
    old: QB, slab: Slab, new: Continuation, fit: FitOptions, run: RunOptions, communicator: Communicator
) -> Call:
    """The call that sketches the new snapshots, under the old ones' weights and without the points that those lack."""
    settings, kept_weights = old.metadata["settings"], old._context.basis.weights
    notices = [*(slab.source._notices if slab.source else ()), *new.notices]
    slab = replace(slab.at(new.numbers), clock=new.clock, numbers=None)
    with communicator.sharing_errors():
        if run.weights is None and kept_weights is not None:
            run = replace(run, weights=np.nan_to_num(kept_weights.lift(np.ones((1, 1)))[:, 0]))
            if slab.source:  # the scales are part of those weights
                slab = replace(slab, source=copy.copy(slab.source))
                slab.source._scales = (1.0,) * len(slab.fields)  # type: ignore[union-attr]
        elif run.weights is None:  # a sketch from an earlier release has only their name
            name = old.metadata["inputs"].get("weights", settings.get("weights"))
            if name == "an array":
                raise InputError(f"The sketch was saved without its weights. Give the same {named('weights')} again.")
            run = replace(run, weights=name or "none")
        live = np.isfinite(old._lift(np.eye(len(old.B), 1))[:, 0])
    if run.mask is None and communicator.reduce(lambda: not live.all(), bool.__or__):
        run = replace(run, mask=live)

    # The new part is sketched as wide as the joined sketch will be.
    searches = not isinstance(fit.svd_rank, int) and slab.snapshots > _SHORTEST_SEARCH and not new.clock.runs
    rank = fit.svd_rank if isinstance(fit.svd_rank, int) else max(old.metadata["run"]["rank"], _SHORTEST_SEARCH // 2)
    oversampling = settings.get("oversampling", RandomizedOptions.oversampling)
    own = RandomizedOptions(oversampling + rank, settings.get("power_iters", "auto"))
    fit = FitOptions("auto" if searches else rank, remove_mean=settings.get("remove_mean", False))
    steps = np.arange(slab.snapshots, dtype=float)
    timeline = Timeline(new.clock, 1.0, steps - new.clock.run_starts, new.clock.same_run, even=True)
    return Call("randomized", old._context.comm, communicator, slab, timeline, fit, run, own, notices)


@skipping_blank_snapshots
def _extended(call: Call, old: QB, fit: FitOptions, new: Continuation) -> QB:
    _check_memory(call, old)
    second = randomized_sketch(call)
    clock, communicator = joined_clock(old._clock, second._clock), call.communicator
    join = Join(Sketch(old._reduced, old._context.basis), Sketch(second._reduced, second._context.basis), communicator)
    progress, run = Progress(call.run.progress and communicator.rank == 0), second.metadata["run"]
    held = _HELD_WIDTHS * len(second.rows) * len(second.B) * join.dtype.itemsize
    store = SpillStore(Device(), max(_USABLE * run["memory"] - held, 0), call.run.scratch)
    options = replace(fit, remove_mean=call.fit.remove_mean, runs=None)

    def width_for(whole: Reduced) -> int:
        oversampling = old.metadata["settings"].get("oversampling", RandomizedOptions.oversampling)
        return max(len(old.B), 2 * (_rank(whole, clock, options) + options.remove_mean) + oversampling)

    with progress.phase("join"), resources.blas_threads(run["threads"]), np.errstate(invalid="ignore"):
        with reports.part(0, 2):
            R, live_rows, lost = join.triangular_factor()
        notices = _check_points(call, old, R, lost)
        with reports.part(1, 2):
            joined = join.sketch(R, live_rows, width_for, store)
        rank = communicator.on_root(partial(_rank, joined.reduced, clock, options))

    if old._clock.control is not None:
        notices.append(LOST_INPUTS)
    metadata = _metadata(old, second, clock, fit, new)
    metadata["run"].update(rank=rank, width=len(joined.reduced.B), seconds={**run["seconds"], **progress.seconds})
    metadata["inputs"]["dtype"] = join.dtype.name
    earlier = [notice for notice in old.notices if not is_about_unfinished_input(notice)]
    everything = tuple(dict.fromkeys([*earlier, *second.notices, *notices]))
    context = replace(old._context, basis=joined.basis, metadata=metadata, notices=everything, io=call.run.io)
    return QB(context, joined.reduced, clock)


def _check_memory(call: Call, old: QB) -> None:
    """Refuse, before any reading, a budget that the small matrix of the whole record would exceed. Collective."""
    longer = 1 + len(old.times) / call.slab.snapshots  # the plan counts in rows of the new snapshots alone
    request = SketchRequest(1, least_small_rows=math.ceil(len(old.B) * longer), mend="sketch again with a lower rank")
    Job(call.slab, replace(call.run, weights="none", mask=None), call.communicator).plan(request)


def _rank(reduced: Reduced, clock: Clock, options: FitOptions) -> int:
    return max(choose_rank(reduced, find_timeline(clock), options).rank, 1)


def _check_points(call: Call, old: QB, R: np.ndarray, lost: int | None) -> list[str]:
    """Refuse other weights than the sketch's, and points that have no value in the new snapshots. Return notices."""
    if lost is not None:
        place = call.slab.describe(lost, 0)
        if call.run.missing == "error":
            raise InputError(
                f"The value at {place} of the new snapshots is missing, as are all of that point's, but the sketch "
                f"has the point. Set {named('missing')} to 'drop' to leave such points out of both."
            )
        return ["Some of the sketch's points are missing from the new snapshots, and are left out of the old ones too."]
    leading = R[:, : min(_CHECKED_COLUMNS, int(np.count_nonzero(old.singular_values > old._reduced.rounding)))]
    if not np.allclose(leading.conj().T @ leading, np.eye(leading.shape[1]), rtol=0, atol=_ORTHONORMAL):
        raise InputError(f"The sketch was made with other {named('weights')} or scales. Give the same ones, or none.")
    return []


def _metadata(old: QB, second: QB, clock: Clock, fit: FitOptions, new: Continuation) -> dict[str, Any]:
    """The record of the longer sketch: the old one's settings, the inputs of both, and the new one's run."""
    settings, inputs = dict(old.metadata["settings"]), dict(old.metadata["inputs"])
    by_files = settings.get("runs") == "files" and bool(new.clock.runs)
    settings.update(svd_rank=fit.svd_rank, control=None, runs="files" if by_files else list(clock.runs) or None)
    inputs.update(
        paths=list(dict.fromkeys([*inputs["paths"], *second.metadata["inputs"]["paths"]])),
        selection=inputs.get("selection") or second.metadata["inputs"]["selection"],
        shape=[old._context.total_rows, len(clock.times)],
    )
    earlier = inputs.get("blank", [])
    inputs["blank"] = [
        *earlier,
        *(len(old.times) + len(earlier) + j for j in second.metadata["inputs"].get("blank", ())),
    ]
    inputs.pop("end", None)
    inputs["blank_at_end"] = second.metadata["inputs"].get("blank_at_end", 0)
    if new.end.replaced:  # that end lies after any blank snapshots
        inputs.update(end=asdict(new.end), blank_at_end=0)
    return {**second.metadata, "settings": settings, "inputs": inputs, "run": dict(second.metadata["run"])}
