"""The distance between two tall products, from the triangular factor of their bases side by side."""

import numpy as np

from ..model.reduced import energy
from ..runtime.communicator import Communicator
from ..sketch.basis import Basis
from .triangular import with_triangular_factor

Product = tuple[Basis, np.ndarray]  # Q and its coefficients


def relative_difference(communicator: Communicator, product: Product, reference: Product) -> float:
    """Return |Q1 C1 - Q2 C2| / |Q2 C2| in the Frobenius norm. Collective."""
    C1, C2 = product[1], reference[1]

    def both_bases(rows: range) -> np.ndarray:
        return np.hstack([basis.lift(np.eye(len(C)), rows) for basis, C in (product, reference)])

    def ratio(R: np.ndarray) -> float:
        wanted = R[:, len(C1) :] @ C2
        return float(np.sqrt(energy(R[:, : len(C1)] @ C1 - wanted) / energy(wanted)))

    return with_triangular_factor(communicator, product[0].rows, both_bases, ratio)
