"""The memory plan: how a job is cut to fit a rank's budget. It needs only metadata, and does not communicate."""

import math
from dataclasses import dataclass, replace

from ..errors import InputError
from ..model.options import named
from .budget import GRAINS_PER_BLOCK, LONG_READ, InputSize, SketchRequest, chunk_bytes, too_little_memory
from .panels import TimeOrder, plan_time_order
from .resources import readable

# The shares of the spare memory: for each of a few tiles, for the finished blocks' Y, and for the stack K.
_TILE_SHARE, _TILES, _LARGEST_TILE = 1 / 24, 4, 64e6
_TALL_SHARE, _STACK_SHARE = 0.2, 0.05
_ROW_BYTES = 96  # of the vectors with a number for each row
_SAMPLE_SHARE = 1 / 8  # of a block, for a sample of its rows and the copies of that
_BLOCK_BYTES = 64e6  # large enough to hide the small matrices' cost, small enough to overlap reading with sweeping
_BLOCK_ROWS = 16_384
_GPU_BLOCK_BYTES = 2e9  # a GPU sweeps this in a few milliseconds, so smaller blocks leave it waiting for launches
_GPU_BLOCK_SHARE, _GPU_TALL_SHARE, _GPU_TILE_SHARE = 0.7, 0.2, 1 / 40
_FITTING_SHARE = 0.6  # of the room for blocks; rows that take more do not count as fitting in memory
_GATHERED_COPIES, _MOST_GATHERED = 3, 256e6  # of K: as it is received, stacked and multiplied
_MOST_GATHERING_RANKS = 4  # K grows as ranks times snapshots, so beyond these no rank takes all of it unasked
_UNIT_BYTES, _UNIT_COPIES = 16e6, 4  # of what is decoded and sent at a time
_GRAM_COPIES = 8  # of a snapshots by snapshots matrix, in the sum over the ranks and the eigensolver
_SMALL_SHARE = 0.4  # of the free memory, up to which a sketch may widen in search of the rank
_SHARES_BESIDE_SCRATCH = (1, 0.85, 0.7, 0.55, 0.4, 0.3, 0.2, 0.1)  # of the budget, that are tried in turn
_SHORTEST_PASS = 8  # a pass in time order needs so many chunks along time; longer chunks suit row blocks


@dataclass(frozen=True)
class Plan:
    """How a job runs.

    Attributes
    ----------
    widest : int
        The width to which a block's sketch may grow.
    tile_bytes, chunk_bytes : int
        The size of a temporary copy of some rows, and of a chunk of the modes that is lifted and written.
    tall_bytes, device_tall_bytes, stack_bytes : float
        The memory for the finished blocks' Y, on the host and on a GPU, and for K. The rest goes to scratch.
    staging : str
        "memory" or "scratch" if the input is decoded ahead of the blocks, `unit_bytes` at a time; else "".
    time_order : TimeOrder or None
        Given if the rows are sketched in one pass in time order.
    """

    blocks: int
    combine: str
    widest: int
    tile_bytes: int
    chunk_bytes: int
    tall_bytes: float = math.inf
    device_tall_bytes: float = math.inf
    stack_bytes: float = math.inf
    gram_fits: bool = False
    staging: str = ""
    unit_bytes: int = 0
    time_order: TimeOrder | None = None
    scratch_bytes: int = 0
    peak_bytes: int = 0

    @property
    def has_second_level(self) -> bool:
        """A single block's B is the sketch's. One that was built in time order is wider, and is cut down like K."""
        return self.blocks > 1 or self.time_order is not None


def make_plan(size: InputSize, request: SketchRequest, budget: int, device_budget: float = math.inf) -> Plan:
    """Plan a job, or raise an error that names the budget that would do."""
    plan = best_plan(size, request, budget, device_budget)
    if plan:
        return plan
    mends = [f"raise {named('blocks')}"] if request.blocks else []
    mends += [f"set {named('combine')} to 'tree'"] if request.combine in ("gather", "allgather") else []
    if size.memory_scratch and best_plan(replace(size, memory_scratch=""), request, budget, device_budget):
        mends = [f"name a folder on a disk with {named('scratch')}, since {size.memory_scratch} lies in memory", *mends]
    mends += [request.mend]
    enough = float(max(budget, 1e5))
    while not best_plan(size, request, enough, device_budget):
        enough *= 1.05
        if enough > 1e18:
            raise InputError(
                f"A block does not fit the {readable(device_budget)} free on the GPU: {', or '.join(mends)}."
            )
    raise too_little_memory(enough, budget, ", or ".join(mends))


def best_plan(size: InputSize, request: SketchRequest, budget: float, device_budget: float) -> Plan | None:
    """Plan a job, or return None if the budget is too small. Scratch files that lie in memory get a share of it."""
    if not size.memory_scratch:
        return _plan_within(size, request, budget, device_budget)
    for share in _SHARES_BESIDE_SCRATCH:
        plan = _plan_within(size, request, share * budget, device_budget)
        if plan and plan.peak_bytes + plan.scratch_bytes <= budget:
            return replace(plan, peak_bytes=plan.peak_bytes + plan.scratch_bytes)
    return None


def _plan_within(size: InputSize, request: SketchRequest, budget: float, device_budget: float) -> Plan | None:
    """Plan a pass in time order where that suits, and else row blocks."""
    widths = _widths_to_try(size, request, budget)
    # A gap is filled from its point's whole time series, which a pass in time order never has.
    in_time_order = request.any_route and size.time_first and not size.in_memory and not size.fills_gaps
    in_time_order &= not size.grain_is_decoded or size.grain_snapshots * _SHORTEST_PASS <= max(size.snapshots, 8)
    fits = _RowBlocks(size, request, request.width, budget, device_budget).slab_fits
    if in_time_order and (request.resumes_time_order or not fits):
        orders = filter(None, (plan_time_order(size, request, width, budget, device_budget) for width in widths))
        order = max(orders, key=lambda order: order.sizes.widest, default=None)
        if order:
            return _time_order_plan(size, request, order, budget, device_budget)
    plans = (_RowBlocks(size, request, width, budget, device_budget).plan() for width in widths)
    return next(filter(None, plans), None)


def _widths_to_try(size: InputSize, request: SketchRequest, budget: float) -> list[int]:
    """The widest sketches to plan for, in falling order down to the one that was asked for."""
    affordable = int(_SMALL_SHARE * size.free_bytes(budget) / size.small_bytes(request.copies))
    width = min(affordable, size.snapshots, size.rows) if request.finds_rank else 0
    widths = []
    while width > request.width:
        widths.append(width)
        width = width * 7 // 8
    return [*widths, request.width]


def _time_order_plan(
    size: InputSize, request: SketchRequest, order: TimeOrder, budget: float, device_budget: float
) -> Plan:
    sizes, blocks = order.sizes, size.ranks * order.bands
    small_bytes = size.small_bytes(request.small_rows(size, sizes.widest))
    factor_bytes = sizes.widest * size.snapshots * size.small_itemsize
    gathered_fits = _GATHERED_COPIES * blocks * factor_bytes <= min(small_bytes / 2, _MOST_GATHERED)
    width = sizes.widest if size.memory_scratch else sizes.width  # a disk may be asked for more, but a budget may not
    spilled = max(size.slab_rows * width * size.itemsize - order.factor_bytes, 0)
    return Plan(
        blocks=blocks,
        combine=request.combine if gathered_fits and request.combine != "auto" else "tree",
        widest=sizes.widest,
        tile_bytes=sizes.tile_bytes,
        chunk_bytes=chunk_bytes(sizes.tile_bytes),
        tall_bytes=order.factor_bytes if order.bands > 1 else math.inf,
        device_tall_bytes=_GPU_TALL_SHARE * device_budget if order.bands > 1 else math.inf,
        stack_bytes=small_bytes / 4,
        time_order=order,
        scratch_bytes=int(spilled) if order.bands > 1 else 0,
        peak_bytes=int(order.peak_bytes),
    )


class _RowBlocks:
    """The steps of a plan for the paper's scheme, with sketches of up to `width` columns."""

    def __init__(self, size: InputSize, request: SketchRequest, width: int, budget: float, device_budget: float):
        self.size, self.request, self.width = size, request, width
        self.budget, self.device_budget = budget, device_budget
        self.on_gpu = self.device_budget < math.inf
        self.thin_bytes = width * size.itemsize  # of a row of Y
        self.factor_bytes = width * size.snapshots * size.small_itemsize  # of a block's B

        # The small matrices come first. Tiles and finished factors get shares of the rest, and blocks what is left.
        self.free = size.free_bytes(budget)
        spare = self.free - size.small_bytes(request.small_rows(size, width))
        whole_slab = 2 * size.slab_rows * max(size.row_bytes, 4 * self.thin_bytes)
        self.tile = max(size.row_bytes, min(_TILE_SHARE * spare, _LARGEST_TILE, whole_slab))
        self.tall = min(size.slab_rows * self.thin_bytes, _TALL_SHARE * spare)
        self.stack = _STACK_SHARE * spare
        self.room = spare - _TILES * self.tile - self.tall - self.stack

        # What the work on a row takes besides the row itself: its share of a sample, and two rows of Y.
        self.work_bytes = _SAMPLE_SHARE * size.row_bytes + 2 * self.thin_bytes + _ROW_BYTES
        self.slab_bytes = size.slab_rows * (self.work_bytes + size.row_bytes)
        self.slab_fits = self.slab_bytes < _FITTING_SHARE * self.room
        self.is_cut = size.ranks > 1 or (request.blocks or request.least_blocks) > 1 or self.slab_bytes > self.room

    def plan(self) -> Plan | None:
        size = self.size
        if self.room <= 0:
            return None
        staging = self._staging()
        staged_bytes = size.slab_rows * size.row_bytes if staging == "memory" else 0
        grain_bytes = size.grain_rows * size.grain_snapshots * size.itemsize
        unit_bytes = max(grain_bytes, min(_UNIT_BYTES, (self.free - staged_bytes) / _UNIT_COPIES**2))
        if staging and _UNIT_COPIES * unit_bytes > self.free - staged_bytes:
            return None
        buffer_bytes = 0 if size.in_memory or staged_bytes else size.row_bytes  # of a row that has to be read
        room = self.room - staged_bytes

        # Each block leaves a width by width matrix behind, so many small blocks must not take all of the room.
        for block_share in (1, 0.8, 0.6):
            blocks = self._block_count(block_share * room, buffer_bytes)
            if not blocks:
                return None
            block_rows = min(size.slab_rows, -(-size.rows // blocks))
            own_blocks = -(-size.slab_rows // block_rows) + 1
            block_bytes = self._block_bytes(block_rows, buffer_bytes)
            square_bytes = own_blocks * self.width**2 * size.small_itemsize
            if block_bytes + square_bytes <= room + self.stack / 2 and 3 * square_bytes <= max(room, self.stack):
                break
        else:
            return None
        gathered_bytes = _GATHERED_COPIES * (blocks + size.ranks) * self.factor_bytes * (blocks > 1)
        combine = self._combine(gathered_bytes, room)
        if not combine or block_bytes > room or block_rows > self._rows_on_device(buffer_bytes):
            return None

        stacked_bytes = own_blocks * self.factor_bytes
        working_bytes = staged_bytes + max(block_bytes, gathered_bytes * (combine != "tree"))
        gram_bytes = _GRAM_COPIES * size.snapshots**2 * size.small_itemsize
        width = self.width if size.memory_scratch else self.request.width
        spilled = max(size.slab_rows * width * size.itemsize - self.tall, 0) * (block_rows < size.slab_rows)
        spilled += max(stacked_bytes * width / self.width - self.stack, 0) * (
            own_blocks > 2 and size.memory_scratch != ""
        )
        return Plan(
            blocks=blocks,
            combine=combine,
            widest=self.width,
            tile_bytes=int(min(8 * self.tile, _GPU_TILE_SHARE * self.device_budget) if self.on_gpu else self.tile),
            chunk_bytes=chunk_bytes(self.tile),
            tall_bytes=math.inf if block_rows >= size.slab_rows else self.tall,
            device_tall_bytes=_GPU_TALL_SHARE * self.device_budget,
            stack_bytes=max(self.stack, self.factor_bytes),
            gram_fits=gram_bytes <= room - block_bytes + size.small_bytes(self.width) / 2,
            staging=staging,
            unit_bytes=int(unit_bytes),
            scratch_bytes=int(size.slab_rows * size.row_bytes * (staging == "scratch") + spilled),
            peak_bytes=int(self.budget - self.room - self.stack + min(self.stack, stacked_bytes) + working_bytes),
        )

    def _staging(self) -> str:
        """Where the input goes if it is decoded ahead, because many blocks would share each chunk or file."""
        size = self.size
        block_rows = min(size.slab_rows, self.room / (self.work_bytes + 2 * size.row_bytes), self._wished_rows())
        if not self.is_cut or size.grain_rows * GRAINS_PER_BLOCK <= block_rows:
            return ""
        return "memory" if self.slab_fits and not self.on_gpu else "scratch"

    def _wished_rows(self) -> float:
        """The height of a block that is read, if memory is no concern."""
        size = self.size
        long_reads = LONG_READ / size.itemsize if size.time_first else 0
        return max((_GPU_BLOCK_BYTES if self.on_gpu else _BLOCK_BYTES) / size.row_bytes, _BLOCK_ROWS, long_reads)

    def _block_bytes(self, rows: int, buffer_bytes: int) -> float:
        """What a block of so many rows takes. Unless it is the only one, the next is read meanwhile."""
        return rows * (self.work_bytes + buffer_bytes * (1 if rows >= self.size.slab_rows else 2))

    def _rows_on_device(self, buffer_bytes: int) -> float:
        """The tallest block that a GPU holds, beside the next one and the copy that turns that to C order."""
        return _GPU_BLOCK_SHARE * self.device_budget / (self.work_bytes + 3 * buffer_bytes)

    def _block_count(self, room: float, buffer_bytes: int) -> int | None:
        size, request = self.size, self.request
        if request.blocks:
            return min(request.blocks, size.rows)
        read_in_blocks = buffer_bytes and (self.is_cut or not size.grain_rows)
        wished = min(self._wished_rows() if read_in_blocks else size.slab_rows, self._rows_on_device(buffer_bytes))
        whole_slab_fits = size.slab_rows <= wished and self._block_bytes(size.slab_rows, buffer_bytes) <= room
        if whole_slab_fits and request.least_blocks == 1:
            return 1
        most = min(room / (self.work_bytes + 2 * buffer_bytes), self._rows_on_device(buffer_bytes))
        if most < min(2 * self.width, size.slab_rows):  # such a block's B would be as large as the block
            return None
        on_each_rank = -(-size.rows // (size.ranks * int(min(most, wished))))
        return min(max(size.ranks * on_each_rank, request.least_blocks), size.rows)

    def _combine(self, gathered_bytes: float, room: float) -> str | None:
        if self.request.combine == "auto":
            gathers = self.size.ranks <= _MOST_GATHERING_RANKS and gathered_bytes <= min(room, _MOST_GATHERED)
            return "gather" if gathers else "tree"
        return self.request.combine if self.request.combine == "tree" or gathered_bytes <= room else None


def staged(size: InputSize, plan: Plan) -> tuple[InputSize, int]:
    """The input as it is after staging, and the bytes of the budget that it then holds."""
    in_memory = plan.staging == "memory"
    after = replace(size, in_memory=in_memory, time_first=True, grain_rows=0, grain_snapshots=0, reader_bytes=0)
    return after, (in_memory or bool(size.memory_scratch)) * size.slab_rows * size.row_bytes
