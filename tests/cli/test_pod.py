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
    assert "no dynamics" in run_cli("reconstruct", "out.h5", "-o", "fields.h5", cwd=folder, status=2).stderr
