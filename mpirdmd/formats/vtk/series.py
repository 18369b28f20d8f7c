"""ParaView's lists of VTK files and their times: .pvd and .series. Step i is the group "i"."""

import json
import os
from collections.abc import Mapping
from typing import Any

from ...errors import FileError
from ..container import Container
from ..markup import parse_xml, read_text
from ..unfinished import cut_short_notice, finished_steps
from .file import MeshContainer, check_finished, describe

Step = tuple[Any, list[str]]  # a time, if any, and the files of the step's parts


def _pvd(path: str) -> tuple[list[Step], bool]:
    """List the steps, and tell whether the file ends early."""
    root, unclosed = parse_xml(path)
    steps: list[Step] = []
    latest: dict[Any, tuple[set[Any], list[str]]] = {}
    for entry in root.iter("DataSet"):
        time, part = entry.get("timestep"), (entry.get("group"), entry.get("part"), entry.get("name"))
        if time not in latest or part in latest[time][0]:  # the same part again is a restart, not more of the mesh
            latest[time] = set(), []
            steps.append((time, latest[time][1]))
        latest[time][0].add(part)
        latest[time][1].append(entry.get("file", ""))
    if unclosed and len(steps) > 1 and len(steps[-1][1]) < len(steps[-2][1]):  # it ends among the parts of a step
        steps.pop()
    return steps, bool(unclosed)


def _series(path: str) -> list[Step]:
    listing = json.loads(read_text(path))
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
        listed, cut_short = _pvd(path) if path.lower().endswith(".pvd") else (_series(path), False)
        if not listed:
            raise FileError(f"{path} lists no files.")
        listed = [(time, [_located(name, os.path.dirname(path)) for name in names]) for time, names in listed]
        steps, notices = finished_steps(listed, lambda step: check_finished(step[1]), path)
        self.notices = [cut_short_notice(path)] * cut_short + notices
        self.path, self.variables = path, {}
        self._times = {str(i): float(time) for i, (time, _) in enumerate(steps) if time is not None}
        arrays = None
        for i, (_, parts) in enumerate(steps):
            # The initial state often has other arrays than the rest, which are checked as they are read.
            if arrays is None or (i == 1 and all(map(os.path.exists, parts))):
                arrays, _ = describe(parts)
            for name, array in arrays.items():
                self.variables[f"{i}/{name}"] = array.variable(path, f"{i}/{name}", parts)

    def attributes(self, name: str) -> Mapping[str, Any]:
        return {"time": self._times[name]} if name in self._times else {}


def load(path: str) -> Container:
    return VtkSeries(path)
