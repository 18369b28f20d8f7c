"""VTK's readers of Exodus, EnSight, CGNS and VTKHDF behind one interface: list the steps, and load one as blocks."""

import os
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ...errors import FileError
from ...model import limits
from ...model.vtk_mesh import vtk_module
from ..netcdf import classic
from ..store import read_errors
from . import cgns, ensight
from . import data as vtk_data

_SEARCHED_BYTES = 1 << 20


@dataclass(frozen=True)
class Step:
    """A step's number and time in its reader, and the files that its values come from."""

    number: int
    time: float | None
    paths: tuple[str, ...]


def _typical(steps: list[Step]) -> Step:
    """Choose the second step, unless it is the last. The initial state often has other arrays than the rest."""
    return steps[len(steps) > 2]


class Source(ABC):
    """A file that one of VTK's readers has open.

    Attributes
    ----------
    node_numbers : str
        The array that tells which points of the blocks are one node. Without it, their places tell.
    fixed_mesh : bool
        Whether the file has several steps, and only one mesh for them.
    unwritten : float or None
        The value that stands where the solver has written none.
    """

    format: str
    node_numbers = ""
    fixed_mesh = False
    unwritten: float | None = None

    def __init__(self, path: str) -> None:
        self.path = path
        self.files = self._files()
        self.readers = []
        for file in self.files:
            with read_errors(file), open(file, "rb"), vtk_data.raising():  # the system names a missing file best
                self.readers.append(self._open(file))

    @staticmethod  # noqa: B027
    def screen(path: str) -> None:
        """Refuse a file that the reader would crash on or misread. One rank does this, before the others."""

    def _files(self) -> tuple[str, ...]:
        return (self.path,)

    @abstractmethod
    def _open(self, path: str) -> Any:
        """Make a reader, and let it read the file's description."""

    @abstractmethod
    def _update(self, reader: Any, step: Step) -> None:
        """Let a reader read a step."""

    def _select(self, reader: Any, array: str | None) -> None:
        vtk_data.select_arrays(reader, None if array is None else [array])

    def _times(self, reader: Any) -> list[float]:
        key = vtk_module("vtkCommonExecutionModel").vtkStreamingDemandDrivenPipeline.TIME_STEPS()
        return list(reader.GetOutputInformation(0).Get(key) or ())

    @cached_property
    def _steps(self) -> list[Step]:
        times = min(map(self._times, self.readers), key=len)  # a solver that is running may have written some pieces
        return [Step(number, time, self.files) for number, time in enumerate(times)] or [Step(0, None, self.files)]

    def steps(self, array: str) -> list[Step]:
        """List the steps at which the file has an array."""
        return self._steps

    def samples(self) -> list[Step]:
        """Choose steps that together show all the arrays."""
        return [_typical(self._steps)]

    def units(self, array: str) -> str:
        """Give an array's unit, or with "" that of the times."""
        return ""

    def check(self, step: Step, array: str) -> None:  # noqa: B027
        """Raise an error if an array's file for a step is missing or cut short."""

    def load(self, step: Step, array: str | None) -> tuple[list[Any], dict[str, Any]]:
        """Read a step with one array, or with all. Returns its blocks, and the field data that may hold its time."""
        outputs = []
        for file, reader in zip(self.files, self.readers, strict=True):
            with read_errors(file), vtk_data.raising():
                self._select(reader, array)
                self._update(reader, step)
                if (output := reader.GetOutputDataObject(0)) is None:
                    raise ValueError("it holds no data set")
            if "AMR" in output.GetClassName() or output.IsA("vtkHyperTreeGrid"):
                raise FileError(f"Cannot read {file}: its mesh has levels of refinement. Resample it onto one mesh.")
            outputs.append(output)
        return [block for output in outputs for block in vtk_data.leaves(output)], vtk_data.field_data(outputs[0])


class Exodus(Source):
    """An Exodus II file, or all the pieces NAME.e.4.0 to NAME.e.4.3 of a parallel run."""

    format = "Exodus"
    unwritten = 9.969209968386869e36  # netCDF's fill value, in both precisions

    def _files(self) -> tuple[str, ...]:
        piece = re.fullmatch(r"(.*\.(\d+)\.)(\d+)", self.path)
        self.node_numbers = "GlobalNodeId" if piece else "ImplicitNodeId"
        if not piece:
            return (self.path,)
        limits.FILES.check(int(piece[2]), self.path)
        return tuple(piece[1] + str(number).zfill(len(piece[3])) for number in range(int(piece[2])))

    def _open(self, path: str) -> Any:
        classic.check_length(path)
        reader = vtk_module("vtkIOExodus").vtkExodusIIReader()
        if not reader.CanReadFile(path):
            raise ValueError("it is no Exodus II file")
        reader.SetFileName(path)
        reader.ApplyDisplacementsOff()
        reader.GenerateObjectIdCellArrayOff()
        getattr(reader, f"Generate{self.node_numbers}ArrayOn")()
        reader.UpdateInformation()
        self.fixed_mesh = reader.GetNumberOfTimeSteps() > 1
        return reader

    def _select(self, reader: Any, array: str | None) -> None:
        for kind in (reader.NODAL, reader.ELEM_BLOCK):
            for i in range(reader.GetNumberOfObjectArrays(kind)):
                reader.SetObjectArrayStatus(kind, i, array in (None, reader.GetObjectArrayName(kind, i)))

    def _update(self, reader: Any, step: Step) -> None:
        reader.SetTimeStep(step.number)  # by its number, since a restart may repeat a time
        reader.Update()


class EnSight(Source):
    format = "EnSight"
    screen = staticmethod(ensight.try_in_another_process)

    def _open(self, path: str) -> Any:
        self._variables, self._length = ensight.variable_steps(path), cache(self._measure)
        if "" not in self._variables:
            raise ValueError("it is no EnSight case file, as it names no model")
        with read_errors(geometry := self._variables[""][0][1]), open(geometry, "rb") as file:
            self._binary = b"binary" in file.read(80).lower()
        self.fixed_mesh = len(self._variables[""]) == 1 < max(map(len, self._variables.values()))
        reader = vtk_module("vtkIOEnSight").vtkGenericEnSightReader()
        reader.SetCaseFileName(path)
        reader.ReadAllVariablesOff()
        reader.UpdateInformation()
        return reader

    def steps(self, array: str) -> list[Step]:
        listed = self._variables.get(array) or max(self._variables.values(), key=len)
        times = np.array([time or 0 for time, _ in listed])
        if (np.diff(times.astype(np.float32)) <= 0).any():
            raise FileError(
                f"The times of '{array}' in {self.path} do not increase in single precision, in which VTK looks them "
                "up. List them in order, and count them from the first."
            )
        return [Step(number, time, (file,)) for number, (time, file) in enumerate(listed)]

    def samples(self) -> list[Step]:
        return list({step.time: step for name in self._variables for step in [_typical(self.steps(name))]}.values())

    def check(self, step: Step, array: str) -> None:
        for listed in filter(None, (self._variables.get(array), self._variables[""])):
            # VTK makes up the values that a file lacks, or crashes.
            first = listed[0][1]
            file = next((file for time, file in listed if time == step.time), first)
            if self._length(file) < self._length(first):
                raise FileError(f"{file} is shorter than {first}, so it is truncated, or has fewer points.")

    def _measure(self, path: str) -> int:
        """Count the bytes of a binary file, or the lines of a text."""
        with read_errors(path), open(path, "rb") as file:
            if self._binary:
                return file.seek(0, os.SEEK_END)
            return sum(part.count(b"\n") for part in iter(partial(file.read, _SEARCHED_BYTES), b""))

    def _update(self, reader: Any, step: Step) -> None:
        times = np.array(self._times(reader))
        if step.time is None or not times.size:
            reader.Update()
        else:
            reader.UpdateTimeStep(float(times[np.argmin(np.abs(times - step.time))]))


class Cgns(Source):
    format = "CGNS"

    @staticmethod
    def screen(path: str) -> None:
        if cause := cgns.refusal(path):
            raise FileError(f"Cannot read {path}: {cause}")

    def _open(self, path: str) -> Any:
        reader = vtk_module("vtkIOCGNSReader").vtkCGNSReader()
        if not reader.CanReadFile(path):
            raise ValueError("it is no CGNS file")
        reader.SetFileName(path)
        reader.UpdateInformation()
        reader.EnableAllBases()
        return reader

    @cached_property
    def _units(self) -> dict[str, str]:
        return cgns.stated_units(self.path)

    def units(self, array: str) -> str:
        return self._units.get(array or "TimeValues") or self._units.get(f"{array}X", "")

    def _times(self, reader: Any) -> list[float]:
        times = super()._times(reader)
        if times == [0]:  # as VTK also says of a file that has no time
            return times if _holds_word(self.path, b"TimeValues") else []
        return times

    def _update(self, reader: Any, step: Step) -> None:
        reader.Update() if step.time is None else reader.UpdateTimeStep(step.time)


class VtkHdf(Source):
    format = "VTKHDF"

    def _open(self, path: str) -> Any:
        reader = vtk_module("vtkIOHDF").vtkHDFReader()
        if not reader.CanReadFile(path):
            raise ValueError("it is no VTKHDF file")
        reader.SetFileName(path)
        if hasattr(reader, "MergePartsOff"):
            reader.MergePartsOff()
        reader.UpdateInformation()
        return reader

    def _update(self, reader: Any, step: Step) -> None:
        reader.SetStep(step.number)
        reader.Update()


def _holds_word(path: str, word: bytes) -> bool:
    """Search a file for the name of a node, which both of the forms of CGNS store as plain text."""
    with open(path, "rb") as file:
        end = b""
        while part := file.read(_SEARCHED_BYTES):
            if word in end + part:
                return True
            end = part[-len(word) :]
    return False


def source_of(path: str) -> type[Source]:
    suffix = os.path.splitext(path)[1].lower()
    return {".case": EnSight, ".encas": EnSight, ".cgns": Cgns, ".vtkhdf": VtkHdf, ".hdf": VtkHdf}.get(suffix, Exodus)
