"""Series of files, their times, the arguments, and the public data sets."""

import json

import numpy as np
import pytest
from formats.samples import TIMES, assert_holds, columns, matrix, values, write_hdf5
from support import dense_dmd, run_python, shared

from mpirdmd import FileError, InputError, open_snapshots

U, V = values(6, 4, 5), values(6, 7, seed=1, dtype="f4")


def test_files_go_by_their_times_and_a_mesh_is_skipped(tmp_path):
    for name, step, time in zip("fbdace", U, TIMES, strict=True):
        write_hdf5(tmp_path / f"{name}.h5", {"u": step}, {"time": time, "dt": 0.001})
    write_hdf5(tmp_path / "mesh.h5", {"area": U[0]})
    snapshots = open_snapshots(tmp_path / "*.h5", "u")
    assert_holds(snapshots, columns(U), TIMES)
    assert len(snapshots._notices) == 1 and "mesh.h5" in snapshots._notices[0]
    assert len(snapshots._paths) == 7
    np.testing.assert_array_equal(snapshots._point_values("area", 0)(0, 20), U[0].ravel())


@pytest.mark.parametrize("labels", [[8, 9, 10, 11, 12, 13], [0.25, 0.5, 0.75, 1, 1.25, 1.5]])
def test_files_without_times_go_by_their_numbers(tmp_path, labels):
    for label, step in zip(labels, V, strict=True):
        np.save(tmp_path / f"s{label}.npy", step)
    snapshots = open_snapshots(sorted(tmp_path.iterdir()), stride=2)
    assert_holds(snapshots, columns(V[::2]), [0, 2, 4])
    assert (snapshots.time_unit, snapshots._notices) == ("snapshot", [])
    assert_holds(open_snapshots(tmp_path / "s*", time="name"), columns(V), labels)
    (tmp_path / f"s{labels[2]}.npy").unlink()
    assert f"from {labels[1]} to {labels[3]}" in open_snapshots(tmp_path / "s*")._notices[0]


def test_a_restart_keeps_the_later_snapshots(tmp_path):
    write_hdf5(
        tmp_path / "run9.h5",
        {
            "u": np.concatenate(
                [
                    U[:3],
                    -U[3:5],
                ]
            ).transpose(1, 2, 0)[:, :3],
            "time": TIMES[:5],
        },
    )
    write_hdf5(tmp_path / "run10.h5", {"u": U[3:].transpose(1, 2, 0)[:, :3], "time": TIMES[3:] - 1e-15})
    snapshots = open_snapshots(tmp_path / "run*.h5", time_axis=-1)
    assert_holds(snapshots, columns(U[..., :3]), TIMES)
    assert "2 snapshot(s)" in snapshots._notices[0]


@pytest.mark.parametrize("order", [[5, 4, 3, 2, 1, 0], [3, 0, 5, 1, 2, 4]])
def test_times_out_of_order(order):
    assert_holds(open_snapshots(U[order], time=TIMES[order]), columns(U), TIMES)


def test_a_range_includes_its_ends_as_they_were_typed(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"u": U, "time": np.float32(0.1) * np.arange(6, dtype="f4")})
    snapshots = open_snapshots(path, time_range=("0.1", "0.3"))
    assert_holds(snapshots, columns(U[1:4]))
    assert snapshots._clock.resolution == np.spacing(np.float32(0.5))


def test_fields_from_different_files_at_their_common_times(tmp_path):
    write_hdf5(tmp_path / "u.h5", {"a/u": U, "clock": TIMES})
    write_hdf5(tmp_path / "v.h5", {"b/u": V[1:], "clock": TIMES[1:]})
    snapshots = open_snapshots(tmp_path / "?.h5", ["a/u", "b/u"], time="clock", time_axis="0", scales=["b_u=2"])
    assert_holds(snapshots, np.vstack([columns(U[1:]), columns(V[1:])]), TIMES[1:])
    assert (snapshots.fields, snapshots._scales, snapshots.dtype) == (("a_u", "b_u"), (1, 2), float)
    assert "Only the 5 times" in snapshots._notices[0]
    assert json.loads(json.dumps(snapshots._selection)) == snapshots._selection


def test_raw_binary_from_the_command_line(tmp_path):
    (tmp_path / "a.bin").write_bytes(b"12" + U.astype(">f8").tobytes())
    options = {"shape": "-1,4,5", "dtype": ">f8", "offset": "2", "time_axis": "0"}
    assert_holds(open_snapshots(tmp_path / "a.bin", index=["1=-1"], stride="2", **options), columns(U[::2, -1]))
    with pytest.raises(InputError, match=r"960 bytes.*--shape"):
        open_snapshots(tmp_path / "a.bin", **{**options, "shape": "5,4,5"})
    with pytest.raises(FileError, match="For raw binary"):
        open_snapshots(tmp_path / "a.bin")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fields": "w"}, r"no field 'w'.*'u' \(6, 4, 5\)"),
        ({"fields": ["u", "u"]}, r"--field\)"),
        ({"fields": 3}, r"--field\)"),
        ({"time": "clock"}, "'clock'"),
        ({"time": [1, 2, 3]}, "3 times"),
        ({"time_axis": 3}, "--time-axis"),
        ({"time_axis": 1}, "4 snapshots.*6 times"),
        ({"index": {1: 4}}, "outside"),
        ({"index": {"depth": 0}}, "'depth'"),
        ({"index": "1"}, "--index"),
        ({"time_range": (5, 9)}, "run from 1.5 to 2.75"),
        ({"time_range": ("2001-01-01", None)}, "no calendar"),
        ({"time_range": 3}, "--time-range"),
        ({"stride": 0}, "--stride"),
        ({"scales": {"v": 2}}, r"--scale\)"),
        ({"scales": [1, 2]}, "2 factors"),
        ({"scales": {"u": "nan"}}, r"--scale\)"),
        ({"dtype": "f4"}, "--shape"),
        ({"shape": "3,3", "dtype": "O"}, "--dtype"),
    ],
)
def test_bad_arguments(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        open_snapshots(write_hdf5(tmp_path / "a.h5", {"u": U, "time": TIMES}), **options)


def test_bad_sources(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    np.save(tmp_path / "s1.npy", np.ones(3))
    np.save(tmp_path / "s2.npy", np.ones(4))
    (tmp_path / "empty.h5").touch()
    for name, error, message in [
        ("objects.npy", InputError, "plain numbers"),
        ("s?.npy", InputError, r"differ in shape.*s2\.npy"),
        ("absent.h5", FileError, "absent.h5: there is no such file"),
        ("*.nc", FileError, "no file matches"),
        ("empty.h5", FileError, "is empty"),
    ]:
        with pytest.raises(error, match=message):
            open_snapshots(tmp_path / name)
    for source in (None, [], 3, [[1.0, 2.0]], {"u": U}):
        with pytest.raises(InputError, match="must be a path"):
            open_snapshots(source)


RANKS = """
import sys, mpirdmd
from mpi4py import MPI
from mpirdmd.formats import detect
opened, original = [], detect.open_file
def counting(path, *more):
    opened.append(path)
    return original(path, *more)
detect.open_file = counting
snapshots = mpirdmd.open_snapshots(sys.argv[1] + "/s*.h5", "u")
try:
    mpirdmd.open_snapshots(sys.argv[1] + "/*.h5", "u")
except mpirdmd.FileError as error:
    found = MPI.COMM_WORLD.gather((len(set(opened)), snapshots.shape, "z.h5" in str(error)))
    print(found or "", end="")
"""


@pytest.mark.slow
def test_ranks_share_the_scan_and_its_errors(tmp_path):
    for i in range(6):
        write_hdf5(tmp_path / f"s{i}.h5", {"u": U[i]}, {"time": i})
    (tmp_path / "z.h5").write_text("text")
    done = run_python("-c", RANKS, tmp_path, ranks=3)
    assert done.stdout == str([(2, (20, 6), True), (2, (20, 6), True), (3, (20, 6), True)]), done.stderr


MONTH, TURN = 30.4375, 2 * np.pi


@pytest.mark.parametrize(
    ("name", "options", "rank", "unit", "frequencies", "tolerance"),
    [
        ("wake/wake_small.h5", {}, 15, "", [0.16332, 1.14359], 1e-3),
        ("wake/openfoam/wake.foam", {"fields": "U"}, 9, "", [0.16332, 0.32663], 1e-3),
        ("ersst/sst.mnmean.nc", {}, 20, "days", [1 / (12.01 * MONTH), 1 / (5.96 * MONTH)], 3e-3),
        ("seaice/fice.nc", {}, 20, "days", [12 / (11.96 * 365)], 3e-3),
        ("oscillator/harmonic_osc.mat", {}, 10, "", [-0.5 / TURN, -1.5 / TURN, -2.5 / TURN], 1e-3),
        ("pydmd/input_sample.npy", {"time_axis": 1}, 2, "snapshot", [2.3 / 7, 2.8 / 7], 1e-6),
        ("trixi_h5/*.h5", {"fields": "variables_1"}, 15, "", [2.001 / TURN, 4.003 / TURN], 1e-3),
        ("trixi_vtu/solution_000.pvd", {"fields": "density", "time_range": (0, 3.14)}, 15, "", [2.001 / TURN], 1e-3),
    ],
)
def test_public_data(name, options, rank, unit, frequencies, tolerance):
    snapshots = open_snapshots(shared(name), **options)
    X = matrix(snapshots)
    if snapshots._default_weights:
        X = X * np.sqrt(snapshots._point_values("volume", 0)(0, len(X)))[:, None]
    eigs, _ = dense_dmd(X[np.isfinite(X).all(axis=1)], rank)
    found = np.angle(eigs) / (TURN * np.diff(snapshots.times).mean())
    assert snapshots.time_unit == unit
    assert all(np.abs(found / frequency - 1).min() < tolerance for frequency in frequencies)


def test_times_that_were_never_written(tmp_path):
    snapshots = open_snapshots(write_hdf5(tmp_path / "a.h5", {"u": U, "time": [0.0, 1, 2, 3, 0, 0]}))
    assert_holds(snapshots, columns(U[:4]), np.arange(4))


def test_pieces_of_a_domain_are_no_restart(tmp_path):
    for i, step in enumerate(U):
        write_hdf5(tmp_path / f"s{i // 2}_p{i % 2}.h5", {"u": step}, {"time": i // 2})
    with pytest.raises(InputError, match="pieces of a domain"):
        open_snapshots(tmp_path / "*.h5")
