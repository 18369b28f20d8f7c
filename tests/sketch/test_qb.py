import numpy as np
import pytest
import scipy.linalg
from support import waves, with_spectrum

import mpirdmd
from mpirdmd.sketch.randomness import Mixing, Use, strips


@pytest.mark.parametrize("power_iters", [0, 1, 2, "auto"])
@pytest.mark.parametrize("blocks", [1, 5])
@pytest.mark.parametrize(("dtype", "floor"), [(np.float64, 1e-14), (np.float32, 1e-6), (np.complex128, 1e-14)])
def test_a_steep_spectrum_is_resolved_to_rounding(power_iters, blocks, dtype, floor):
    values = np.geomspace(1, floor, 16)
    X = with_spectrum(values, 4000, 80, dtype)
    qb = mpirdmd.rqb(X, 14, power_iters=power_iters, blocks=blocks)
    np.testing.assert_allclose(qb.Q.conj().T @ qb.Q, np.eye(len(qb.B)), atol=5 * floor)
    assert np.linalg.norm(X - qb.Q @ qb.B) < 5 * floor
    np.testing.assert_allclose(qb.singular_values[:16], values, atol=5 * floor)
    assert qb.sketch_error < 5 * floor


@pytest.mark.parametrize("power_iters", [0, 1, 3])
def test_it_is_the_papers_algorithm(power_iters):
    from mpirdmd.sketch.randomness import random_start

    X = with_spectrum(1 / np.arange(1, 61), 500, 60)
    Y = X @ random_start("gaussian", 60, 12, seed=4)
    for _ in range(power_iters):
        Y = X @ np.linalg.qr(X.T @ np.linalg.qr(Y)[0])[0]
    Q = np.linalg.qr(Y)[0]
    qb = mpirdmd.rqb(X, 7, oversampling=5, power_iters=power_iters, seed=4)
    np.testing.assert_allclose(qb.Q @ qb.B, Q @ (Q.T @ X), atol=1e-12)


@pytest.mark.parametrize("blocks", [1, 6])
@pytest.mark.parametrize(("dtype", "noise"), [(np.float64, 0.1), (np.float64, 1e-11), (np.float32, 1e-4)])
def test_the_sketch_error_is_the_true_one(blocks, dtype, noise):
    X = waves(points=3000, noise=noise).astype(dtype)
    qb = mpirdmd.rqb(X, 4, blocks=blocks)
    assert qb.sketch_error == pytest.approx(np.linalg.norm(X - qb.Q @ qb.B) / np.linalg.norm(X), rel=1e-2)


def test_a_tiny_error_is_measured_on_a_sample_of_large_data(monkeypatch):
    monkeypatch.setattr("mpirdmd.methods.passes._CHECKED_VALUES", 1)
    X = waves(points=30_000, noise=1e-10)
    qb = mpirdmd.rqb(X, 4)
    assert qb.sketch_error == pytest.approx(np.linalg.norm(X - qb.Q @ qb.B) / np.linalg.norm(X), rel=0.05)


@pytest.mark.parametrize("power_iters", [0, 1, 2])
@pytest.mark.parametrize("values", [1 / np.arange(1, 101), np.r_[np.full(5, 30), np.ones(95)]], ids=["slow", "flat"])
def test_the_papers_bound_holds_in_the_spectral_norm(power_iters, values):
    X = with_spectrum(values, 300, 100)
    sketches = [mpirdmd.rqb(X, 5, power_iters=power_iters, seed=seed) for seed in range(10)]
    bound = (1 + np.sqrt(5 / 9) + np.e * np.sqrt(15) / 10 * np.sqrt(95)) ** (1 / (2 * power_iters + 1)) * values[5]
    assert values[15] <= np.mean([np.linalg.norm(X - qb.Q @ qb.B, 2) for qb in sketches]) <= bound
    assert sketches[0].error_bound == pytest.approx(bound, rel=0.25)


def test_a_slow_decay_is_warned_of_with_what_to_raise():
    X = with_spectrum(np.arange(1, 101) ** -0.3, 300, 100)
    with pytest.warns(mpirdmd.Notice, match="decay slowly.*oversampling.*power_iters"):
        mpirdmd.rqb(X, 10, power_iters=0)
    assert not mpirdmd.rqb(with_spectrum(0.7 ** np.arange(100), 300, 100), 10).notices


@pytest.mark.parametrize("test_matrix", ["gaussian", "srht", "countsketch"])
def test_every_test_matrix_nears_the_best_error(test_matrix):
    values = 0.8 ** np.arange(70)
    qb = mpirdmd.rqb(with_spectrum(values, 400, 70), 10, power_iters=0, test_matrix=test_matrix)
    assert qb.sketch_error < np.linalg.norm(values[10:]) / np.linalg.norm(values)


def test_the_hadamard_sketch_is_rows_of_a_hadamard_matrix_with_random_signs():
    mixing = Mixing("srht", 20, 2048, 0, Use.COMPRESSION)
    S = np.hstack([mixing.strip(a, b) for a, b in strips(0, 2048)]) * np.sqrt(20)
    overlaps = (S * S[0]) @ scipy.linalg.hadamard(2048)  # the signs cancel, and a product of two rows is a row
    assert np.count_nonzero(np.abs(overlaps) > 1, axis=1).tolist() == [1] * 20
    np.testing.assert_allclose(S @ S.T, 2048 * np.eye(20), atol=1e-2)


def test_factors_that_exceed_the_memory_go_to_scratch(tmp_path):
    X = waves(points=60_000, noise=0.1)
    tight = mpirdmd.rdmd(X, 4, memory="5MB", scratch=tmp_path)
    roomy = mpirdmd.rdmd(X, 4, blocks=tight.metadata["run"]["blocks"], combine="gather")
    assert tight.metadata["run"]["blocks"] > 10
    np.testing.assert_allclose(tight.modes, roomy.modes, atol=1e-12)
    assert not list(tmp_path.iterdir())
    with pytest.raises(OSError, match="scratch"):
        mpirdmd.rdmd(X, 4, memory="5MB", scratch=tmp_path / "absent")
