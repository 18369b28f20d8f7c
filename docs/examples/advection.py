"""A small MPI solver with DMD in situ: advection and diffusion on a periodic square, in strips with halos.

    mpiexec -n 2 python advection.py FOLDER STEPS

It goes on from the restart in FOLDER if there is one, and leaves a new one there, beside modes.h5.
"""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import mpirdmd

SIZE, VELOCITY, VISCOSITY, DT = 64, (1.0, 0.5), 0.02, 0.005
EVERY = 10  # steps between snapshots
H = 2 * np.pi / SIZE


def step(u, comm):
    """One explicit Euler step with central differences. u is this rank's strip, (rows of y, x)."""
    up, down = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    padded = np.vstack([comm.sendrecv(u[-1], up, source=down), u, comm.sendrecv(u[0], down, source=up)])
    east, west, north, south = np.roll(u, -1, 1), np.roll(u, 1, 1), padded[2:], padded[:-2]
    advection = (VELOCITY[0] * (east - west) + VELOCITY[1] * (north - south)) / (2 * H)
    return u + DT * (VISCOSITY * (east + west + north + south - 4 * u) / H**2 - advection)


def main(folder, steps):
    comm = MPI.COMM_WORLD
    y, x = np.meshgrid(np.array_split(H * np.arange(SIZE), comm.size)[comm.rank], H * np.arange(SIZE), indexing="ij")
    u, first = np.sin(x) + 0.5 * np.cos(2 * x + y) + 0.2 * np.sin(x + 5 * y), 0
    stream = mpirdmd.Stream(6, comm=comm)

    restart = folder / f"restart-{comm.rank}.npz"
    if restart.exists():
        with np.load(restart) as saved:
            u, first = saved["u"], int(saved["step"])
        stream.restore(folder / "stream.h5")

    for number in range(first, first + steps):
        if number % EVERY == 0:
            stream.add(u, number * DT)
        u = step(u, comm)

    stream.save(folder / "stream.h5")
    np.savez(restart, u=u, step=first + steps)
    result = stream.dmd()
    result.save(folder / "modes.h5")
    if comm.rank == 0:
        for frequency, growth_rate in zip(result.frequency[::2], result.growth_rate[::2], strict=True):
            print(f"frequency {frequency:.5f}, growth rate {growth_rate:.5f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
