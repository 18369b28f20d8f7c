"""Error bars, against the true scatter of the fit over fresh draws of the noise."""

import numpy as np
import pytest
import scipy.signal
from support import TIMES, slow, waves

import mpirdmd

X = 2 * np.pi * np.arange(40)[:, None] / 40


def white(random, times=TIMES, size=0.1):
    return waves(times, 40) + size * random.standard_normal((40, len(times)))


def red(random):
    times = 0.05 * np.arange(400)
    return waves(times, 40) + 0.05 * scipy.signal.lfilter([1], [1, -0.7], random.standard_normal((40, 400)))


def forced(random):
    pushes = 0.15 * (random.standard_normal(1000) + 1j * random.standard_normal(1000))
    z = scipy.signal.lfilter([1], [1, -np.exp(0.05 * (-0.5 + 2j * np.pi))], pushes)
    return z.real * np.cos(X) + z.imag * np.sin(X) + 0.3 * np.cos(3 * X - 0.25 * np.pi * np.arange(1000))


def complex_tones(random):
    noise = random.standard_normal((40, 61)) + 1j * random.standard_normal((40, 61))
    return np.exp(1j * X + 2.3j * TIMES) + np.exp(2j * X - (0.2 + 2.8j) * TIMES) + 0.1 * noise


UNEVEN = np.sort(np.random.default_rng(1).uniform(0, 4, 100))
CASES = {
    "standard": (white, dict(svd_rank=4)),
    "optimized": (white, dict(svd_rank=4, fit="optimized")),
    "tls": (white, dict(svd_rank=4, fit="tls")),
    "heavy noise": (lambda random: white(random, 0.05 * np.arange(300), 0.5), dict(svd_rank=4)),
    "faint mode": (lambda random: white(random, size=0.9), dict(svd_rank=4)),
    "mean": (lambda random: 5 + white(random), dict(svd_rank=4, remove_mean=True, fit="optimized")),
    "delays": (white, dict(svd_rank=4, delays=3)),
    "runs": (
        lambda random: np.hstack([white(random), -white(random)]),
        dict(svd_rank=4, runs=[61, 61], fit="optimized"),
    ),
    "uneven": (lambda random: white(random, UNEVEN), dict(svd_rank=4, fit="optimized", times=UNEVEN, dt=None)),
    "red noise": (red, dict(svd_rank=4, fit="optimized")),
    "forced": (forced, dict(svd_rank=4)),
    "complex": (complex_tones, dict(svd_rank=2, fit="optimized")),
}
QUICK = ("standard", "optimized", "forced")


@pytest.mark.parametrize("case", [case if case in QUICK else slow(case) for case in CASES])
def test_the_error_bars_are_within_a_factor_of_two_of_the_true_scatter(case):
    draw, settings = CASES[case]
    settings = {"dt": 0.05, **settings}
    fits = [mpirdmd.rdmd(draw(np.random.default_rng(seed)), **settings) for seed in range(40)]
    modes = slice(2) if case == "forced" else slice(None)  # the steady tone of that case has no noise
    for seed in range(100, 103):
        bagged = mpirdmd.rdmd(draw(np.random.default_rng(seed)), num_trials=40, **settings)
        nearest = [np.abs(np.subtract.outer(bagged.frequency, fit.frequency)).argmin(axis=1) for fit in fits]
        for name in ("frequency", "growth_rate"):
            scatter = np.std([getattr(fit, name)[own] for fit, own in zip(fits, nearest, strict=True)], axis=0, ddof=1)
            ratios = (getattr(bagged, f"{name}_error") / scatter)[modes]
            assert ((ratios > 0.5) & (ratios < 2)).all(), (name, ratios)


def test_the_optimized_fit_reaches_the_cramer_rao_bound():
    times, size = 0.05 * np.arange(200), 0.2
    noise = np.random.default_rng(0).standard_normal((2, 40, 200))
    data = np.exp(1j * X + 2j * np.pi * times) + size * (noise[0] + 1j * noise[1])
    bound = size / np.sqrt(40 * np.sum((times - times.mean()) ** 2))
    result = mpirdmd.rdmd(data, 1, dt=0.05, fit="optimized", num_trials=200)
    np.testing.assert_allclose([result.growth_rate_error[0], 2 * np.pi * result.frequency_error[0]], bound, rtol=0.2)


@pytest.mark.parametrize("method", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
def test_bagging_changes_no_mode_and_survives_a_file_and_a_selection(method, tmp_path):
    data = waves(noise=0.1)
    plain, bagged = method(data, 4, dt=0.05), method(data, 4, dt=0.05, num_trials=10)
    assert plain.frequency_error is None and plain.growth_rate_error is None
    np.testing.assert_array_equal(bagged.eigs, plain.eigs)
    assert bagged.frequency_error[0] == bagged.frequency_error[1] > 0
    bagged.select(frequency=(2, 3)).save(tmp_path / "modes.h5")
    loaded = mpirdmd.load(tmp_path / "modes.h5")
    np.testing.assert_allclose(loaded.frequency_error, bagged.frequency_error[2:])
    np.testing.assert_allclose(loaded.growth_rate_error, bagged.growth_rate_error[2:])


def test_the_trials_depend_on_the_seed_alone():
    qb = mpirdmd.rqb(waves(noise=0.1), 4, dt=0.05)
    first, again, other = (qb.dmd(num_trials=10, seed=seed).frequency_error for seed in (3, 3, 4))
    np.testing.assert_array_equal(first, again)
    assert (first != other).all()


def test_clean_data_have_no_error():
    result = mpirdmd.rdmd(waves(), 4, dt=0.05, num_trials=5)
    assert max(result.frequency_error.max(), result.growth_rate_error.max()) < 1e-10
    with pytest.raises(mpirdmd.InputError, match="num_trials"):
        mpirdmd.rdmd(waves(), 4, num_trials=1)
