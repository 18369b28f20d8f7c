"""Sample files as solvers write them, and the way back from open snapshots to a matrix."""

import gzip
import pickle

import h5py
import numpy as np

TIMES = 1.5 + 0.25 * np.arange(6)


def values(*shape, dtype=float, seed=0):
    rng = np.random.default_rng(seed)
    numbers = 100 * rng.random(shape) + (100j * rng.random(shape) if np.dtype(dtype).kind == "c" else 0)
    return numbers.astype(dtype)


def columns(array, time_axis=0):
    """The snapshot matrix of an array."""
    return np.moveaxis(array, time_axis, -1).reshape(-1, array.shape[time_axis])


def read(series, steps, start=0, stop=None, order=None, dtype=None):
    stop = series.field.size if stop is None else stop
    out = np.full((stop - start, len(steps)), -7, dtype or series.dtype, order or series.order)
    series.read(steps, start, stop, out)
    return out


def matrix(snapshots):
    return np.vstack([read(series, range(snapshots.shape[1])) for series in snapshots._series])


def assert_holds(snapshots, expected, times=None):
    """Compare the whole matrix, and a part of it that is read after a trip to another rank."""
    assert snapshots.shape == expected.shape
    np.testing.assert_array_equal(matrix(snapshots), expected)
    if times is not None:
        np.testing.assert_allclose(snapshots.times, times, rtol=1e-12)
    series = snapshots._series[0]
    series = pickle.loads(pickle.dumps(series)) if snapshots._summary[0] != "format: array" else series
    start, stop = series.field.size // 3, series.field.size - series.field.size // 4
    with series.reading():
        part = read(series, range(1, expected.shape[1]), start, stop, "C", complex)
    np.testing.assert_array_equal(part, expected[start:stop, 1:])


def write_hdf5(path, datasets, attributes=None, **options):
    """Attributes are named by their path, such as "step_1/time"."""
    with h5py.File(path, "w") as file:
        for name, data in datasets.items():
            file.create_dataset(name, data=data, **(options if np.ndim(data) > 1 else {}))
        for name, value in (attributes or {}).items():
            holder, _, key = name.rpartition("/")
            file[holder or "/"].attrs[key] = value
    return path


def write_netcdf(path, data, times, units="days since 2000-01-01", calendar="standard", format="NETCDF4", **options):
    import netCDF4

    with netCDF4.Dataset(path, "w", format=format) as file:
        for name, size in zip(("time", "lat", "lon"), (None, *data.shape[1:]), strict=True):
            file.createDimension(name, size)
        file.createVariable("lat", "f4", ("lat",))[:] = np.linspace(-60, 60, data.shape[1])
        file["lat"].units = "degrees_north"
        file.createVariable("time", "f8", ("time",))[:] = times
        file["time"].setncatts({"units": units, "calendar": calendar})
        file.createVariable("sst", data.dtype, ("time", "lat", "lon"), **options)[:] = data
        file["sst"].units = "K"
    return path


def write_mat73(path, arrays, **options):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(np.atleast_2d(array).T)
            if stored.dtype.kind == "c":
                stored = stored.view([("real", stored.real.dtype), ("imag", stored.real.dtype)])
            file.create_dataset(name, data=stored, **options).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("title", data=np.ones((9, 4), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def write_pvd(path, entries):
    lines = [f'<DataSet timestep="{time}" part="{part}" file="{name}"/>' for time, part, name in entries]
    path.write_text(
        '<?xml version="1.0"?>\n<VTKFile type="Collection"><Collection>\n'
        + "\n".join(lines)
        + "\n</Collection></VTKFile>\n"
    )
    return path


def foam_file(path, kind, body, binary=False, arch="LSB;label=32;scalar=64"):
    path.parent.mkdir(parents=True, exist_ok=True)
    head = f'FoamFile\n{{\nversion 2.0;\nformat {"binary" if binary else "ascii"};\nclass {kind};\narch "{arch}";\n'
    content = f"/* a banner */\n{head}object {path.name};\n}}\n// * * //\n".encode() + body + b"\n// ** //\n"
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)


def _foam_list(rows, prefix=""):
    entries = [f"{prefix}({' '.join(map(repr, row))})" if isinstance(row, list) else repr(row) for row in rows]
    return f"{len(rows)}\n(\n" + "\n".join(entries) + "\n)\n"


def write_foam_mesh(folder, edges):
    """A row of boxes of section 1 by 1 between the given values of x."""
    cells = len(edges) - 1
    points = [[float(x), y, z] for x in edges for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))]
    across = [[4 * i + k for k in range(4)] for i in range(cells + 1)]
    sides = [
        [4 * i + k, 4 * i + (k + 1) % 4, 4 * i + 4 + (k + 1) % 4, 4 * i + 4 + k] for i in range(cells) for k in range(4)
    ]
    faces = [*across[1:-1], across[0][::-1], across[-1], *sides]
    owner = [*range(cells - 1), 0, cells - 1, *(i // 4 for i in range(4 * cells))]
    boundary = f"1\n(\nwalls {{ type wall; nFaces {4 * cells + 2}; startFace {cells - 1}; }}\n)\n"
    for name, kind, text in [
        ("points", "vectorField", _foam_list(points)),
        ("faces", "faceList", _foam_list(faces, "4")),
        ("owner", "labelList", _foam_list(owner)),
        ("neighbour", "labelList", _foam_list(list(range(1, cells)))),
        ("boundary", "polyBoundaryMesh", boundary),
    ]:
        foam_file(folder / "constant" / "polyMesh" / name, kind, text.encode())


def write_foam_field(path, data, binary=False):
    kind = "scalar" if data.ndim == 1 else "vector"
    listed = f"{len(data)}\n(".encode() + data.tobytes() + b")" if binary else _foam_list(data.tolist()).encode()
    start = f"dimensions [0 1 -1 0 0 0 0];\ninternalField nonuniform List<{kind}>\n".encode()
    end = b";\nboundaryField { walls { type zeroGradient; } }"
    arch = f"LSB;label=32;scalar={8 * data.itemsize}"
    foam_file(path, f"vol{kind.title()}Field", start + listed + end, binary, arch)


def write_foam_case(folder, data, edges, cuts=None, binary=False, name="U"):
    """`data` is (times, cells[, 3]); `cuts` decomposes it at these cells."""
    bounds = [0, *(cuts or ()), data.shape[1]]
    for i in range(len(bounds) - 1):
        own = folder / f"processor{i}" if cuts else folder
        write_foam_mesh(own, edges[bounds[i] : bounds[i + 1] + 1])
        for time, step in zip(TIMES, data, strict=False):
            write_foam_field(own / f"{time:g}" / name, step[bounds[i] : bounds[i + 1]], binary)
    (folder / "case.foam").touch()
    return folder / "case.foam"
