"""Spectral POD against a formula, a dense SVD at each frequency, SciPy's Welch spectra and PySPOD."""

import contextlib
import io
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
from modal import assert_same_shapes, dense_spod, turbulence, weighted_fluctuation
from scipy.signal import welch
from support import CountedArray, slow, waves, write_time_first

import mpirdmd
from mpirdmd.runtime import resources


def test_a_travelling_wave():
    x, t = 2 * np.pi * np.arange(50)[:, None] / 50, 0.05 * np.arange(400)
    result = mpirdmd.spod(4 + 3 * np.cos(x - 5 * np.pi * t), segment=80, dt=0.05)
    assert result.frequency[result.energy[:, 0].argmax()] == pytest.approx(2.5)
    assert result.energy.sum() * result.frequency[1] == pytest.approx(50 * 9 / 2)  # the variance, by Parseval
    assert_same_shapes(result.modes_at(2.5), np.exp(-1j * x) / np.sqrt(50))
    np.testing.assert_array_equal(result.modes_at(-2.5), result.modes_at(2.5).conj())
    assert result.modes.shape == (50, 1)  # a second mode would be rounding
    assert result.segments == 9 and not result.notices


def test_complex_waves_have_no_partners():
    x, t = np.linspace(0, 6, 40)[:, None], np.arange(256)
    result = mpirdmd.spod(np.exp(1j * x + 0.25j * np.pi * t) + 2 * np.exp(2j * x - 0.5j * np.pi * t), 32)
    np.testing.assert_allclose(result.mode_frequency, [-0.25, 0.125])
    assert result.mode_energy[0] / result.mode_energy[1] == pytest.approx(4)


@pytest.mark.parametrize("dtype", [np.float32, float, np.complex64, complex])
@pytest.mark.parametrize(("points", "snapshots", "segment"), [(200, 400, 64), (7, 1500, 33), (1, 300, 16)])
def test_a_dense_spod_at_every_frequency(dtype, points, snapshots, segment):
    X = turbulence(points, snapshots, dtype) + dtype(1000)
    weights = np.random.default_rng(1).uniform(0.1, 5, points)
    frequency, energy, modes = dense_spod(X, segment, 0.1, weights)
    result = mpirdmd.spod(X, segment, dt=0.1, weights=weights, frequencies="all", num_modes=2)
    np.testing.assert_allclose(result.frequency, frequency, atol=1e-14)
    np.testing.assert_allclose(result.energy, energy, rtol=1e-6)
    for place, value in enumerate(frequency):
        assert_same_shapes(result.modes_at(value), modes[place], weights, 1e-5)
    assert not result.lacking_share.any()


@pytest.mark.parametrize(
    ("segment", "overlap", "window"),
    [(64, 0.5, "hamming"), (51, 0, "hann"), (50, 0.9, "blackman"), (2, 0.5, "boxcar"), (500, 0.5, np.kaiser(500, 6))],
)
def test_the_energies_add_up_to_welchs_densities(segment, overlap, window):
    X, weights = turbulence(30, 500), np.linspace(0, 2, 30)
    frequency, densities = welch(
        weighted_fluctuation(X, weights), 4, window, segment, int(overlap * segment), detrend=False
    )
    settings = dict(overlap=overlap, window=window, dt=0.25)
    for result in (
        mpirdmd.spod(X, segment, weights=weights, **settings),
        mpirdmd.rqb(X, 30, weights=weights).spod(segment, **settings),
    ):
        np.testing.assert_allclose(result.frequency, frequency)
        np.testing.assert_allclose(result.energy.sum(axis=1), densities.sum(axis=0), rtol=1e-9)


def test_a_floor_thirteen_decades_below_the_tone_in_single_precision():
    noise = 1e-6 * np.random.default_rng(0).standard_normal((200, 640))
    X = np.float32(np.cos(np.arange(200)[:, None] - 0.25 * np.pi * np.arange(640)) + noise)
    energy = dense_spod(X, 64)[1].sum(axis=1)
    assert energy.min() < 1e-13 * energy.max()
    np.testing.assert_allclose(mpirdmd.spod(X, 64).energy.sum(axis=1), energy, rtol=1e-6)


@pytest.mark.slow
def test_pyspod(tmp_path):
    standard = pytest.importorskip("pyspod.spod.standard")
    X, weights, window = turbulence(80, 600), np.linspace(1, 3, 80), np.hamming(64)
    settings = dict(n_dft=64, overlap=50, time_step=0.1, n_space_dims=1, n_variables=1, n_modes_save=3)
    with contextlib.redirect_stdout(io.StringIO()):
        peer = standard.Standard(settings | {"savedir": str(tmp_path)}, {"weights": weights, "weights_name": "own"})
        peer.fit([X.T.copy()])
    result = mpirdmd.spod(X, window=window, dt=0.1, weights=weights, frequencies=1.25)
    np.testing.assert_allclose(result.frequency, peer.freq)
    np.testing.assert_allclose(result.energy * (window @ window) / window.sum() ** 2 / 0.1, peer.eigs, rtol=1e-7)
    assert_same_shapes(result.modes, peer.get_modes_at_freq(8).reshape(80, 3), weights)


@pytest.mark.parametrize(("overlap", "confidence"), [(0, 0.95), (0.5, 0.8), (0.9, 0.95)])
def test_the_intervals_cover_the_true_density_as_often_as_they_claim(overlap, confidence):
    rng, covered = np.random.default_rng(3), []
    for _ in range(4):
        noise = rng.standard_normal((1, 8192))
        result = mpirdmd.spod(noise, 1024, overlap=overlap, confidence=confidence, frequencies="none")
        covered += [((result.energy_lower < 2) & (result.energy_upper > 2))[2:-1]]
    assert np.mean(covered) == pytest.approx(confidence, abs=0.025)


def test_no_segment_crosses_a_gap_or_the_end_of_a_run():
    X, starts = turbulence(20, 300), [0, 16, 32, 48, 64, *range(100, 249, 16)]
    wanted = dense_spod(X, 32, 0.5, starts=starts)[1]
    times = 0.5 * (np.arange(300) + 3 * (np.arange(300) >= 100) + 7 * (np.arange(300) >= 290))
    with pytest.warns(mpirdmd.Notice) as notices:
        gapped = mpirdmd.spod(X, 32, times=times)
    assert "2 pair(s)" in str(notices[0].message) and "10 of the 300" in str(notices[1].message)
    runs = dict(runs=[100, 190, 10], dt=0.5)
    for result in (
        gapped,
        mpirdmd.spod(X, 32, **runs),
        mpirdmd.rqb(X, 20, **runs).spod(32),
        mpirdmd.rqb(X, 20).spod(32, **runs),
    ):
        np.testing.assert_allclose(result.energy, wanted, rtol=1e-8)
    blank = mpirdmd.spod(np.insert(X, [100, 290], np.nan, axis=1), 32, dt=0.5)
    np.testing.assert_allclose(blank.energy, wanted, rtol=1e-8)


@pytest.mark.parametrize("points", [12, 90])
def test_masked_and_missing_points(points):
    X = turbulence(points, 500)
    X[0], X[1, 7], X[-1] = np.nan, np.inf, 1e30
    with pytest.raises(mpirdmd.InputError, match="row 1, snapshot 7"):
        mpirdmd.spod(X, 32)
    result = mpirdmd.spod(X, 32, mask=np.arange(points) < points - 1, missing="drop", frequencies=0.125, blocks=3)
    _, energy, modes = dense_spod(X[2:-1], 32)
    np.testing.assert_allclose(result.energy[:, : energy.shape[1]], energy, rtol=1e-8)
    assert_same_shapes(result.modes[2:-1], modes[4])
    assert np.isnan(result.modes[[0, 1, -1]]).all()


@pytest.mark.parametrize(
    ("points", "snapshots", "segment", "megabytes"),
    [(3000, 300, 32, 6), (100, 2000, 64, 8), (8, 20_000, 128, 16), slow(50, 50_000, 256, 50)],
)
def test_within_a_budget(tmp_path, points, snapshots, segment, megabytes):
    X = turbulence(points, snapshots, shapes=20)
    np.save(tmp_path / "in.npy", X)
    data = mpirdmd.open_snapshots(tmp_path / "in.npy", time_axis=1)
    free = mpirdmd.spod(X, segment, dt=0.05, frequencies=2.5)
    tracemalloc.start()
    try:
        result = mpirdmd.spod(data, segment, dt=0.05, frequencies=2.5, memory=f"{megabytes}MB")
        result.save(tmp_path / "spod.h5")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.8e6 * megabytes
    densities = welch(weighted_fluctuation(X), 20, "hamming", segment, detrend=False)[1]
    np.testing.assert_allclose(result.energy.sum(axis=1), densities.sum(axis=0), rtol=1e-9)
    np.testing.assert_allclose(result.modes, free.modes, atol=1e-8)


def test_the_modes_of_masked_rows_take_no_copy_of_the_data():
    X, mask = turbulence(6000, 400, shapes=5), np.arange(6000) % 50 > 0
    tracemalloc.start()
    try:
        mpirdmd.spod(X, 32, mask=mask, num_modes=1, frequencies=0.125, memory="20MB")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < X.nbytes / 2


def test_the_energies_alone_take_one_reading_and_a_refusal_none():
    X = turbulence(400, 200)
    counted = CountedArray(X)
    for settings in ({"frequencies": 7}, {"memory": "100kB"}, {"segment": 300}):
        with pytest.raises(mpirdmd.InputError):
            mpirdmd.spod(counted, **settings)
    assert not counted.values_read
    result = mpirdmd.spod(counted, frequencies="none", blocks=4)
    assert counted.values_read == X.size and result.modes.shape == (400, 0)
    assert result.metadata["settings"]["segment"] == 16


def test_threads_give_the_same_energies(monkeypatch):
    X, found = turbulence(2500, 300, np.float32, shapes=10), []
    for threads in (1, 3):
        monkeypatch.setattr(resources, "blas_threads", lambda _, threads=threads: contextlib.nullcontext(threads))
        found.append(mpirdmd.spod(X, 32, frequencies="none"))
    assert [result.metadata["run"]["threads"] for result in found] == [1, 3]
    np.testing.assert_allclose(found[0].energy, found[1].energy, rtol=1e-12)


def test_fortran_order_and_arrays_of_another_library():
    X = turbulence(700, 200, np.float32)
    wanted = dense_spod(X, 32)[1]
    np.testing.assert_allclose(mpirdmd.spod(np.asfortranarray(X), 32).energy, wanted, rtol=1e-8)
    xp = pytest.importorskip("array_api_strict")
    foreign = mpirdmd.spod(xp.asarray(X, device=xp.Device("device1")), 32)
    np.testing.assert_allclose(foreign.energy, wanted, rtol=1e-8)
    np.testing.assert_allclose(foreign.modes, mpirdmd.spod(X, 32).modes, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"segment": 62}, "has only 61 snapshots"),
        ({"segment": 40, "runs": [31, 30]}, "longest stretch within a run"),
        ({"segment": 1}, "whole number from 2"),
        ({"overlap": 50}, "share of the segment"),
        ({"window": "haming"}, "get_window"),
        ({"window": "kaiser"}, "get_window"),
        ({"window": np.ones(9), "segment": 8}, "9 value"),
        ({"window": np.zeros(8)}, "window"),
        ({"frequencies": [1, 30], "dt": 0.05}, "30 is outside the spectrum"),
        ({"frequencies": np.nan}, "one or more frequencies"),
        ({"times": np.arange(61) ** 2}, "needs even times"),
        ({"svd_rank": 4}, "A spectral POD has no setting svd_rank"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(mpirdmd.InputError, match=words):
        mpirdmd.spod(waves(), **settings)


def test_nothing_to_decompose_and_too_much_to_form():
    with pytest.raises(mpirdmd.InputError, match="all the same"):
        mpirdmd.spod(np.full((30, 90), 3.3))
    with pytest.raises(mpirdmd.InputError, match="all the same"):
        mpirdmd.rqb(np.full((30, 90), 3.3), 2).spod()
    with pytest.raises(mpirdmd.InputError, match="Every value is zero"):
        mpirdmd.spod(np.zeros((30, 90)))
    with pytest.raises(mpirdmd.InputError, match="holds up to 1,600"):
        mpirdmd.spod(np.ones((3, 9000)), 2048, frequencies="all")


@pytest.mark.slow
@pytest.mark.parametrize("route", ["in memory", "many rows", "in time order", "complex"])
def test_a_narrow_sketch_keeps_the_tone_and_tells_what_it_lacks(tmp_path, route):
    points = 9000 if route in ("many rows", "in time order") else 260
    X = turbulence(points, 400, complex if route == "complex" else np.float32)
    weights = np.linspace(0.1, 3, points)
    data, settings = X, {"blocks": 3, "dt": 0.05}
    if route == "in time order":
        data, settings = mpirdmd.open_snapshots(*write_time_first(tmp_path, X, "contiguous")), {"memory": "16MB"}
    mpirdmd.rdmd(data, 10, weights=weights, save_sketch=tmp_path / "sketch.h5", **settings)
    with pytest.warns(mpirdmd.Notice, match="The sketch lacks more than 5%"):
        result = mpirdmd.load(tmp_path / "sketch.h5").spod(32, frequencies=2.5, num_modes=1)
    whole = mpirdmd.spod(X, 32, dt=0.05, weights=weights, frequencies=2.5, num_modes=1)
    assert ("route" in result.metadata["run"]) == (route == "in time order")
    lacking = 1 - result.energy.sum(axis=1) / whole.energy.sum(axis=1)
    assert np.ptp(lacking) > 0.1
    np.testing.assert_allclose(result.lacking_share, lacking, rtol=0.2, atol=0.002)
    np.testing.assert_allclose(result.mode_energy, whole.mode_energy, rtol=0.01)
    assert_same_shapes(result.modes, whole.modes, weights, 0.005)


def test_a_sketch_without_a_sample_says_that_it_guesses():
    X, stream = waves(0.05 * np.arange(300), noise=0.3), mpirdmd.Stream(4, dt=0.05)
    for snapshot in X.T:
        stream.add(snapshot)
    with pytest.warns(mpirdmd.Notice, match="white noise"):
        result = stream.qb().spod(32)
    lacking = 1 - result.energy.sum(axis=1) / dense_spod(X, 32, 0.05)[1].sum(axis=1)
    np.testing.assert_allclose(result.lacking_share, lacking, atol=0.05)


@pytest.mark.parametrize("dtype", [np.float32, complex])
@pytest.mark.parametrize("frequencies", [[2.5, 5], "none"])
def test_the_file_and_the_pickle(tmp_path, dtype, frequencies):
    X = turbulence(60, 200, dtype)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"], file["time"] = X.T.reshape(200, 6, 10), 0.05 * np.arange(200)
    settings = dict(segment=32, frequencies=frequencies, confidence=0.9)
    for result in (mpirdmd.spod(tmp_path / "in.h5", **settings), mpirdmd.rqb(tmp_path / "in.h5", 9).spod(**settings)):
        result.save(tmp_path / "spod.h5")
        for copy in (mpirdmd.load(tmp_path / "spod.h5"), pickle.loads(pickle.dumps(result))):
            for name in (*result._small_values(), "modes"):
                np.testing.assert_allclose(getattr(copy, name), getattr(result, name), rtol=1e-6, atol=1e-7)
            assert copy.to_xarray()["u"].shape == (len(result.mode_number), 6, 10)
            assert "90% confidence" in repr(copy) and len(copy.to_dataframe()) == len(result.frequency)
        with pytest.raises(mpirdmd.InputError, match=r"no modes at 7.5.*--frequencies"):
            result.modes_at(7.5)


def test_select():
    result = mpirdmd.spod(turbulence(), 64, frequencies=[0.125, 0.25])
    np.testing.assert_array_equal(result.select(frequency=(0.2, 0.25)).modes, result.modes_at(0.25))
    strongest = result.select(count=1)
    assert strongest.mode_energy == result.mode_energy.max()
    np.testing.assert_array_equal(result.select(result.mode_number == 0).mode_frequency, [0.125, 0.25])
    with pytest.raises(mpirdmd.InputError, match=r"formed at 0\.125, 0\.25"):
        result.select(frequency=(0.3, 0.4))
    with pytest.raises(mpirdmd.InputError, match="no setting max_residual"):
        result.select(max_residual=0.1)
