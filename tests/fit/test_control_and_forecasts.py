"""DMD with control and forecasts, against the linear systems that made the data."""

import h5py
import numpy as np
import pytest
import scipy.linalg
from support import TIMES, distance, run_cli, slow, waves

import mpirdmd

A = np.array([[0.9, 0.3, 0], [-0.3, 0.9, 0.1], [0, 0, 0.6]])
B = np.array([[1.0, 0], [0.5, 2e-4], [0, 1e-3]])
SHAPES = np.random.default_rng(0).standard_normal((50, 3))


def inputs(seed, count=80):
    return np.random.default_rng(seed).standard_normal((2, count)) * [[1], [1e3]] + [[0.5], [0]]


def simulate(U, start=(1, -2, 0.5), A=A, B=B):
    states = [np.array(start)]
    for u in U.T[:-1]:
        states.append(A @ states[-1] + B @ u)
    return SHAPES @ np.array(states).T


@pytest.mark.parametrize("method", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
@pytest.mark.parametrize("kind", ["plain", "tls", "mean", "weights", "complex", "runs"])
def test_the_system_is_recovered_and_forecasts_under_new_inputs(method, kind, tmp_path):
    system = A * np.exp(0.2j) if kind == "complex" else A
    U, offset = inputs(1), 7 * (kind == "mean")
    data = simulate(U, A=system) + offset
    settings = {"tls": {"fit": "tls"}, "mean": {"remove_mean": True}, "weights": {"weights": np.arange(1, 51)}}.get(
        kind, {}
    )
    if kind == "runs":
        data, U, settings = (
            np.hstack([data, simulate(inputs(5, 30), (0, 1, 1))]),
            np.hstack([U, inputs(5, 30)]),
            {"runs": [80, 30]},
        )
    method(data, 3, dt=0.1, control=U, **settings).save(tmp_path / "modes.h5")
    result = mpirdmd.load(tmp_path / "modes.h5")
    assert distance(result.eigs, np.linalg.eigvals(system)) < 1e-9 and not result.notices and result.fit_error < 1e-8
    np.testing.assert_allclose(result.control_modes, SHAPES @ B, atol=1e-9)
    np.testing.assert_allclose(result.reconstruct(), data, atol=1e-7)
    np.testing.assert_allclose(
        result.modes @ result.dynamics + (result.mean[:, None] if offset else 0), data, atol=1e-7
    )
    new = inputs(2, 11)
    truth = simulate(new, (3, 1, -1), system) + offset
    np.testing.assert_allclose(result.forecast(truth[:, 0], 0.1 * np.arange(11), control=new[:, :10]), truth, atol=1e-7)


def test_an_unstable_system_under_feedback():
    unstable, random = np.diag([1.5, 0.1, -0.5]), np.random.default_rng(3)
    states, U = [np.ones(3)], np.zeros((1, 300))
    for j in range(299):
        U[0, j] = -states[-1][0] + random.standard_normal()
        states.append(unstable @ states[-1] + U[0, j])
    data = SHAPES @ np.array(states).T
    result = mpirdmd.rdmd(data, 3, control=U[0, :-1])
    assert distance(result.eigs, [1.5, 0.1, -0.5]) < 1e-9 and result.fit_error < 1e-8
    np.testing.assert_allclose(result.reconstruct(), data, atol=1e-7)
    np.testing.assert_allclose(result.forecast(data[:, 5], np.arange(30), control=U[:, 5:40]), data[:, 5:35], atol=1e-5)


def test_inputs_that_determine_nothing_are_named():
    closed = simulate(np.zeros((2, 40)))
    assert "feedback" in " ".join(mpirdmd.rdmd(closed, 3, control=closed[0]).notices)
    U = inputs(1)
    assert "2 of the 3 input" in mpirdmd.rdmd(simulate(U), 3, control=np.vstack([U, U[0]])).notices[0]


def test_a_missing_snapshot_under_a_held_input():
    U = inputs(1)
    U[:, 30] = U[:, 29]
    kept = np.arange(80) != 30
    result = mpirdmd.rdmd(simulate(U)[:, kept], 3, times=np.arange(80.0)[kept], control=U[:, kept])
    np.testing.assert_allclose(result.reconstruct(np.arange(80.0)), simulate(U), atol=1e-7)


@pytest.mark.slow
def test_noisy_control_agrees_with_pydmd_and_has_calibrated_error_bars():
    from pydmd import DMDc

    U = inputs(1, 400) / [[1], [1e3]]
    draws = [
        simulate(U, B=B * [1, 1e3]) + 0.1 * np.random.default_rng(seed).standard_normal((50, 400)) for seed in range(30)
    ]
    result = mpirdmd.dmd(draws[0], 3, control=U, num_trials=50)
    assert distance(result.eigs, DMDc(svd_rank=3, svd_rank_omega=5).fit(draws[0], U[:, :-1]).eigs) < 1e-4
    scatter = np.std([mpirdmd.dmd(draw, 3, control=U).growth_rate for draw in draws], axis=0)
    assert (np.abs(np.log2(result.growth_rate_error / scatter)) < 1).all(), result.growth_rate_error / scatter


def test_a_sketch_keeps_its_inputs_and_takes_others(tmp_path):
    U = inputs(1)
    mpirdmd.rqb(simulate(U), 3, control=U, save_sketch=tmp_path / "sketch.h5")
    qb = mpirdmd.load(tmp_path / "sketch.h5")
    assert distance(qb.dmd(time_range=(20, 60)).eigs, np.linalg.eigvals(A)) < 1e-9
    np.testing.assert_allclose(qb.dmd(control=2 * U).control_modes, SHAPES @ B / 2, atol=1e-9)
    assert qb.dmd(control=None).control_modes is None
    with pytest.raises(mpirdmd.InputError, match="Transpose"):
        qb.dmd(control=U.T)
    with pytest.raises(mpirdmd.InputError, match="known only from"):
        qb.dmd().reconstruct(100)
    with pytest.raises(mpirdmd.InputError, match="needs control"):
        qb.dmd().forecast(simulate(U)[:, 0], 1)


@pytest.mark.parametrize("layout", ["one file", "a file a step", "a file of their own"])
def test_inputs_by_name_follow_the_choice_of_snapshots(tmp_path, layout):
    U, times = inputs(1, 30), 0.1 * np.arange(30)
    data, name = simulate(U), "jets"
    if layout == "a file a step":
        name = "first,second"
        for j in range(30):
            with h5py.File(tmp_path / f"in{j}.h5", "w") as file:
                file["u"], file["first"], file.attrs["second"], file.attrs["time"] = data[:, j], *U[:, j], times[j]
    else:
        with h5py.File(tmp_path / "in.h5", "w") as file:
            file["u"], file["time"], file["jets"] = data.T, times, U.T
    if layout == "a file of their own":
        np.save(name := str(tmp_path / "jets.npy"), U[:, :-1])
    result = mpirdmd.rdmd(
        mpirdmd.open_snapshots(str(tmp_path / "in*.h5"), "u", time_range=(0.5, None)), 3, control=name
    )
    np.testing.assert_allclose(result.control_modes, SHAPES @ B, atol=1e-8)


def test_the_commands(tmp_path):
    U, new = inputs(1), inputs(2, 11)
    truth = simulate(new, (3, 1, -1))
    with h5py.File(tmp_path / "in.h5", "w") as file, h5py.File(tmp_path / "new.h5", "w") as state:
        file["u"], file["time"], file["jets"] = simulate(U).T.reshape(80, 5, 10), 0.1 * np.arange(80), U
        state["u"], state["time"], state["jets"] = truth[:, [3, 0]].T.reshape(2, 5, 10), [19.9, 20], new[:, :10]
    run_cli("run", "in.h5", "--field", "u", "--svd-rank", 3, "--save-sketch", "sketch.h5", cwd=tmp_path)
    run_cli("refit", "sketch.h5", "--control", "jets", "-o", "modes.h5", cwd=tmp_path)
    run_cli("forecast", "modes.h5", "new.h5", "--times", "0:1:0.1", "--control", "jets", "-o", "out.h5", cwd=tmp_path)
    with h5py.File(tmp_path / "out.h5") as file:
        np.testing.assert_allclose(file["snapshots/u"][()].reshape(11, 50).T, truth, atol=1e-7)
        np.testing.assert_allclose(file["times"], 20 + 0.1 * np.arange(11))


@pytest.mark.parametrize("settings", [{}, {"remove_mean": True}, {"runs": [30, 31]}, {"fit": "optimized"}], ids=str)
def test_the_modes_times_the_dynamics_are_the_reconstruction(settings):
    result = mpirdmd.rdmd(waves(noise=0.01), 4, dt=0.05, **settings)
    mean = 0 if result.mean is None else result.mean[:, None]
    assert result.dynamics.shape == (4, 61)
    np.testing.assert_allclose(result.modes @ result.dynamics + mean, result.reconstruct(), atol=1e-12)


def test_a_forecast_from_a_state_that_was_never_seen():
    result, later = mpirdmd.rdmd(3 + waves(), 4, dt=0.05, remove_mean=True), np.array([0, 0.33, 7])
    state = 3 - 2 * waves([11.11])[:, 0]
    np.testing.assert_allclose(result.forecast(state, later), 3 - 2 * waves(11.11 + later), atol=1e-8)
    state[::3] = np.nan
    np.testing.assert_allclose(result.forecast(state.reshape(10, 20), 0.5), 3 - 2 * waves([11.61])[:, 0], atol=1e-8)
    with pytest.raises(mpirdmd.InputError, match="200 rows"):
        result.forecast(state[:100], 1)


@pytest.mark.parametrize("method", [mpirdmd.rdmd, mpirdmd.dmd])
def test_a_state_is_fitted_under_the_weights_also_after_loading(method, tmp_path):
    random = np.random.default_rng(0)
    weights, state = random.uniform(0.01, 9, 200), random.standard_normal(200)
    fresh = method(waves(), 4, dt=0.05, weights=weights, mask=np.arange(200) > 9)
    fresh.save(tmp_path / "modes.h5")
    root, modes = np.sqrt(weights[10:]), fresh.modes
    expected = modes * fresh.eigs**3 @ np.linalg.lstsq(root[:, None] * modes[10:], root * state[10:])[0]
    for result in (fresh, mpirdmd.load(tmp_path / "modes.h5")):
        np.testing.assert_allclose(result.forecast(state, 0.15), expected.real, atol=1e-10)


def test_a_standing_wave_needs_two_snapshots():
    data = np.outer(np.sin(np.linspace(0, 3, 30)), np.cos(2 * np.pi * TIMES))
    result = mpirdmd.rdmd(data[:, :40], 2, dt=0.05, delays=1)
    with pytest.raises(mpirdmd.InputError, match="successive"):
        result.forecast(data[:, 43], 0.5)
    np.testing.assert_allclose(result.forecast(data[:, 42:44], 0.5), data[:, 53], atol=1e-9)


def test_a_weighted_stream_takes_its_inputs_with_the_fit():
    U, weights = inputs(1), np.linspace(0.1, 5, 50)
    stream, state = mpirdmd.Stream(3, weights=weights), np.cos(np.arange(50))
    for snapshot in simulate(U).T:
        stream.add(snapshot)
    root = np.sqrt(weights)
    expected = SHAPES @ (A @ np.linalg.lstsq(root[:, None] * SHAPES, root * state)[0] + B @ U[:, 0])
    np.testing.assert_allclose(stream.dmd(control=U).forecast(state, 1, control=U[:, :1]), expected, atol=1e-8)


@pytest.mark.parametrize(("modulus", "pushes"), [(1.0, 0), slow(0.99, 0), slow(0.95, 0.3)])
def test_the_error_bars_of_a_lightly_damped_mode_under_control(modulus, pushes):
    system, U = scipy.linalg.block_diag(modulus * scipy.linalg.expm([[0, 0.3], [-0.3, 0]]), 0.6), inputs(1, 200)

    def draw(seed):
        random = np.random.default_rng(seed)
        unknown = pushes * random.standard_normal((3, 200))
        return simulate(np.vstack([U, unknown]), A=system, B=np.c_[B, np.eye(3)]) + 0.1 * random.standard_normal(
            (50, 200)
        )

    scatter = np.std([mpirdmd.dmd(draw(seed), 3, control=U).growth_rate.max() for seed in range(40)])
    for seed in (100, 101):
        result = mpirdmd.dmd(draw(seed), 3, control=U, num_trials=40)
        assert 0.5 < result.growth_rate_error[np.argmax(result.growth_rate)] / scatter < 2


@pytest.mark.parametrize("columns", [80, 79])
def test_inputs_line_up_with_a_sketch_that_left_out_a_blank_snapshot(columns):
    U = inputs(1)
    data = np.where(np.arange(80) == 40, np.nan, simulate(U))
    assert distance(mpirdmd.rqb(data, 3).dmd(control=U[:, :columns]).eigs, np.linalg.eigvals(A)) < 1e-9


def test_the_commands_follow_the_range_and_the_stride_over_several_files(tmp_path):
    U = np.repeat(inputs(1, 40), 2, axis=1)
    data, times = simulate(U), 0.1 * np.arange(80)
    for number, part in enumerate((slice(40), slice(40, None))):
        with h5py.File(tmp_path / f"in{number}.h5", "w") as file:
            file["u"], file["time"], file["jets"] = data.T[part], times[part], U.T[part]
    choice = ["in*.h5", "--field", "u", "--stride", 2]
    run_cli("run", *choice, "--time-range", 1, 7, "--svd-rank", 3, "--save-sketch", "sketch.h5", cwd=tmp_path)
    run_cli("refit", "sketch.h5", "--control", "jets", "-o", "modes.h5", cwd=tmp_path)
    flags = ["--time-range", 0, 3, "--control", "jets", "--times", "0:2:0.2", "-o", "out.h5"]
    run_cli("forecast", "modes.h5", *choice, *flags, cwd=tmp_path)
    with h5py.File(tmp_path / "out.h5") as file:
        np.testing.assert_allclose(file["snapshots/u"][()].T, data[:, 30:51:2], atol=1e-7)
    assert mpirdmd.rqb(data, 3, control=U).dmd(control="none", sparse_modes=2).control_modes is None


def test_the_output_never_replaces_a_file_of_control_inputs(tmp_path):
    U = inputs(1)
    with h5py.File(tmp_path / "in.h5", "w") as file, h5py.File(tmp_path / "jets.h5", "w") as jets:
        file["u"], file["time"], jets["jets"] = simulate(U).T, np.arange(80.0), U
    before, control = (tmp_path / "jets.h5").read_bytes(), ["--control", "jets.h5:jets"]
    run_cli("run", "in.h5", *control, "--svd-rank", 3, "--save-sketch", "sketch.h5", "-o", "modes.h5", cwd=tmp_path)
    for command in ("run in.h5", "refit sketch.h5", "forecast modes.h5 in.h5 --times 0"):
        run_cli(*command.split(), *control, "-o", "jets.h5", cwd=tmp_path, status=2)
        assert (tmp_path / "jets.h5").read_bytes() == before
