"""One call's ranks, device, budget and data; and the pass over the blocks that every method is made of."""

from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..model.settings import RunOptions
from ..reading.blocks import block_number, overlap, schedule
from ..reading.read_ahead import read_ahead
from ..reading.slab import Slab
from ..reading.staging import stage
from ..reading.weighting import Weighting
from ..runtime import launch, resources
from ..runtime.budget import InputSize, SketchRequest
from ..runtime.communicator import Communicator
from ..runtime.device import Array
from ..runtime.device_choice import choose_device
from ..runtime.mpio import use_mpio
from ..runtime.plan import Plan, best_plan, make_plan, staged
from ..runtime.progress import Progress
from ..sketch import kernels
from ..sketch.guard import Guard
from ..sketch.row_block import RowBlock

T = TypeVar("T")
Limits = tuple[InputSize, int, float]  # the input, and the budgets on the host and on the device

# The ranks meet after reading about this much: an error on one soon ends all, and they seldom wait for each other.
BYTES_BETWEEN_MEETINGS = 1 << 30


class Job:
    """The state of one call of a method. Use it through `running`. Making it and `visit` are collective."""

    def __init__(self, slab: Slab, options: RunOptions, communicator: Communicator) -> None:
        self.slab, self.options, self.communicator = slab, options, communicator
        self.progress = Progress(options.progress and communicator.rank == 0)
        self.place = resources.place(communicator)
        self.dropped = 0  # how many of this rank's points the last pass left out for their stray values
        self._size, self.budget, self._device_budget = communicator.reduce(self._set_up, _tightest)
        self._guard = Guard(slab.describe, options.missing == "drop")
        self._loaded: tuple[range, Array] | None = None
        self._staged = False

    def _set_up(self) -> Limits:
        """Choose this rank's weights, driver and device, and return its limits."""
        slab, options, place = self.slab, self.options, self.place
        self.weighting = Weighting(slab, options.weights, options.mask)
        self.mpio = use_mpio(options.io, self.communicator)
        self.reads_by_mpio = self.mpio and any(series.suits_mpio for _, series in slab.series)
        self.device, self.device_note = (
            (slab.device, "") if slab.device else choose_device(options.device, place.rank, place.neighbours)
        )
        size = slab.size(in_memory=slab.array is not None and bool(slab.device or self.device.on_host))
        self.kernels = kernels.describe(self.device, slab.array.dtype if size.in_memory else slab.dtype)
        return size, options.memory or resources.default_memory(place.neighbours)[0], self.device.free_memory()

    @contextmanager
    def running(self) -> Iterator["Job"]:
        with ExitStack() as stack:
            self.device.threads = stack.enter_context(resources.blas_threads(self.place.cores))
            stack.enter_context(self.device.active())
            stack.enter_context(np.errstate(over="ignore", invalid="ignore", under="ignore"))  # the guard sees to them
            stack.callback(self._release)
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
    ) -> None:
        """Pass over the blocks whose numbers are not in `done`.

        `work` gets this rank's rows of a block, and the ranks that share the block. It may be tried again, so it
        should change nothing. Its value goes to `keep`.
        """
        communicator, order = self.communicator, schedule(self.slab.offsets, self.slab.rows, plan.blocks, done)
        self._stage(plan)
        rounds = communicator.reduce(lambda: len(order.alone), max)
        batch = max(1, BYTES_BETWEEN_MEETINGS * plan.blocks // (self._size.rows * self._size.row_bytes))
        everyone = plan.blocks == 1 and bool(np.diff(self.slab.offsets).all())
        self.dropped, count = 0, len(order.shared) + rounds

        def work_on(whole: range, sharers: Communicator) -> None:
            rows = overlap(whole, self.slab.rows)
            with sharers.sharing_errors():
                factor = self.weighting.factor(rows)
                block = RowBlock(next(supply), rows, whole, self.device, self.slab.dtype, plan.tile_bytes, factor)
            outcome, dropped = self._guard.run(lambda block: work(block, sharers), block, sharers)
            self.dropped += dropped
            keep(outcome)

        with self.progress.phase(phase), closing(self._values(order.blocks)) as supply:
            for number, whole in enumerate(order.shared, 1):
                colour = block_number(whole.start, plan.blocks, self._size.rows) if whole else None
                split: Any = nullcontext(communicator) if everyone else communicator.split(colour)
                with split as sharers, communicator.sharing_errors():
                    if whole:
                        work_on(whole, sharers)
                self.progress.advance(number, count)
            for start in range(0, rounds, batch):
                with communicator.sharing_errors():
                    for number, whole in enumerate(order.alone[start : start + batch], len(order.shared) + start + 1):
                        work_on(whole, Communicator())
                        self.progress.advance(number, count)

    def _stage(self, plan: Plan) -> None:
        """Decode the input ahead of the blocks, if the plan asks for that and no earlier pass has done it."""
        if plan.staging and not self._staged:
            with self.progress.phase("decode"):
                self.slab = stage(self.slab, self.communicator, plan, self.options.scratch, self.progress)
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


def _tightest(a: Limits, b: Limits) -> Limits:
    """One plan must suit every rank."""
    size = replace(
        a[0], in_memory=a[0].in_memory and b[0].in_memory, reader_bytes=max(a[0].reader_bytes, b[0].reader_bytes)
    )
    return size, min(a[1], b[1]), min(a[2], b[2])
