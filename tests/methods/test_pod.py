"""POD against a formula, a dense SVD and scikit-learn, on every route by which the data are read."""

import doctest
import inspect
import pickle
from dataclasses import fields

import h5py
import numpy as np
import pytest
from modal import assert_same_shapes, dense_pod, turbulence
from support import TIMES, CountedArray, shared, slow, waves, with_spectrum, write_time_first

import mpirdmd
from mpirdmd.cli.flags.pod import POD_GROUPS, SPOD_GROUPS


def test_two_standing_waves_on_a_mean():
    x, t = 2 * np.pi * np.arange(100)[:, None] / 100, 2 * np.pi * np.arange(40) / 40
    X = 5 + x + 2 * np.sin(x) * np.cos(t) + np.sin(2 * x) * np.sin(t)
    result = mpirdmd.pod(X)
    np.testing.assert_allclose(result.energy, [0.8, 0.2])
    np.testing.assert_allclose(result.singular_values, np.sqrt(50 * 20) * np.array([2, 1]))
    np.testing.assert_allclose(result.variance, 125)
    np.testing.assert_allclose(result.mean, 5 + x[:, 0])
    np.testing.assert_allclose(result.reconstruct(), X, atol=1e-12)
    assert_same_shapes(result.modes, np.hstack([np.sin(x), np.sin(2 * x)]) / np.sqrt(50))
    assert result.modes.dtype == float and not result.notices


@pytest.mark.parametrize("dtype", [np.float32, float, np.complex64, complex])
@pytest.mark.parametrize("shape", [(900, 150), (40, 3000)])
def test_a_dense_pod_under_weights(dtype, shape):
    X = turbulence(*shape, dtype)
    weights = np.random.default_rng(1).uniform(0.1, 5, len(X))
    U, s, shares = dense_pod(X, weights)
    result = mpirdmd.pod(X, 6, weights=weights, oversampling=33)
    np.testing.assert_allclose(result.singular_values, s[:6], rtol=1e-4)
    np.testing.assert_allclose(result.energy, shares[:6], rtol=1e-4)
    np.testing.assert_allclose(result.mean, X.mean(axis=1), atol=1e-5)
    assert_same_shapes(result.modes, U, weights, 1e-4)
    projected = result.modes.conj().T * weights @ (X - result.mean[:, None])
    np.testing.assert_allclose(result.coefficients, projected, atol=1e-4 * s[0])
    assert result.energy.sum() < 0.97 and result.modes.dtype == dtype


@pytest.mark.slow
def test_the_default_is_as_accurate_as_scikit_learn():
    from sklearn.decomposition import PCA

    X = turbulence(4000, 200)
    exact, result = PCA(8, svd_solver="full").fit(X.T), mpirdmd.pod(X, 8)
    np.testing.assert_allclose(result.energy, exact.explained_variance_ratio_, rtol=5e-3)
    best = np.linalg.norm(X - exact.inverse_transform(exact.transform(X.T)).T)
    assert np.linalg.norm(X - result.reconstruct()) < 1.005 * best


@pytest.mark.parametrize(
    ("dtype", "offset", "scale"),
    [(np.float32, 30, 1), (np.float32, 3e3, 1), (np.float32, 1e5, 1), (float, 1e8, 1), (np.float32, 0, 1e-25)],
)
def test_shares_are_of_the_whole_variance_on_any_mean(dtype, offset, scale):
    X = (scale * (offset + turbulence(3000, 120))).astype(dtype)
    U, s, shares = dense_pod(X)
    result = mpirdmd.pod(X, 5)
    np.testing.assert_allclose(result.variance * 120, s @ s, rtol=1e-4)
    np.testing.assert_allclose(result.mean, X.mean(axis=1, dtype=float), rtol=2e-7, atol=1e-6 * scale)
    for found in (result, mpirdmd.rqb(X, 6).pod(5)):
        np.testing.assert_allclose(found.energy, shares[:5], rtol=5e-3)
        assert_same_shapes(found.modes[:, :3], U, tolerance=5e-3)


def test_without_removing_the_mean():
    X = 3 + turbulence(300, 80)
    s, result = np.linalg.svdvals(X), mpirdmd.pod(X, 4, remove_mean=False, power_iters=6)
    np.testing.assert_allclose(result.energy, s[:4] ** 2 / (s @ s), rtol=1e-6)
    assert result.mean is None


def test_ways_to_choose_the_rank():
    X = with_spectrum([10, 1, 0.1], 200, 60) + 7
    assert [len(mpirdmd.pod(X, rank).energy) for rank in (0.95, 0.999, "auto")] == [1, 2, 3]
    assert len(mpirdmd.pod(waves(noise=0.3) + 3).energy) == 4
    with pytest.warns(mpirdmd.Notice, match="numerical rank of the data less their mean is 3"):
        assert len(mpirdmd.pod(X, 20).energy) == 3
    broad = turbulence(600, 300)
    needed = np.searchsorted(dense_pod(broad)[2].cumsum(), 0.99) + 1
    result = mpirdmd.pod(broad, 0.99)
    assert result.energy.sum() >= 0.99 and needed <= len(result.energy) <= needed + 2 and needed > 32


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        (np.full((30, 20), 3.3), {}, "all the same"),
        (np.zeros((30, 20)), {}, "Every value is zero"),
        (np.random.default_rng(0).standard_normal((300, 60)), {}, "stands out from noise"),
        (waves(), {"svd_rank": "cv"}, "share of the variance"),
        (waves(), {"fit": "tls"}, "A POD has no setting fit"),
    ],
)
def test_refusals(data, settings, words):
    with pytest.raises(mpirdmd.InputError, match=words):
        mpirdmd.pod(data, **settings)


def test_times_do_not_matter():
    X, plain = waves(noise=0.1), mpirdmd.pod(waves(noise=0.1), 4)
    uneven = np.sort(np.random.default_rng(0).uniform(0, 3, 61))
    for settings in ({"times": uneven}, {"runs": [31, 30], "dt": 0.05}):
        np.testing.assert_allclose(mpirdmd.pod(X, 4, **settings).coefficients, plain.coefficients, atol=1e-10)
    assert len(mpirdmd.pod(X, times=uneven).energy) == 4


def test_masked_and_missing_points_and_a_blank_snapshot():
    X = turbulence(300, 90)
    X[:20], X[20, 7], X[:, 40] = np.nan, np.nan, np.nan
    result = mpirdmd.pod(X, 3, mask=np.arange(300) < 280, missing="drop", power_iters=8)
    kept = np.delete(X[21:280], 40, axis=1)
    np.testing.assert_allclose(result.energy, dense_pod(kept)[2][:3], rtol=1e-4)
    np.testing.assert_allclose(result.mean[21:280], kept.mean(axis=1), atol=1e-12)
    for tall in (result.mean, result.modes[:, 0]):
        assert np.array_equal(np.flatnonzero(~np.isnan(tall)), np.arange(21, 280))


@pytest.mark.parametrize("layout", [slow("a file a step"), "contiguous"])
def test_in_time_order_within_a_budget(tmp_path, layout):
    X = (300 + turbulence(12_000, 100, shapes=12)).astype(np.float32)
    X[5, 70] = np.nan
    result = mpirdmd.pod(
        mpirdmd.open_snapshots(*write_time_first(tmp_path, X, layout)), 4, memory="8MB", missing="drop"
    )
    assert result.metadata["run"]["route"] == "one pass in time order"
    kept = np.delete(X, 5, axis=0)
    np.testing.assert_allclose(result.energy, dense_pod(kept)[2][:4], rtol=2e-3)
    np.testing.assert_allclose(np.delete(result.mean, 5), kept.mean(axis=1, dtype=float), rtol=2e-7)
    assert np.isnan(result.mean[5])


def test_blocks_are_read_once_and_a_checkpoint_resumes(tmp_path):
    X = turbulence(3000, 60)
    counted = CountedArray(X)
    first = mpirdmd.pod(counted, 4, blocks=5)
    assert counted.values_read == X.size
    for _ in range(2):
        again = mpirdmd.pod(X, 4, blocks=5, checkpoint=tmp_path / "kept")
    for result in (first, again):
        np.testing.assert_allclose(result.mean, X.mean(axis=1), atol=1e-12)
        np.testing.assert_allclose(result.energy, dense_pod(X)[2][:4], rtol=1e-3)


def test_arrays_of_another_library():
    xp = pytest.importorskip("array_api_strict")
    X = 1e8 + turbulence(300, 60)
    result = mpirdmd.pod(xp.asarray(X, device=xp.Device("device1")), 3)
    np.testing.assert_allclose(result.energy, dense_pod(X)[2][:3], rtol=1e-3)
    np.testing.assert_allclose(result.mean, X.mean(axis=1), rtol=1e-14)


def test_a_saved_sketch_serves_any_rank_and_range(tmp_path):
    X = waves() + 3
    mpirdmd.pod(X, 4, times=TIMES, save_sketch=tmp_path / "sketch.h5")
    qb = mpirdmd.load(tmp_path / "sketch.h5")
    np.testing.assert_allclose(qb.pod(2).energy, dense_pod(X)[2][:2])
    late = qb.pod(time_range=(1, None))
    np.testing.assert_allclose(late.energy, dense_pod(X[:, 20:])[2][:4])
    np.testing.assert_allclose(late.mean, X[:, 20:].mean(axis=1))
    np.testing.assert_allclose(qb.dmd().frequency, [1, -1, 2.5, -2.5])

    narrow = mpirdmd.rqb(turbulence(), 4)
    with pytest.raises(mpirdmd.InputError, match="only 14 columns"):
        narrow.pod(20)
    with pytest.warns(mpirdmd.Notice, match="was made for 4"):
        narrow.pod(8)
    with pytest.warns(mpirdmd.Notice, match="holds only 0.9"):
        narrow.pod(0.9999)


@pytest.mark.parametrize("dtype", [np.float32, complex])
@pytest.mark.parametrize("remove_mean", [True, False])
def test_the_file_and_the_pickle_of_several_fields(tmp_path, dtype, remove_mean):
    X = turbulence(120, 61, dtype)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"], file["v"], file["time"] = X[:60].T.reshape(61, 6, 10), X[60:].T.reshape(61, 6, 10), TIMES
    result = mpirdmd.pod(tmp_path / "in.h5", 5, fields=["u", "v"], remove_mean=remove_mean).select([0, 2, 3])
    result.save(tmp_path / "pod.h5")
    for copy in (mpirdmd.load(tmp_path / "pod.h5"), pickle.loads(pickle.dumps(result))):
        for name in ("modes", "coefficients", "singular_values", "energy", "variance", "times"):
            np.testing.assert_allclose(getattr(copy, name), getattr(result, name), rtol=1e-6)
        np.testing.assert_allclose(copy.reconstruct(), result.reconstruct(), atol=1e-5)
        assert isinstance(copy, mpirdmd.POD) and (copy.mean is not None) == remove_mean
    with h5py.File(tmp_path / "pod.h5") as file:
        np.testing.assert_array_equal(file["modes/v"], result.grid_modes("v"))
    labelled = result.to_xarray()
    assert labelled["coefficients"].dims == ("mode", "time") and labelled["u"].shape == (3, 6, 10)
    assert f"{result.energy.sum():.2%}" in repr(result)


@pytest.mark.parametrize(("name", "groups"), [("pod", POD_GROUPS), ("spod", SPOD_GROUPS)])
def test_the_signatures_spell_out_the_flags_and_the_example_runs(name, groups):
    function = getattr(mpirdmd, name)
    declared = {option.name: option.default for group in groups for option in fields(group)}
    spelt = {key: parameter.default for key, parameter in inspect.signature(function).parameters.items()}
    assert {key: spelt[key] for key in spelt if key not in ("data", "fields", "times", "comm")} == declared
    of_sketch = set(inspect.signature(getattr(mpirdmd.QB, name)).parameters)
    assert of_sketch == {"self", "time_range", *(option.name for option in fields(groups[0]))}
    example = doctest.DocTestParser().get_doctest(function.__doc__, {"np": np, "mpirdmd": mpirdmd}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_sea_surface_temperature():
    xarray = pytest.importorskip("xarray")
    path = shared("ersst/sst.mnmean.nc")
    with xarray.open_dataset(path) as dataset:
        X = dataset["sst"].values.reshape(128, -1).T
        weights = np.repeat(np.cos(np.radians(dataset["lat"].values.astype(float))), 180)
    sea = ~np.isnan(X[:, 0])
    result = mpirdmd.pod(path, 8, fields="sst", weights="coslat")
    np.testing.assert_allclose(result.energy, dense_pod(X[sea], weights[sea])[2][:8], rtol=5e-3)
