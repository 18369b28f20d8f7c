"""Any axis as time, any fixed index and any range of rows, in every kind of storage, against NumPy's slicing."""

import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
from formats.samples import columns, read, values, write_hdf5, write_mat73
from hypothesis import given
from hypothesis import strategies as st

from mpirdmd import InputError, open_snapshots, rdmd
from mpirdmd.catalog.opening import local_series
from mpirdmd.formats import variable
from mpirdmd.formats.binary import plain


def store(kind, folder, data, chunks):
    """The source and the arguments that open `data`."""
    path = folder / "data"
    if kind in ("npy", "npy-fortran"):
        np.save(path, np.asfortranarray(data) if "fortran" in kind else data)
        return folder / "data.npy", {}
    if kind == "raw-fortran":
        path.write_bytes(b"header" + data.tobytes("F"))
        return path, {"shape": data.shape, "dtype": data.dtype, "order": "F", "offset": 6}
    if kind in ("hdf5", "hdf5-gzip"):
        return write_hdf5(path, {"u": data}, **({"chunks": chunks, "compression": 1} if "gzip" in kind else {})), {}
    if kind in ("mat5", "mat5-zlib"):
        scipy.io.savemat(path, {"u": data}, appendmat=False, do_compression="zlib" in kind)
        return path, {}
    if kind in ("mat73", "mat73-gzip"):
        return write_mat73(
            path, {"u": data}, **({"chunks": chunks[::-1], "compression": 1} if "gzip" in kind else {})
        ), {}
    return (np.ma.array(data) if kind == "masked" else data), {}


KINDS = "array masked npy npy-fortran raw-fortran hdf5 hdf5-gzip mat5 mat5-zlib mat73 mat73-gzip".split()  # noqa: SIM905


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@given(st.data())
def test_any_block_of_any_layout(kind, tmp_path_factory, draws):
    draw = draws.draw
    shape = draw(st.lists(st.integers(2, 6), min_size=2, max_size=4))
    data = values(*shape, dtype=draw(st.sampled_from(["f8", "f4", ">f4", "i2", "c16", "c8"])))
    time_axis, *others = draw(st.permutations(range(len(shape))))
    index = {axis: draw(st.integers(0, shape[axis] - 1)) for axis in others[: draw(st.integers(0, 1))]}
    stride = draw(st.integers(1, 3))
    chunks = tuple(draw(st.integers(1, size)) for size in shape)
    source, options = store(kind, tmp_path_factory.mktemp("layout"), data, chunks)
    picked = data[tuple(slice(index[a], index[a] + 1) if a in index else slice(None) for a in range(len(shape)))]
    expected = columns(picked, time_axis)[:, ::stride]
    start, first = (draw(st.integers(0, size - 1)) for size in expected.shape)
    stop, last = draw(st.integers(start, expected.shape[0])), draw(st.integers(first + 1, expected.shape[1]))

    with pytest.MonkeyPatch.context() as patch:  # small arrays then take the ways of large ones
        tile = draw(st.sampled_from([32, 200, 1 << 20]))
        patch.setattr(variable, "TILE_BYTES", tile)
        patch.setattr(plain, "TILE_BYTES", tile)
        patch.setattr(plain, "_GAP_BYTES", draw(st.sampled_from([0, 24, 1 << 14])))
        snapshots = open_snapshots(source, "u", time_axis=time_axis, index=index, stride=stride, **options)
        block = read(snapshots._series[0], range(first, last), start, stop, draw(st.sampled_from("CF")))
    assert snapshots.shape == expected.shape
    np.testing.assert_array_equal(block, expected[start:stop, first:last])


@pytest.mark.parametrize("time_axis", [0, 2])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_read_stays_within_its_stated_overhead(kind, time_axis, tmp_path):
    data = np.arange(160**3, dtype="f4").reshape(160, 160, 160) % 1000
    source, options = store(kind, tmp_path, data, (1, 160, 160))
    series = open_snapshots(source, "u", time_axis=time_axis, **options)._series[0]
    out = np.empty((25000, 160), order=series.order)
    tracemalloc.start()
    series.read(range(160), 77, 25077, out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= series.overhead_bytes < 8e6
    np.testing.assert_array_equal(out, columns(data, time_axis)[77:25077])


def test_a_chunk_is_decoded_once_for_rows_that_start_and_end_within_lines(tmp_path, monkeypatch):
    from mpirdmd.formats.hdf5 import store as hdf5_store

    path = write_hdf5(tmp_path / "a.h5", {"u": values(5, 600, 500)}, chunks=(1, 600, 500), compression=1)
    series = open_snapshots(path, time_axis=0)._series[0]
    steps, original = [], hdf5_store._read
    monkeypatch.setattr(hdf5_store, "_read", lambda d, box, out: steps.extend(box[0]) or original(d, box, out))
    read(series, range(5), 250, 200_250)
    assert steps == [0, 1, 2, 3, 4]


def test_grain_and_cuts_follow_the_chunks_and_the_choice(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"u": values(20, 6, 5)}, chunks=(6, 2, 5), compression=1)
    series = open_snapshots(path, time_axis=0, time_range=(3, None), stride=2)._series[0]
    assert series.grain == (3, 10)
    assert series.cuts(9) == [0, 2, 5, 8, 9]  # 3 5 | 7 9 11 | 13 15 17 | 19
    assert open_snapshots(write_hdf5(path, {"u": values(20, 6)}), time_axis=0)._series[0].grain is None


@pytest.mark.parametrize(
    ("stored", "decoded"),
    [("?", "f4"), ("u1", "f4"), (">i2", "f4"), ("f2", "f4"), ("i4", "f8"), (">f8", "f8"), ("g", "f8"), (">c8", "c8")],
)
def test_local_arrays_of_any_type_and_strides(stored, decoded):
    data = values(12, 10, dtype=stored)[::-2, ::2]
    series = local_series(data)[0]
    assert (series.dtype, series.field.name) == (np.dtype(decoded), "data")
    np.testing.assert_array_equal(read(series, range(5)), data.astype(decoded))


def test_local_arrays_of_other_libraries(tmp_path):
    xarray, zarr = pytest.importorskip("xarray"), pytest.importorskip("zarr")
    data = values(7, 5)
    np.save(tmp_path / "a.npy", data)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for array in [
            file.create_dataset("u", data=data),
            np.load(tmp_path / "a.npy", mmap_mode="r"),
            zarr.array(data, chunks=(3, 2)),
            xarray.DataArray(data, dims=("x", "time")),
        ]:
            np.testing.assert_array_equal(read(local_series(array)[0], range(1, 5), 2, 6), data[2:6, 1:])


def test_masked_values_are_missing_and_no_rows_are_fine():
    masked = np.ma.array([[1, 2], [3, 4]], mask=[[0, 1], [0, 0]])
    np.testing.assert_array_equal(read(local_series(masked)[0], range(2)), [[1, np.nan], [3, 4]])
    assert read(local_series(np.empty((0, 3)))[0], range(3)).shape == (0, 3)


@pytest.mark.parametrize("data", [np.ones(3), np.ones((2, 2, 2)), np.array([["a"]]), np.ones((2, 2), object), {}])
def test_local_data_that_is_no_matrix_of_numbers(data):
    with pytest.raises(InputError):
        rdmd(data)
