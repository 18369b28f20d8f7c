"""Read result and sketch files. The tall datasets stay on disk until their rows are asked for."""

import json
import os
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from ..errors import Error, FileError, InputError, file_errors
from ..fit.dynamics import Dynamics
from ..model.fields import Field, Geometry
from ..model.reduced import Reduced
from ..model.settings import PATH, PathLike
from ..model.timeline import Clock
from ..runtime.communicator import checked, share
from ..sketch.basis import Basis
from .context import ResultContext
from .geometry import read_geometry
from .pod import POD, read_pod
from .qb import QB
from .result import Result
from .spod import SPOD, read_spod
from .stored_basis import StoredBasis, StoredColumns
from .stored_geometry import StoredGeometry
from .windows import Windows
from .writing import FORMAT_VERSION

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

ContextOn = Callable[[list[str], int, int], ResultContext]


class _OpenFile:
    """A result or sketch file that is held open, so that it stays readable even if a later run replaces it."""

    def __init__(self, path: str) -> None:
        self.path = path
        with file_errors(f"read {path}"):
            self._raw = open(path, "rb")  # noqa: SIM115
            self.size, self._date = self._size_and_date()
        try:
            with self.errors():
                self.file = h5py.File(self._raw)
        except Error:
            self._raw.close()
            raise
        weakref.finalize(self, _close, self.file, self._raw)

    def _size_and_date(self) -> tuple[int, int]:
        status = os.fstat(self._raw.fileno())
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Turn whatever goes wrong in reading into a FileError, and refuse a file that was overwritten in place."""
        with file_errors(f"read {self.path}", "Is it a whole file that mpirdmd wrote?"):
            try:
                yield
            except Error:
                raise
            except (KeyError, ValueError, TypeError, IndexError, RuntimeError, OverflowError, MemoryError) as error:
                raise FileError(f"{self.path} is damaged ({error}). Copy or write it again.") from error
            if self._size_and_date() != (self.size, self._date):
                raise FileError(
                    f"{self.path} was changed after it had been loaded, so its values could be a mix of two states. "
                    "Load it again."
                )

    def geometry(self, field: str) -> Geometry:
        with self.errors():
            return read_geometry(self.file, field)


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


def load(path: PathLike, comm: "Intracomm | None" = None) -> Result | QB | Windows | POD | SPOD:
    """Open a file that the `save` of a result or sketch wrote, on any number of ranks. Nothing is communicated.

    Parameters
    ----------
    path : str or path-like
        The result or sketch file. Its tall datasets are read only when their rows are asked for.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that share the rows evenly, by default those of ``MPI.COMM_WORLD``. With ``MPI.COMM_SELF``, this rank
        gets all rows.

    Returns
    -------
    Result, QB, Windows, POD or SPOD
        Whichever the file holds.

    Examples
    --------
    >>> mpirdmd.load("modes.h5").frequency
    """
    world = checked(comm)
    size, rank = (world.size, world.rank) if world else (1, 0)
    return load_rows(
        path, comm, rank, lambda total, _: [*(share(total, size, other)[0] for other in range(size)), total]
    )


def load_rows(
    path: PathLike, comm: Any, rank: int, shares: Callable[[int, dict[str, Any]], list[int]]
) -> Result | QB | Windows | POD | SPOD:
    """Load a result or sketch. `shares` gives the ranks' offsets, from the number of all rows and the metadata."""
    stored = _OpenFile(PATH.check("path", path))
    with stored.errors():
        _check_format(stored)
        file, attrs = stored.file, stored.file.attrs
        metadata = {name: json.loads(attrs[name]) for name in ("settings", "inputs", "run", "versions")}
        fields = tuple(
            Field(
                f["name"],
                tuple(f["shape"]),
                tuple(f["dims"]),
                f["units"],
                StoredGeometry(stored.geometry, stored.file, f["name"]),
            )
            for f in json.loads(attrs["fields"])
        )
        offsets = shares(sum(field.size for field in fields), metadata)
        rows, dtype = range(offsets[rank], offsets[rank + 1]), np.dtype(attrs["dtype"])
        clock = _read_clock(file)
        # The record has the run's timings, so no two runs have the same. The size tells choices of their modes apart.
        checksum = zlib.crc32(repr((metadata, stored.size)).encode())

        def basis_on(groups: list[str], width: int, dtype: np.dtype) -> Basis:
            return StoredBasis.of(StoredColumns(file, groups, fields, dtype, stored.errors), rows, width)

        def context_on(groups: list[str], count: int, width: int) -> ResultContext:
            """Make a basis of `width` columns from these groups, the first of which must hold `count` grids."""
            for field in fields if groups else ():
                if file[groups[0]][field.name].shape != (count, *field.shape):
                    raise ValueError(f"/{groups[0]}/{field.name} has the wrong shape")
            basis = basis_on(groups, width, dtype)
            if "weights" in file:
                basis = replace(basis, weights=basis_on(["weights"], 1, np.dtype(float)))
            notices = tuple(json.loads(attrs["notices"]))
            return ResultContext(basis, fields, comm, metadata, notices, offsets=offsets, loaded_from=checksum)

        return _READERS[attrs["content"]](file, clock, context_on)


def _read_sketch(file: h5py.File, clock: Clock, context_on: ContextOn) -> QB:
    B, attrs = file["B"][()].reshape(-1, len(clock.times)), file.attrs
    sample = file["residual_sample"][()].reshape(-1, len(clock.times)) if "residual_sample" in file else None
    reduced = Reduced(B, float(attrs["outside"]), int(attrs["live_rows"]), float(attrs["noise_floor"]), sample)
    return QB(context_on(["Q"], len(B), len(B)), reduced, _with_stored_control(clock, file))


def _read_modes(file: h5py.File, clock: Clock, context_on: ContextOn) -> Result:
    """Read a result. Its basis is the stored modes, for real data their real and imaginary parts, and then any mean."""
    k, with_mean = len(file["eigs"]), "mean" in file
    real = np.dtype(file.attrs["dtype"]).kind != "c"
    vectors = np.kron(np.eye(k), [[1], [1j]]) if real else np.eye(k, dtype=complex)
    vectors = np.pad(vectors, ((0, int(with_mean)), (0, 0)))
    context = context_on(["modes", "mean"] if with_mean else ["modes"], k, len(vectors))
    return _read_result(file, context, clock, vectors, np.eye(len(vectors))[-1] if with_mean else None)


def _read_windows(file: h5py.File, clock: Clock, context_on: ContextOn) -> Windows:
    width, spans = len(file["windows/0/vectors"]), [range(*ends) for ends in file["spans"][()].tolist()]
    context, results = context_on(["Q"], width, width), []
    for number, span in enumerate(spans):
        group = file[f"windows/{number}"]
        own = replace(context, notices=tuple(json.loads(group.attrs["notices"])))
        mean = group["mean_vector"][()] if "mean_vector" in group else None
        results.append(_read_result(group, own, clock.within(span), group["vectors"][()].reshape(width, -1), mean))
    return Windows(context, clock, spans, results)


_READERS: dict[str, Callable[[h5py.File, Clock, ContextOn], Any]] = {
    "sketch": _read_sketch,
    "modes": _read_modes,
    "windows": _read_windows,
    "pod": read_pod,
    "spod": read_spod,
}


def _check_format(stored: _OpenFile) -> None:
    attrs = stored.file.attrs
    if str(attrs.get("format")) != "mpirdmd" or attrs["content"] not in _READERS:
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


def _with_stored_control(clock: Clock, group: h5py.Group) -> Clock:
    return replace(clock, control=group["control"][()].reshape(-1, len(clock.times))) if "control" in group else clock


def _read_result(
    group: h5py.Group, context: ResultContext, clock: Clock, vectors: np.ndarray, mean: np.ndarray | None
) -> Result:
    """Read the small side of a result, whose modes and mean have these coefficients on the context's basis."""
    k, dt, clock = vectors.shape[1], float(group.attrs["dt"]), _with_stored_control(clock, group)
    small = {name: group[name][()].reshape(k) for name in ("eigs", "residuals", "energy")}
    small["log_amplitudes"] = group["log_amplitudes"][()].reshape(len(clock.run_slices), k).astype(complex)
    # The first release did not measure the error of the fit.
    overlaps = group["overlaps"][()] if "overlaps" in group else np.full((k + 1, k + 1), np.nan)
    small["overlaps"] = overlaps.reshape(k + 1, -1)
    if "frequency_error" in group:
        small["errors"] = dt * (group["growth_rate_error"][()] + 2j * np.pi * group["frequency_error"][()]).reshape(k)
    if "snapshot_errors" in group:
        small["snapshot_errors"] = group["snapshot_errors"][()].reshape(len(clock.times))
    if clock.control is not None:
        small["gains"] = group["control_gains"][()].reshape(len(clock.control), k)
    dynamics = Dynamics(**small, vectors=vectors, mean=mean)
    return Result(context, dynamics, clock, dt, group["singular_values"][()], float(group.attrs["sketch_error"]))
