"""Wide ranks, the search for a rank and `dmd`: a cheap route where that is accurate, and else a stable one."""

from collections import Counter

import numpy as np
import pytest
from support import CountedArray, assert_waves, dense_dmd, distance, waves, with_spectrum

import mpirdmd
from benchmarks.misleading import rank_k_error
from mpirdmd.sketch import gram, householder


@pytest.fixture
def routes(monkeypatch):
    """How often the Gram matrix was solved in each precision, and how often QR was needed."""
    calls, solve, factorize = Counter(), gram._eigenvectors, householder.triangular_factor

    def counted_solve(G, working, stored_eps):
        calls[working.dtype.name] += 1
        return solve(G, working, stored_eps)

    monkeypatch.setattr(gram, "_eigenvectors", counted_solve)
    monkeypatch.setattr(householder, "triangular_factor", lambda block: calls.update(["QR"]) or factorize(block))
    return calls


def rank_80(rows=6000, snapshots=200, noise=1e-3):
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((rows, 80)) * np.geomspace(1, 0.1, 80) @ rng.standard_normal((80, snapshots))
    return signal + noise * rng.standard_normal(signal.shape)


@pytest.mark.parametrize(
    ("dtype", "last", "expected"),
    [
        (np.float32, 0.05, {"float32": 1}),
        (np.complex64, 0.05, {"complex64": 1}),
        (np.float32, 1e-6, {"float32": 1, "float64": 1}),
        (np.float64, 1e-4, {"float64": 1}),
        (np.float64, 1e-30, {"float64": 1}),
    ],
)
def test_a_wide_sketch_is_the_truncated_svd(routes, dtype, last, expected):
    values = np.geomspace(1, last, 120)
    X, eps = with_spectrum(values, 3000, 120, dtype), float(np.finfo(dtype).eps)
    qb = mpirdmd.rqb(X, 50)
    assert routes == expected
    np.testing.assert_allclose(qb.singular_values[:50], values[:50], rtol=1e-3, atol=10 * eps)
    np.testing.assert_allclose(qb.Q.conj().T @ qb.Q, np.eye(len(qb.B)), atol=100 * eps)
    assert rank_k_error(X, qb, 50) < 1.001 * np.linalg.norm(values[50:]) / np.linalg.norm(values) + 10 * eps
    error = np.linalg.norm(X - qb.Q @ qb.B) / np.linalg.norm(X)
    assert qb.sketch_error == pytest.approx(error, rel=0.02, abs=10 * eps)


@pytest.mark.parametrize("settings", [{"blocks": 1}, {"power_iters": 2}])
def test_given_blocks_or_iterations_mean_the_papers_scheme(routes, settings):
    mpirdmd.rqb(rank_80(), 70, **settings)
    assert not routes


@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd])
def test_a_tone_on_a_large_offset_survives_a_wide_rank(function):
    result = function(np.float32(1e5 + waves()), 50, dt=0.05)
    assert np.abs(np.subtract.outer([1, 2.5], result.frequency)).min(axis=1).max() < 1e-3


@pytest.mark.parametrize(
    ("dtype", "last", "expected"),
    [
        (np.float32, 0.05, {"float32": 1}),
        (np.float32, 1e-5, {"float32": 1, "float64": 1}),
        (np.float64, 1e-3, {"float64": 1}),
        (np.float64, 1e-12, {"float64": 1, "QR": 1}),
    ],
)
def test_dmd_falls_back_as_the_condition_number_grows(routes, dtype, last, expected):
    X = with_spectrum(np.geomspace(1, last, 60), 2000, 60, dtype)
    result = mpirdmd.dmd(X, 30)
    assert routes == expected
    assert distance(result.eigs, dense_dmd(X, 30)[0]) < (1e-4 if dtype == np.float32 else 1e-9)
    np.testing.assert_allclose(result.singular_values, np.linalg.svdvals(X.astype(float)), rtol=1e-2)


@pytest.mark.parametrize("settings", [{}, {"power_iters": 2}, {"blocks": 3}, {"memory": "15MB"}])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_rank_is_found_in_one_reading(settings, dtype):
    X = rank_80().astype(dtype)
    counted = CountedArray(X)
    result = mpirdmd.rdmd(counted, **settings)
    assert len(result.eigs) == 80 and counted.values_read == X.size
    np.testing.assert_allclose(result.singular_values[:80], np.linalg.svdvals(X)[:80], rtol=1e-4)


def test_the_rank_of_broadband_data_takes_one_gram_matrix_and_is_the_exact_one(routes):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((8000, 200)) * np.arange(1, 201) ** -0.8 @ rng.standard_normal((200, 400))
    X = np.float32(X + 0.02 * rng.standard_normal(X.shape))
    qb = mpirdmd.rqb(X)
    assert routes == {"float32": 1} and qb.metadata["run"]["sweeps"] <= 5
    assert qb.metadata["run"]["rank"] == len(mpirdmd.dmd(X).eigs) > 150


@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd])
def test_a_high_rank_in_a_small_budget_gives_a_result(function):
    assert len(function(rank_80(30_000), memory="30MB").eigs) == 80


def test_a_rank_beyond_the_budget_is_cut_with_a_notice():
    with pytest.warns(mpirdmd.Notice, match="memory holds about"):
        assert 22 <= len(mpirdmd.rdmd(rank_80(3000, 1000), memory="20MB").eigs) < 80


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
def test_blocks_that_underflow_are_negligible(function, dtype):
    x, t = np.linspace(-40, 40, 4000)[:, None], 0.05 * np.arange(61)
    X = (np.exp(-(x**2)) * np.cos(x - 2 * np.pi * t)).astype(dtype)
    result = function(X, 2, dt=0.05, blocks=64)
    np.testing.assert_allclose(result.frequency, [1, -1], atol=1e-6)
    np.testing.assert_allclose(result.reconstruct(), X, atol=1e-5)


@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd])
def test_data_that_underflow_everywhere_are_refused(function):
    assert_waves(function(1e-120 * waves(), 4, dt=0.05))
    with pytest.raises(mpirdmd.InputError, match="Scale them"):
        function(1e-150 * waves(), 4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_many_modes_are_the_dense_ones(dtype):
    X = rank_80(2000).astype(dtype)
    result, (eigs, modes) = mpirdmd.rdmd(X, 80), dense_dmd(X, 80)
    nearest = np.abs(np.subtract.outer(result.eigs, eigs)).argmin(axis=1)
    np.testing.assert_allclose(np.abs(np.sum(result.modes.conj() * modes[:, nearest], axis=0)), 1, atol=1e-3)


@pytest.mark.parametrize("function", [mpirdmd.dmd, mpirdmd.cdmd])
def test_the_fit_error_counts_a_mean_that_the_modes_leave_out(function):
    X = waves() + 0.3
    result = function(X, 2)
    dense = np.linalg.norm(X - result.reconstruct()) / np.linalg.norm(X - X.mean(axis=1, keepdims=True))
    assert result.fit_error == pytest.approx(dense, rel=0.02)
