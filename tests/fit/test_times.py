import numpy as np
import pytest
import xarray
from support import TIMES, assert_waves, waves

import mpirdmd
from mpirdmd.model.timeline import Clock, find_timeline


def fit(times, **settings):
    return mpirdmd.rdmd(waves(times), 4, times=times, **settings)


def test_without_times_frequencies_are_per_snapshot():
    result = mpirdmd.rdmd(waves(), 4)
    np.testing.assert_allclose(result.frequency, [0.05, -0.05, 0.125, -0.125])
    assert result.time_unit == "snapshot"


def test_reconstruction_is_in_physical_time():
    result = fit(1.3 + TIMES)
    np.testing.assert_allclose(result.reconstruct([1.3, 1.77, 9.0]), waves([1.3, 1.77, 9.0]), atol=1e-9)
    np.testing.assert_allclose(result.reconstruct(1.3), waves([1.3])[:, 0], atol=1e-9)


def test_rounded_times_count_as_even():
    result = mpirdmd.rdmd(waves(), 4, times=np.float32(1000 + TIMES))
    assert_waves(result, 1e-4)
    assert not result.notices


def test_calendar_months_count_as_even():
    days = np.arange("2001-01", "2011-02", dtype="datetime64[M]").astype("datetime64[D]").astype(float)
    result = mpirdmd.rdmd(waves(np.arange(121) / 12), 4, times=days)
    assert 1 / result.frequency[0] == pytest.approx(365.2)
    assert not result.notices


@pytest.mark.parametrize(
    "times",
    [np.delete(TIMES, 30), np.r_[TIMES, 3.37 + TIMES], np.r_[TIMES, 3.02]],
    ids=["one missing", "two runs", "short last step"],
)
def test_the_pair_across_a_seam_is_left_out(times):
    with pytest.warns(mpirdmd.Notice, match="1 pair"):
        result = fit(times)
    assert_waves(result)
    np.testing.assert_allclose(result.reconstruct(), waves(times), atol=1e-8)
    assert_waves(fit(times, delays=2))


@pytest.mark.parametrize(
    "times", [np.sort(np.random.default_rng(0).uniform(0, 3, 90)), np.cumsum(0.03 * 1.01 ** np.arange(80))]
)
def test_uneven_times_are_refused_but_for_the_optimized_fit(times):
    with pytest.raises(mpirdmd.InputError, match=r"uneven throughout.*optimized"):
        fit(times)
    result = fit(times, fit="optimized")
    assert_waves(result, 1e-7)
    np.testing.assert_allclose(result.reconstruct(), waves(times), atol=1e-6)


def test_a_dt_that_contradicts_the_times_is_told_of():
    with pytest.warns(mpirdmd.Notice, match="replaces the step"):
        assert_waves(mpirdmd.rdmd(waves(), 4, times=7 * TIMES, dt=0.05))


def test_an_arrays_labels_give_the_times():
    labelled = xarray.DataArray(waves(), dims=["x", "time"], coords={"time": TIMES})
    assert_waves(mpirdmd.rdmd(labelled, 4))
    with pytest.raises(mpirdmd.InputError, match="Transpose"):
        mpirdmd.rdmd(labelled.T, 4)


def test_dates_as_times():
    result = mpirdmd.rdmd(waves(), 4, times=np.arange(0, 122, 2).astype("M8[D]"))
    assert result.time_unit == "days" and result.frequency[0] == pytest.approx(0.05 / 2)


def test_a_frequency_on_the_edge_of_a_band_is_in_it():
    assert len(fit(TIMES).select(frequency=(1, 2.5)).eigs) == 4


def test_even_times_that_were_rounded():
    exact = np.arange(61) / 30
    assert_waves(mpirdmd.rdmd(waves(exact), 4, times=exact.round(2)))


def test_rounding_that_looks_like_gaps_is_named_and_mended_by_dt():
    exact = np.arange(61) / 80
    X, stored = waves(exact), (1000 + exact).round(2)
    assert "about 0.0125" in mpirdmd.rdmd(X, 4, times=stored).notices[1]
    mended = mpirdmd.rdmd(X, 4, times=stored, dt=0.0125)
    assert_waves(mended)
    np.testing.assert_allclose(mended.reconstruct(1000 + exact), X, atol=1e-7)


def test_an_initial_condition_far_from_the_record_gives_no_mode():
    result = mpirdmd.rdmd(np.column_stack([np.ones(200), waves()]), times=np.r_[0, 100 + TIMES])
    assert len(result.eigs) == 4 and "start at 100" in result.notices[1]


def test_snapshots_that_were_never_written_are_named():
    X = waves()
    X[:, 50:] = 0
    assert "t = 2.5 is all zero, and so are 10" in mpirdmd.rdmd(X, 4, dt=0.05).notices[0]


def test_uneven_times_have_no_jitter_however_finely_their_steps_are_counted():
    """The optimized fit subdivides the step for its fastest mode, which may be one that fits only noise."""
    timeline = find_timeline(Clock(np.sort(np.random.default_rng(0).random(120))))
    assert not timeline.even and not timeline.subdivided(10**7).jittered
