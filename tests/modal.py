"""What the tests of POD and spectral POD share: data like turbulence, and both analyses by their textbook formulas."""

import numpy as np
from scipy.signal import get_window, lfilter


def turbulence(points=260, snapshots=1000, dtype=float, shapes=120, seed=0):
    """A tone of 0.125 cycles a step, random shapes with red amplitudes that fall as j^-0.8, a mean, and white noise."""
    rng = np.random.default_rng(seed)

    def noise(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else 0)

    red = lfilter([0.4], [1, -0.9], noise(shapes, snapshots)) * np.arange(1, shapes + 1)[:, None] ** -0.8
    tone = (rng.standard_normal((points, 2)) @ [1, 1j])[:, None] * np.exp(0.25j * np.pi * np.arange(snapshots))
    X = noise(points, shapes) @ red + 0.05 * noise(points, snapshots) + 0.1 * noise(points, 1)
    return (X + (tone if np.dtype(dtype).kind == "c" else tone.real)).astype(dtype)


def weighted_fluctuation(X, weights=None):
    X = np.asarray(X, np.result_type(X.dtype, float))
    return (X - X.mean(axis=1, keepdims=True)) * (1 if weights is None else np.sqrt(weights)[:, None])


def dense_pod(X, weights=None):
    """The modes, the singular values and the shares of the variance."""
    U, s, _ = np.linalg.svd(weighted_fluctuation(X, weights), full_matrices=False)
    return U / (1 if weights is None else np.sqrt(weights)[:, None]), s, s**2 / (s @ s)


def dense_spod(X, segment, dt=1.0, weights=None, starts=None):
    """The frequencies, the energies, and the modes as (frequencies, points, modes), by an SVD at each frequency."""
    window, fluctuation = get_window("hamming", segment), weighted_fluctuation(X, weights)
    starts = range(0, X.shape[1] - segment + 1, segment - segment // 2) if starts is None else starts
    C = np.stack([np.fft.fft(fluctuation[:, start : start + segment] * window).T for start in starts], axis=2)
    frequency = np.fft.fftfreq(segment, dt)
    if np.iscomplexobj(X):
        frequency, C, sides = np.fft.fftshift(frequency), np.fft.fftshift(C, axes=0), np.ones(segment)
    else:
        frequency, C = np.abs(frequency[: segment // 2 + 1]), C[: segment // 2 + 1]
        sides = np.where(2 * np.arange(len(C)) % segment, 2, 1)
    U, s, _ = np.linalg.svd(C, full_matrices=False)
    energy = s**2 * sides[:, None] * dt / (len(starts) * (window @ window))
    return frequency, energy, U / (1 if weights is None else np.sqrt(weights)[:, None])


def assert_same_shapes(found, wanted, weights=None, tolerance=1e-8):
    """Check that the columns are orthonormal under the weights, and differ from the wanted ones only by a phase."""
    weighted = found.conj().T * (1 if weights is None else weights)
    np.testing.assert_allclose(weighted @ found, np.eye(found.shape[1]), atol=tolerance)
    np.testing.assert_allclose(np.abs((weighted @ wanted[:, : found.shape[1]]).diagonal()), 1, atol=tolerance)
