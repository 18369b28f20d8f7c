"""Proper orthogonal decomposition: the singular value decomposition of the small matrix, less its mean in time."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..model.options import named
from ..model.pod_settings import PODOptions
from ..model.reduced import Reduced, centred
from ..model.settings import FitOptions
from ..model.timeline import Clock, find_timeline
from .rank import choose_rank


@dataclass(frozen=True)
class OrthogonalModes:
    """The small side of a POD, X ~ Q (mean + vectors @ coefficients).

    vectors: (width, k), the modes on the basis Q.
    coefficients: (k, snapshots), with orthogonal rows, the longest first.
    mean: (width,), or None if it was not removed.
    variation: the energy of all of X, less its mean if that was removed.
    """

    vectors: np.ndarray
    coefficients: np.ndarray
    mean: np.ndarray | None
    variation: float

    def subset(self, chosen: np.ndarray) -> "OrthogonalModes":
        return replace(self, vectors=self.vectors[:, chosen], coefficients=self.coefficients[chosen])

    def snapshots(self, columns: slice | np.ndarray) -> np.ndarray:
        """These snapshots on the basis, as the modes and any mean give them."""
        return self.vectors @ self.coefficients[:, columns] + (0 if self.mean is None else self.mean[:, None])


def fit_pod(reduced: Reduced, options: PODOptions, variation: float | None = None) -> tuple[OrthogonalModes, list[str]]:
    """Find the POD of X ~ Q B, and the notices about it.

    `variation` is the energy of X less its mean, if that was measured on the snapshots themselves.
    """
    B = centred(reduced.B) if options.remove_mean else reduced.B
    V, values, Uh = np.linalg.svd(B.conj().T, full_matrices=False)  # LAPACK is faster on a tall matrix
    if not options.remove_mean:
        variation = reduced.energy
    elif variation is None:
        variation = reduced.variation
    variation = max(variation, float(values @ values))  # or rounding could make the shares add up to more than 1

    k, notices = _rank(reduced, values, variation, options)
    phases = fixed_phases(V[:, :k])
    vectors, coefficients = Uh[:k].conj().T / phases, (V[:, :k] / phases * values[:k]).conj().T
    mean = reduced.B.mean(axis=1) if options.remove_mean else None
    return OrthogonalModes(vectors, coefficients, mean, variation), notices


def fixed_phases(columns: np.ndarray) -> np.ndarray:
    """Return a sign or phase to divide each column by, so that neither LAPACK nor the number of ranks decides it."""
    marks = np.cos(np.arange(len(columns)) ** 2.0) @ columns
    return np.where(marks == 0, 1, np.sign(marks))


def constant_error() -> InputError:
    return InputError(
        "The snapshots are all the same, to rounding, so there is nothing to decompose. Check the field and the time "
        "range."
    )


def _rank(reduced: Reduced, values: np.ndarray, variation: float, options: PODOptions) -> tuple[int, list[str]]:
    """Choose how many of the singular values to keep."""
    asked, resolved = options.svd_rank, int(np.count_nonzero(values > reduced.rounding))
    if not resolved:
        raise constant_error()
    complete = reduced.lossless or len(reduced.B) >= min(reduced.rows, reduced.B.shape[1])
    if isinstance(asked, int):
        if asked > len(reduced.B) and not complete:
            raise InputError(
                f"{named('svd_rank')} is {asked}, but this sketch has only {len(reduced.B)} columns. Lower it, or "
                "sketch again with that rank."
            )
        if asked > resolved:
            less = " less their mean" if options.remove_mean else ""
            return resolved, [
                f"svd_rank is {asked}, but the numerical rank of the data{less} is {resolved}: the result has "
                f"{resolved} modes."
            ]
        return asked, []
    if isinstance(asked, float):
        shares = np.cumsum(values[:resolved] ** 2) / variation
        k = int(np.searchsorted(shares, asked - 1e-12)) + 1
        if k <= resolved or complete:
            return min(k, resolved), []
        return resolved, [
            f"svd_rank asks for {asked:.4g} of the variance, but the sketch holds only {shares[-1]:.4g} of it. For the "
            "rest, sketch again with that svd_rank and enough memory."
        ]
    # The order of the snapshots means nothing to a POD, so neither do gaps in their times.
    counted = find_timeline(Clock(np.arange(reduced.B.shape[1], dtype=float)))
    k = choose_rank(reduced, counted, FitOptions("auto", remove_mean=options.remove_mean)).rank
    if not k:
        raise InputError(
            "With svd_rank = 'auto', nothing in the data stands out from noise. To decompose them anyway, give "
            f"{named('svd_rank')} as a count or a share of the variance."
        )
    return min(k, resolved), []
