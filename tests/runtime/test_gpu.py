"""These run where CuPy finds a GPU. tests/sketch/test_foreign_device.py runs the same kernels everywhere."""

import h5py
import numpy as np
import pytest
from support import TIMES, run_cli, waves

import mpirdmd
from mpirdmd.runtime.device import count_gpus

COUNT, REASON = count_gpus()
needs_gpu = pytest.mark.skipif(not COUNT, reason=REASON)
X = waves(points=50_000, noise=0.01)


def assert_as_on_the_cpu(result, data, **settings):
    expected = mpirdmd.rdmd(data, 4, device="cpu", **settings)
    assert result.metadata["run"]["device"].startswith("gpu")
    np.testing.assert_allclose(result.eigs, expected.eigs, atol=1e-4)
    np.testing.assert_allclose(result.modes, expected.modes, atol=1e-4)


@pytest.mark.skipif(bool(COUNT), reason="this machine has a GPU")
def test_without_one_gpu_is_an_error_and_auto_says_why():
    assert REASON in run_cli("demo").stdout
    with pytest.raises(mpirdmd.InputError, match="set it to 'auto' or 'cpu'"):
        mpirdmd.rdmd(X, 4, device="gpu")


@needs_gpu
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("blocks", [1, 5])
def test_host_arrays(dtype, order, blocks):
    data = np.array(X, dtype, order=order)
    data[::9] = np.nan
    settings = {"blocks": blocks, "weights": np.linspace(1, 2, len(X))}
    assert_as_on_the_cpu(mpirdmd.rdmd(data, 4, device="gpu", **settings), data, **settings)


@needs_gpu
def test_cupy_arrays_stay_on_the_device(monkeypatch):
    import cupy

    sizes, asnumpy = [], cupy.asnumpy
    monkeypatch.setattr(cupy, "asnumpy", lambda array: sizes.append(array.size) or asnumpy(array))
    result = mpirdmd.rdmd(cupy.asarray(X), 4)
    assert 0 < sum(sizes) < X.size / 4
    assert_as_on_the_cpu(result, X)


@needs_gpu
def test_from_file_to_file_on_two_ranks(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"], file["time"] = X.T, TIMES
    run_cli("run", "in.h5", "--svd-rank", 4, "--blocks", 7, "--device", "gpu", "-o", "out.h5", ranks=2, cwd=tmp_path)
    assert_as_on_the_cpu(mpirdmd.load(tmp_path / "out.h5"), X, blocks=7)
