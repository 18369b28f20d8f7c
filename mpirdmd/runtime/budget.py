"""What the memory plan starts from: the size of the input, the sketch that is wanted, and the bytes that are free."""

from dataclasses import dataclass

from ..errors import InputError
from ..model.settings import named
from .resources import readable

_RESERVE = 12e6  # for the BLAS's buffers, the readers' threads and the allocator's slack
_SHRINKING_BUFFERS = 8e6  # of a reader's own bytes; in a small budget they shrink with the blocks, as does the reserve
_LARGEST_RESERVED_SHARE = 0.45
_SMALL_COPIES = 16  # of a width by snapshots matrix, in the SVDs of the sketch and the fit
LEAST_CHUNK, LARGEST_CHUNK = 1e5, 8e6  # bytes of the modes that are lifted and written at a time
_CHUNK_COPIES = 8  # between the basis on disk and the file that is written
LONG_READ = 256e3  # the stretch of one snapshot that a disk reads at full speed
GRAINS_PER_BLOCK = 8  # in a block with fewer, the chunks that it shares with its neighbours are decoded too often


@dataclass(frozen=True)
class InputSize:
    """What is known of the input before it is read.

    Attributes
    ----------
    slab_rows : int
        The most rows on one rank.
    in_memory : bool
        Whether those are in memory already, where the sweeps can use them.
    time_first : bool
        Whether a snapshot's points lie together in the file.
    grain_rows, grain_snapshots : int
        The extent of the largest chunk or small file that is decoded or opened as one; 0 if there is none.
    grain_is_decoded : bool
        Whether a part of it costs as much as the whole, as when it is compressed, and not just another opening.
    reader_bytes : int
        What a reader takes for itself.
    """

    rows: int
    snapshots: int
    itemsize: int
    is_complex: bool
    ranks: int
    slab_rows: int
    in_memory: bool = False
    time_first: bool = False
    grain_rows: int = 0
    grain_snapshots: int = 0
    grain_is_decoded: bool = False
    reader_bytes: int = 0

    @property
    def row_bytes(self) -> int:
        return self.snapshots * self.itemsize

    @property
    def small_itemsize(self) -> int:
        """The small matrices are in double precision."""
        return 16 if self.is_complex else 8

    def free_bytes(self, budget: float) -> float:
        """What is left of a budget for the job's own arrays."""
        buffers = min(self.reader_bytes, _SHRINKING_BUFFERS)
        return budget - min(_RESERVE + buffers, _LARGEST_RESERVED_SHARE * budget) - (self.reader_bytes - buffers)

    def small_bytes(self, rows: int) -> float:
        """What the work on a small matrix of so many rows takes."""
        return _SMALL_COPIES * rows * self.snapshots * self.small_itemsize


@dataclass(frozen=True)
class SketchRequest:
    """The sketch that a method wants, with what the user has fixed.

    Attributes
    ----------
    width, rank : int
        The paper's l and k.
    copies : int
        How many copies of the small matrix the fit stacks, one for each delay and one more.
    least_small_rows : int
        The rows of the method's own small matrix, if that is not the sketch.
    finds_rank : bool
        Whether the sketch should be free to widen, since the rank is to be found from the data.
    any_route : bool
        Whether the method may leave the paper's scheme, for one pass in time order.
    resumes_time_order : bool
        Whether such a pass has begun, and should go on even if the rows now fit in memory.
    """

    width: int
    rank: int = 0
    copies: int = 1
    least_small_rows: int = 0
    blocks: int | None = None
    combine: str = "auto"
    least_blocks: int = 1
    finds_rank: bool = False
    any_route: bool = False
    resumes_time_order: bool = False

    def small_rows(self, size: InputSize, width: int) -> int:
        """The rows of the largest small matrix, if the sketch has this width."""
        return max(width, self.copies * max(min(width, size.rows), self.least_small_rows))


def too_little_memory(needed: float, budget: float, mends: str) -> InputError:
    return InputError(
        f"This job needs {readable(needed)} of memory on each rank, and the budget is {readable(budget)}. "
        f"Raise {named('memory')}, or {mends}."
    )


def chunk_bytes(tile_bytes: float) -> int:
    """The bytes of a chunk that is lifted and written, in a job with tiles of this size."""
    return int(max(min(tile_bytes, LARGEST_CHUNK), LEAST_CHUNK))


def chunk_within(budget: int, held: int) -> int:
    """The bytes of a chunk that is lifted and written, when `held` bytes of the budget are taken already."""
    usable = 0.7  # the rest is for the file's library and the allocator's slack
    needed = (held + _CHUNK_COPIES * LEAST_CHUNK) / usable
    if budget < needed:
        raise too_little_memory(needed, budget, "ask for fewer times")
    return int(min((usable * budget - held) / _CHUNK_COPIES, LARGEST_CHUNK))
