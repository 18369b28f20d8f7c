"""Read result and sketch files. The tall datasets stay on disk until their rows are asked for."""

import json
import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from ..errors import Error, FileError, InputError, file_errors
from ..fit.dynamics import Dynamics
from ..model.boxes import row_boxes, slices
from ..model.fields import Field, Geometry, split_rows_by_field
from ..model.reduced import Reduced
from ..model.settings import PATH, PathLike
from ..model.timeline import Clock
from ..runtime.communicator import checked, share
from ..runtime.device import Device
from ..sketch.basis import Basis, BasisRows
from .context import ResultContext
from .geometry import read_geometry
from .qb import QB
from .result import Result
from .writing import FORMAT_VERSION

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_CHUNK_BYTES = 2 << 20  # the stored modes are read in chunks of about the size of a core's cache


class _OpenFile:
    """A result or sketch file that is held open, so that it stays readable even if a later run replaces it."""

    def __init__(self, path: str) -> None:
        self.path = path
        with self.errors():
            raw = open(path, "rb")  # noqa: SIM115
            try:
                self.file = h5py.File(raw)
            except Exception:
                raw.close()
                raise
        weakref.finalize(self, _close, self.file, raw)

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Turn whatever goes wrong in reading a damaged file into a FileError."""
        with file_errors(f"read {self.path}", "Is it a whole file that mpirdmd wrote?"):
            try:
                yield
            except Error:
                raise
            except (KeyError, ValueError, TypeError, IndexError, RuntimeError, OverflowError, MemoryError) as error:
                raise FileError(f"{self.path} is damaged ({error}). Copy or write it again.") from error

    def geometry(self, field: str) -> Geometry:
        with self.errors():
            return read_geometry(self.file, field)

    def rows(
        self, groups: list[str], fields: tuple[Field, ...], dtype: np.dtype, first: int, start: int, stop: int
    ) -> np.ndarray:
        """Read rows of the groups' datasets side by side. `start` and `stop` count from this rank's `first` row.

        If `dtype` is real, a complex column becomes two: its real and its imaginary part.
        """
        rows = range(first + start, first + stop)
        with self.errors():
            return np.hstack([self._group_rows(group, fields, rows, dtype) for group in groups])

    def _group_rows(self, group: str, fields: tuple[Field, ...], rows: range, dtype: np.dtype) -> np.ndarray:
        parts = []
        for common, first, field in split_rows_by_field(fields, rows):
            dataset = self.file[group][field.name]
            count = math.prod(dataset.shape[: dataset.ndim - len(field.shape)])
            for box in row_boxes(field.shape, common.start - first, common.stop - first):
                parts.append(dataset[(..., *slices(box))].reshape(count, -1))
        values = np.hstack(parts).T
        stored_type = np.result_type(dtype, np.complex64) if values.dtype.kind == "c" else dtype
        return np.ascontiguousarray(values, stored_type).view(dtype)


def _close(file: h5py.File, raw: Any) -> None:
    file.close()
    raw.close()


def content_of(path: str) -> str | None:
    """Tell what a file of mpirdmd's holds: "modes", "sketch" or "snapshots". Return None for any other path."""
    try:
        stored = _OpenFile(path)
        with stored.errors():
            return str(stored.file.attrs["content"]) if str(stored.file.attrs.get("format")) == "mpirdmd" else None
    except Error:
        return None


def load(path: PathLike, comm: "Intracomm | None" = None) -> Result | QB:
    """Open a file that `Result.save` or `QB.save` wrote, on any number of ranks. Nothing is communicated.

    Parameters
    ----------
    path : str or path-like
        The result or sketch file. Its tall datasets are read only when their rows are asked for.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that share the rows evenly, by default those of ``MPI.COMM_WORLD``. With ``MPI.COMM_SELF``, this rank
        gets all rows.

    Returns
    -------
    Result or QB
        Whichever the file holds.

    Examples
    --------
    >>> mpirdmd.load("modes.h5").frequency
    """
    world = checked(comm)
    size, rank = (world.size, world.rank) if world else (1, 0)
    return load_rows(path, comm, lambda total, _: range(*share(total, size, rank)))


def load_rows(path: PathLike, comm: Any, own_rows: Callable[[int, dict[str, Any]], range]) -> Result | QB:
    """Load a result or sketch. `own_rows` chooses this rank's rows, given the number of all rows and the metadata."""
    stored = _OpenFile(PATH.check("path", path))
    with stored.errors():
        _check_format(stored)
        file, attrs = stored.file, stored.file.attrs
        metadata = {name: json.loads(attrs[name]) for name in ("settings", "inputs", "run", "versions")}
        fields = tuple(
            Field(f["name"], tuple(f["shape"]), tuple(f["dims"]), f["units"], partial(stored.geometry, f["name"]))
            for f in json.loads(attrs["fields"])
        )
        rows, dtype = own_rows(sum(field.size for field in fields), metadata), np.dtype(attrs["dtype"])
        clock = _read_clock(file)

        def context_on(groups: list[str], count: int, width: int) -> ResultContext:
            """Make a basis of `width` columns from these groups, the first of which must hold `count` grids."""
            for field in fields:
                if file[groups[0]][field.name].shape != (count, *field.shape):
                    raise ValueError(f"/{groups[0]}/{field.name} has the wrong shape")
            read = partial(stored.rows, groups, fields, dtype, rows.start)
            basis = Basis((BasisRows(rows.start, rows.stop, read, np.eye(width)),), rows, dtype, Device(), _CHUNK_BYTES)
            return ResultContext(basis, fields, comm, metadata, tuple(json.loads(attrs["notices"])))

        if attrs["content"] == "sketch":
            B = file["B"][()].reshape(-1, len(clock.times))
            reduced = Reduced(B, float(attrs["outside"]), int(attrs["live_rows"]), float(attrs["noise_floor"]))
            return QB(context_on(["Q"], len(B), len(B)), reduced, clock)
        dynamics = _read_dynamics(file, len(clock.run_slices), real=dtype.kind != "c")
        groups = ["modes", "mean"] if "mean" in file else ["modes"]
        context = context_on(groups, len(dynamics.eigs), len(dynamics.vectors))
        dt, sketch_error = float(attrs["dt"]), float(attrs["sketch_error"])
        return Result(context, dynamics, clock, dt, file["singular_values"][()], sketch_error)


def _check_format(stored: _OpenFile) -> None:
    attrs = stored.file.attrs
    if str(attrs.get("format")) != "mpirdmd" or attrs["content"] not in ("modes", "sketch"):
        raise InputError(f"{stored.path} is neither a result nor a sketch of mpirdmd. Snapshots go to `mpirdmd run`.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{stored.path} has format version {attrs['format_version']}, and this mpirdmd reads up to "
            f"{FORMAT_VERSION}. Upgrade it."
        )


def _read_clock(file: h5py.File) -> Clock:
    times, runs = file["times"], tuple(file["runs"][()].tolist()) if "runs" in file else ()
    if runs and (sum(runs) != len(times) or min(runs) < 1):
        raise ValueError("/runs does not add up to the number of times")
    units, unit = times.attrs.get("units", ""), times.attrs["time_unit"]
    origin = units if units != unit else ""
    return Clock(times[()], unit, origin, times.attrs.get("calendar", ""), float(times.attrs["resolution"]), runs)


def _read_dynamics(file: h5py.File, runs: int, real: bool) -> Dynamics:
    """Read the small side of a result.

    Its basis is the stored modes themselves, for real data their real and imaginary parts, followed by any mean.
    """
    k, with_mean = len(file["eigs"]), "mean" in file
    small = {name: file[name][()].reshape(k) for name in ("eigs", "residuals", "energy")}
    small["log_amplitudes"] = file["log_amplitudes"][()].reshape(runs, k).astype(complex)
    # The first release did not measure the error of the fit.
    overlaps = file["overlaps"][()] if "overlaps" in file else np.full((k + 1, k + 1), np.nan)
    small["overlaps"] = overlaps.reshape(k + 1, -1)
    vectors = np.kron(np.eye(k), [[1], [1j]]) if real else np.eye(k, dtype=complex)
    vectors = np.pad(vectors, ((0, int(with_mean)), (0, 0)))
    return Dynamics(**small, vectors=vectors, mean=np.eye(len(vectors))[-1] if with_mean else None)
