"""The GPU path: on a real GPU where CuPy finds one, and else on the stand-in in tests/stand_in, which is NumPy."""

import gc
import sys

import h5py
import numpy as np
import pytest
from support import ROOT, TIMES, assert_waves, run_cli, slow, waves, write_time_first

import mpirdmd
from mpirdmd.runtime.budget import InputSize, SketchRequest
from mpirdmd.runtime.device_choice import choose_device, count_gpus
from mpirdmd.runtime.plan import make_plan
from mpirdmd.sketch import kernels
from mpirdmd.sketch.row_block import RowBlock

COUNT, REASON = count_gpus()
STAND_IN = str(ROOT / "tests" / "stand_in")
counted = pytest.mark.skipif(bool(COUNT), reason="only the stand-in counts, and this machine has a GPU")
X = waves(points=12_000, noise=0.01)


@pytest.fixture
def cupy(monkeypatch):
    def forget():
        for name in [name for name in sys.modules if "cupy" in name or name == "mpirdmd.runtime.gpu"]:
            del sys.modules[name]

    if not COUNT:
        forget()
        monkeypatch.syspath_prepend(STAND_IN)
        monkeypatch.setenv("PYTHONPATH", STAND_IN, prepend=":")
    import cupy

    yield cupy
    if not COUNT:
        forget()


def assert_as_on_the_cpu(result, data, function=mpirdmd.rdmd, **settings):
    expected = function(data, 4, device="cpu", **settings)
    assert result.metadata["run"]["device"].startswith("gpu")
    np.testing.assert_allclose(result.eigs, expected.eigs, atol=1e-4)
    np.testing.assert_allclose(result.modes, expected.modes, atol=1e-4)


@pytest.mark.skipif(bool(COUNT), reason="this machine has a GPU")
def test_without_one_gpu_is_an_error_and_auto_says_why():
    assert mpirdmd.rdmd(X, 4).metadata["run"]["device_note"] == REASON
    with pytest.raises(mpirdmd.InputError, match="set it to 'auto' or 'cpu'"):
        mpirdmd.rdmd(X, 4, device="gpu")


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("blocks", [1, 5])
def test_host_arrays(cupy, dtype, order, blocks):
    data = np.array(X, dtype, order=order)
    data[::9] = np.nan
    settings = {"blocks": blocks, "weights": np.linspace(1, 2, len(X))}
    assert_as_on_the_cpu(mpirdmd.rdmd(data, 4, device="gpu", **settings), data, **settings)


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (mpirdmd.rdmd, {}),
        (mpirdmd.rdmd, {"oversampling": 50}),
        (mpirdmd.dmd, {}),
        (mpirdmd.cdmd, {}),
        (mpirdmd.cdmd, {"sketch": "countsketch"}),
        (mpirdmd.cdmd, {"sketch": "leverage"}),
    ],
)
@pytest.mark.parametrize("clean", [False, True])
def test_every_method_leaves_the_snapshots_on_the_device(cupy, monkeypatch, function, settings, clean):
    data, sizes, asnumpy = waves(points=12_000) if clean else X, [], cupy.asnumpy
    monkeypatch.setattr(cupy, "asnumpy", lambda array: sizes.append(array.size) or asnumpy(array))
    result = function(cupy.asarray(data), 4, **settings)
    assert 0 < sum(sizes) < X.size / 3
    assert_as_on_the_cpu(result, data, function, **settings)
    assert function(data, 4, **settings).metadata["run"]["device"].startswith("gpu")


@pytest.mark.parametrize("from_host", [False, True])
def test_a_stream_stays_on_the_device(cupy, monkeypatch, tmp_path, from_host):
    data, sizes, asnumpy = np.float32(waves(points=12_000)), [], cupy.asnumpy
    data[5] = np.nan
    monkeypatch.setattr(cupy, "asnumpy", lambda array: sizes.append(array.size) or asnumpy(array))
    stream = mpirdmd.Stream(4, dt=0.05)
    for step, snapshot in enumerate(data.T):
        stream.add(snapshot if from_host else cupy.asarray(snapshot))
        if step == 40:
            assert sum(sizes) < 2 * len(data)
            stream.save(tmp_path / "state.h5")
            stream.restore(tmp_path / "state.h5")
    result = stream.dmd()
    assert result.metadata["run"]["device"].startswith("gpu")
    assert_waves(result, 1e-5)
    np.testing.assert_allclose(result.reconstruct(), data, atol=1e-4)


@pytest.mark.parametrize("layout", ["contiguous", slow("a chunk a snapshot")])
def test_one_pass_in_time_order(cupy, tmp_path, layout):
    opened = mpirdmd.open_snapshots(*write_time_first(tmp_path, waves(0.05 * np.arange(200), 6000), layout))
    result = mpirdmd.rdmd(opened, 4, memory="10MB", device="gpu", checkpoint=tmp_path / "kept")
    assert result.metadata["run"]["route"]
    assert_waves(result)


@pytest.mark.slow
def test_from_file_to_file_on_two_ranks(cupy, tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"], file["time"] = X.T, TIMES
    run_cli("run", "in.h5", "--svd-rank", 4, "--blocks", 7, "--device", "gpu", "-o", "out.h5", ranks=2, cwd=tmp_path)
    assert_as_on_the_cpu(mpirdmd.load(tmp_path / "out.h5"), X, blocks=7)


def test_sums_over_a_tall_block_keep_the_digits_of_single_precision(cupy):
    device, values = choose_device("gpu", 0, 1)[0], np.full((1_000_000, 3), 0.1, np.float32)
    block = RowBlock.of(device.put(values), values.dtype, device, 1 << 30)
    expected = 3 * len(values) * float(values[0, 0]) ** 2
    np.testing.assert_allclose(device.get(kernels.sweep(block, np.ones((3, 2)))), expected, rtol=3e-5)


def test_blocks_fill_a_gpu():
    size = InputSize(10**8, 1000, 4, False, 1, 10**8)
    assert 400e9 / make_plan(size, SketchRequest(24), 32 * 10**9, 60e9).blocks > 1e9


@counted
@pytest.mark.parametrize(("function", "launches"), [(mpirdmd.rdmd, 24), (mpirdmd.rqb, 36)])  # rqb also mixes a sample
def test_a_block_takes_few_launches_waits_and_bytes(cupy, function, launches):
    data, totals = np.float32(waves(0.05 * np.arange(400), 24_000, noise=0.01)), []
    for blocks in (2, 4):
        cupy.counts.clear()
        function(data[: 6000 * blocks], 4, blocks=blocks)
        totals.append(dict(cupy.counts))
    each = {name: (totals[1][name] - totals[0][name]) / 2 for name in totals[0]}
    assert each["launches"] <= launches and each["waits"] <= 5 and each["bytes"] < 5.5 * data[:6000].nbytes


@counted
def test_a_kernel_that_does_not_compile_leaves_auto_on_the_cpu(cupy, monkeypatch):
    monkeypatch.setenv("MPIRDMD_TEST_NO_COMPILER", "1")
    run = mpirdmd.rdmd(X, 4).metadata["run"]
    assert run["device"] == "cpu" and "cuda_fp16.h" in run["device_note"]
    with pytest.raises(mpirdmd.InputError, match=r"cuda_fp16\.h"):
        mpirdmd.rdmd(X, 4, device="gpu")


@counted
def test_blocks_that_were_tried_again_are_freed_without_the_garbage_collector(cupy):
    data = X.copy()
    data[::9] = np.nan
    gc.collect()
    gc.disable()
    try:
        mpirdmd.rqb(data, 4, blocks=12)
        assert cupy.memory["held"] == 0 and cupy.memory["peak"] < 0.8 * data.nbytes
    finally:
        gc.enable()
