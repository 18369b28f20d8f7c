"""Missing and extreme values. Clean data pay for no scan: a product that is not finite sets one off."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..options import named
from ..runtime.team import Team
from .piece import Piece

T = TypeVar("T")


class OutOfRange(Exception):
    """A product has met NaN or infinity, or has overflowed or underflowed."""


def check_range(product: np.ndarray, energy: float = 1.0, piece: Piece | None = None) -> None:
    """Raise OutOfRange unless the product is finite and the squares of the block's values keep their digits."""
    least = 0.0
    if piece is not None:
        limits = np.finfo(piece.dtype)
        least = float(limits.tiny) / float(limits.eps) ** 2 * len(piece.block) * piece.values.shape[1]
        least = 0 if limits.bits == 64 and not energy else least
    if not (np.isfinite(product).all() and least <= energy < 1e290):
        raise OutOfRange


def check_values(live_rows: float) -> None:
    if not live_rows:
        raise InputError(
            "Every value is zero or left out, so there is nothing to decompose. Check the field, the mask and the "
            "weights."
        )


@dataclass(frozen=True)
class Guard:
    """`describe` puts a global row and a snapshot into words. With `drop`, points with stray NaNs are left out."""

    describe: Callable[[int, int], str]
    drop: bool

    def run(self, work: Callable[[Piece], T], piece: Piece, crew: Team) -> tuple[T, int]:
        """The work's value, and how many of the piece's points were missing at only some times."""
        dropped = 0
        for attempt in ("as it is", "without missing points", "in double precision"):
            if attempt == "without missing points":
                with crew.together():
                    piece, dropped = self._without_missing(piece)
            elif attempt == "in double precision":
                piece = replace(piece, dtype=np.result_type(piece.dtype, np.float64))
            try:
                with crew.together():
                    outcome = work(piece)
                return outcome, dropped
            except OutOfRange:
                continue
        raise InputError(
            "The values, times their weights and scales, are so large or so small that their squares leave the range "
            "of double precision. Scale them to lie between 1e-120 and 1e120."
        )

    def _without_missing(self, piece: Piece) -> tuple[Piece, int]:
        device, xp = piece.device, piece.device.xp
        factor = np.ones(piece.rows) if piece.factor is None else piece.factor.copy()
        dropped = 0
        for a, b, tile in replace(piece, factor=None).tiles(min(piece.most_rows, 4 * piece.tile_rows(1))):
            bad = ~device.get(xp.all(xp.isfinite(tile), axis=1)) & (factor[a:b] != 0)
            if not bad.any():
                continue
            stray = np.flatnonzero(bad & ~device.get(xp.all(xp.isnan(tile), axis=1)))
            if len(stray) and not self.drop:
                raise self._stray(piece.first + a + int(stray[0]), device.get(tile[int(stray[0]), :]))
            dropped += len(stray)
            factor[a:b][bad] = 0
        return replace(piece, factor=None if (factor == 1).all() else factor), dropped

    def _stray(self, row: int, values: np.ndarray) -> InputError:
        bad = np.flatnonzero(~np.isfinite(values))
        what = "missing (NaN or a fill value)" if np.isnan(values[bad[0]]) else "infinite"
        return InputError(
            f"The value at {self.describe(row, int(bad[0]))} is {what}; this point lacks {len(bad)} of its "
            f"{len(values)} snapshots. Mend the data, leave those times out, or set {named('missing')} to 'drop' to "
            "leave out every such point."
        )
