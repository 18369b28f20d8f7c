"""Result and sketch files, read back. The tall datasets stay on disk until their rows are asked for."""

import json
import math
import os
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import h5py
import numpy as np

from ..errors import Error, FileError, InputError, file_errors
from ..fit.dynamics import Dynamics
from ..model.boxes import row_boxes, slices
from ..model.fields import Field, Geometry, spans
from ..model.reduced import Reduced
from ..model.settings import PATH
from ..model.timeline import Clock
from ..runtime.communicator import checked, share
from ..runtime.device import Device
from ..sketch.basis import Basis, BasisRows
from .context import ResultContext
from .geometry import read_geometry
from .qb import QB
from .result import Result
from .writing import FORMAT_VERSION

_CHUNK_BYTES = 2 << 20


class _Stored:
    """An open file. It stays readable even if a later run replaces it."""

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
        self, groups: list[str], fields: tuple[Field, ...], dtype: np.dtype, first: int, a: int, b: int
    ) -> np.ndarray:
        """Rows first + a to first + b of the groups' datasets, side by side. As reals, complex ones are pairs."""
        with self.errors():
            return np.hstack([self._group_rows(group, fields, range(first + a, first + b), dtype) for group in groups])

    def _group_rows(self, group: str, fields: tuple[Field, ...], rows: range, dtype: np.dtype) -> np.ndarray:
        parts = []
        for common, first, field in spans(fields, rows):
            dataset = self.file[group][field.name]
            count = math.prod(dataset.shape[: dataset.ndim - len(field.shape)])
            for box in row_boxes(field.shape, common.start - first, common.stop - first):
                parts.append(dataset[(..., *slices(box))].reshape(count, -1))
        values = np.hstack(parts).T
        return np.ascontiguousarray(
            values, np.result_type(dtype, np.complex64) if values.dtype.kind == "c" else dtype
        ).view(dtype)


def _close(file: h5py.File, raw: Any) -> None:
    file.close()
    raw.close()


def content_of(path: str) -> str | None:
    """What a file of mpirdmd's holds: "modes", "sketch" or "snapshots". None for any other path."""
    try:
        stored = _Stored(path)
        with stored.errors():
            return str(stored.file.attrs["content"]) if str(stored.file.attrs.get("format")) == "mpirdmd" else None
    except Error:
        return None


def load(path: str | os.PathLike, comm: Any = None) -> Any:
    """The `Result` or `QB` in a file. Each rank of `comm` gets an even share of the rows; nothing is communicated."""
    world = checked(comm)
    size, rank = (world.size, world.rank) if world else (1, 0)
    return load_rows(path, comm, lambda total, _: range(*share(total, size, rank)))


def load_rows(path: Any, comm: Any, own_rows: Callable[[int, dict[str, Any]], range]) -> Result | QB:
    """`own_rows` chooses this rank's rows, given the number of all rows and the metadata."""
    stored = _Stored(PATH.check("path", path))
    with stored.errors():
        file, attrs = stored.file, stored.file.attrs
        if str(attrs.get("format")) != "mpirdmd" or attrs["content"] not in ("modes", "sketch"):
            raise InputError(
                f"{stored.path} is neither a result nor a sketch of mpirdmd. Snapshots go to `mpirdmd run`."
            )
        if attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{stored.path} has format version {attrs['format_version']}, and this mpirdmd reads up to "
                f"{FORMAT_VERSION}. Upgrade it."
            )
        metadata = {name: json.loads(attrs[name]) for name in ("settings", "inputs", "run", "versions")}
        fields = tuple(
            Field(f["name"], tuple(f["shape"]), tuple(f["dims"]), f["units"], partial(stored.geometry, f["name"]))
            for f in json.loads(attrs["fields"])
        )
        rows, dtype = own_rows(sum(field.size for field in fields), metadata), np.dtype(attrs["dtype"])
        clock = _clock(file)

        def context(groups: list[str], count: int, width: int) -> ResultContext:
            for field in fields:
                if file[groups[0]][field.name].shape != (count, *field.shape):
                    raise ValueError(f"/{groups[0]}/{field.name} has the wrong shape")
            panel = BasisRows(
                rows.start, rows.stop, partial(stored.rows, groups, fields, dtype, rows.start), np.eye(width)
            )
            basis = Basis((panel,), rows, dtype, Device(), _CHUNK_BYTES)
            return ResultContext(basis, fields, comm, metadata, tuple(json.loads(attrs["notices"])))

        if attrs["content"] == "sketch":
            B = file["B"][()].reshape(-1, len(clock.times))
            reduced = Reduced(B, float(attrs["outside"]), int(attrs["live_rows"]), float(attrs["noise_floor"]))
            return QB(context(["Q"], len(B), len(B)), reduced, clock)
        dynamics = _dynamics(file, len(clock.run_slices), real=dtype.kind != "c")
        own = context(["modes", "mean"] if "mean" in file else ["modes"], len(dynamics.eigs), len(dynamics.vectors))
        return Result(
            own, dynamics, clock, float(attrs["dt"]), file["singular_values"][()], float(attrs["sketch_error"])
        )


def _clock(file: h5py.File) -> Clock:
    times, runs = file["times"], tuple(file["runs"][()].tolist()) if "runs" in file else ()
    if runs and (sum(runs) != len(times) or min(runs) < 1):
        raise ValueError("/runs does not add up to the number of times")
    units, unit = times.attrs.get("units", ""), times.attrs["time_unit"]
    origin = units if units != unit else ""
    return Clock(times[()], unit, origin, times.attrs.get("calendar", ""), float(times.attrs["resolution"]), runs)


def _dynamics(file: h5py.File, runs: int, real: bool) -> Dynamics:
    """The basis is the stored modes, for real data their real and imaginary parts, and then any mean."""
    k, with_mean = len(file["eigs"]), "mean" in file
    small = {name: file[name][()].reshape(k) for name in ("eigs", "residuals", "energy")}
    small["log_amplitudes"] = file["log_amplitudes"][()].reshape(runs, k).astype(complex)
    # The first release did not measure the error of the fit.
    small["overlaps"] = (file["overlaps"][()] if "overlaps" in file else np.full((k + 1) ** 2, np.nan)).reshape(
        k + 1, -1
    )
    vectors = np.kron(np.eye(k), [[1], [1j]]) if real else np.eye(k, dtype=complex)
    vectors = np.pad(vectors, ((0, int(with_mean)), (0, 0)))
    return Dynamics(**small, vectors=vectors, mean=np.eye(len(vectors))[-1] if with_mean else None)
