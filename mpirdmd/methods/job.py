"""One call's ranks, device, budget and data; and the pass over the blocks that every method is made of."""

from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..model import progress
from ..model.settings import RunOptions
from ..reading.blocks import block_number, overlap, schedule
from ..reading.read_ahead import read_ahead
from ..reading.slab import Slab
from ..reading.staging import stage
from ..reading.weighting import Weighting
from ..runtime import launch, resources
from ..runtime.budget import InputSize, SketchRequest
from ..runtime.communicator import Communicator
from ..runtime.device import Array, Device
from ..runtime.device_choice import choose_device
from ..runtime.mpio import use_mpio
from ..runtime.nodes import check_on_nodes
from ..runtime.plan import Plan, best_plan, make_plan, staged
from ..runtime.progress import Progress
from ..runtime.spill import SpillStore, check_scratch, scratch_folder, scratch_is_memory
from ..sketch import kernels
from ..sketch.basis import Basis, weights_basis
from ..sketch.guard import Guard
from ..sketch.row_block import RowBlock
from .filling import Filler, Survey, filler_for, survey_block

T = TypeVar("T")
Limits = tuple[InputSize, int, float]  # the input, and the budgets on the host and on the device
Watcher = Callable[["Job", range, range, Array], None]  # sees the values as they are read: their rows and snapshots

# The ranks meet after reading about this much: an error on one soon ends all, and they seldom wait for each other.
BYTES_BETWEEN_MEETINGS = 1 << 30
_NEVER_SPILLED = 0.01  # rows that take less than this share of the budget need no scratch


class Job:
    """The state of one call of a method. Use it through `running`. Making it and `visit` are collective."""

    def __init__(self, slab: Slab, options: RunOptions, communicator: Communicator) -> None:
        self.slab = slab.read_in_copies() if options.missing == "fill" else slab  # a user's array is never changed
        self.options, self.communicator = options, communicator
        self.progress = Progress(options.progress and communicator.rank == 0)
        self.place = resources.place(communicator)
        self.dropped = 0  # how many of this rank's points the last pass left out for their stray values
        check_on_nodes(communicator, self._choose_weights)  # they may lie in a file that some node does not see
        self._size, self.budget, self._device_budget = communicator.reduce(self._set_up, _tightest)
        self.guard = Guard(slab.describe, options.missing == "drop", slab.fields if slab.may_have_blanks else ())
        self._sample_rows = self._size.gap_sample_rows(self.budget) if self._size.fills_gaps else 0  # yet to be drawn
        self._filler: Filler | None = None
        self._scratch_checked = 0
        self._loaded: tuple[range, Array] | None = None
        self._staged = False
        self.watchers: list[Watcher] = []

    def _choose_weights(self) -> None:
        self.weighting = Weighting(self.slab, self.options.weights, self.options.mask)

    def _set_up(self) -> Limits:
        """Choose this rank's driver and device, and return its limits."""
        slab, options, place = self.slab, self.options, self.place
        self.mpio = use_mpio(options.io, self.communicator)
        self.reads_by_mpio = self.mpio and any(series.suits_mpio for _, series in slab.series)
        self.device, self.device_note = (
            (slab.device, "") if slab.device else choose_device(options.device, place.rank, place.neighbours)
        )
        size = slab.size(in_memory=slab.array is not None and bool(slab.device or self.device.on_host))
        self.kernels = kernels.describe(self.device, slab.array.dtype if size.in_memory else slab.dtype)
        budget = options.memory or resources.default_memory(place.neighbours)[0]
        return under_options(size, options, budget), budget, self.device.free_memory()

    @contextmanager
    def running(self) -> Iterator["Job"]:
        with ExitStack() as stack:
            self.device.threads = stack.enter_context(resources.blas_threads(self.place.cores))
            stack.enter_context(self.device.active())
            stack.enter_context(np.errstate(over="ignore", invalid="ignore", under="ignore"))  # the guard sees to them
            stack.callback(self._release)
            self.weighting.measure(self.communicator, self.options.scratch, self.budget)
            self._files = stack.enter_context(ExitStack())
            for _, series in self.slab.series:
                with self.communicator.sharing_errors():
                    self._files.enter_context(
                        series.reading(self.communicator.comm if self.mpio and series.suits_mpio else None)
                    )
            yield self

    def _release(self) -> None:
        """Give up the data, and with them any scratch file."""
        self._loaded = None
        self.slab = replace(self.slab, series=[], array=None)

    @property
    def reads_ahead(self) -> bool:
        """Whether a thread may read. Through mpio it calls MPI, which the library has to allow."""
        return not self.reads_by_mpio or launch.mpi().Query_thread() == launch.mpi().THREAD_MULTIPLE

    def kernel_threads(self) -> AbstractContextManager:
        """Leave the cores to the C kernels. Threads of the BLAS would spin on them after each small product."""
        return resources.blas_threads(1) if self.kernels.startswith("C ") else nullcontext()

    def plan(self, request: SketchRequest) -> Plan:
        """Plan a pass, or refuse it. This reads nothing."""
        return make_plan(self._size, request, self.budget, self._device_budget)

    def can_plan(self, request: SketchRequest) -> bool:
        return best_plan(self._size, request, self.budget, self._device_budget) is not None

    def visit(
        self,
        phase: str,
        plan: Plan,
        work: Callable[[RowBlock, Communicator], T],
        keep: Callable[[T], None],
        done: frozenset[int] = frozenset(),
        sweeps: float = 1.0,
    ) -> None:
        """Pass over the blocks whose numbers are not in `done`.

        `work` gets this rank's rows of a block, and the ranks that share the block. It may be tried again, so it
        should change nothing. Its value goes to `keep`. It is expected to make about so many `sweeps` over a block.
        """
        self.check_scratch(plan)
        self._stage(plan)
        if self._sample_rows:
            self._learn_to_fill(plan)
        self.dropped = 0

        def guarded(block: RowBlock, sharers: Communicator) -> None:
            if self._filler:
                with sharers.sharing_errors():
                    self._filler.fill(block)
            outcome, dropped = self.guard.run(lambda block: work(block, sharers), block, sharers)
            self.dropped += dropped
            if self.watchers:
                with sharers.sharing_errors():
                    self.show(block.rows, range(self.slab.snapshots), block.values)
            keep(outcome)

        self._each_block(phase, plan, guarded, done, sweeps + bool(self._filler))

    def _each_block(
        self,
        phase: str,
        plan: Plan,
        work: Callable[[RowBlock, Communicator], None],
        done: frozenset[int],
        sweeps: float,
    ) -> None:
        communicator, order = self.communicator, schedule(self.slab.offsets, self.slab.rows, plan.blocks, done)
        rounds = communicator.reduce(lambda: len(order.alone), max)
        batch = max(1, BYTES_BETWEEN_MEETINGS * plan.blocks // (self._size.rows * self._size.row_bytes))
        everyone = plan.blocks == 1 and bool(np.diff(self.slab.offsets).all())
        count = len(order.shared) + rounds

        def work_on(whole: range, sharers: Communicator) -> None:
            rows = overlap(whole, self.slab.rows)
            with sharers.sharing_errors():
                factor = self.weighting.factor(rows)
                reads_first = count == 1 and self.slab.array is None and not self._loaded
                with self.progress.phase("read") if reads_first else progress.listening(None):
                    values = next(supply)
                meter = progress.sweep_meter(len(rows) * self.slab.snapshots, sweeps)
                block = RowBlock(values, rows, whole, self.device, self.slab.dtype, plan.tile_bytes, factor, meter)
            work(block, sharers)

        with self.progress.phase(phase), closing(self._values(order.blocks)) as supply:
            for number, whole in enumerate(order.shared):
                colour = block_number(whole.start, plan.blocks, self._size.rows) if whole else None
                split: Any = nullcontext(communicator) if everyone else communicator.split(colour)
                with progress.part(number, count), split as sharers, communicator.sharing_errors():
                    if whole:
                        work_on(whole, sharers)
            for start in range(0, rounds, batch):
                with communicator.sharing_errors():
                    for number, whole in enumerate(order.alone[start : start + batch], len(order.shared) + start):
                        with progress.part(number, count):
                            work_on(whole, Communicator())

    def _learn_to_fill(self, plan: Plan) -> None:
        """Pass over the blocks for a sample of the rows, from which rank 0 learns how to fill their gaps."""
        slab, seed, size, self._sample_rows = self.slab, self.options.seed, self._sample_rows, 0
        survey = Survey.empty(size, slab)

        def look_at(block: RowBlock, _: Communicator) -> None:
            nonlocal survey
            survey = survey.merged(survey_block(block, size, seed, slab.describe))

        self._each_block("find the gaps", plan, look_at, frozenset(), 1)
        with self.progress.phase("learn to fill"):
            self._filler = self.communicator.reduce(
                lambda: survey, Survey.merged, lambda everything: filler_for(everything, slab, seed)
            )

    @property
    def notices(self) -> list[str]:
        """What has been done to the data."""
        return [self._filler.notice] if self._filler else []

    def check_scratch(self, plan: Plan) -> None:
        """Before any reading, refuse a scratch folder that some node lacks, or that is too small. Collective."""
        if plan.scratch_bytes > self._scratch_checked:
            check_scratch(self.communicator, self.options.scratch, plan.scratch_bytes)
            self._scratch_checked = plan.scratch_bytes

    def show(self, rows: range, steps: range, values: Array) -> None:
        """Let the watchers see some values that have been read."""
        for watch in self.watchers:
            watch(self, rows, steps, values)

    def kept_weights(self, plan: Plan) -> Basis | None:
        """Keep the weights of this rank's rows for the result, like one more column of its basis. Collective."""
        if self.weighting.name is None and all(scale == 1 for scale in getattr(self.slab.source, "_scales", ())):
            return None
        with self.communicator.sharing_errors():
            store = SpillStore(Device(), max(plan.tall_bytes / 4, plan.tile_bytes), self.options.scratch)
            return weights_basis(self.weighting.factor, self.slab.rows, store, plan.chunk_bytes)

    def _stage(self, plan: Plan) -> None:
        """Decode the input ahead of the blocks, if the plan asks for that and no earlier pass has done it."""
        if plan.staging and not self._staged:
            with self.progress.phase("decode"):
                self.slab = stage(self.slab, self.communicator, plan, self.options.scratch)
            self._files.close()
            self._size, held = staged(self._size, plan)
            self._staged, self.budget = True, self.budget - held

    def _values(self, blocks: list[range]) -> Generator[Array]:
        """Yield this rank's values of each block. If there is just one, it is read once for all passes."""
        parts = [overlap(whole, self.slab.rows) for whole in blocks]
        if self._loaded and parts == [self._loaded[0]]:
            yield self._loaded[1]
            return
        self._loaded, steps = None, range(self.slab.snapshots)
        for values in read_ahead(self.slab, [(rows, steps) for rows in parts], self.device, int(self.reads_ahead)):
            if len(parts) == 1:
                self._loaded = (parts[0], values)
            yield values


def under_options(size: InputSize, options: RunOptions, budget: int) -> InputSize:
    """Add to the description of an input what the settings and this node mean for its plan."""
    may_spill = size.slab_rows * size.row_bytes > _NEVER_SPILLED * budget
    in_memory = may_spill and scratch_is_memory(options.scratch)
    folder = scratch_folder(options.scratch) if in_memory else ""
    return replace(size, fills_gaps=options.missing == "fill", memory_scratch=folder)


def _tightest(a: Limits, b: Limits) -> Limits:
    """One plan must suit every rank."""
    size = replace(
        a[0],
        in_memory=a[0].in_memory and b[0].in_memory,
        reader_bytes=max(a[0].reader_bytes, b[0].reader_bytes),
        memory_scratch=a[0].memory_scratch or b[0].memory_scratch,
    )
    return size, min(a[1], b[1]), min(a[2], b[2])
