"""Where a case keeps each processor's files: in the case itself, in processorN, or collated in processorsN."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from ...errors import FileError
from ..store import OpenFiles, read_errors
from .files import FoamFile, Section, existing

_TIME = re.compile(r"-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


@dataclass(frozen=True)
class Layout:
    """One form of a case, in `pieces` parts.

    `collated` has each folder of collated files with the processors that it holds. `separate` tells that there is a
    folder for each processor. A case may have both, if it was decomposed in one way and then run in the other.
    `region` names one of several meshes, whose files are in a folder of that name within each time.
    """

    root: str
    pieces: int = 1
    collated: tuple[tuple[str, range], ...] = ()
    separate: bool = False
    region: str = ""

    @property
    def decomposed(self) -> bool:
        return self.separate or bool(self.collated)

    def __str__(self) -> str:
        form = "collated" if self.collated else "decomposed"
        return f"{form} in {self.pieces}" if self.decomposed else "whole"

    def places(self, piece: int) -> list[tuple[str, int]]:
        """List the folders that may have a piece's files, each with the number of the piece's section in those."""
        found = [(folder, held.index(piece)) for folder, held in self.collated if piece in held]
        if self.separate or (self.collated and not found):
            found.append((f"processor{piece}", 0))
        return [(os.path.join(self.root, folder), section) for folder, section in found] or [(self.root, 0)]

    @property
    def folders(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(folder for piece in range(self.pieces) for folder, _ in self.places(piece)))

    def times(self) -> dict[str, str]:
        """List the names of the times in order, each with its folder in the first piece."""
        found = {
            entry.name: entry.path
            for folder, _ in reversed(self.places(0))
            if os.path.isdir(folder)
            for entry in os.scandir(folder)
            if _TIME.fullmatch(entry.name) and entry.is_dir()
        }
        return {name: found[name] for name in sorted(found, key=float)}

    def path(self, folder: str, name: str) -> str:
        """Make the path of a file such as "0.5/U" or "constant/polyMesh" in a piece's folder."""
        time, _, rest = name.partition("/")
        return os.path.join(folder, time, self.region, rest)

    def find(self, piece: int, name: str) -> tuple[str, int] | None:
        """Find a piece's file, such as "0.5/U", and the number of its section. Returns None if there is none."""
        places = ((existing(self.path(folder, name)), section) for folder, section in self.places(piece))
        return next(((path, section) for path, section in places if path), None)

    def locate(self, piece: int, name: str) -> tuple[str, int]:
        """Find a piece's file and the number of its section, or raise an error."""
        if not (found := self.find(piece, name)):
            raise FileError(f"Cannot read {self.path(self.places(piece)[0][0], name)}: there is no such file.")
        return found

    def check(self, name: str) -> None:
        """Raise an error if some piece lacks a file. A collated file is looked for once."""
        piece = 0
        while piece < self.pieces:
            path, _ = self.locate(piece, name)
            within = (held for folder, held in self.collated if path.startswith(os.path.join(self.root, folder, "")))
            piece = next(within, range(piece + 1)).stop

    @contextmanager
    def section(self, piece: int, name: str, files: OpenFiles) -> Iterator[Section]:
        """Open a piece's part of a file, and name the file in any error that is raised meanwhile."""
        path, number = self.locate(piece, name)
        with read_errors(path):
            yield files.get(path, partial(FoamFile, path)).section(number)


def regions_of(root: str) -> list[str]:
    """Name the regions that have a mesh in the form with the most times. The unnamed one is "", and comes first."""
    form = max(layouts(root), key=lambda form: len(form.times()))
    constants = [os.path.join(folder, "constant") for folder, _ in form.places(0)]
    places = [(folder, name) for folder in filter(os.path.isdir, constants) for name in ("", *os.listdir(folder))]
    return sorted({name for folder, name in places if existing(os.path.join(folder, name, "polyMesh", "faces"))})


def layouts(root: str) -> list[Layout]:
    """List the forms in which a case is there, the whole one first."""
    names = os.listdir(root)
    separate = sum(bool(re.fullmatch(r"processor\d+", name)) for name in names)
    collated = defaultdict(list)
    for name in sorted(names):
        if found := re.fullmatch(r"processors([1-9]\d{0,6})(?:_(\d+)-(\d+))?", name):
            pieces = int(found[1])
            collated[pieces].append((name, range(int(found[2]), int(found[3]) + 1) if found[2] else range(pieces)))
    forms = [Layout(root), *([Layout(root, separate, separate=True)] if separate else [])]
    return forms + [Layout(root, pieces, tuple(held), pieces == separate) for pieces, held in collated.items()]
