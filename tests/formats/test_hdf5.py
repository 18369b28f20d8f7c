import subprocess
import sys

import h5py
import numpy as np
import pytest
from formats.samples import TIMES, assert_holds, columns, matrix, values, write_hdf5
from support import run_python

from mpirdmd import FileError, InputError, open_snapshots

U = values(6, 4, 5)


def test_time_axis_and_coordinates_follow_from_lengths(tmp_path):
    path = write_hdf5(
        tmp_path / "a.h5", {"u": U.transpose(1, 0, 2), "t": TIMES, "x": np.arange(5.0), "y": np.arange(4)}
    )
    snapshots = open_snapshots(path)
    assert_holds(snapshots, columns(U), TIMES)
    field = snapshots._series[0].field
    assert (snapshots.fields, snapshots.time_unit, field.dims) == (("u",), "", ("y", "x"))
    np.testing.assert_array_equal(field.geometry().coordinates["x"].values, np.arange(5))


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ({"u": U}, "axis 0 has length 6, axis 1 has length 4.*--time-axis"),
        ({"u": values(6, 6), "time": TIMES}, "axis 0 has length 6, axis 1 has length 6.*--time-axis"),
        ({"u": U, "v": U, "time": TIMES}, r"'u' \(6, 4, 5\), 'v'.*--field\)"),
        ({"u1": U, "u2": U}, r"'u1'.*'u2'.*--field\)"),
        ({"u": U, "time": TIMES, "t": 2 * TIMES}, "'t', 'time'.*--time"),
        ({"u": U, "time": TIMES[:3]}, "No axis.*3 times"),
        ({"u": U, "time": np.zeros(6)}, "same time"),
        ({"u": U, "time": [0, 1, np.nan, 3, 4, 5]}, "number 2.*not finite"),
        ({"u": U, "time": np.float32(2**24 + 0.9 * np.arange(6))}, "too coarsely"),
    ],
)
def test_doubts_name_the_choices(tmp_path, datasets, message):
    with pytest.raises(InputError, match=message):
        open_snapshots(write_hdf5(tmp_path / "a.h5", datasets))


def test_a_temperature_is_no_time(tmp_path):
    for i in range(3):
        write_hdf5(tmp_path / f"s{i}.h5", {"p": U[i, 0], "T": U[i, 1]}, {"dt": 0.1})
    snapshots = open_snapshots(tmp_path / "s*.h5", "p")
    assert_holds(snapshots, columns(U[:3, 0]), [0, 1, 2])
    assert snapshots.time_unit == "snapshot"


@pytest.mark.parametrize("field", ["step_*/u", "u", None])
def test_a_group_a_step_with_its_time_in_an_attribute(tmp_path, field):
    datasets = {f"step_{5 * i}/u": U[i] for i in range(6)}
    attributes = {"time": 99, **{f"step_{5 * i}/time": TIMES[i] for i in range(6)}}
    snapshots = open_snapshots(write_hdf5(tmp_path / "a.h5", datasets, attributes), field)
    assert_holds(snapshots, columns(U), TIMES)
    assert snapshots.fields == ("u",)


def test_a_dataset_a_step_with_one_vector_of_times(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"time": TIMES, **{f"u_{4 * i}": U[i] for i in range(6)}})
    snapshots = open_snapshots(path, "u_*")
    assert_holds(snapshots, columns(U), TIMES)
    assert snapshots.fields == ("u",)


@pytest.mark.parametrize("field", ["Function/u/*", "Function/u", "u", None])
def test_fenicsx(tmp_path, field):
    names = ["-0_5", "0", "1_0000000000000001e-05", "0_25", "0_5", "10"]
    datasets = {f"Function/u/{name}": step[:, :3] for name, step in zip(names, U, strict=True)}
    snapshots = open_snapshots(write_hdf5(tmp_path / "a.h5", {"Mesh/mesh/geometry": U[0], **datasets}), field)
    assert_holds(snapshots, columns(U[..., :3]), [-0.5, 0, 1e-5, 0.25, 0.5, 10])
    assert (snapshots.fields, snapshots._series[0].field.dims) == (("u",), ("point", "component"))
    (tmp_path / "a.xdmf").touch()
    assert not snapshots._notices
    assert_holds(open_snapshots(tmp_path / "a.h5", field), matrix(snapshots), snapshots.times)


def test_numbers_in_names_that_may_be_times_or_counts(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"u_0_5": U[1], "u_0_25": U[0]})
    with pytest.raises(InputError, match="'name'"):
        open_snapshots(path, "u_*")
    assert_holds(open_snapshots(path, "u_*", time="name"), columns(U[:2]), [0.25, 0.5])


def test_fields_are_not_taken_for_steps(tmp_path):
    for i in range(2):
        write_hdf5(tmp_path / f"s{i}.h5", {"variables_1": U[i], "variables_2": U[i]}, {"time": i})
    with pytest.raises(InputError, match="different fields"):
        open_snapshots(tmp_path / "s*.h5", "variables_*")


def dedalus(folder, number, data, times, parts=2):
    """A set as Dedalus 3 writes it: a virtual file over one file a process."""
    layout = h5py.VirtualLayout(data.shape, data.dtype)
    (folder / f"snap_s{number}").mkdir()
    for i, rows in enumerate(np.array_split(np.arange(data.shape[-1]), parts)):
        name, own = f"snap_s{number}/snap_s{number}_p{i}.h5", data[..., rows]
        write_hdf5(folder / name, {"tasks/u": own}, chunks=(1, *own.shape[1:]))
        layout[..., rows[0] : rows[-1] + 1] = h5py.VirtualSource(name, "tasks/u", own.shape)
    with h5py.File(folder / f"snap_s{number}.h5", "w") as file:
        task = file.create_virtual_dataset("tasks/u", layout)
        task.dims[0].label, task.dims[2].label = "t", "x"
        for axis, name, scale in [
            (0, "wall_time", times**2),
            (0, "sim_time", times),
            (0, "timestep", 0 * times),
            (2, "x_hash_1f", np.arange(data.shape[2]) / 2),
        ]:
            file.create_dataset(f"scales/{name}", data=scale).make_scale(name)
            task.dims[axis].attach_scale(file[f"scales/{name}"])
    return folder / f"snap_s{number}.h5"


def test_dedalus_sets(tmp_path):
    for number, steps in [(1, slice(0, 4)), (2, slice(4, 5)), (10, slice(5, 6))]:
        dedalus(tmp_path, number, U[steps], TIMES[steps])
    snapshots = open_snapshots(tmp_path / "snap_s*.h5")
    assert_holds(snapshots, columns(U), TIMES)
    field = snapshots._series[0].field
    assert (field.name, field.dims) == ("u", ("component", "x"))
    np.testing.assert_array_equal(field.geometry().coordinates["x"].values, np.arange(5) / 2)
    assert str(tmp_path / "snap_s2" / "snap_s2_p1.h5") in snapshots._paths


@pytest.mark.parametrize("fault", ["missing", "truncated", "other", "short", "unwritten"])
def test_a_lost_part_of_a_virtual_dataset(tmp_path, fault):
    path, part = dedalus(tmp_path, 1, U, TIMES), tmp_path / "snap_s1" / "snap_s1_p1.h5"
    content = part.read_bytes()
    part.unlink()
    if fault == "truncated":
        part.write_bytes(content[:-100])
    elif fault != "missing":
        with h5py.File(part, "w") as file:
            shape = (3 if fault == "short" else 6, 4, 2)
            file.create_dataset("other" if fault == "other" else "tasks/u", shape, float, chunks=(1, 4, 2))[:3] = 1
    with pytest.raises(FileError, match="snap_s1_p1"):
        open_snapshots(path)


def test_a_virtual_dataset_with_a_hole(tmp_path):
    write_hdf5(tmp_path / "part.h5", {"u": U[0]})
    layout = h5py.VirtualLayout((3, 4, 5), float)
    layout[0] = layout[1] = h5py.VirtualSource("part.h5", "u", (4, 5))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("u", layout)
    with pytest.raises(FileError, match="no part supplies"):
        open_snapshots(tmp_path / "a.h5", time_axis=0)
    assert_holds(open_snapshots(tmp_path / "a.h5", time_axis=0, time_range=(0, 1)), columns(U[[0, 0]]))


def test_values_that_were_never_written(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["time"] = TIMES
        file.create_dataset("chunked", U.shape, float, chunks=(1, 4, 5))[:4] = U[:4]
        file.create_dataset("marked", U.shape, float, chunks=(6, 1, 5), fillvalue=np.nan)[:, 1:] = U[:, 1:]
        file.create_dataset("plain", U.shape, float)
    for field in ("chunked", "plain"):
        with pytest.raises(FileError, match=r"a\.h5.*never written"):
            open_snapshots(tmp_path / "a.h5", field)
    assert_holds(open_snapshots(tmp_path / "a.h5", "chunked", time_range=(None, TIMES[3])), columns(U[:4]))
    assert_holds(open_snapshots(tmp_path / "a.h5", "marked"), columns(np.where(np.arange(4)[:, None], U, np.nan)))


def test_external_links_and_storage(tmp_path):
    write_hdf5(tmp_path / "real.h5", {"padding": np.ones(99), "u": U})
    U.tofile(tmp_path / "u.bin")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["time"], file["linked"] = TIMES, h5py.ExternalLink("real.h5", "u")
        file.create_dataset("stored", U.shape, float, external=[(str(tmp_path / "u.bin"), 0, U.nbytes)])
    for field in ("linked", "stored"):
        assert_holds(open_snapshots(tmp_path / "a.h5", field), columns(U))
    (tmp_path / "real.h5").unlink()
    (tmp_path / "u.bin").write_bytes(U.tobytes()[:-8])
    for field, name in [("linked", "real.h5"), ("stored", "u.bin")]:
        with pytest.raises(FileError, match=name):
            open_snapshots(tmp_path / "a.h5", field)


def test_fill_values_and_packing(tmp_path):
    stored = np.where(U > 70, -99, U).astype("i2")
    attributes = {"u/_FillValue": -99, "u/scale_factor": 0.5, "u/add_offset": 3, "v/missing_value": 1e20}
    datasets = {"u": stored, "v": np.where(U > 70, 1e20, U).astype("f4"), "time": TIMES}
    snapshots = open_snapshots(write_hdf5(tmp_path / "a.h5", datasets, attributes), ["u", "v"])
    assert_holds(snapshots, np.vstack([columns(np.where(U > 70, np.nan, a)) for a in (stored / 2 + 3, datasets["v"])]))


def test_a_dataset_that_the_user_has_open(tmp_path):
    with h5py.File(write_hdf5(tmp_path / "a.h5", {"g/u": U, "time": TIMES}), "r+") as file:
        file["g/u"][0] = 5
        for source in (file["g/u"], tmp_path / "a.h5"):
            snapshots = open_snapshots(source)
            np.testing.assert_array_equal(matrix(snapshots), columns(file["g/u"][...]))
            assert (snapshots.fields, list(snapshots.times)) == (("u",), list(TIMES))
        assert file


SUM = """
import sys, mpirdmd, numpy as np
{}
snapshots = mpirdmd.open_snapshots(sys.argv[1], "u", time_axis=0)
out = np.empty(snapshots.shape)
with snapshots._series[0].reading():
    snapshots._series[0].read(range(out.shape[1]), 0, len(out), out)
print(out.sum(), *{{"scipy", "netCDF4", "vtkmodules", "hdf5plugin"}} & set(sys.modules))
"""


@pytest.mark.slow
def test_plain_files_import_nothing_heavy_and_filters_load_late(tmp_path):
    hdf5plugin = pytest.importorskip("hdf5plugin")
    plain = write_hdf5(tmp_path / "a.h5", {"u": np.ones((50, 40))}, compression="gzip")
    packed = write_hdf5(tmp_path / "b.h5", {"u": np.ones((50, 40))}, **hdf5plugin.Zstd())
    clean = {"HDF5_PLUGIN_PATH": str(tmp_path / "none")}
    assert run_python("-c", SUM.format(""), plain).stdout.split() == ["2000.0"]
    assert run_python("-c", SUM.format(""), packed, env=clean).stdout.split() == ["2000.0", "hdf5plugin"]
    assert (
        "extra 'filters'" in run_python("-c", SUM.format("sys.modules['hdf5plugin'] = None"), packed, env=clean).stderr
    )


@pytest.mark.slow
def test_more_files_and_parts_than_may_be_open(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (80, 80))"
    virtual = dedalus(tmp_path, 1, np.ones((2, 2, 150)), TIMES[:2], parts=150)
    for source in (virtual, tmp_path / "snap_s1" / "*.h5"):
        done = run_python("-c", SUM.format(limit), source)
        assert done.stdout.split() == ["600.0"], done.stderr


def test_a_file_that_another_process_is_writing(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"u": U, "time": TIMES})
    script = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        assert_holds(open_snapshots(path), columns(U))
        writer.communicate(b"\n")
