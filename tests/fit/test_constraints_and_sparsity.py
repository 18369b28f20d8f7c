"""Constrained eigenvalues against a general minimizer, and sparse modes against a search through all choices."""

from itertools import combinations

import numpy as np
import pytest
import scipy.optimize
from support import TIMES, assert_waves, distance, waves

import mpirdmd

X = 2 * np.pi * np.arange(30)[:, None] / 30


def growing(noise=0.0):
    data = np.exp(0.3 * TIMES) * np.cos(X - 2 * np.pi * TIMES) + np.exp(-0.4 * TIMES) * np.cos(
        X - 2.6 * np.pi * TIMES + 1
    )
    data += np.exp(-0.4 * TIMES) * np.cos(2 * X - 2.6 * np.pi * TIMES)
    return data + noise * np.random.default_rng(0).standard_normal(data.shape)


def misfit(data, rates, frequencies):
    exponents = np.asarray(rates) + 2j * np.pi * np.asarray(frequencies)
    shapes = np.exp(np.outer(TIMES, np.concatenate([exponents, exponents.conj()])))
    return np.linalg.norm(data.T - shapes @ np.linalg.lstsq(shapes, data.T)[0]) ** 2


@pytest.mark.parametrize(("constraint", "lowest"), [("stable", -5), ("imag", 0)])
def test_the_constrained_fit_is_the_constrained_minimum(constraint, lowest):
    data = growing(0.01)
    result = mpirdmd.dmd(data, 4, dt=0.05, fit="optimized", eig_constraints=constraint)
    bounds = [(lowest, 0)] * 2 + [(0.5, 2)] * 2
    best = scipy.optimize.minimize(lambda p: misfit(data, p[:2], p[2:]), [0, 0, 1, 1.3], bounds=bounds, tol=1e-13)
    np.testing.assert_allclose(np.r_[result.growth_rate[::2], result.frequency[::2]], best.x, atol=2e-4)
    assert result.growth_rate.max() == 0
    assert any("eig_constraints" in notice and "forbids" in notice for notice in result.notices)


@pytest.mark.parametrize(("constraint", "rate"), [("stable", 0.5), ("imag", 0.5), ("imag", -0.5)])
def test_spare_modes_do_not_imitate_a_forbidden_rate(constraint, rate):
    data = np.exp(rate * TIMES) * np.cos(X - 2 * np.pi * TIMES) + 0.5 * np.cos(3 * X - 5 * np.pi * TIMES)
    data += 0.05 * np.random.default_rng(2).standard_normal(data.shape)
    result = mpirdmd.dmd(data, 10, dt=0.05, fit="optimized", eig_constraints=constraint)
    np.testing.assert_allclose(result.frequency[[0, 2]], [1, 2.5], atol=0.03)
    assert np.abs(result.amplitudes[0]) < np.linalg.norm(data, axis=0).max()
    assert any("forbids" in notice for notice in result.notices)


def test_a_constraint_that_holds_costs_nothing():
    result = mpirdmd.rdmd(waves(), 4, dt=0.05, fit="optimized", eig_constraints="stable")
    assert_waves(result, 1e-7)
    assert not result.notices
    noise = 0.2 * np.random.default_rng(1).standard_normal((30, 61))
    tones = np.exp(1j * X + 2.3j * TIMES) + np.exp(2j * X - 2.8j * TIMES) + noise
    result = mpirdmd.rdmd(tones, 2, dt=0.05, fit="optimized", eig_constraints="imag", num_trials=5)
    assert distance(2 * np.pi * result.frequency, [2.3, -2.8]) < 0.02
    assert not result.growth_rate.any() and not result.growth_rate_error.any() and not result.notices


@pytest.mark.parametrize("remove_mean", [False, True])
def test_real_exponents_that_are_pressed_together_become_one(remove_mean):
    data = np.cos(X - 2 * np.pi * TIMES) + 3 + np.exp(0.1 * TIMES) * np.sin(2 * X) + np.exp(0.3 * TIMES) * np.sin(3 * X)
    result = mpirdmd.rdmd(data, 4, dt=0.05, fit="optimized", eig_constraints="stable", remove_mean=remove_mean)
    assert result.growth_rate.max() <= 0 and np.isfinite(result.reconstruct(1e4)).all()
    assert len(set(result.eigs.round(9))) == len(result.eigs)
    assert np.abs(result.frequency - 1).min() < 0.01


@pytest.mark.slow
def test_the_constraint_agrees_with_pydmd():
    from pydmd import BOPDMD

    data = np.cos(X - 2 * np.pi * TIMES) + 0.5 * np.cos(3 * X - 5 * np.pi * TIMES)
    data += 0.1 * np.random.default_rng(0).standard_normal(data.shape)
    peer = BOPDMD(svd_rank=4, eig_constraints={"imag"}, use_proj=False).fit(data, TIMES)
    result = mpirdmd.dmd(data, 4, dt=0.05, fit="optimized", eig_constraints="imag")
    assert distance(2j * np.pi * result.frequency, peer.eigs) < 1e-3


def crowded(seed, kind):
    """Modes with overlapping shapes and close frequencies, of which the strongest are not the best together."""
    random = np.random.default_rng(seed)
    shapes = random.standard_normal((30, 7)) + 1j * random.standard_normal((30, 7))
    shapes = (shapes + 2 * shapes[:, :1]) * random.uniform(0.3, 1, 7) * np.exp(2j * np.pi * random.random(7))
    exponents = random.uniform(-1.5, 0.1, 7) + 2j * np.pi * random.uniform(1, 1.8, 7)
    data = shapes @ np.exp(np.outer(exponents, TIMES))
    return data.real if kind == "real" else data


@pytest.mark.parametrize(("kind", "rank", "count"), [("real", 14, 6), ("complex", 7, 3)])
@pytest.mark.parametrize("seed", range(4))
def test_the_sparse_modes_are_the_best_of_all_choices(kind, rank, count, seed):
    data = crowded(seed, kind)
    full, sparse = (mpirdmd.dmd(data, rank, dt=0.05, sparse_modes=sparse) for sparse in (None, count))
    terms = np.stack(
        [np.outer(mode, eig ** np.arange(61)).ravel() for mode, eig in zip(full.modes.T, full.eigs, strict=True)], 1
    )
    groups = np.arange(rank).reshape(7, -1)
    choices = [np.concatenate(chosen) for chosen in combinations(groups, 3)]
    errors = [np.sqrt(np.linalg.lstsq(terms[:, chosen], data.ravel())[1][0]) for chosen in choices]
    assert len(sparse.eigs) == count
    np.testing.assert_allclose(np.linalg.norm(data - sparse.reconstruct()), min(errors), rtol=1e-6)
    variation = np.linalg.norm(data - data.mean(axis=1, keepdims=True))
    np.testing.assert_allclose(sparse.fit_error, min(errors) / variation, rtol=1e-6)


@pytest.mark.parametrize("method", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
@pytest.mark.parametrize("settings", [{}, {"remove_mean": True, "runs": [61, 61]}], ids=["plain", "mean and runs"])
def test_sparsity_picks_the_signal_from_among_noise(method, settings):
    data = np.hstack([waves(noise=0.02), -waves(noise=0.01)]) + 3 if settings else waves(noise=0.02)
    assert_waves(method(data, 14, dt=0.05, sparse_modes=4, **settings), 0.02)


@pytest.mark.slow
def test_sparsity_agrees_with_pydmd():
    from pydmd import SpDMD

    data = waves(noise=0.02)
    peer = SpDMD(svd_rank=12, gamma=30, rho=1).fit(data)
    kept = peer.eigs[np.abs(peer.amplitudes) > 1e-6]
    assert len(kept) == 4
    assert distance(mpirdmd.dmd(data, 12, sparse_modes=4).eigs, kept) < 1e-8


def test_a_pair_is_not_split():
    for wanted, kept in ((3, 2), (1, 2)):
        result = mpirdmd.rdmd(waves(), 4, dt=0.05, sparse_modes=wanted)
        np.testing.assert_allclose(result.frequency, [1, -1])
        assert f"the result has {kept} modes" in result.notices[-1]


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        (dict(eig_constraints="imag"), "eig_constraints.*fit"),
        (dict(sparse_modes=5), "sparse_modes.*svd_rank"),
        (dict(control=TIMES, fit="optimized"), "control.*fit"),
        (dict(control=TIMES, delays=1), "control.*delays"),
        (dict(control=TIMES, sparse_modes=2), "control.*sparse_modes"),
    ],
)
def test_senseless_combinations_are_refused_by_name(settings, names):
    with pytest.raises(mpirdmd.InputError, match=names):
        mpirdmd.rdmd(waves(), 4, **settings)
