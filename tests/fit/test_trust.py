"""Inputs on which a DMD goes wrong: the result is right, or it says that it is not."""

import numpy as np
import pytest
from support import TIMES, assert_waves, distance, shared, waves

import mpirdmd
from benchmarks import trust
from mpirdmd.fit.exponentials import Exponentials

X_GRID = 2 * np.pi * np.arange(200)[:, None] / 200


def streamed(X, svd_rank, times=None, **settings):
    stream = mpirdmd.Stream(svd_rank, **settings)
    for number, snapshot in enumerate(X.T):
        stream.add(snapshot, None if times is None else times[number])
    return stream.dmd()


METHODS = {"randomized": mpirdmd.rdmd, "deterministic": mpirdmd.dmd, "compressed": mpirdmd.cdmd, "streamed": streamed}
FITS = ["standard", "tls", "optimized"]


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def says(result, *words):
    return any(all(word in notice for word in words) for notice in result.notices)


def dense_error(X, result, weights=1.0):
    root = np.sqrt(np.reshape(weights, (-1, 1)))
    return np.linalg.norm(root * (X - result.reconstruct())) / np.linalg.norm(root * (X - X.mean(1, keepdims=True)))


def forced_wave(steps=2000):
    """An oscillation of frequency 1 and growth rate -0.5 under white forcing."""
    kicks, z = 0.15 * (noise(steps, seed=1) + 1j * noise(steps, seed=2)), np.zeros(steps, complex)
    for i in range(steps - 1):
        z[i + 1] = np.exp(0.05 * (-0.5 + 2j * np.pi)) * z[i] + kicks[i]
    return z.real * np.cos(X_GRID) + z.imag * np.sin(X_GRID)


@pytest.mark.parametrize("remove_mean", [False, True])
@pytest.mark.parametrize("fit", FITS)
def test_the_fit_error_is_that_of_a_dense_reconstruction(method, fit, remove_mean):
    X, weights = waves(noise=0.2) + 3, 1 + np.arange(200) % 7
    result = method(X, 5 - remove_mean, fit=fit, remove_mean=remove_mean, weights=weights)
    assert result.fit_error == pytest.approx(dense_error(X, result, weights), rel=0.01)


def test_the_fit_error_of_complex_data_with_delays(method):
    X = waves(noise=0.1) + 1j * waves(2 * TIMES)
    result = method(X, 8, delays=2)
    assert result.fit_error == pytest.approx(dense_error(X, result), rel=0.01)


def test_the_fit_error_follows_a_selection_also_from_a_file(tmp_path):
    X = waves(noise=0.1) + 3 + np.cos(X_GRID) * np.exp(-TIMES)
    result = mpirdmd.rdmd(X, 6)
    result.save(tmp_path / "modes.h5")
    for whole in (result, mpirdmd.load(tmp_path / "modes.h5")):
        for chosen in (whole, whole.select(count=3), whole.select(count=4).select([0, 1])):
            assert chosen.fit_error == pytest.approx(dense_error(X, chosen), rel=0.01)


def test_constant_data_have_no_fit_error(method):
    result = method(np.outer(np.arange(1.0, 9), np.ones(20)), 1)
    assert (result.fit_error, result.notices) == (0, ())


@pytest.mark.parametrize(
    "X", [noise(20, 2000), noise(2000, 10) @ noise(10, 200, seed=1)], ids=["few points", "product"]
)
def test_noise_of_low_rank_has_residuals_near_one(method, X):
    result = method(X, np.linalg.matrix_rank(X))
    np.testing.assert_allclose([*result.residuals, result.fit_error], 1, atol=0.1)
    assert says(result, "fit_error", "noise")


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(("shape", "rank"), [((3000, 41), 4), ((300, 41), 40), ((12, 13), 12), ((38, 41), 38)])
def test_noise_passes_at_no_rank_and_with_no_fit(shape, rank, fit):
    result = mpirdmd.dmd(noise(*shape), rank, fit=fit)
    assert np.median(result.residuals) > 0.7 and result.residuals.min() > 0.2
    assert says(result, "residuals")


def test_a_residual_is_the_larger_of_the_shapes_and_the_time_series():
    X = waves(noise=0.2)
    U, s, Vh = np.linalg.svd(X[:, :-1], full_matrices=False)
    images = X[:, 1:] @ Vh[:6].T / s[:6]
    eigs, W = np.linalg.eig(U[:, :6].T @ images)
    series = np.linalg.solve(W, U[:, :6].T @ X)
    of_series = np.linalg.norm(series[:, 1:] - eigs[:, None] * series[:, :-1], axis=1)
    of_series /= np.linalg.norm(series[:, :-1], axis=1)
    of_shapes = np.linalg.norm(images @ W - U[:, :6] @ W * eigs, axis=0)
    np.testing.assert_allclose(np.sort(mpirdmd.dmd(X, 6).residuals), np.sort(np.maximum(of_series, of_shapes)))


def test_in_turbulence_only_the_mean_can_be_trusted():
    series = noise(50, 1500)
    for i in range(1, 1500):
        series[:, i] += 0.8 * series[:, i - 1]
    X = 5 + 0.2 * noise(60, 50, seed=1) * np.arange(1, 51) ** -1.0 @ series + 1e-4 * noise(60, 1500, seed=2)
    result = mpirdmd.rdmd(X)
    assert result.frequency[0] == 0 and result.residuals[0] < 0.01 and result.residuals[1:].min() > 0.3
    assert result.fit_error > 0.9 and says(result, "spod")
    assert result.energy[1:].sum() < 2 * X.var(axis=1).sum() / np.mean(X**2, axis=1).sum()


def test_a_forced_oscillation_leads_with_its_share(method):
    forced = forced_wave()
    X = forced + 0.3 * np.cos(3 * X_GRID - 5 * np.pi * 0.05 * np.arange(2000))
    result = method(X, 4, dt=0.05)
    np.testing.assert_allclose(result.frequency, [1, -1, 2.5, -2.5], atol=0.05)
    assert result.energy[:2].sum() == pytest.approx(np.sum(forced**2) / np.sum(X**2), abs=0.01)
    assert result.growth_rate[0] == pytest.approx(-0.5, abs=0.15) and says(result, "forcing")


def test_on_clean_data_an_energy_is_that_of_the_modes_exponential(method):
    shapes = np.exp(1j * X_GRID) * [1, 0.7, 0.2] + np.exp(2j * X_GRID) * [0, 0.5, 0.1] + X_GRID * [0, 0, 0.02]
    series = np.exp(np.outer([2j, -0.3 + 7j, 0.2 - 4j], TIMES))
    X = shapes @ series
    expected = np.sum(np.abs(shapes) ** 2, axis=0) * np.sum(np.abs(series) ** 2, axis=1) / np.sum(np.abs(X) ** 2)
    np.testing.assert_allclose(method(X, 3).energy, expected)


@pytest.mark.parametrize("fit", ["tls", "optimized"])
def test_the_fits_for_noise_do_not_suit_forced_data(method, fit):
    assert says(method(forced_wave(800), 2, dt=0.05, fit=fit), f"'{fit}' does not suit forced data")


@pytest.mark.parametrize("level", [0.25, 0.5])
def test_noise_that_damps_the_rates_is_named(method, level):
    assert says(method(waves(noise=level), 4, dt=0.05), "damps the growth rates", "'optimized'")


def test_noise_that_damps_a_standing_wave_is_named():
    X = np.cos(2 * np.pi * 0.05 * np.arange(300)) * np.ones((3, 1)) + 0.05 * noise(3, 300)
    assert says(mpirdmd.rdmd(X, 2, dt=0.05, delays=1), "damps the growth rates")


@pytest.mark.parametrize(
    "times",
    [np.cumsum([0] + 200 * [0.05] + 200 * [0.05045]), TIMES + 0.0025 * np.random.default_rng(0).uniform(-1, 1, 61)],
    ids=["changed step", "jitter"],
)
def test_nearly_even_times_are_used_or_told_of(method, times):
    X = waves(times)
    exact = method(X, 4, times=times, fit="optimized")
    assert_waves(exact, 1e-7)
    assert exact.fit_error < 1e-6 and not exact.notices
    for fit in ("standard", "tls"):
        result = method(X, 4, times=times, fit=fit)
        assert says(result, "times are uneven", "'optimized'")
        assert result.fit_error == pytest.approx(dense_error(X, result), rel=0.01)


@pytest.mark.parametrize("fit", FITS)
def test_months_and_rounded_times_stay_quiet(fit):
    days = np.arange("1971-01", "2011-02", dtype="datetime64[M]").astype("datetime64[D]").astype(float)
    seasons = np.cos(X_GRID - 2 * np.pi * days / 365.25) + 0.3 * np.cos(2 * X_GRID - 4 * np.pi * days / 365.25)
    assert not mpirdmd.rdmd(seasons, 4, times=days, fit=fit).notices
    assert not mpirdmd.rdmd(waves(np.arange(121) / 12), 4, times=days[:121], fit=fit).notices
    for exact, stored in ((TIMES, np.float32(1000 + TIMES)), (np.arange(61) / 30, (np.arange(61) / 30).round(3))):
        result = mpirdmd.rdmd(waves(exact), 4, times=stored, fit=fit)
        assert_waves(result, 1e-4)
        assert not result.notices


@pytest.mark.parametrize(("seed", "fast"), [(0, 12), (1, 12), (2, 17.3), (3, 31)])
def test_random_times_carry_frequencies_beyond_their_mean_steps(tmp_path, method, seed, fast):
    def field(t):
        return np.cos(X_GRID - 2 * np.pi * t) + 0.5 * np.cos(3 * X_GRID - 2 * np.pi * fast * t)

    times = np.sort(np.random.default_rng(seed).uniform(0, 6, 120))
    method(field(times), 4, times=times, fit="optimized").save(tmp_path / "modes.h5")
    result = mpirdmd.load(tmp_path / "modes.h5")
    np.testing.assert_allclose(result.frequency, [1, -1, fast, -fast], atol=1e-6)
    np.testing.assert_allclose(result.reconstruct([1.234, 7]), field(np.array([1.234, 7])), atol=1e-5)


def test_jitter_tells_a_frequency_from_its_alias():
    times = 0.05 * (np.arange(100) + np.random.default_rng(0).uniform(-0.05, 0.05, 100))
    X = 0.5 * np.cos(X_GRID - 2 * np.pi * times) + np.cos(3 * X_GRID - 24 * np.pi * times)
    np.testing.assert_allclose(mpirdmd.rdmd(X, 4, times=times, fit="optimized").frequency, [12, -12, 1, -1])


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("second", [-waves(), waves(10.02 + TIMES)], ids=["opposite", "a little late"])
def test_a_run_that_does_not_continue_the_first_is_named(method, second, fit):
    times = np.r_[TIMES, 10 + TIMES]
    assert says(method(np.hstack([waves(), second]), 4, times=times, fit=fit), "--runs", "61,61")
    assert not says(method(waves(times, noise=0.1), 4, times=times, fit=fit), "--runs")


def test_runs_that_were_joined_without_a_gap_are_named(method):
    assert says(method(np.hstack([waves(noise=0.02), -waves()]), 4, dt=0.05), "after snapshot 60", "--runs")


@pytest.mark.parametrize(("offset", "weak"), [(1e5, 0.05), (101_325, 0.03), (1e4, 0.004)])
def test_a_faint_tone_on_an_offset_in_single_precision(method, offset, weak):
    X = np.float32(offset + np.cos(X_GRID - 2 * np.pi * TIMES) + weak * np.cos(3 * X_GRID - 5 * np.pi * TIMES))
    for svd_rank in (5, 12):
        assert distance(method(X, svd_rank, dt=0.05).frequency, np.array([0, 1, -1, 2.5, -2.5])) < 0.03


@pytest.mark.parametrize("level", [0, 0.02])
@pytest.mark.parametrize("remove_mean", [False, True])
@pytest.mark.parametrize("fit", FITS)
def test_a_trend_is_named_and_has_its_energy(method, fit, remove_mean, level):
    trend = TIMES * np.sin(2 * X_GRID)
    X = 3 + waves(noise=level) + trend
    result = method(X, 6, dt=0.05, fit=fit, remove_mean=remove_mean)
    slow_part, whole = (part - remove_mean * part.mean(1, keepdims=True) for part in (3 + trend, X))
    slow = np.abs(result.frequency) < 0.3
    assert result.energy[slow].sum() == pytest.approx(np.sum(slow_part**2) / np.sum(whole**2), rel=0.1)
    assert says(result, "trend")


def test_a_double_eigenvalue_is_reconstructed(method):
    for X in (3 + TIMES * np.sin(X_GRID), np.cos(X_GRID - 6 * TIMES) + TIMES * np.cos(2 * X_GRID - 6 * TIMES)):
        result = method(X, np.linalg.matrix_rank(X))
        np.testing.assert_allclose(result.reconstruct(), X, atol=1e-4)
        assert result.energy.sum() == pytest.approx(1, abs=0.05)


def test_a_trend_in_the_shape_of_the_mean_is_named():
    assert says(mpirdmd.rdmd(3 + waves() + TIMES, 5), "trend")


@pytest.mark.parametrize("remove_mean", [False, True])
def test_a_slow_decay_is_no_trend(remove_mean):
    X = 3 + waves() + np.sin(2 * X_GRID) * np.exp(-0.2 * TIMES)
    assert not mpirdmd.rdmd(X, 6 - remove_mean, dt=0.05, remove_mean=remove_mean).notices


def test_tikhonov_under_a_mean(method):
    assert says(method(1000 + waves(), 5, dt=0.05, tikhonov=1e-3), "tikhonov", "remove_mean")
    mended = method(1000 + waves(), 4, dt=0.05, tikhonov=1e-3, remove_mean=True)
    assert_waves(mended, 1e-3)
    assert not mended.notices


@pytest.mark.parametrize(("seed", "method"), [*enumerate([mpirdmd.rdmd, mpirdmd.rdmd, mpirdmd.dmd, streamed])])
@pytest.mark.parametrize("svd_rank", ["auto", "cv"])
def test_delayed_noise_adds_no_modes(method, svd_rank, seed):
    probe = np.cos(2 * np.pi * 0.05 * np.arange(400)) + 0.05 * noise(1, 400, seed=seed)
    standing = np.sin(X_GRID) * np.cos(2 * np.pi * TIMES) + 0.05 * noise(200, 61, seed=seed)
    for X, delays in ((probe, 100), (standing, 1)):
        np.testing.assert_allclose(method(X, svd_rank, dt=0.05, delays=delays).frequency, [1, -1], atol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_spare_mode_does_not_spoil_a_forecast(method, seed):
    result = method(waves() + 0.1 * noise(200, 61, seed=seed), 7, dt=0.05, fit="optimized")
    assert result.growth_rate.max() < 0.5
    np.testing.assert_allclose(result.reconstruct([4.0]), waves([4.0]), atol=0.3)


@pytest.mark.parametrize("eig_constraints", [None, "stable"])
def test_modes_that_fit_only_noise_cost_the_search_few_steps(monkeypatch, eig_constraints):
    """Left free, they took well over a hundred. The true modes stay as accurate as the noise allows."""
    trials, trial, times = [], Exponentials.trial, 0.05 * np.arange(300)
    monkeypatch.setattr(Exponentials, "trial", lambda *arguments: trials.append(0) or trial(*arguments))
    sketch = mpirdmd.rqb(waves(times) + 0.1 * noise(200, 300), 16, dt=0.05)
    result = sketch.dmd(fit="optimized", eig_constraints=eig_constraints)
    assert len(trials) < 100
    np.testing.assert_allclose(result.frequency[:4], [1, -1, 2.5, -2.5], atol=5e-4)
    np.testing.assert_allclose(result.growth_rate[:4], [0, 0, -0.1, -0.1], atol=3e-3)


@pytest.mark.parametrize("snapshots", [61, 400])
def test_many_spare_modes_do_not_cancel_each_other(snapshots):
    """If they did, their amplitudes would be millions, and no state could determine them for a forecast."""
    X = waves(0.05 * np.arange(snapshots)) + 0.1 * noise(200, snapshots)
    result = mpirdmd.rdmd(X.astype(np.float32), 25, dt=0.05, fit="optimized")
    assert np.abs(result.amplitudes).max() < 20
    np.testing.assert_allclose(result.forecast(waves([7.3])[:, 0], [0.5]), waves([7.8]), atol=0.3)


def test_a_true_instability_is_kept():
    X = waves(noise=0.01) + np.sin(2 * X_GRID) * np.exp(4 * (TIMES - 3))
    assert mpirdmd.rdmd(X, 5, dt=0.05, fit="optimized").growth_rate.max() == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize("settings", [{}, {"fit": "optimized"}, {"remove_mean": True}, {"delays": 1}])
@pytest.mark.parametrize("svd_rank", [4, "auto"])
def test_a_zero_first_snapshot_is_named(method, svd_rank, settings):
    X = waves()
    X[:, 0] = 0
    assert says(method(X, svd_rank, dt=0.05, **settings), "first snapshot", "zero")


def test_a_standing_wave_may_start_at_zero():
    assert not mpirdmd.rdmd(np.sin(X_GRID) * np.sin(6.1 * TIMES), 2, delays=1).notices


def test_a_list_of_snapshots_is_read_as_points_with_a_notice():
    assert says(mpirdmd.rdmd(list(waves().T), 4), "61 points by 200 snapshots", "stack")
    assert not mpirdmd.rdmd(list(waves()), 4, times=TIMES).notices


def test_the_singular_values_are_labelled_as_including_the_mean():
    qb = mpirdmd.rqb(waves() + 100, 4, remove_mean=True)
    assert qb.singular_values[0] == pytest.approx(100 * np.sqrt(200 * 61))
    assert "mean included" in mpirdmd.plot_singular_values(qb).get_title()


@pytest.mark.parametrize(
    ("name", "field", "svd_rank"),
    [("wake/wake_small.h5", None, 15), ("wake/wake_449x199.h5", None, 15), ("ersst/sst.mnmean.nc", "sst", 20)],
)
def test_good_fits_of_public_data_stay_quiet(name, field, svd_rank):
    assert not mpirdmd.rdmd(mpirdmd.open_snapshots(shared(name), field), svd_rank).notices


@pytest.mark.slow
def test_the_result_is_right_or_says_that_it_is_not():
    outcomes = {seed: trust.outcome(trust.draw(seed)) for seed in range(120, 240)}
    assert not {seed: text for seed, text in outcomes.items() if text in ("silent failure", "false fit_error")}
    assert list(outcomes.values()).count("false alarm") <= 2 and list(outcomes.values()).count("right") > 40


def test_a_mean_flow_beside_whole_pairs_is_no_split_pair():
    result = mpirdmd.rdmd(shared("paraview_csv") / "*.csv", 3, fields="U")
    assert not says(result, "splits a conjugate pair")
