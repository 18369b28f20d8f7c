"""Noisy data, where methods can differ: against a dense NumPy DMD and PyDMD."""

import numpy as np
import pydmd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dense_dmd, distance, shared, waves

import mpirdmd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pydmd")
NOISY = waves(noise=0.05)
SKETCHES = ["gaussian", "uniform", "length-squared", "leverage", "srht", "countsketch"]


def assert_same_modes(result, eigs, modes, tolerance):
    order = [np.argmin(np.abs(eigs - eig)) for eig in result.eigs]
    np.testing.assert_allclose(result.eigs, eigs[order], atol=tolerance)
    unit = modes[:, order] / np.linalg.norm(modes[:, order], axis=0)
    phases = np.sum(unit.conj() * result.modes, axis=0)
    np.testing.assert_allclose(result.modes, unit * phases, atol=tolerance)


@pytest.mark.parametrize("k", [2, 4, 11, 40])
@pytest.mark.parametrize("blocks", [1, 7])
def test_deterministic_is_the_dense_dmd(k, blocks):
    result = mpirdmd.dmd(NOISY, k, blocks=blocks)
    assert_same_modes(result, *dense_dmd(NOISY, k), 1e-9)
    np.testing.assert_allclose(result.singular_values, np.linalg.svdvals(NOISY))


@pytest.mark.parametrize("modes", ["exact", "projected"])
@pytest.mark.parametrize("fit", ["standard", "tls"])
def test_deterministic_is_pydmds(modes, fit):
    peer = pydmd.DMD(svd_rank=6, exact=modes == "exact", tlsq_rank=6 * (fit == "tls")).fit(NOISY)
    assert_same_modes(mpirdmd.dmd(NOISY, 6, modes=modes, fit=fit), peer.eigs, peer.modes, 1e-9)


def test_delays_are_pydmds_hankel_dmd():
    peer = pydmd.HankelDMD(svd_rank=6, d=3, exact=True).fit(NOISY)
    assert distance(mpirdmd.dmd(NOISY, 6, delays=2).eigs, peer.eigs) < 1e-9


def test_optimized_is_pydmds_also_at_uneven_times():
    times = np.sort(np.random.default_rng(3).uniform(0, 3, 150))
    X = waves(times, noise=0.05)
    start = np.array([6j, -6j, 15.5j, -15.5j])
    peer = pydmd.BOPDMD(svd_rank=4, use_proj=False, init_alpha=start, varpro_opts_dict={"tol": 0, "eps_stall": 1e-13})
    result = mpirdmd.dmd(X, 4, times=times, fit="optimized")
    assert distance(result.growth_rate + 2j * np.pi * result.frequency, peer.fit(X, times).eigs) < 1e-5


def test_amplitudes_are_the_least_squares_fit_to_all_snapshots():
    result = mpirdmd.dmd(NOISY, 6)
    terms = np.stack(
        [np.outer(mode, eig ** np.arange(61)).ravel() for mode, eig in zip(result.modes.T, result.eigs, strict=True)], 1
    )
    np.testing.assert_allclose(result.amplitudes, np.linalg.lstsq(terms, NOISY.ravel())[0], atol=1e-9)
    energies = np.linalg.norm(terms * result.amplitudes, axis=0) ** 2 / np.linalg.norm(NOISY) ** 2
    np.testing.assert_allclose(result.energy[:4], energies[:4], rtol=1e-3)
    assert (result.energy[4:] < 2e-4).all() and (np.diff(result.energy) < 1e-12).all()  # the last two are noise


def test_residuals_are_the_larger_of_the_shapes_and_the_histories():
    result = mpirdmd.dmd(NOISY, 6, modes="projected")
    A = NOISY[:, 1:] @ np.linalg.pinv(NOISY[:, :-1])
    of_shapes = np.linalg.norm(A @ result.modes - result.modes * result.eigs, axis=0)
    histories = np.linalg.pinv(result.modes) @ NOISY
    misses = histories[:, 1:] - result.eigs[:, None] * histories[:, :-1]
    of_histories = np.linalg.norm(misses, axis=1) / np.linalg.norm(histories[:, :-1], axis=1)
    np.testing.assert_allclose(result.residuals, np.maximum(of_shapes, of_histories))


def test_tikhonov_is_the_filter_and_has_no_unit():
    U, s, Vh = np.linalg.svd(NOISY[:, :-1], full_matrices=False)
    U, filtered, V = U[:, :8], s[:8] / (s[:8] ** 2 + (0.02 * s[0]) ** 2), Vh[:8].T
    expected = np.linalg.eigvals(U.T @ NOISY[:, 1:] @ V * filtered)
    for scale in (1, 1e-6):
        assert distance(mpirdmd.dmd(scale * NOISY, 8, tikhonov=0.02).eigs, expected) < 1e-10


@pytest.mark.parametrize("sketch", SKETCHES)
def test_compressed_is_near_the_dense_dmd_and_independent_of_the_blocks(sketch):
    X = waves(points=3000, noise=0.05)
    whole, cut = (mpirdmd.cdmd(X, 4, sketch=sketch, sketch_size=300, blocks=blocks) for blocks in (1, 7))
    assert distance(whole.eigs, dense_dmd(X, 4)[0]) < 5e-3
    assert np.linalg.norm(whole.reconstruct() - waves(points=3000)) < 0.2 * np.linalg.norm(X)
    np.testing.assert_allclose(cut.modes, whole.modes, atol=1e-5 if sketch == "leverage" else 1e-10)


@pytest.mark.parametrize("sketch", SKETCHES)
def test_every_sketch_keeps_the_datas_scale(sketch):
    X = waves(points=3000) * np.linspace(0, 3, 3000)[:, None] ** 2
    result = mpirdmd.cdmd(X, 4, sketch=sketch, sketch_size=2000)
    np.testing.assert_allclose(result.singular_values[:4], np.linalg.svdvals(X)[:4], rtol=0.1)


@pytest.mark.parametrize(("sketch", "found"), [("uniform", False), ("length-squared", True), ("leverage", True)])
def test_weighted_samplings_find_a_structure_in_two_rows(sketch, found):
    X = waves(points=20_000)
    X[[5, 6]] += 50 * np.array([np.cos(0.9 * np.arange(61)), np.sin(0.9 * np.arange(61))])
    eigs = mpirdmd.cdmd(X, 6, sketch=sketch, sketch_size=100).eigs
    assert (np.abs(eigs - np.exp(0.9j)).min() < 1e-9) == found


@pytest.mark.slow
@given(
    rows=st.integers(1, 400),
    snapshots=st.integers(3, 40),
    k=st.integers(1, 6),
    dtype=st.sampled_from([np.float32, np.float64, np.complex64, np.complex128]),
    order=st.sampled_from("CF"),
    blocks=st.sampled_from([None, 1, 2, 5, 64]),
    power_iters=st.sampled_from([0, 1, 2, "auto"]),
    combine=st.sampled_from(["gather", "allgather", "tree"]),
    test_matrix=st.sampled_from(["gaussian", "srht", "countsketch"]),
    seed=st.integers(0, 1000),
)
def test_any_matrix_that_fits_the_sketch_gives_the_dense_dmd(rows, snapshots, k, dtype, order, seed, **settings):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else 0)

    k = min(k, rows, snapshots - 1)
    X = np.asarray(draw(rows, k + 3) * 0.6 ** np.arange(k + 3) @ draw(k + 3, snapshots), dtype, order=order)
    eigs, modes = dense_dmd(X, k)
    tolerance = 5e-3 if np.finfo(dtype).bits == 32 else 1e-8
    assert_same_modes(mpirdmd.rdmd(X, k, seed=seed, **settings), eigs, modes, tolerance)
    assert_same_modes(mpirdmd.dmd(X, k, blocks=settings["blocks"]), eigs, modes, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
def test_the_wake_sheds_at_its_frequency(function):
    result = function(shared("wake/wake_449x199.h5"), 15)
    np.testing.assert_allclose(
        result.frequency[[1, 3, 13]], [0.16332, 0.32664, 1.14359], atol=2e-3 if function is mpirdmd.cdmd else 1e-5
    )
