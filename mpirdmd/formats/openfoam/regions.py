"""An OpenFOAM case with several meshes, such as a fluid's and a solid's. A field is named as its file: 0.5/fluid/T."""

import os
import posixpath
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...model.fields import Geometry
from ..container import Container
from ..variable import Variable
from .case import Case
from .layout import regions_of


class Regions(Container):
    """Each region is a case of its own. That of the mesh in constant/polyMesh is called ""."""

    fixed_mesh = True
    step_numbers = 1  # solid1 and solid2 are no steps

    def __init__(self, path: str, regions: list[str]) -> None:
        self.path, self._cases = path, {region: Case(path, region) for region in regions}
        self._first = self._cases[regions[-1]]
        self.format = self._first.format
        # splitMeshRegions leaves the whole mesh behind, with its initial fields.
        if "" in self._cases and not any(map(self._cases[""].members, list(self._first.times)[1:])):
            del self._cases[""]

    def members(self, group: str) -> list[str]:
        time, _, region = group.partition("/")
        if not time:
            return list(self._first.times)
        own = self._cases[region].members(time) if region in self._cases else []
        return own if region else own + [name for name, case in self._cases.items() if name and case.members(time)]

    def attributes(self, name: str) -> Mapping[str, Any]:
        return self._first.attributes(name)

    def variable(self, name: str) -> Variable | None:
        time, _, rest = name.partition("/")
        region, field = posixpath.split(rest)
        found = self._cases[region].variable(f"{time}/{field}") if region in self._cases else None
        return found and replace(found, name=name)

    @property
    def notices(self) -> list[str]:  # type: ignore[override]
        return [notice for case in self._cases.values() for notice in case.notices]

    def geometry(self, variable: Variable) -> Geometry:
        return self._first.geometry(variable)  # the variable knows its mesh


def load(path: str) -> Container:
    regions = regions_of(path if os.path.isdir(path) else os.path.dirname(path))
    return Regions(path, regions) if any(regions) else Case(path)
