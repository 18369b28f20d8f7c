import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from formats.samples import TIMES, assert_holds, columns, read, values, write_mat73

from mpirdmd import FileError, open_snapshots

U = values(4, 5, 6, dtype=complex)


@pytest.mark.parametrize("compressed", [False, True])
def test_version_5_among_other_things(tmp_path, compressed):
    others = {"title": "text", "cells": np.array([1, "a"], object), "A": scipy.sparse.eye(6).tocsc(), "none": []}
    scipy.io.savemat(
        tmp_path / "a.mat", {**others, "run": {"note": "a", "t": TIMES, "u": U}}, do_compression=compressed
    )
    snapshots = open_snapshots(tmp_path / "a.mat")
    assert_holds(snapshots, columns(U, 2), TIMES)
    assert (snapshots.fields, snapshots._series[0].field.shape) == (("u",), (4, 5))


def test_big_endian_doubles_that_are_stored_as_bytes(tmp_path):
    body = struct.pack(">4I 2I2i 2H4s 2I8B", 6, 8, 6, 0, 5, 8, 2, 4, 1, 1, b"u", 2, 8, *range(8))
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\1\0MI" + struct.pack(">2I", 14, len(body)) + body)
    snapshots = open_snapshots(tmp_path / "a.mat", time_axis=1)
    assert_holds(snapshots, scipy.io.loadmat(tmp_path / "a.mat")["u"])
    assert snapshots.dtype == float


def test_a_compressed_array_in_any_order_and_with_its_checksum(tmp_path):
    data, path = values(3000, 40), tmp_path / "a.mat"
    scipy.io.savemat(path, {"u": data}, do_compression=True)
    series = open_snapshots(path, time_axis=1)._series[0]
    with series.reading():
        for step in np.random.default_rng(0).permutation(40):
            np.testing.assert_array_equal(read(series, range(step, step + 1))[:, 0], data[:, step])
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(FileError, match=r"a\.mat"):
        open_snapshots(path, time_axis=1)


def test_version_7_3_has_the_axes_of_matlab(tmp_path):
    snapshots = open_snapshots(write_mat73(tmp_path / "a.mat", {"u": U, "t": TIMES, "x": np.arange(4.0)}))
    assert_holds(snapshots, columns(U, 2), TIMES)
    field = snapshots._series[0].field
    assert (field.shape, field.dims[0]) == ((4, 5), "x")
