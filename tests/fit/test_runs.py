"""Several runs of one system: one set of modes, and amplitudes for each run."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from support import TIMES, assert_waves, run_cli

import mpirdmd

X_GRID = 2 * np.pi * np.arange(200)[:, None] / 200
AMPLITUDES = np.array([[1, 0.5], [-1, 0.3j], [0.8 - 0.4j, 0]])


def run(number, times=TIMES, points=200):
    """The two waves of `support.waves`, with this run's complex amplitudes."""
    x, t, (first, second) = X_GRID[:points] * 200 / points, np.asarray(times), AMPLITUDES[number]
    return (first * np.exp(1j * (2 * np.pi * t - x)) + second * np.exp(-0.1 * t + 1j * (5 * np.pi * t - 3 * x))).real


RUNS = [run(0), run(1, TIMES[:40]), run(2, TIMES[:3])]
LENGTHS = [61, 40, 3]


def streamed(X, svd_rank, **settings):
    stream = mpirdmd.Stream(svd_rank, **settings)
    for snapshot in X.T:
        stream.add(snapshot)
    return stream.dmd()


def refitted(X, svd_rank, dt, **settings):
    return mpirdmd.rqb(X, svd_rank + 1, dt=dt).dmd(svd_rank, **settings)


def assert_runs(result, count, start=0.0, mean=0.0, tolerance=1e-8):
    assert_waves(result, tolerance)
    for number in range(count):
        expected = run(number, [0.013, 4]) + mean
        np.testing.assert_allclose(result.reconstruct(start + np.array([0.013, 4]), number), expected, atol=tolerance)


@pytest.mark.parametrize("settings", [{}, {"remove_mean": True}, {"delays": 1}])
@pytest.mark.parametrize("fit", ["standard", "tls", "optimized"])
@pytest.mark.parametrize("method", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd, streamed, refitted])
def test_every_method_and_fit_is_exact(method, fit, settings):
    mean = 3.0 * ("remove_mean" in settings)
    X = np.hstack(RUNS) + mean
    result = method(X, 4, dt=0.05, runs=LENGTHS, fit=fit, **settings)
    assert_runs(result, 3, mean=mean)
    np.testing.assert_allclose(result.reconstruct(), X, atol=1e-8)
    np.testing.assert_allclose(result.reconstruct(run=1), RUNS[1] + mean, atol=1e-8)
    np.testing.assert_allclose(np.abs(result.amplitudes[:, ::2]), np.abs(AMPLITUDES) * np.sqrt(50), atol=1e-7)
    assert result.fit_error < 1e-8 and result.runs == (61, 40, 3) and not result.notices


@pytest.mark.parametrize("fit", ["standard", "optimized"])
def test_runs_that_are_each_too_short_to_fit(fit):
    rng = np.random.default_rng(0)
    shapes, eigs = rng.standard_normal((50, 5)) + 0j, np.exp(-0.02 * np.arange(5) + 0.4j * np.arange(1, 6))
    X = np.hstack([shapes * rng.standard_normal(5) @ eigs[:, None] ** np.arange(3) for _ in range(12)])
    result = mpirdmd.rdmd(X, 5, runs=[3] * 12, fit=fit)
    np.testing.assert_allclose(np.sort_complex(result.eigs), np.sort_complex(eigs), atol=1e-9)
    np.testing.assert_allclose(result.reconstruct(), X, atol=1e-8)


def test_the_optimized_fit_mends_noisy_runs():
    X = np.hstack(RUNS) + 0.4 * np.random.default_rng(0).standard_normal((200, 104))
    plain, best = (mpirdmd.dmd(X, 4, dt=0.05, runs=LENGTHS, fit=fit) for fit in ("standard", "optimized"))
    assert plain.growth_rate[2] < -0.3 and "damps" in plain.notices[0]
    assert_waves(best, 0.03)
    dense = np.linalg.norm(X - best.reconstruct()) / np.linalg.norm(X - X.mean(axis=1, keepdims=True))
    assert best.fit_error == pytest.approx(dense, rel=0.01)


def test_a_stream_is_fitted_before_its_last_run_ends():
    result = streamed(np.hstack(RUNS)[:, :80], 4, dt=0.05, runs=LENGTHS)
    assert_runs(result, 2)
    assert result.runs == (61, 19)


def test_runs_at_uneven_times_of_their_own():
    times = [np.r_[0, np.sort(np.random.default_rng(number).uniform(0, 3, 50))] for number in range(2)]
    X = np.hstack([run(number, own) for number, own in enumerate(times)])
    assert_runs(mpirdmd.rdmd(X, 4, times=7 + np.hstack(times), runs=[51, 51], fit="optimized"), 2, 7, tolerance=1e-6)


def test_each_run_keeps_its_own_times():
    result = mpirdmd.rdmd(np.hstack(RUNS[:2]), 4, times=np.r_[TIMES, 10 + TIMES[:40]], runs=[61, 40])
    np.testing.assert_allclose(result.reconstruct(10.5, run=1), run(1, [0.5])[:, 0], atol=1e-9)
    assert_runs(mpirdmd.rdmd(np.hstack([run(0), run(1)]), 4, times=2 + TIMES, runs=[61, 61]), 2, start=2)


def test_results_and_sketches_come_back_from_their_files(tmp_path):
    result = mpirdmd.rdmd(np.hstack(RUNS), 4, dt=0.05, runs=LENGTHS, save_sketch=tmp_path / "sketch.h5")
    result.save(tmp_path / "modes.h5")
    loaded, sketch = mpirdmd.load(tmp_path / "modes.h5"), mpirdmd.load(tmp_path / "sketch.h5")
    np.testing.assert_array_equal(loaded.amplitudes, result.amplitudes)
    assert_runs(loaded, 3)
    assert_runs(sketch.dmd(fit="tls", time_range=(0, 1.5)), 3)
    assert sketch.dmd(runs=[30, 31, 40, 3]).relative_error(sketch.dmd(runs=[30, 31, 40, 3], fit="tls")) < 1e-9
    mpirdmd.export(loaded.select(count=2), tmp_path / "table.csv")
    np.testing.assert_allclose(mpirdmd.plot_spectrum(loaded).lines[0].get_ydata(), result.energy[::2])


def test_a_file_of_format_2_opens():
    result = mpirdmd.load(Path(__file__).parents[1] / "results/formats/2-modes.h5")
    assert_waves(result)
    np.testing.assert_allclose(result.reconstruct([0.52], run=1), run(1, [0.52], 20), atol=1e-9)
    assert result.fit_error < 1e-9


def write(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)
    return path


def test_a_file_for_each_run(tmp_path):
    paths = [
        write(tmp_path / f"run{number}.h5", u=X.T, v=2 * X.T, time=1 + TIMES[: X.shape[1]])
        for number, X in zip((1, 2, 10), RUNS, strict=True)
    ]
    merged = mpirdmd.open_snapshots(tmp_path / "run*.h5", "u")
    assert merged.shape == (200, 61) and "--runs" in merged._notices[0]
    for runs in ("files", LENGTHS):
        result = mpirdmd.rdmd(merged, 4, runs=runs)
        assert_runs(result, 3, start=1)
        assert not result.notices
    both = mpirdmd.open_snapshots(paths[:2], ["u", "v"], runs="files", stride=2, time_range=(1, 2.5))
    result = mpirdmd.dmd(both, 4)
    assert result.runs == (16, 16)
    np.testing.assert_allclose(result.reconstruct([1.3], run=1)[200:], 2 * run(1, [0.3]), atol=1e-9)


def test_files_with_the_same_times_are_refused_unless_they_are_runs(tmp_path):
    paths = [write(tmp_path / f"{name}.h5", u=run(number).T, time=TIMES) for number, name in enumerate("ab")]
    with pytest.raises(mpirdmd.InputError, match="--runs"):
        mpirdmd.rdmd(paths, 4)
    assert_runs(mpirdmd.rdmd(paths, 4, runs="files"), 2)


def test_runs_in_one_dataset_whose_times_start_again(tmp_path):
    path = write(tmp_path / "all.h5", u=np.hstack(RUNS).T, time=np.r_[TIMES, TIMES[:40], TIMES[:3]])
    assert_runs(mpirdmd.rdmd(path, 4, runs=LENGTHS), 3)
    assert_runs(mpirdmd.rqb(mpirdmd.open_snapshots(path, runs=LENGTHS, stride=2), 4, runs=LENGTHS).dmd(), 3)


@pytest.mark.parametrize("labelled", [True, False])
def test_an_ensemble_is_space_with_a_notice_or_runs_on_request(tmp_path, labelled):
    members = np.stack([run(number).T.reshape(61, 10, 20) for number in range(3)])
    if labelled:
        source, runs = xarray.DataArray(members, dims=["member", "time", "y", "x"], coords={"time": TIMES}), "member"
    else:
        source, runs = write(tmp_path / "ensemble.h5", u=members, time=TIMES), "axis=0"
    stacked = mpirdmd.rdmd(mpirdmd.open_snapshots(source), 4)
    assert len(stacked.modes) == 600 and f"runs (--runs) to '{runs}'" in stacked.notices[0]
    result = mpirdmd.rdmd(mpirdmd.open_snapshots(source), 4, runs=runs)
    assert_runs(result, 3)
    assert result.grid_modes().shape == (4, 10, 20) and not result.notices


@pytest.mark.slow
def test_the_command_line(tmp_path):
    for number, X in enumerate(RUNS[:2]):
        np.save(tmp_path / f"run{number}.npy", X)
    command = ["run", "run*.npy", "--time-axis", 1, "--dt", 0.05, "--runs", "files", "-o", "modes.h5"]
    done = run_cli(*command, cwd=tmp_path, ranks=2)
    assert "Fit error: " in done.stdout and "over the 2 runs" in done.stdout and not done.stderr
    run_cli("reconstruct", "modes.h5", "--run", 1, "-o", "second.h5", cwd=tmp_path)
    with h5py.File(tmp_path / "second.h5") as file:
        np.testing.assert_allclose(file["snapshots/data"][()].T, RUNS[1], atol=1e-9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"runs": [61, 40]}, "add up to 101, but there are 104"),
        ({"runs": [104, 0]}, "numbers of snapshots"),
        ({"runs": 3}, "numbers of snapshots"),
        ({"runs": [61.5, 42.5]}, "numbers of snapshots"),
        ({"runs": "files"}, "Give the runs' lengths"),
        ({"runs": [1] * 104}, "single snapshot"),
        ({"times": np.r_[TIMES, TIMES[:43]]}, "--runs"),
        ({"runs": [50, 54], "times": np.r_[TIMES, TIMES[:43]]}, "increasing"),
    ],
)
def test_runs_that_do_not_fit_the_data_are_refused(settings, message):
    with pytest.raises(mpirdmd.InputError, match=message):
        mpirdmd.rdmd(np.hstack(RUNS), 4, **settings)


def test_a_run_that_the_result_lacks_is_refused():
    with pytest.raises(mpirdmd.InputError, match="from 0 to 2"):
        mpirdmd.rdmd(np.hstack(RUNS), 4, runs=LENGTHS).reconstruct(run=3)
