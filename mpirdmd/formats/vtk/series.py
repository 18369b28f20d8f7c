"""ParaView's lists of VTK files and their times: .pvd and .series. Step i is the group "i"."""

import json
import os
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from ...errors import FileError
from ..container import Container
from .file import MeshContainer, describe

Step = tuple[Any, list[str]]  # a time, if any, and the files of the step's parts


def _pvd(content: bytes) -> list[Step]:
    steps: list[Step] = []
    latest: dict[Any, tuple[set[Any], list[str]]] = {}
    for entry in ElementTree.fromstring(content).iter("DataSet"):
        time, part = entry.get("timestep"), (entry.get("group"), entry.get("part"), entry.get("name"))
        if time not in latest or part in latest[time][0]:  # the same part again is a restart, not more of the mesh
            latest[time] = set(), []
            steps.append((time, latest[time][1]))
        latest[time][0].add(part)
        latest[time][1].append(entry.get("file", ""))
    return steps


def _series(content: bytes) -> list[Step]:
    listing = json.loads(content)
    entries = listing.get("files", []) if isinstance(listing, dict) else []
    return [(entry.get("time"), [entry.get("name", "")]) for entry in entries]


def _located(name: str, folder: str) -> str:
    if not name.strip():
        raise ValueError("one of its entries names no file")
    path = os.path.join(folder, name)
    return os.path.normpath(path if os.path.exists(path) else os.path.join(folder, name.strip().replace("\\", "/")))


class VtkSeries(MeshContainer):
    format = "VTK series"

    def __init__(self, path: str) -> None:
        with open(path, "rb") as file:
            steps = (_pvd if path.lower().endswith(".pvd") else _series)(file.read().lstrip())
        if not steps:
            raise FileError(f"{path} lists no files.")
        self.path, self.variables = path, {}
        self._times = {str(i): float(time) for i, (time, _) in enumerate(steps) if time is not None}
        arrays = None
        for i, (_, names) in enumerate(steps):
            parts = [_located(name, os.path.dirname(path)) for name in names]
            # The initial state often has other arrays than the rest, which are checked as they are read.
            if arrays is None or (i == 1 and all(map(os.path.exists, parts))):
                arrays, _ = describe(parts)
            for name, array in arrays.items():
                self.variables[f"{i}/{name}"] = array.variable(path, f"{i}/{name}", parts)

    def attributes(self, name: str) -> Mapping[str, Any]:
        return {"time": self._times[name]} if name in self._times else {}


def load(path: str) -> Container:
    return VtkSeries(path)
