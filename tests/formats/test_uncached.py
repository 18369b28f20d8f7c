import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_waves, waves

import mpirdmd
from mpirdmd.formats.binary import contiguous, uncached

VALUES = np.random.default_rng(0).random(6_000_036).astype("<f4")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("uncached") / "raw"
    path.write_bytes(b"head" + VALUES.tobytes())
    try:
        with uncached.uncached_reader(path) as reader:
            reader(np.empty(4, np.uint8), 0)
    except OSError as error:
        pytest.skip(f"no reads around the page cache here: {error}")
    return str(path)


@pytest.mark.slow
@given(st.data())
def test_any_lines_in_any_layout(path, data):
    length = data.draw(st.sampled_from([7, 1024, 3001, 13_823, 500_003]))
    matrix = VALUES[: len(VALUES) // length * length].reshape(-1, length)
    lines = range(data.draw(st.integers(0, 3)), min(len(matrix), 700), data.draw(st.integers(1, 2)))
    start, cut = data.draw(st.sampled_from([0, 1, length // 3])), data.draw(st.sampled_from([0, 2]))
    wanted = matrix[lines, start : length - cut]
    # Lines that keep their places within a page are read with no copy, and those that are shifted with one.
    step = data.draw(st.sampled_from([wanted.shape[1], length * lines.step]))
    buffer = np.full(len(lines) * step + 2048, -1, data.draw(st.sampled_from(["f4", "f4", "f8"])))
    skip = (1 + lines[0] * length + start - buffer.ctypes.data // 4 + data.draw(st.integers(0, 1))) % 1024
    out = buffer[skip:][: len(lines) * step].reshape(-1, step)[:, : wanted.shape[1]]
    with uncached.uncached_reader(path) as reader:
        contiguous.Contiguous(path, 4, VALUES.dtype, length).fill(reader, lines, start, out)
    np.testing.assert_array_equal(out, wanted)
    assert np.count_nonzero(buffer != -1) == out.size


def test_a_short_file_is_named(path, monkeypatch):
    monkeypatch.setattr(contiguous, "_cached", lambda *_: False)
    with pytest.raises(mpirdmd.FileError, match="truncated"):
        contiguous.Contiguous(path, 4, VALUES.dtype, 500_003).read(range(2, 13), 0, np.empty((11, 499_000), "f4"))


def test_plain_reads_take_over_where_the_system_refuses(path, monkeypatch):
    monkeypatch.setattr(contiguous, "_cached", lambda *_: False)
    monkeypatch.setattr(uncached._per_thread, "bounce", np.empty(1 << 21, np.uint8)[1:], raising=False)  # unaligned
    out = np.empty((12, 500_003), "f4")
    contiguous.Contiguous(path, 4, VALUES.dtype, 500_003).read(range(12), 0, out)
    np.testing.assert_array_equal(out.ravel(), VALUES)


@pytest.mark.slow
@pytest.mark.parametrize("time_axis", [0, 1])
@pytest.mark.parametrize("dtype", ["<f8", ">f8"])
def test_a_run_gives_what_it_does_from_memory(tmp_path, monkeypatch, time_axis, dtype):
    X = waves(points=100_003, noise=0.1)
    np.save(tmp_path / "in.npy", np.ascontiguousarray(X if time_axis else X.T, dtype))
    monkeypatch.setattr(contiguous, "_cached", lambda *_: False)
    result = mpirdmd.rdmd(mpirdmd.open_snapshots(tmp_path / "in.npy", time_axis=time_axis), 6, blocks=2)
    np.testing.assert_allclose(result.modes, mpirdmd.rdmd(X, 6, blocks=2).modes, atol=1e-12)


def test_a_file_is_opened_as_often_for_many_blocks_as_for_few(tmp_path, monkeypatch):
    np.save(tmp_path / "in.npy", waves())
    snapshots, opened, original = mpirdmd.open_snapshots(tmp_path / "in.npy", time_axis=1), [], os.open

    def counting(path, *more, **options):
        number = original(path, *more, **options)
        if str(path).endswith("in.npy"):
            opened.append(number)
        return number

    monkeypatch.setattr(os, "open", counting)
    assert_waves(mpirdmd.rdmd(snapshots, 4, dt=0.05, blocks=10))
    assert len(opened) == 1
    with pytest.raises(OSError):  # it is closed again
        os.fstat(opened[0])
