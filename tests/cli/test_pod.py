"""The commands pod and spod, on snapshots and on a sketch, and what the other commands make of their files."""

import json

import h5py
import numpy as np
import pytest
from modal import dense_pod, dense_spod, turbulence
from support import run_cli

import mpirdmd

X = turbulence(24, 200)


@pytest.fixture
def folder(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"], file["time"] = X.T.reshape(200, 4, 6), 0.05 * np.arange(200)
    mpirdmd.rqb(tmp_path / "in.h5", 24).save(tmp_path / "sketch.h5")
    return tmp_path


@pytest.mark.parametrize("source", ["in.h5", "sketch.h5"])
def test_pod(folder, source):
    flags = ["--svd-rank", 14, "--time-range", 0, 4.95, "--memory", "1GB"]
    printed = json.loads(run_cli("pod", source, *flags, "--json", "-o", "pod.h5", cwd=folder).stdout)
    np.testing.assert_allclose(printed["energy"], dense_pod(X[:, :100])[2][:14])
    np.testing.assert_array_equal(printed["coefficients"], mpirdmd.load(folder / "pod.h5").coefficients)
    assert "of the mean square" in run_cli("pod", source, "--no-remove-mean", "--svd-rank", 0.9, cwd=folder).stdout


@pytest.mark.parametrize("source", ["in.h5", "sketch.h5"])
def test_spod(folder, source):
    flags = ["--segment", 32, "--frequencies", "2.5,5", "--num-modes", 2]
    printed = json.loads(run_cli("spod", source, *flags, "--json", "-o", "spod.h5", cwd=folder).stdout)
    np.testing.assert_allclose(printed["energy"], dense_spod(X, 32, 0.05)[1])
    assert np.all(np.less(printed["energy_lower"], printed["energy_upper"]))
    np.testing.assert_allclose(mpirdmd.load(folder / "spod.h5").mode_frequency, [2.5, 2.5, 5, 5])
    lines = run_cli("spod", source, *flags, cwd=folder).stdout.splitlines()
    assert next(line for line in lines if line.split()[:1] in (["2.50000"], ["5.00000"])).split()[1] == "0.4"


@pytest.mark.parametrize("command", ["pod", "spod"])
def test_what_cannot_apply_is_refused_by_name(folder, command):
    run_cli(command, "in.h5", "-o", "out.h5", cwd=folder)
    for arguments, words in [
        (["sketch.h5", "--weights", "coslat", "--field", "u"], "--field, --weights can only apply"),
        (["sketch.h5", "-o", "sketch.h5"], "sketch.h5"),
        (["in.h5", "-o", "in.h5"], "in.h5"),
        (["out.h5"], "is a result"),
        (["in.h5", "--fit", "tls"], "no flag --fit"),
    ]:
        assert words in run_cli(command, *arguments, cwd=folder, status=2).stderr
    assert "POD" in run_cli("info", "out.h5", cwd=folder).stdout
    refusal = run_cli("reconstruct", "out.h5", "--times", 1, "-o", "fields.h5", cwd=folder, status=2).stderr
    assert ("Leave out --times" if command == "pod" else "add up to no snapshots") in refusal


@pytest.mark.parametrize("output", ["smooth.h5", "smooth.xdmf", "smooth.nc"])
def test_the_reconstruction_of_a_pod_is_the_truncated_svd(folder, output):
    run_cli("pod", "in.h5", "--svd-rank", 20, "--runs", "120,80", "-o", "pod.h5", cwd=folder)
    run_cli("reconstruct", "pod.h5", "--count", 3, "--run", 1, "-o", output, cwd=folder)
    mean = X.mean(axis=1, keepdims=True)
    leading = np.linalg.svd(X - mean, full_matrices=False)[0][:, :3]
    written = mpirdmd.open_snapshots(folder / output)
    np.testing.assert_allclose(written.times, 0.05 * np.arange(120, 200))
    np.testing.assert_allclose(
        mpirdmd.pod(written, 3).reconstruct(), (mean + leading @ leading.T @ (X - mean))[:, 120:], atol=1e-9
    )
