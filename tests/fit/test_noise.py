import h5py
import numpy as np
import pytest
from support import shared, waves

import mpirdmd
from mpirdmd.fit import optimized


@pytest.fixture(scope="module")
def wake():
    with h5py.File(shared("wake/wake_449x199.h5")) as file:
        X = file["vorticity"][()].reshape(151, -1).T.astype(float)
    noise = np.random.default_rng(0).standard_normal(X.shape) * np.sqrt(np.mean(X**2)) / 10
    return mpirdmd.dmd(X, 15).eigs, X + noise


@pytest.mark.parametrize(
    ("function", "settings", "least"),
    [
        (mpirdmd.dmd, {}, 11),
        (mpirdmd.rdmd, {"power_iters": 2}, 9),
        (mpirdmd.rdmd, {}, 9),
        (mpirdmd.cdmd, {"sketch": "uniform", "sketch_size": 1000}, 7),
        (mpirdmd.dmd, {"fit": "optimized"}, 15),
        (mpirdmd.rdmd, {"fit": "optimized", "power_iters": 2}, 11),
    ],
)
@pytest.mark.slow
def test_eigenvalues_recovered_from_the_noisy_wake(wake, function, settings, least):
    clean, X = wake
    gaps = np.abs(np.subtract.outer(clean, function(X, 15, **settings).eigs))
    assert np.count_nonzero(gaps.min(axis=1) < 0.01) >= least


@pytest.mark.parametrize("fit", ["tls", "optimized"])
def test_the_better_fits_lose_the_bias_that_noise_gives(fit):
    X = waves(0.05 * np.arange(400), 20, noise=0.1)
    bias = {name: abs(mpirdmd.dmd(X, 4, dt=0.05, fit=name).growth_rate[0]) for name in ("standard", fit)}
    assert bias[fit] < bias["standard"] / 5


@pytest.mark.slow
def test_spurious_starting_eigenvalues_do_not_overflow():
    X = waves(0.05 * np.arange(2000), 40, noise=0.01)
    X[0, -3:] += [5, 50, 500]  # plain DMD fits this with an eigenvalue near 10
    assert np.abs(mpirdmd.dmd(X, 8).eigs).max() > 2
    result = mpirdmd.dmd(X, 8, dt=0.05, fit="optimized")
    assert np.isfinite(result.modes).all() and np.isfinite(result.amplitudes).all()
    assert np.abs(result.frequency - 1).min() < 1e-4


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(optimized, "MOST_ITERATIONS", 1)
    with pytest.warns(mpirdmd.Notice, match="did not converge"):
        mpirdmd.rdmd(waves(noise=0.5), 4, fit="optimized")
