"""The plan for one pass in time order: how a rank's memory is shared between W, the panel and the reader."""

from dataclasses import dataclass

from .budget import GRAINS_PER_BLOCK, LONG_READ, InputSize, SketchRequest

# A compression costs (w + b)^2 + 2 w (w + b) flops a row for b snapshots, which is least near b = 1.7 w.
_PANEL_PER_WIDTH = 1.5
_LEAST_WISHED_PANEL = 32  # a shorter one moves W through memory too often
_LEAST_PANEL = 4
# The shares of the columns that W may take in a tight budget: to be accurate, and in search of the rank.
_ACCURATE_SHARE, _WIDEST_SHARE = 0.85, 0.6
SEARCHED_WIDTH = 96  # that a search for the rank should reach, even if the rows must then be read in several bands
_BATCH_BYTES = 16 << 20  # a read of this size goes around the page cache, at the disk's full speed
_READER_SHARE = 0.25  # of the columns; it lets the reader go on for as long as a compression takes
_ROW_BYTES = 28  # of the vectors with a number for each row: factors, masks, energies and a remainder
_TILE_SHARE, _LARGEST_TILE = 1 / 40, 64e6
_FACTOR_SHARE = 0.2  # of the memory, for the finished bands' factors
_EXCHANGE_COPIES = 4  # of a decoded batch: the next one, this one, its parts as they are sent, and those received
_LEAST_BAND_ROWS = 1024
# Beyond a few ranks, opening files is what a file system does worst, so each opening should bring this many bytes.
_FEW_RANKS, _BYTES_PER_OPENING = 4, 4 << 20


@dataclass(frozen=True)
class PanelSizes:
    """The columns of an incremental QB.

    W starts with `width` columns, and may grow to `widest`. With the panel beside it, it has up to `columns`.
    """

    rank: int
    oversampling: int
    width: int
    widest: int
    columns: int
    tile_bytes: int

    def width_for(self, rank: int) -> int:
        """What a panel cuts off is lost for good, so W keeps twice the rank where memory allows."""
        return min(2 * rank + self.oversampling, self.widest)

    def limit(self, width: int) -> int:
        """The number of columns at which W of this width and its panel are compressed."""
        return min(_wished_columns(width), self.columns)

    @property
    def shortest_panel(self) -> int:
        return min(self.limit(width) - width for width in (self.width, self.widest))


@dataclass(frozen=True)
class TimeOrder:
    """One pass in time order over each of `bands` even shares of a rank's rows; most often there is one.

    Snapshots are read `batch` at a time, up to `batches_ahead` ahead of the work. If there are `groups` of neighbouring
    ranks, each rank of a group reads the whole group's rows of some snapshots, and sends the others theirs. The
    finished bands' factors have `factor_bytes` of memory.
    """

    sizes: PanelSizes
    bands: int
    batch: int
    batches_ahead: int
    groups: int
    factor_bytes: float
    peak_bytes: float


def _wished_columns(width: int) -> int:
    return width + max(int(_PANEL_PER_WIDTH * width), _LEAST_WISHED_PANEL)


def plan_time_order(
    size: InputSize, request: SketchRequest, widest: int, budget: float, device_budget: float
) -> TimeOrder | None:
    """Plan the pass with as few bands as do, or return None if it would decode a snapshot more than once.

    `widest` is the widest sketch that the small matrices allow.
    """
    if not request.finds_rank:
        widest = min(request.width + request.rank, size.snapshots)
    whole = _with_bands(size, request, widest, budget, device_budget, bands=1)
    wished = min(widest, SEARCHED_WIDTH) if request.finds_rank else widest
    if whole and (whole.sizes.widest >= wished or not request.finds_rank):
        return whole
    bands = 2
    while (rows := size.slab_rows // bands) >= _LEAST_BAND_ROWS and not _decodes_twice(size, rows):
        banded = _with_bands(size, request, wished, budget, device_budget, bands)
        if banded and banded.sizes.widest >= wished:
            return banded
        bands += 1 + bands // 8
    return whole


def _decodes_twice(size: InputSize, band_rows: int) -> bool:
    return size.grain_is_decoded and size.grain_rows * GRAINS_PER_BLOCK > band_rows


def _with_bands(
    size: InputSize, request: SketchRequest, widest: int, budget: float, device_budget: float, bands: int
) -> TimeOrder | None:
    band_rows = -(-size.slab_rows // bands)
    column_bytes = band_rows * size.itemsize
    spare = size.free_bytes(budget) - size.small_bytes(request.small_rows(size, widest))
    tile_bytes = max(min(_TILE_SHARE * spare, _LARGEST_TILE), 2 * widest * size.itemsize)
    factor_bytes = _FACTOR_SHARE * spare * (bands > 1)
    available = int((spare - 3 * tile_bytes - factor_bytes - _ROW_BYTES * band_rows) / column_bytes)

    allowed = _READER_SHARE * available
    groups = _groups(size, column_bytes, max(allowed, available - _wished_columns(widest) - 1)) if bands == 1 else 0
    batch, batches_ahead, reader_columns = _reading(size, column_bytes, allowed, groups and -(-size.ranks // groups))

    columns = min(available - reader_columns, _wished_columns(widest), 0.7 * device_budget / column_bytes)
    columns = int(columns)
    if columns < request.width + _LEAST_PANEL:
        return None
    if columns < _wished_columns(widest):
        # Twice the rank keeps the accuracy of q = 2, so it comes before a long panel, which only saves time.
        accurate = min(request.width + request.rank, int(_ACCURATE_SHARE * columns), columns - _LEAST_PANEL)
        widest = min(widest, max(request.width, accurate, int(_WIDEST_SHARE * columns)))
    oversampling, width = request.width - request.rank, min(request.width + request.rank, widest)
    sizes = PanelSizes(request.rank, oversampling, width, widest, columns, int(tile_bytes))
    peak_bytes = budget - (available - reader_columns - columns) * column_bytes
    return TimeOrder(sizes, bands, batch, batches_ahead, groups, factor_bytes, peak_bytes)


def _groups(size: InputSize, column_bytes: int, allowed: float) -> int:
    """Count the groups of ranks that read together, or return 0 if each rank reads its own rows.

    A group is only as large as the chunks or files ask, so what a rank holds does not grow with the number of ranks.
    Where it only saves openings, it also keeps within the `allowed` columns.
    """
    if _decodes_twice(size, size.slab_rows):
        members = -(-size.grain_rows * GRAINS_PER_BLOCK // size.slab_rows)
    else:
        # Each rank could open every file for its own rows, but with many ranks that gives too many short reads.
        least = LONG_READ if size.ranks <= _FEW_RANKS else _BYTES_PER_OPENING
        if size.grain_rows * GRAINS_PER_BLOCK <= size.slab_rows or column_bytes >= least:
            return 0
        affordable = max(int(allowed / _EXCHANGE_COPIES), _FEW_RANKS)
        members = min(-(-_BATCH_BYTES // column_bytes), affordable)
        return -(-size.ranks // members) if size.ranks > 1 else 0
    return max(size.ranks // members, 1) if size.ranks > 1 else 0


def _reading(size: InputSize, column_bytes: int, allowed: float, members: int) -> tuple[int, int, int]:
    """Choose the batch and how many are read ahead, within `allowed` columns if possible; and count their columns.

    `members` is the size of the largest group of ranks, or 0 if there are no groups.
    """
    least = max(size.grain_snapshots, 1) if size.grain_is_decoded else 1
    if members:
        fitting = min(_BATCH_BYTES / column_bytes, allowed / _EXCHANGE_COPIES) / members
        batch = max(least, int(fitting))
        return batch, 1, batch * (_EXCHANGE_COPIES * members + 1)
    batch = max(least, min(-(-_BATCH_BYTES // column_bytes), int(allowed / 4)))
    # Besides those ahead, one batch is being added, and its check may copy it twice.
    batches_ahead = max(1, min(int(allowed / batch) - 3, 8))
    return batch, batches_ahead, batch * (batches_ahead + 3)
