"""Inputs whose right result a formula gives, through every method."""

import tracemalloc

import numpy as np
import pytest
from support import TIMES, assert_waves, dense_dmd, distance, waves

import mpirdmd


def streamed(X, svd_rank, **settings):
    stream = mpirdmd.Stream(svd_rank, **settings)
    for snapshot in X.T:
        stream.add(snapshot)
    return stream.dmd()


METHODS = {
    "randomized": mpirdmd.rdmd,
    "blocked": lambda X, k, **settings: mpirdmd.rdmd(X, k, blocks=3, **settings),
    "deterministic": mpirdmd.dmd,
    "compressed": mpirdmd.cdmd,
    "streamed": streamed,
}


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param]


def test_waves_give_their_frequencies_modes_and_amplitudes(method):
    result = method(waves(), 4, dt=0.05)
    assert_waves(result)
    x = 2 * np.pi * np.arange(200) / 200
    expected = np.stack([0.5 * np.exp(-1j * x), 0.5 * np.exp(1j * x), 0.25 * np.exp(-3j * x), 0.25 * np.exp(3j * x)], 1)
    np.testing.assert_allclose(result.modes * result.amplitudes, expected, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(result.modes, axis=0), 1)
    np.testing.assert_allclose(result.reconstruct([0.013, 4.0]), waves([0.013, 4.0]), atol=1e-8)
    assert result.reconstruct().dtype == float
    assert result.residuals.max() < 1e-9
    assert result.notices == ()


def test_complex_data_have_no_conjugate_partners(method):
    x, t = np.linspace(0, 2 * np.pi, 90)[:, None], 0.1 * np.arange(40)
    X = np.exp(1j * x + 2.3j * t) + np.exp(2j * x - 2.8j * t)
    result = method(X, 2, dt=0.1)
    np.testing.assert_allclose(np.sort(2 * np.pi * result.frequency), [-2.8, 2.3], atol=1e-9)
    np.testing.assert_allclose(result.reconstruct(), X, atol=1e-9)


@pytest.mark.parametrize(
    ("convert", "tolerance", "mode_type"),
    [
        (lambda W: W.astype(np.float32), 1e-5, np.complex64),
        (lambda W: W.astype(">f8"), 1e-9, np.complex128),
        (lambda W: np.round(1e6 * W).astype(np.int32), 1e-5, np.complex128),
        (np.asfortranarray, 1e-9, np.complex128),
        (lambda W: np.repeat(np.repeat(W, 2, 0), 3, 1)[::-2, ::3], 1e-9, np.complex128),
    ],
)
def test_types_and_layouts_agree_and_stay_unchanged(method, convert, tolerance, mode_type):
    X = convert(waves())
    X.flags.writeable = False
    result = method(X, 4, dt=0.05)
    assert_waves(result, tolerance)
    assert result.modes.dtype == mode_type


@pytest.mark.parametrize("power_iters", [*range(9), "auto"])
def test_small_signal_on_a_large_mean_in_single_precision(power_iters):
    result = mpirdmd.rdmd(np.float32(1e5 + waves()), 5, dt=0.05, power_iters=power_iters)
    assert np.isfinite(result.modes).all()
    assert distance(result.frequency, np.array([0, 1, -1, 2.5, -2.5])) < 0.01


def test_an_offset_costs_single_precision_no_more_than_its_storage():
    X = np.float32(101_325 + 0.2 * waves())
    result = mpirdmd.rdmd(X, 5)
    assert distance(result.eigs, dense_dmd(X, 5)[0]) < 1e-5 and result.modes.dtype == np.complex64
    np.testing.assert_allclose(np.linalg.norm(result.modes, axis=0), 1, rtol=1e-5)


@pytest.mark.parametrize("oversampling", [0, 10])
def test_residuals_count_what_the_sketch_left_out(oversampling):
    X = waves(noise=0.05)
    found, exact = mpirdmd.rdmd(X, 10, oversampling=oversampling).residuals, mpirdmd.dmd(X, 10).residuals
    np.testing.assert_allclose(found, exact, rtol=0.25)


def test_a_steady_drift_is_named():
    drift = np.sin(np.arange(200))[:, None] * np.arange(61)
    assert "drift" in mpirdmd.rdmd(waves() + drift, 5, remove_mean=True).notices[0]
    assert not mpirdmd.rdmd(waves() + 3, 4, remove_mean=True).notices


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_rank_above_the_datas_gives_no_false_modes(method, dtype):
    with pytest.warns(mpirdmd.Notice, match="4 modes"):
        result = method(waves().astype(dtype), 20, dt=0.05)
    assert_waves(result, 1e-5)


def test_a_cut_through_a_pair_is_warned_of(method):
    with pytest.warns(mpirdmd.Notice, match="splits a conjugate pair"):
        method(waves(), 3)


def test_a_negative_eigenvalue(method):
    X = np.array([[0.9], [-0.5]]) ** np.arange(20)
    result = method(X, 2)
    np.testing.assert_allclose(result.eigs, [0.9, -0.5], atol=1e-12)
    np.testing.assert_allclose(result.reconstruct(), X, atol=1e-12)


def test_a_zero_eigenvalue(method):
    X = np.array([0.9 ** np.arange(20), np.arange(20) == 0])
    result = method(X, 2)
    np.testing.assert_allclose(result.eigs, [0.9, 0], atol=1e-12)
    np.testing.assert_allclose(result.reconstruct(), X, atol=1e-12)
    assert np.isfinite(result.growth_rate).all()


def test_a_growing_mode_in_a_long_record_does_not_overflow(method):
    steps = np.arange(2000)
    X = np.array([np.cos(0.3 * steps), np.sin(0.3 * steps), 1.5 ** (steps - 1999.0)])
    result = method(X, 3)
    assert distance(result.eigs, np.array([np.exp(0.3j), np.exp(-0.3j), 1.5])) < 1e-9
    np.testing.assert_allclose(result.reconstruct(), X, atol=1e-8)


def test_a_share_of_the_energy(method):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((size, 3)))[0] for size in (80, 40))
    X = U * [10, 1, 0.1] @ V.T
    assert [len(method(X, share).eigs) for share in (0.95, 0.999, 0.99999)] == [1, 2, 3]


def test_a_standing_wave_needs_a_delay(method):
    X = np.outer(np.sin(np.linspace(0, 6, 200)), np.cos(2 * np.pi * TIMES))
    with pytest.warns(mpirdmd.Notice, match="delays"):
        method(X, 1, dt=0.05)
    result = method(X, 2, dt=0.05, delays=1)
    np.testing.assert_allclose(result.frequency, [1, -1], atol=1e-9)
    np.testing.assert_allclose(result.reconstruct(), X, atol=1e-9)


def test_removing_the_mean_biases_nothing(method):
    result = method(waves() + 3, 4, dt=0.05, remove_mean=True)
    assert_waves(result)
    np.testing.assert_allclose(result.mean, 3)
    np.testing.assert_allclose(result.reconstruct([5.0]), waves([5.0]) + 3, atol=1e-8)


@pytest.mark.parametrize(
    ("X", "svd_rank", "message"),
    [
        (np.zeros((50, 20)), 2, "zero"),
        (np.zeros((50, 20), np.float32), "auto", "zero"),
        (np.full((50, 20), np.nan), 2, "left out"),
        (waves()[:, :1], 2, "at least 2 snapshots"),
        (np.random.default_rng(0).standard_normal((200, 61)), "auto", "noise"),
    ],
)
def test_nothing_to_fit(method, X, svd_rank, message):
    with pytest.raises(mpirdmd.InputError, match=message):
        method(X, svd_rank)


def test_more_snapshots_than_points(method):
    X = waves(points=200)[[0, 13, 40, 77, 130, 171]]
    assert_waves(method(X, 4, dt=0.05))


@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
@pytest.mark.slow
def test_a_long_record_forms_no_square_matrix(function):
    X = waves(0.0005 * np.arange(50_000), 50)
    tracemalloc.start()
    result = function(X, 4, dt=0.0005)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_waves(result, 1e-7)
    assert peak < 50_000**2 * 8 / 40


@pytest.mark.parametrize("scale", [1e-30, 1e-17, 1e17, 1e30])
def test_single_precision_values_whose_squares_are_out_of_range(method, scale):
    result = method(np.float32(scale * waves()), 4, dt=0.05)
    assert_waves(result, 1e-5)
    np.testing.assert_allclose(result.reconstruct() / scale, waves(), atol=1e-4)


@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
def test_values_beyond_double_precision_are_refused(function):
    with pytest.raises(mpirdmd.InputError, match="Scale them"):
        function(1e200 * waves(), 4)


def test_points_that_are_always_missing_are_left_out(method):
    X, absent = waves(), np.random.default_rng(1).random(200) < 0.3
    X[absent] = np.nan
    result = method(X, 4, dt=0.05)
    assert_waves(result)
    assert np.array_equal(np.isnan(result.modes).all(axis=1), absent)
    np.testing.assert_allclose(result.reconstruct(), X, atol=1e-9)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_stray_value_is_named(method, value):
    X = waves()
    X[150, 17] = value
    with pytest.raises(mpirdmd.InputError, match=r"row 150.*snapshot 17"):
        method(X, 4)


@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
def test_points_with_stray_values_can_be_dropped(function):
    X = waves()
    X[150, 17], X[3, 0] = np.nan, np.inf
    with pytest.warns(mpirdmd.Notice, match="2 point"):
        result = function(X, 4, dt=0.05, missing="drop")
    assert_waves(result)
    assert np.flatnonzero(np.isnan(result.modes[:, 0])).tolist() == [3, 150]


@pytest.mark.parametrize("name", ["randomized", "deterministic", "streamed"])
def test_a_weight_counts_as_so_many_copies_of_its_point(name):
    X, copies = waves(noise=0.05)[:, :24], np.random.default_rng(2).integers(0, 4, 200)
    weighted = METHODS[name](X, 4, weights=copies, **({} if name == "deterministic" else {"oversampling": 20}))
    repeated = mpirdmd.dmd(np.repeat(X, copies, axis=0), 4)
    np.testing.assert_allclose(weighted.eigs, repeated.eigs, atol=1e-10)
    np.testing.assert_allclose(np.repeat(weighted.modes, copies, axis=0), repeated.modes, atol=1e-9)
    assert np.isnan(weighted.modes[copies == 0]).all()


def test_a_mask_hides_whatever_its_points_hold(method):
    X, mask = waves(), np.arange(200) % 5 > 0
    X[~mask, 3:] = np.inf
    result = method(X, 4, dt=0.05, mask=mask)
    assert_waves(result)
    assert np.array_equal(np.isnan(result.modes[:, 0]), ~mask)
