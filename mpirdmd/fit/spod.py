"""Spectral POD (Towne, Schmidt and Colonius 2018): a POD, at each frequency, of the segments' Fourier coefficients.

At one frequency, let C be those coefficients, of points by segments. The energies are the eigenvalues of C^H C, scaled
to a density. A mode is the combination C c of the segments, where c is an eigenvector over the root of its eigenvalue.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..model.options import named
from ..model.pod_settings import SPODOptions
from ..model.reduced import TINY, Reduced, centred, row_energies
from .pod import constant_error, fixed_phases
from .segments import Segments

_MOST_PEAKS = 4
_ABOVE_VALLEYS = 1.5  # a peak's energy over the lowest on its way to a higher one, on either side
# A mode is not formed if its energy is below this share of the first at its frequency, since the eigenvalues of a Gram
# matrix are rounding from 1e-16 on; nor below the second share of the spectrum's largest, where the transform rounds.
_RESOLVED_AT_A_FREQUENCY, _RESOLVED_IN_THE_SPECTRUM = 1e-11, 1e-26
_NOTED_LACK = 0.05
_VALUES_AT_ONCE = 1 << 15  # of the matrices of several frequencies, which then stay in a core's cache
_COPIES_AT_ONCE = 3  # coefficients for each value of a sketch, which the memory plan has left room for
_MOST_FORMED = 1600  # stored modes are their own basis, so their small matrices grow as the square of their number


@dataclass(frozen=True)
class Decomposed:
    """The eigenvalues of C^H C at some frequencies, (frequencies, modes), and the combinations of the leading modes,
    (frequencies, segments, leading)."""

    squares: np.ndarray
    combinations: np.ndarray

    @staticmethod
    def joined(parts: "list[Decomposed]") -> "Decomposed":
        return Decomposed(np.concatenate([p.squares for p in parts]), np.concatenate([p.combinations for p in parts]))


@dataclass(frozen=True)
class SpectralModes:
    """The small side of a spectral POD.

    energy: (frequencies, modes), the densities, largest first.
    degrees_of_freedom, lacking_share: one value for each frequency.
    formed: (count, 2), for each mode that is formed the number of its frequency, and its own number there.
    vectors: (width, count), those modes on the basis Q.
    """

    frequency: np.ndarray
    energy: np.ndarray
    degrees_of_freedom: np.ndarray
    lacking_share: np.ndarray
    formed: np.ndarray
    vectors: np.ndarray
    segments: int
    dt: float
    confidence: float

    def subset(self, chosen: np.ndarray) -> "SpectralModes":
        return replace(self, formed=self.formed[chosen], vectors=self.vectors[:, chosen])

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the energies' confidence intervals."""
        from scipy.special import chdtri  # the chi-squared value that is exceeded with a given probability

        freedom, tail = self.degrees_of_freedom[:, None], (1 - self.confidence) / 2
        return self.energy * freedom / chdtri(freedom, tail), self.energy * freedom / chdtri(freedom, 1 - tail)


def add_gram_matrices(grams: np.ndarray, C: np.ndarray) -> None:
    """Add some points' terms to the Gram matrices, (frequencies, 2 segments, 2 segments).

    Each is that of the real and imaginary parts of C, side by side. It holds C^H C, and takes half of the arithmetic.
    Only the upper triangles are used later.
    """
    parts = C.view(float)
    for band in _bands(grams):
        grams[band] += parts[band].mT @ parts[band]


def from_gram_matrices(grams: np.ndarray, leading: int) -> list[Decomposed]:
    """Decompose the sums that `add_gram_matrices` has made, and keep the combinations of so many modes."""

    def hermitian(G: np.ndarray) -> np.ndarray:
        return G[:, ::2, ::2] + G[:, 1::2, 1::2] + 1j * (G[:, ::2, 1::2] - G[:, 1::2, ::2])

    return [_from_hermitian(hermitian(grams[band]), leading) for band in _bands(grams)]


def from_coefficients(C: np.ndarray, leading: int) -> list[Decomposed]:
    """Decompose C, by way of C^H C or C C^H, whichever is smaller."""

    def decompose(C: np.ndarray) -> Decomposed:
        adjoint = C.conj().mT
        if C.shape[1] >= C.shape[2]:
            return _from_hermitian(adjoint @ C, leading)
        squares, modes = _leading_eigenpairs(C @ adjoint, leading)
        return Decomposed(squares, _with_fixed_phases(adjoint @ modes / _divisors(squares, leading)))

    return [decompose(C[band]) for band in _bands(C)]


def _from_hermitian(matrices: np.ndarray, leading: int) -> Decomposed:
    squares, vectors = _leading_eigenpairs(matrices, leading)
    return Decomposed(squares, _with_fixed_phases(vectors / np.sqrt(_divisors(squares, leading))))


def _bands(matrices: np.ndarray) -> list[slice]:
    """Cut the frequencies into bands that are small enough for their temporary copies not to matter."""
    count = max(1, _VALUES_AT_ONCE // (matrices.shape[1] * matrices.shape[2]))
    return [slice(first, first + count) for first in range(0, len(matrices), count)]


def _leading_eigenpairs(matrices: np.ndarray, leading: int) -> tuple[np.ndarray, np.ndarray]:
    """All eigenvalues, largest first, and the leading eigenvectors, from the upper triangles of Hermitian matrices."""
    squares, vectors = np.linalg.eigh(matrices, "U")
    return np.maximum(squares[:, ::-1], 0), vectors[:, :, ::-1][:, :, :leading]


def _divisors(squares: np.ndarray, leading: int) -> np.ndarray:
    return np.where(squares > TINY, squares, np.inf)[:, None, :leading]


def _with_fixed_phases(combinations: np.ndarray) -> np.ndarray:
    for columns in combinations:
        columns /= fixed_phases(columns)
    return combinations


def most_formed(segments: Segments, options: SPODOptions) -> int:
    """Check the choice of frequencies, and return the most modes that it can form."""
    if isinstance(options.frequencies, str):
        frequencies = {"peaks": _MOST_PEAKS, "all": len(segments.cycles), "none": 0}[options.frequencies]
    else:
        frequencies = len(segments.nearest(options.frequencies))
    count = frequencies * min(options.num_modes, len(segments))
    if count > _MOST_FORMED:
        raise InputError(
            f"These settings form {count:,} modes, and a result holds up to {_MOST_FORMED:,}. Name fewer "
            f"{named('frequencies')}, or lower {named('num_modes')}. The energies of all modes are always kept."
        )
    return count


def choose_modes(energy: np.ndarray, segments: Segments, options: SPODOptions) -> np.ndarray:
    """List the modes to form, as in `SpectralModes.formed`. One whose energy is mere rounding has no shape."""
    if options.frequencies == "peaks":
        chosen = np.sort(peaks(energy[:, 0], _MOST_PEAKS))
    elif isinstance(options.frequencies, str):
        chosen = np.arange(len(energy) if options.frequencies == "all" else 0)
    else:
        chosen = segments.nearest(options.frequencies)
    leading = energy[chosen, : options.num_modes]
    least = np.maximum(_RESOLVED_AT_A_FREQUENCY * leading[:, :1], _RESOLVED_IN_THE_SPECTRUM * energy.max())
    places, numbers = np.nonzero(leading > least)
    return np.column_stack([chosen[places], numbers])


def peaks(energy: np.ndarray, most: int) -> np.ndarray:
    """Find the highest point of a spectrum, and the next highest that a valley sets apart from any higher one."""
    found: list[int] = []
    padded = np.pad(energy, 1)
    summits = np.flatnonzero((energy > padded[:-2]) & (energy >= padded[2:]))
    for summit in summits[np.argsort(-energy[summits], kind="stable")]:
        valleys = [energy[min(summit, peak) : max(summit, peak)].min() for peak in found]
        if energy[summit] >= max(_ABOVE_VALLEYS * max(valleys, default=0), _RESOLVED_AT_A_FREQUENCY * energy.max()):
            found.append(summit)
        if len(found) == most:
            break
    return np.array(found, int)


def form_modes(
    coefficients_at: Callable[[np.ndarray], np.ndarray], decomposed: Decomposed, formed: np.ndarray
) -> np.ndarray:
    """Combine the segments into rows of the chosen modes, given a function from frequencies' numbers to their C."""
    places, positions = np.unique(formed[:, 0], return_inverse=True)
    modes = coefficients_at(places) @ decomposed.combinations[places, :, : formed[:, 1].max(initial=0) + 1]
    return modes[positions, :, formed[:, 1]].T


def spectral_modes(
    segments: Segments, energy: np.ndarray, lacking: np.ndarray, formed: np.ndarray, vectors: np.ndarray, level: float
) -> SpectralModes:
    """Put a result together. `lacking` is the density that `energy` lacks at each frequency."""
    share = lacking / np.maximum(energy.sum(axis=1) + lacking, TINY)
    freedom = segments.degrees_of_freedom
    return SpectralModes(segments.frequency, energy, freedom, share, formed, vectors, len(segments), segments.dt, level)


def fit_spod(reduced: Reduced, segments: Segments, options: SPODOptions) -> tuple[SpectralModes, list[str]]:
    """Find the spectral POD of X ~ Q B, which is that of B since Q keeps lengths, and the notices about it."""
    B = centred(reduced.B) if options.remove_mean else reduced.B
    if np.linalg.norm(B) <= reduced.rounding:
        raise constant_error()
    most_formed(segments, options)
    squares = [part.squares for C in _coefficients_in_bands(B, segments) for part in from_coefficients(C, 0)]
    energy = np.concatenate(squares) * segments.density[:, None]
    formed = choose_modes(energy, segments, options)
    lacking, measured = _lacking_density(reduced, segments, options.remove_mean)
    vectors = _chosen_vectors(B, segments, formed)
    modes = spectral_modes(segments, energy, lacking, formed, vectors, options.confidence)
    return modes, _lack_notices(modes, measured)


def _chosen_vectors(B: np.ndarray, segments: Segments, formed: np.ndarray) -> np.ndarray:
    """Form the chosen modes of B. Their frequencies are decomposed again, as keeping all takes far more room."""
    (places, positions), leading = np.unique(formed[:, 0], return_inverse=True), formed[:, 1].max(initial=0) + 1
    modes = [
        C @ Decomposed.joined(from_coefficients(C, leading)).combinations
        for C in _coefficients_in_bands(B, segments, places)
    ]
    return np.concatenate(modes)[positions, :, formed[:, 1]].T if modes else np.zeros((len(B), 0), complex)


def _coefficients_in_bands(
    rows: np.ndarray, segments: Segments, places: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """Yield the coefficients at some or all frequencies, in one band unless the segments overlap much."""
    places = np.arange(len(segments.cycles)) if places is None else places
    count = max(1, _COPIES_AT_ONCE * rows.shape[1] // len(segments))
    for first in range(0, len(places), count):
        yield segments.coefficients(rows, places[first : first + count])


def _lacking_density(reduced: Reduced, segments: Segments, remove_mean: bool) -> tuple[np.ndarray, bool]:
    """Estimate the power spectral density of X - Q B, and tell whether its shape was measured or is taken as white."""
    snapshots, frequencies = reduced.B.shape[1], len(segments.cycles)
    if reduced.lossless or len(reduced.B) >= min(reduced.rows, snapshots):
        return np.zeros(frequencies), True
    sample = reduced.residual_sample
    if sample is None:
        white = reduced.outside / snapshots * len(segments) * float(segments.window @ segments.window)
        return white * segments.density, False
    bands = _coefficients_in_bands(centred(sample) if remove_mean else sample, segments)
    return np.concatenate([row_energies(C.reshape(len(C), -1)) for C in bands]) * segments.density, True


def _lack_notices(modes: SpectralModes, measured: bool) -> list[str]:
    share, worst = modes.lacking_share, int(modes.lacking_share.argmax())
    mend = f"For the whole spectrum, run spod on the snapshots, or sketch with a higher {named('svd_rank')}."
    notices = []
    if share[worst] > _NOTED_LACK:
        notices.append(
            f"The sketch lacks more than {_NOTED_LACK:.0%} of the energy at {np.count_nonzero(share > _NOTED_LACK)} of "
            f"the {len(share)} frequencies, and {share[worst]:.0%} at {modes.frequency[worst]:.6g}, so the energies "
            f"are too low there; see lacking_share. {mend}"
        )
    if not measured:
        notices.append(
            "This sketch kept no sample of what it left out, so lacking_share is a rough guide: it takes that part "
            "to be white noise."
        )
    return notices
