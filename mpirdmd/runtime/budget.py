"""What the memory plan starts from: the size of the input, the sketch that is wanted, and the bytes that are free."""

from dataclasses import dataclass

from ..errors import InputError
from ..model.options import named
from .resources import readable

_RESERVE = 12e6  # for the BLAS's buffers, the readers' threads and the allocator's slack
_SHRINKING_BUFFERS = 8e6  # of a reader's own bytes; in a small budget they shrink with the blocks, as does the reserve
_LARGEST_RESERVED_SHARE = 0.45
_SMALL_COPIES = 16  # of a width by snapshots matrix, in the SVDs of the sketch and the fit
_FIT_COPIES, _MODE_COPIES = 7, 15  # of B and of the modes' time series in a fit, which is more if the rank is high
_KERNEL_ROWS = 7  # the copies of so many rows make room for the C kernels' buffers, however narrow the sketch is
LEAST_CHUNK, LARGEST_CHUNK = 1e5, 8e6  # bytes of the modes that are lifted and written at a time
_CHUNK_COPIES = 8  # between the basis on disk and the file that is written
# Gaps are filled from a sample that has both so many values and so many rows, as far as a share of the budget allows.
_GAP_VALUES, _WISHED_GAP_ROWS, _LEAST_GAP_ROWS, _GAP_SHARE = 1 << 19, 1024, 128, 0.2
_GAP_COPIES = 10  # of that sample in double precision, while its patterns are fitted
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
    fills_gaps : bool
        Whether a sample of the rows is drawn, from which missing values are filled.
    memory_scratch : str
        The scratch folder if that lies in memory, so that its files count against the budget; else "".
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
    fills_gaps: bool = False
    memory_scratch: str = ""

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
        reserved = min(_RESERVE + buffers, _LARGEST_RESERVED_SHARE * budget) + (self.reader_bytes - buffers)
        return budget - reserved - self.fills_gaps * self.gap_sample_rows(budget) * self._gap_row_bytes

    @property
    def _gap_row_bytes(self) -> int:
        return _GAP_COPIES * self.snapshots * self.small_itemsize

    def gap_sample_rows(self, budget: float) -> int:
        """How many rows the sample has from which gaps are filled. Only a tight budget changes that."""
        affordable = max(int(_GAP_SHARE * budget / self._gap_row_bytes), _LEAST_GAP_ROWS)
        return min(max(_GAP_VALUES // self.snapshots, _WISHED_GAP_ROWS), affordable, self.rows)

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
    compiled : bool
        Whether the C kernels may run, whose buffers grow with the number of snapshots.
    mend : str
        What the user can change in order to need less memory.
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
    compiled: bool = True
    mend: str = "lower svd_rank or the number of snapshots"

    def small_rows(self, size: InputSize, width: int) -> int:
        """The method's small work for a sketch of this width, as the rows that `InputSize.small_bytes` takes."""
        held = min(width, size.rows)
        fitted = -(-(_FIT_COPIES * held + _MODE_COPIES * min(self.rank, held)) // _SMALL_COPIES)
        return max(width, _KERNEL_ROWS * self.compiled, self.copies * max(held, fitted, self.least_small_rows))


def too_little_memory(needed: float, budget: float, mends: str) -> InputError:
    if budget <= 0:  # no setting can be, so the default has found nothing left
        return InputError(
            f"This job needs {readable(needed)} of memory on each rank, and the ranks have already used up what the "
            "node, its cgroup, Slurm or ulimit allow them. Ask for more memory, or start fewer ranks on a node. "
            "`mpirdmd doctor` names the limit."
        )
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
