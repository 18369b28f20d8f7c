"""Missing and extreme values. Clean data pay for no scan: a product that is not finite sets one off."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..model.fields import Field, split_rows_by_field
from ..model.options import named
from ..runtime.communicator import Communicator
from .row_block import RowBlock

T = TypeVar("T")

# Between these, an energy and the squares of its rounding errors are ordinary doubles.
_LEAST_ENERGY, _MOST_ENERGY = 1e-270, 1e290


class OutOfRange(Exception):
    """A product has met NaN or infinity, or has overflowed or underflowed."""


def range_error() -> InputError:
    return InputError(
        "The values, times their weights and scales, are so large or so small that their squares leave the range "
        "of double precision. Scale them to lie between 1e-120 and 1e120."
    )


def check_range(product: np.ndarray, energy: float = 1.0, block: RowBlock | None = None) -> None:
    """Raise OutOfRange unless the product is finite, and the squares of a single-precision block keep their digits.

    A block may underflow in double precision: it is then negligible, unless all do, which `check_total` finds.
    """
    least = 0.0
    if block is not None and (limits := np.finfo(block.dtype)).bits < 64:
        least = float(limits.tiny) / float(limits.eps) ** 2 * len(block.whole) * block.snapshots
    if not (np.isfinite(product).all() and least <= energy < _MOST_ENERGY):
        raise OutOfRange


def check_total(energy: float) -> None:
    """Refuse data whose energy over all ranks is zero, or too small to compute with."""
    if not energy:
        raise InputError(
            "Every value is zero or left out, so there is nothing to decompose. Check the field, the mask and the "
            "weights."
        )
    if energy < _LEAST_ENERGY:
        raise range_error()


class StrayValueError(InputError):
    """A point is finite at only some times, and not in `snapshot`."""

    snapshot = 0


class BlankSuspected(Exception):
    """So much is missing that some snapshots may be missing altogether."""


def stray_value_error(place: str, value: complex, snapshot: int, extent: str = "") -> StrayValueError:
    """The error for a point that is finite at only some times. `extent` may say at how many it is not."""
    what, mends = "infinite", "'drop' to leave out every such point"
    if np.isnan(value):
        what, mends = "missing (NaN or a fill value)", f"'fill' to fill such gaps from the other points, or to {mends}"
    error = StrayValueError(
        f"The value at {place} is {what}{extent}. Mend the data, leave those times out, or set {named('missing')} to "
        f"{mends}."
    )
    error.snapshot = int(snapshot)
    return error


@dataclass(frozen=True)
class Guard:
    """Runs work on a block, and runs it again if the values were not as clean as it assumed.

    `describe` puts a global row and a snapshot into words. With `drop`, points with stray NaNs are left out.
    If that leaves no point of one of the `watched` fields, a snapshot may be blank, which is a better explanation.
    """

    describe: Callable[[int, int], str]
    drop: bool
    watched: Sequence[Field] = ()

    def check_remaining(self, rows: range, factor: np.ndarray) -> None:
        """Look at the factors of some rows, of which some have just been dropped."""
        for common, _, _ in split_rows_by_field(self.watched, rows):
            if not factor[common.start - rows.start : common.stop - rows.start].any():
                raise BlankSuspected

    def run(self, work: Callable[[RowBlock], T], block: RowBlock, communicator: Communicator) -> tuple[T, int]:
        """Return the work's value, and how many of the block's points were missing at only some times."""
        dropped = 0
        for attempt in ("as it is", "without missing points", "in double precision"):
            if attempt == "without missing points":
                with communicator.sharing_errors():
                    block, dropped = self._without_missing(block)
            elif attempt == "in double precision":
                block = block.in_double()
            try:
                with communicator.sharing_errors():
                    outcome = work(block)
                return outcome, dropped
            except OutOfRange:
                continue
        raise range_error()

    def _without_missing(self, block: RowBlock) -> tuple[RowBlock, int]:
        device, xp = block.device, block.device.xp
        factor = np.ones(block.height) if block.factor is None else block.factor.copy()
        dropped = 0
        height = device.cached_rows(block.tile_rows, block.snapshots * block.dtype.itemsize)
        for a, b, tile in replace(block, factor=None).tiles(height):
            bad = ~device.get(xp.all(xp.isfinite(tile), axis=1)) & (factor[a:b] != 0)
            if not bad.any():
                continue
            stray = np.flatnonzero(bad & ~device.get(xp.all(xp.isnan(tile), axis=1)))
            if len(stray) and not self.drop:
                values = device.get(tile[int(stray[0]), :])
                lacking = np.flatnonzero(~np.isfinite(values))
                place = self.describe(block.rows[a + int(stray[0])], int(lacking[0]))
                extent = f"; this point lacks {len(lacking)} of its {len(values)} snapshots"
                raise stray_value_error(place, values[lacking[0]], lacking[0], extent)
            dropped += len(stray)
            factor[a:b][bad] = 0
        if dropped:
            self.check_remaining(block.rows, factor)
        return replace(block, factor=None if (factor == 1).all() else factor), dropped
