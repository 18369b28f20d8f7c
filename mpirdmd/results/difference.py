"""The distance between two tall products, from the triangular factor of their bases side by side."""

import numpy as np

from ..model.reduced import energy
from ..runtime.communicator import Communicator
from ..sketch.basis import Basis

Product = tuple[Basis, np.ndarray]  # Q and its coefficients
_ROWS_AT_ONCE = 8192  # enough for an efficient QR, and only megabytes at usual widths


def relative_difference(communicator: Communicator, product: Product, reference: Product) -> float:
    """Return |Q1 C1 - Q2 C2| / |Q2 C2| in the Frobenius norm. Collective.

    The factor R of [Q1 Q2] preserves both norms. A Gram matrix would lose half of the digits of a small difference.
    """
    C1, C2 = product[1], reference[1]

    def merge(R: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.asarray(np.linalg.qr(np.vstack([R, rows]), mode="r"))

    def local() -> np.ndarray:
        R, rows = np.zeros((0, len(C1) + len(C2))), product[0].rows
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = rows[start : start + _ROWS_AT_ONCE]
            both = np.hstack([basis.lift(np.eye(len(C)), chunk) for basis, C in (product, reference)])
            R = merge(R, both[~np.isnan(both).any(axis=1)])
        return R

    def ratio(R: np.ndarray) -> float:
        wanted = R[:, len(C1) :] @ C2
        return float(np.sqrt(energy(R[:, : len(C1)] @ C1 - wanted) / energy(wanted)))

    return communicator.reduce(local, merge, ratio)
