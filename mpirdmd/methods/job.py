"""One call's ranks, device, budget and data; and the pass over the blocks that every method is made of."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..options import RunOptions
from ..runtime import launch, resources
from ..runtime.device import Array, Device, choose_device
from ..runtime.mpio import use_mpio
from ..runtime.plan import Demand, Plan, Wishes, make_plan
from ..runtime.progress import Progress
from ..runtime.team import Team
from ..sketch.guard import Guard
from ..sketch.piece import Piece
from ..sources.blocks import Part, feed, schedule
from ..sources.slab import Slab
from ..sources.staging import stage
from ..sources.weighting import Weighting

T = TypeVar("T")
_BYTES_APART = 1 << 30


class Job:
    """Collective throughout. Use it through `running`."""

    def __init__(self, slab: Slab, options: RunOptions, team: Team, host_only: str = "") -> None:
        """`host_only` is the reason, if this method does not take host data to a GPU."""
        self.slab, self.options, self.team = slab, options, team
        self.progress = Progress(options.progress and team.rank == 0)
        self.place = place = resources.place(team)
        self.dropped = 0
        with team.together():
            self.weighting = Weighting(slab, options.weights, options.mask)
            self.mpio = use_mpio(options.io, team)
            self.reads_by_mpio = self.mpio and any(series.suits_mpio for _, series in slab.series)
            self.device, self.device_note = self._choose_device(host_only)
            own = slab.demand(slab.array is not None and bool(slab.device or self.device.on_host))
            budget = options.memory or resources.default_memory(place.neighbours)[0]
            limits = (own, budget, self.device.free_memory())
        self._demand, self.budget, self._device_budget = team.fold(lambda: limits, _tightest)
        self._guard = Guard(slab.describe, options.missing == "drop")
        self._loaded: tuple[range, Array] | None = None
        self._staged = False

    def _choose_device(self, host_only: str) -> tuple[Device, str]:
        if self.slab.device:
            return self.slab.device, ""
        if host_only and self.options.device != "gpu":
            return Device(), host_only
        return choose_device(self.options.device, self.place.rank, self.place.neighbours)

    @contextmanager
    def running(self) -> Iterator["Job"]:
        with ExitStack() as stack:
            self.device.threads = stack.enter_context(resources.blas_threads(self.place.cores))
            stack.enter_context(self.device.active())
            stack.enter_context(np.errstate(over="ignore", invalid="ignore", under="ignore"))  # the guard sees to them
            stack.callback(self.release)
            self._files = stack.enter_context(ExitStack())
            for _, series in self.slab.series:
                with self.team.together():
                    self._files.enter_context(
                        series.reading(self.team.comm if self.mpio and series.suits_mpio else None)
                    )
            yield self

    def release(self) -> None:
        """Give up the data, and with them any scratch file."""
        self._loaded = None
        self.slab = replace(self.slab, series=[], array=None)

    def plan(self, wishes: Wishes) -> Plan:
        """The plan for a pass. The first also stages the data, if they need it."""
        plan = make_plan(self._demand, wishes, self.budget, self._device_budget)
        if plan.staging and not self._staged:
            with self.progress.phase("decode"):
                self.slab = stage(self.slab, self.team, plan, self.options.scratch, self.progress)
            self._files.close()
            self._staged, in_memory = True, plan.staging == "memory"
            self._demand = replace(self._demand, viewed=in_memory, time_first=True, grain_rows=0, overhead=0)
            self.budget -= in_memory * self._demand.slab * self._demand.line
        return plan

    def visit(
        self,
        phase: str,
        plan: Plan,
        work: Callable[[Piece, Team], T],
        keep: Callable[[T, Part], None],
        done: frozenset[int] = frozenset(),
    ) -> None:
        """Pass each piece and its crew to `work`, which may be tried again, and the outcome to `keep`.

        The ranks meet after every gigabyte or so: an error on one soon ends all, and they seldom wait for each other.
        """
        team, order = self.team, schedule(self.slab.offsets, self.slab.rows, plan.blocks, done)
        rounds = team.fold(lambda: len(order.alone), max)
        batch = max(1, _BYTES_APART * plan.blocks // (self._demand.rows * self._demand.line))
        everyone = plan.blocks == 1 and bool(np.diff(self.slab.offsets).all())
        self.dropped, count = 0, len(order.turns) + rounds
        with self.progress.phase(phase), closing(self._values(order.parts)) as supply:
            for number, part in enumerate(order.turns, 1):
                crews: Any = nullcontext(team) if everyone else team.split(part.number if part else None)
                with crews as crew, team.together():
                    if part:
                        self._work_on(part, supply, plan, crew, work, keep)
                self.progress.advance(number, count)
            for start in range(0, rounds, batch):
                with team.together():
                    for number, part in enumerate(order.alone[start : start + batch], len(order.turns) + start + 1):
                        self._work_on(part, supply, plan, Team(), work, keep)
                        self.progress.advance(number, count)

    def _work_on(self, part: Part, supply: Iterator[Array], plan: Plan, crew: Team, work: Any, keep: Any) -> None:
        with crew.together():
            factor = self.weighting.factor(part.rows)
            piece = Piece(
                next(supply), part.rows.start, part.block, self.device, self.slab.dtype, plan.tile_bytes, factor
            )
        outcome, dropped = self._guard.run(lambda piece: work(piece, crew), piece, crew)
        self.dropped += dropped
        keep(outcome, part)

    def _values(self, parts: list[Part]) -> Generator[Array]:
        """Rows that fit in one piece are read only once, however many passes follow."""
        if self._loaded and [part.rows for part in parts] == [self._loaded[0]]:
            yield self._loaded[1]
            return
        self._loaded = None
        threads_may_call_mpi = not self.reads_by_mpio or launch.mpi().Query_thread() == launch.mpi().THREAD_MULTIPLE
        for values in feed(self.slab, parts, self.device, ahead=threads_may_call_mpi):
            if len(parts) == 1:
                self._loaded = (parts[0].rows, values)
            yield values


def _tightest(a: tuple[Demand, int, float], b: tuple[Demand, int, float]) -> tuple[Demand, int, float]:
    """One plan must suit every rank."""
    demand = replace(a[0], viewed=a[0].viewed and b[0].viewed, overhead=max(a[0].overhead, b[0].overhead))
    return demand, min(a[1], b[1]), min(a[2], b[2])
