"""The memory plan: how a job is cut to fit a rank's budget. It needs only metadata, and does not communicate."""

from dataclasses import dataclass

from ..errors import InputError
from ..options import named
from .resources import readable

_RESERVE = 12e6  # BLAS's buffers, the readers' threads and the allocator's slack
_READ_BUFFERS = 8e6  # of a reader's overhead; they shrink with the blocks, as does the reserve
_SMALL_COPIES = 16  # of a width by snapshots matrix, in the SVDs of the sketch and the fit
_ROW_BYTES = 96  # of the vectors with a number for each row
_BLOCK_BYTES = 64e6  # large enough to hide the small matrices' cost, small enough to overlap reading with sweeping
_BLOCK_ROWS = 16_384
_SEGMENT_BYTES = 256e3  # the stretch of one snapshot that a disk reads at full speed
_MOST_GATHERED = 256e6
_LEAST_CHUNK, _LARGEST_CHUNK = 1e5, 8e6


@dataclass(frozen=True)
class Demand:
    """What is known of a job before it reads.

    slab: the most rows on one rank. viewed: whether they are in memory already, where the sweeps can use them.
    time_first: whether a snapshot's points lie together in the file.
    grain_rows, grain_bytes: of the largest chunk or file that is decoded as one; 0 if there is none.
    overhead: bytes that a reader takes for itself.
    """

    rows: int
    snapshots: int
    itemsize: int
    is_complex: bool
    ranks: int
    slab: int
    viewed: bool = False
    time_first: bool = False
    grain_rows: int = 0
    grain_bytes: int = 0
    overhead: int = 0

    @property
    def line(self) -> int:
        return self.snapshots * self.itemsize


@dataclass(frozen=True)
class Wishes:
    """width: of the sketch. small_rows: of the largest small matrix. The rest is what the user has fixed."""

    width: int
    small_rows: int
    blocks: int | None = None
    combine: str = "auto"
    least_blocks: int = 1


@dataclass(frozen=True)
class Plan:
    """staging is "memory" or "scratch" if the input is decoded ahead of the blocks, in units of `unit_bytes`."""

    blocks: int
    combine: str
    staging: str
    unit_bytes: int
    tile_bytes: int
    chunk_bytes: int
    shelf_bytes: float
    stack_bytes: float
    device_shelf_bytes: float
    scratch_bytes: int
    peak_bytes: int


def make_plan(demand: Demand, wishes: Wishes, budget: int, device_budget: float = float("inf")) -> Plan:
    """The plan, or an error with the budget that would do."""
    plan = _fit(demand, wishes, budget, device_budget)
    if plan:
        return plan
    mends = [f"raise {named('blocks')}"] if wishes.blocks else []
    mends += [f"set {named('combine')} to 'tree'"] if wishes.combine in ("gather", "allgather") else []
    mends += ["lower svd_rank or the number of snapshots"]
    enough = float(max(budget, 1e5))
    while not _fit(demand, wishes, enough, device_budget):
        enough *= 1.05
        if enough > 1e18:
            raise InputError(
                f"A block does not fit the {readable(device_budget)} free on the GPU: {', or '.join(mends)}."
            )
    raise InputError(
        f"This job needs {readable(enough)} of memory on each rank, and the budget is {readable(budget)}. "
        f"Raise {named('memory')}, or {', or '.join(mends)}."
    )


def _fit(demand: Demand, wishes: Wishes, budget: float, device_budget: float) -> Plan | None:
    line, slab, width = demand.line, demand.slab, wishes.width
    scalar = 16 if demand.is_complex else 8
    factor_bytes = width * demand.snapshots * scalar
    thin = width * demand.itemsize
    on_gpu = device_budget < float("inf")

    buffers = min(demand.overhead, _READ_BUFFERS)
    free = budget - min(_RESERVE + buffers, 0.45 * budget) - (demand.overhead - buffers)
    spare = free - _SMALL_COPIES * max(wishes.small_rows, width) * demand.snapshots * scalar
    tile = max(line, min(spare / 24, 64e6, slab * max(line, 4 * thin) * 2))
    shelf = min(slab * thin, 0.2 * spare)
    stack = 0.05 * spare
    room = spare - 4 * tile - shelf - stack
    if room <= 0:
        return None

    per_row = line / 8 + 2 * thin + _ROW_BYTES
    cut = demand.ranks > 1 or (wishes.blocks or wishes.least_blocks) > 1 or slab * (per_row + line) > room
    staging = ""
    if cut and demand.grain_rows * 8 > min(slab, room / (per_row + 2 * line), _wished_rows(demand)):
        staging = "memory" if slab * (per_row + line) < 0.6 * room and not on_gpu else "scratch"
    held = slab * line if staging == "memory" else 0
    unit = max(demand.grain_bytes, min(16e6, (free - held) / 16))
    if staging and 4 * unit > free - held:
        return None
    buffer = 0 if demand.viewed or held else line

    def cost(piece_rows: int) -> float:
        """Two buffers let one block be read while another is swept."""
        return held + piece_rows * (per_row + buffer * (1 if piece_rows >= slab else 2))

    on_device = 0.7 * device_budget / (per_row + 2 * buffer)
    most = min((room - held) / (per_row + 2 * buffer), on_device)
    wished = _wished_rows(demand) if buffer and (cut or not demand.grain_rows) else slab
    if wishes.blocks:
        blocks = min(wishes.blocks, demand.rows)
    elif slab <= min(wished, on_device) and cost(slab) <= room and wishes.least_blocks == 1:
        blocks = 1
    elif most < min(2 * width, slab):  # such a block's factor B would be as large as the block
        return None
    else:
        each = -(-demand.rows // (demand.ranks * int(min(most, wished))))
        blocks = min(max(demand.ranks * each, wishes.least_blocks), demand.rows)
    piece_rows = min(slab, -(-demand.rows // blocks))
    pieces = -(-slab // piece_rows) + 1
    turns = 3 * pieces * width * width * scalar
    if cost(piece_rows) > room or piece_rows > on_device or turns > max(stack, room - cost(piece_rows)):
        return None

    gathered = 3 * (blocks + demand.ranks) * factor_bytes
    combine = wishes.combine
    if combine == "auto":
        combine = "gather" if gathered <= min(room - held, _MOST_GATHERED) else "tree"
    elif combine != "tree" and blocks > 1 and gathered > room - held:
        return None
    stacked = pieces * factor_bytes
    working = max(cost(piece_rows), held + (gathered if combine != "tree" and blocks > 1 else 0))
    return Plan(
        blocks=blocks,
        combine=combine,
        staging=staging,
        unit_bytes=int(unit),
        tile_bytes=int(min(8 * tile, device_budget / 40) if on_gpu else tile),
        chunk_bytes=int(max(min(tile, _LARGEST_CHUNK), _LEAST_CHUNK)),
        shelf_bytes=max(shelf, piece_rows * thin if piece_rows >= slab else 0),
        stack_bytes=max(stack, factor_bytes),
        device_shelf_bytes=0.2 * device_budget if on_gpu else 0,
        scratch_bytes=int(slab * (line * (staging == "scratch") + thin) - shelf + max(stacked - stack, 0)),
        peak_bytes=int(budget - room - stack + min(stack, stacked) + working),
    )


def chunk_within(budget: int, held: int) -> int:
    """The bytes of a chunk that is lifted and written, when `held` bytes are taken already."""
    needed = (held + 8 * _LEAST_CHUNK) / 0.7
    if budget < needed:
        raise InputError(
            f"This job needs {readable(needed)} of memory on each rank, and the budget is {readable(budget)}. "
            f"Raise {named('memory')}, or ask for fewer times."
        )
    return int(min((0.7 * budget - held) / 8, _LARGEST_CHUNK))


def _wished_rows(demand: Demand) -> float:
    long_reads = _SEGMENT_BYTES / demand.itemsize if demand.time_first else 0
    return max(_BLOCK_BYTES / demand.line, _BLOCK_ROWS, long_reads)
