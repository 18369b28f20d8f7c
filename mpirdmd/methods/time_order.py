"""One pass in time order: each rank builds the QB of its own rows as the snapshots come, with no copy of the data."""

import operator
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import pairwise

from ..model import progress
from ..reading.blocks import batches, block_number, block_rows, overlap
from ..reading.exchange import decode_and_exchange
from ..reading.read_ahead import read_ahead
from ..runtime.communicator import share
from ..runtime.device import Array
from ..runtime.panels import TimeOrder
from ..sketch.blocked import Collector
from ..sketch.guard import stray_value_error
from ..sketch.incremental import IncrementalQB, RankEstimate, StrayValue, rank_above_noise, rank_for_share
from .call import Call
from .checkpoint import Checkpoint, SavedState
from .job import BYTES_BETWEEN_MEETINGS, Job

# A state is saved this many times in a pass, and at least after so many snapshots for each of its columns.
_SAVES_PER_PASS, _SNAPSHOTS_PER_COLUMN = 8, 32


def sketch_in_time_order(
    call: Call, job: Job, order: TimeOrder, collector: Collector, checkpoint: Checkpoint | None
) -> None:
    """The first level of the blocked scheme, where a block is a band of a rank's rows. Collective."""
    slab, communicator = job.slab, job.communicator
    job.check_scratch(collector.plan)
    states = checkpoint.saved_states() if checkpoint else []
    bands = [slab.rows[slice(*share(len(slab.rows), order.bands, band))] for band in range(order.bands)]

    def begin(rows: range) -> "_Band":
        return _Band(call, job, order, rows, checkpoint, states)

    with job.progress.phase("sketch"), job.kernel_threads():
        if order.groups:
            with communicator.sharing_errors():
                band = begin(slab.rows)
            _exchange(job, order, band, communicator.reduce(lambda: band.position, min))
            with communicator.sharing_errors():
                band.finish(collector)
            return
        # The ranks meet whenever each has read a good deal, or is done.
        with closing(_read(job, order, map(begin, bands), collector)) as reading:
            while communicator.reduce(lambda: next(reading, False), operator.or_):
                pass


def _exchange(job: Job, order: TimeOrder, band: "_Band", start: int) -> None:
    """Deal the batches out in turn within each group of ranks, so that it reads its rows in their stored order."""
    slab, communicator = job.slab, job.communicator
    group = block_rows(
        block_number(communicator.rank, order.groups, communicator.size), order.groups, communicator.size
    )
    own = batches(slab.cuts(), start, order.batch)[communicator.rank - group.start :: len(group)]
    rows = range(slab.offsets[group.start], slab.offsets[group.stop])
    units = [(rows, steps) for steps in own if rows]

    def deliver(steps: range, _: int, values: Array) -> None:
        band.add(steps, job.device.put(values).T)

    decode_and_exchange(slab, communicator, units, deliver, order.batches_ahead * job.reads_ahead, group)


def _read(job: Job, order: TimeOrder, bands: Iterator["_Band"], collector: Collector) -> Generator[bool]:
    """Read and sketch each band in turn. Yield whenever the ranks should meet."""
    slab, unmet = job.slab, 0
    for number, band in enumerate(bands):
        parts = [(band.rows, steps) for steps in batches(slab.cuts(), band.position, order.batch) if band.rows]
        with closing(read_ahead(slab, parts, job.device, order.batches_ahead * job.reads_ahead)) as supply:
            for (rows, steps), values in zip(parts, supply, strict=True):
                band.add(steps, values)
                progress.report(number * slab.snapshots + steps.stop, order.bands * slab.snapshots)
                unmet += len(rows) * len(steps) * slab.dtype.itemsize
                if unmet >= BYTES_BETWEEN_MEETINGS:
                    unmet = 0
                    yield True
        values = None
        band.finish(collector)


class _Band:
    """Rows that are read together. They have one incremental QB, unless they resume from several saved states."""

    def __init__(
        self,
        call: Call,
        job: Job,
        order: TimeOrder,
        rows: range,
        checkpoint: Checkpoint | None,
        states: list[SavedState],
    ) -> None:
        self.rows, self._job, self._order, self._checkpoint = rows, job, order, checkpoint
        self._parts: list[IncrementalQB] = []
        self._saved: dict[range, int] = {}  # how many snapshots each part had when it was last saved
        states = [state for state in states if overlap(state.rows, rows)]
        edges = {edge for state in states for edge in (state.rows.start, state.rows.stop) if edge in rows}
        for start, stop in pairwise(sorted({rows.start, *edges, rows.stop})):
            own, drop = range(start, stop), call.run.missing == "drop"
            factor = job.weighting.factor(own)
            part = IncrementalQB(own, job.slab.dtype, job.device, order.sizes, factor, drop, _rank_estimate(call))
            for state in states:
                if checkpoint and start in state.rows:
                    part.resume(*checkpoint.load_state(state, own))
            self._parts.append(part)
            self._saved[own] = part.snapshots

    @property
    def position(self) -> int:
        """The first snapshot that some of the rows still lack."""
        return min((part.snapshots for part in self._parts), default=self._job.slab.snapshots)

    def add(self, steps: range, values: Array) -> None:
        for part in self._parts:
            if part.snapshots < steps.stop:
                rows = slice(part.rows.start - self.rows.start, part.rows.stop - self.rows.start)
                with self._naming_strays(part):
                    part.add(values[rows, part.snapshots - steps.start :], partial(self._save_if_due, part))
        self._job.show(self.rows, steps, values)

    @contextmanager
    def _naming_strays(self, part: IncrementalQB) -> Iterator[None]:
        try:
            yield
        except StrayValue as stray:
            place = self._job.slab.describe(part.rows[stray.row], stray.snapshot)
            raise stray_value_error(place, stray.value, stray.snapshot) from None
        self._check_remaining(part)

    def _check_remaining(self, part: IncrementalQB) -> None:
        if part.dropped and part.factor is not None:
            self._job.guard.check_remaining(part.rows, part.factor)

    def _save_if_due(self, part: IncrementalQB) -> None:
        interval = min(self._job.slab.snapshots / _SAVES_PER_PASS, _SNAPSHOTS_PER_COLUMN * self._order.sizes.width)
        if part.snapshots - self._saved[part.rows] >= interval or (self._checkpoint and self._checkpoint.is_urgent):
            self._save(part)

    def _save(self, part: IncrementalQB) -> None:
        if self._checkpoint:
            self._check_remaining(part)  # or the points that a blank snapshot cost would be lost for good
            self._checkpoint.record_state(part.state(), replaces=self._saved[part.rows])
            self._saved[part.rows] = part.snapshots

    def finish(self, collector: Collector) -> None:
        """Hand the finished QBs to the collector, and give up their memory."""
        while self._parts:
            part = self._parts.pop(0)
            with self._naming_strays(part):
                if self._checkpoint and self._saved[part.rows] < part.snapshots:
                    part.compress()
                    self._save(part)
                # A view of W would keep its panel's memory too, which the next band needs.
                collector.add(part.finish(in_place=self._order.bands == 1))
            self._job.dropped += part.dropped


def _rank_estimate(call: Call) -> RankEstimate | None:
    if isinstance(call.fit.svd_rank, int):
        return None
    if isinstance(call.fit.svd_rank, float):
        return partial(rank_for_share, share=call.fit.svd_rank, without_mean=call.fit.remove_mean)
    return partial(rank_above_noise, dtype=call.slab.dtype)
