"""Write a small sample of each format, for the recipes of docs/inputs.md. Each holds the same two travelling waves.

Usage: python docs/examples/sample_inputs.py FOLDER. It uses the writers of the tests, and so needs the extra `test`.
"""

import datetime
import sys
from pathlib import Path

import h5py
import imagecodecs
import numpy as np
import pyvista as pv
import scipy.io
import tifffile
import xarray

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from formats import samples
from formats.mesh_samples import write_mesh_inputs
from support import TIMES, waves

U = waves().T.reshape(61, 10, 20)


def write_arrays(folder):
    times = TIMES[:12]
    samples.write_hdf5(folder / "flow.h5", {"u": U, "v": 2 * U, "clock": TIMES})
    steps = {f"step_{i}/u": U[i] for i in range(12)}
    samples.write_hdf5(folder / "groups.h5", steps, {f"step_{i}/time": time for i, time in enumerate(times)})
    named = {
        f"Function/u/{time:g}".replace(".", "_"): step.reshape(-1, 2) for time, step in zip(times, U, strict=False)
    }
    samples.write_hdf5(folder / "fenicsx.h5", named)
    mesh = pv.ImageData(dimensions=(20, 10, 1))
    for i, time in enumerate(times):
        samples.write_hdf5(folder / f"solution_{i}.h5", {"variables_1": U[i].ravel()}, {"time": time})
        mesh["density"] = U[i].ravel()
        mesh.save(folder / f"{i}.vti")
    samples.write_pvd(folder / "series.pvd", [(time, 0, f"{i}.vti") for i, time in enumerate(times)])
    for i, part in enumerate((slice(0, 30), slice(30, None))):
        layout = h5py.VirtualLayout(U[part].shape, float)
        layout[:] = h5py.VirtualSource("flow.h5", "u", U.shape)[part]
        with h5py.File(folder / f"snapshots_s{i + 1}.h5", "w") as file:
            file.create_virtual_dataset("tasks/u", layout)
            file["scales/sim_time"] = TIMES[part]
    samples.write_netcdf(folder / "sst.nc", U, np.arange(61))
    scipy.io.savemat(folder / "data.mat", {"usol": waves(), "t": TIMES})
    np.save(folder / "data.npy", waves())
    U.astype("<f4").tofile(folder / "data.bin")
    samples.write_foam_case(folder / "cavity", waves(samples.TIMES, 30).T.reshape(6, 10, 3), np.arange(11))
    with xarray.open_dataset(folder / "sst.nc") as dataset:
        dataset.to_zarr(folder / "sst.zarr", mode="w", consolidated=False)
    np.savez_compressed(folder / "data.npz", u=U, t=TIMES)
    for day, step in enumerate(U[:12]):
        np.save(folder / f"daily_{datetime.date(2020, 3, 1 + day):%d-%m-%Y}.npy", step.ravel())


def write_images(folder):
    frames = np.round(30000 + 15000 * U).astype("u2", order="C")
    for i, frame in enumerate(frames):
        (folder / f"frame_{i:03}.png").write_bytes(imagecodecs.png_encode(frame))
    tifffile.imwrite(folder / "stack.tif", frames, imagej=True, metadata={"axes": "TYX", "finterval": 0.05})


def write_tables(folder):
    y, x = np.mgrid[:10, :20].reshape(2, -1)
    for i, (time, step) in enumerate(zip(TIMES[:12], U.reshape(61, -1), strict=False)):
        columns = np.c_[np.full(200, time), x, y, step, step[::-1]]
        np.savetxt(folder / f"plane_{i}.csv", columns, delimiter=",", header="Time,x,y,U:0,U:1", comments="")
        surfaces = folder / f"postProcessing/surfaces/{time:g}"
        surfaces.mkdir(parents=True, exist_ok=True)
        np.savetxt(surfaces / "p_plane.raw", np.c_[x, y, 0 * x, step], header="p  POINT_DATA 200\nx y z  p")
        header = f'VARIABLES = "x", "y", "p"\nZONE I=20, J=10, DATAPACKING=POINT, SOLUTIONTIME={time}'
        np.savetxt(folder / f"zone_{i}.dat", np.c_[x, y, step], header=header, comments="")
    header = ",".join(["time", *(f"p{i}" for i in range(10))])
    np.savetxt(folder / "probes.csv", np.c_[TIMES, U[:, :, 0]], delimiter=",", header=header, comments="")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir(parents=True, exist_ok=True)
    for write in (write_arrays, write_images, write_tables, write_mesh_inputs):
        write(target)
