"""The kernels on a device of array-api-strict, which forbids what a GPU would: any implicit copy to the host."""

import array_api_strict as xp
import numpy as np
import pytest
from support import waves

import mpirdmd
from mpirdmd.runtime.device import Foreign

DEVICE = xp.Device("device1")


def test_the_device_does_forbid_implicit_copies():
    with pytest.raises((RuntimeError, BufferError, ValueError, TypeError)):
        np.asarray(xp.ones(3, device=DEVICE))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("settings", [{}, {"power_iters": 0, "blocks": 3}, {"weights": np.arange(4000) % 3}])
def test_a_foreign_array_gives_numpys_answer(dtype, settings):
    X = waves(points=4000, noise=0.01).astype(dtype)
    X[7] = np.nan
    on_device, on_host = (mpirdmd.rdmd(data, 4, **settings) for data in (xp.asarray(X, device=DEVICE), X))
    assert "array_api_strict" in on_device.metadata["run"]["device"]
    order = [np.argmin(np.abs(on_device.eigs - eig)) for eig in on_host.eigs]
    np.testing.assert_allclose(on_device.modes[:, order], on_host.modes, atol=100 * np.finfo(dtype).eps)


@pytest.fixture
def moved(monkeypatch):
    """The sizes of the arrays that go to the host, and of the blocks that go to the device."""
    sizes = {"get": [], "upload": []}
    for name, log in sizes.items():

        def logged(self, array, plain=getattr(Foreign, name), log=log):  # noqa: B008
            log.append(array.size)
            return plain(self, array)

        monkeypatch.setattr(Foreign, name, logged)
    return sizes


def test_the_snapshots_never_come_to_the_host(moved):
    X = waves(0.05 * np.arange(400), 20_000, noise=0.01)
    mpirdmd.rqb(xp.asarray(X, device=DEVICE), 4)
    assert sum(moved["get"]) < X.size / 10


def test_host_data_go_to_the_device_once(moved, monkeypatch):
    monkeypatch.setattr("mpirdmd.methods.job.choose_device", lambda *_: (Foreign(xp, DEVICE), ""))
    X = waves(points=4000, noise=0.01)
    result = mpirdmd.rdmd(X, 4, blocks=5, power_iters=2)
    assert moved["upload"] == [X.size // 5] * 5
    monkeypatch.undo()
    np.testing.assert_allclose(result.modes, mpirdmd.rdmd(X, 4, blocks=5, power_iters=2).modes, atol=1e-13)


@pytest.mark.parametrize("function", [mpirdmd.dmd, mpirdmd.cdmd])
def test_the_other_methods_take_foreign_arrays(function):
    X = waves(noise=0.01)
    np.testing.assert_allclose(function(xp.asarray(X, device=DEVICE), 4).modes, function(X, 4).modes, atol=1e-12)
