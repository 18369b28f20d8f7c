"""The titles of columns in the files of programs that do not simply write a title over each."""

import os
import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from . import cells
from .columns import PARTS_BY_COUNT

_PROBE = re.compile(r"#\s*Probe\s+\d+\s*\(([^)]*)\)")
_SAMPLED_SET = re.compile(r"(?i)(.+)\.xy(\.(gz|bz2|xz))?")
_GROUP = re.compile(r"\(([^()]*)\)|[^\s()]+")
# The number of components of OpenFOAM's usual fields. Others are told by the number of columns that is left for them.
_FOAM_FIELDS = {
    1: re.compile(r"(p|p_rgh|T|k|epsilon|omega|nut|nuTilda|rho|alpha.*|Q|Cp|Ma|yPlus|mag\(.*\))(Mean|Prime2Mean)?"),
    3: re.compile(r"(U(\..+)?|Urel|vorticity|wallShearStress|grad\([pT]\))(Mean)?"),
    6: re.compile(r"UPrime2Mean|R|turbulenceProperties:R|sigma"),
    9: re.compile(r"grad\(U\)"),
}


def titles_by_program(path: str, preamble: Sequence[str], first_row: str, count: int) -> list[str] | None:
    """Title `count` columns, if the lines before them are those of a program that is known here."""
    of_openfoam = _probes(path, preamble, first_row), _groups(preamble, first_row)
    for titles in (_davis(preamble, count), _fluent_plot(preamble), *of_openfoam):
        if len(titles) == count:
            return titles
    return None


def davis_line(preamble: Sequence[str]) -> str:
    """DaVis 7 and 8 write: #DaVis 8.1.6 2D-vector 32 64 64 "position" "mm" "position" "mm" "velocity" "m/s"."""
    return next((line for line in preamble if re.match(r'\W*DaVis\s.*"', line)), "")


def _davis(preamble: Sequence[str], count: int) -> list[str]:
    line = davis_line(preamble)
    units = re.findall(r'"([^"]*)"', line.replace('""', '"') if line.startswith('"') else line)[1::2]
    if len(units) < 2:
        return []
    axes, fields = {3: ("xy", ["value"]), 4: ("xy", "uv"), 5: ("xy", "uvw"), 6: ("xyz", "uvw")}.get(count, ("", ""))
    return [*(f"{axis} [{units[0]}]" for axis in axes), *(f"{field} [{units[-1]}]" for field in fields)]


def _fluent_plot(preamble: Sequence[str]) -> list[str]:
    """Fluent's XY plots have the line: (labels "Position" "Static Pressure")."""
    labels = next((re.findall(r'"([^"]*)"', line) for line in preamble if line.startswith('(labels "')), [])
    return ["distance" if label in ("Position", "Curve Length") else label for label in labels]


def probe_positions(preamble: Sequence[str]) -> np.ndarray | None:
    """Find where OpenFOAM's probes lie, (probes, 3). Old versions write a line each for x, y and z."""
    rows = [match[1].split() for line in preamble if (match := _PROBE.match(line))]
    if not rows and preamble and preamble[-1].strip("#\t\n ") == "Time":
        lines = [words[1:] for line in preamble if (words := line.lstrip("#").split())[:1] in (["x"], ["y"], ["z"])]
        rows = [list(row) for row in zip(*lines, strict=False)]
    if not rows or any(len(row) != 3 or not all(map(cells.is_number, row)) for row in rows):
        return None
    return np.array([[cells.number(cell) for cell in row] for row in rows])


def probed_field(path: str) -> str:
    """Name the field of a file of probes, which OpenFOAM names after it."""
    return re.sub(r"(?i)(\.(dat|txt|csv))?(\.(gz|bz2|xz))?$", "", os.path.basename(path)) or "data"


def _probes(path: str, preamble: Sequence[str], first_row: str) -> list[str]:
    if probe_positions(preamble) is None:
        return []
    name = probed_field(path)
    return ["Time", *(title for i, size in enumerate(_sizes(first_row)[1:]) for title in _parts(f"{name}{i}", size))]


def _groups(preamble: Sequence[str], first_row: str) -> list[str]:
    """OpenFOAM gives a vector in brackets one title, and writes forces(pressure viscous) for two vectors."""
    if "(" not in first_row or not preamble:
        return []
    names = []
    for word in re.findall(r"[^\s(]+\([^()]*\)(?!\S)|\S+", preamble[-1].lstrip("# ")):
        group = re.fullmatch(r"(forces?|moments?)\((.*)\)", word)
        names += [f"{group[1]}_{member}" for member in re.split(r"[\s,]+", group[2])] if group else [word]
    sizes = _sizes(first_row)
    pairs = zip(names, sizes, strict=True) if len(names) == len(sizes) else ()
    return [title for name, size in pairs for title in _parts(name, size)]


def _sizes(row: str) -> list[int]:
    """Count the numbers of each scalar, vector and tensor in a row."""
    return [len(inside.split()) or 1 for inside in _GROUP.findall(row.replace(";", " "))]


def _parts(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}_{part}" for part in PARTS_BY_COUNT.get(size, range(size))]


def is_sampled_set(path: str) -> bool:
    return _SAMPLED_SET.fullmatch(os.path.basename(path)) is not None


def titles_by_file_name(path: str, count: int) -> list[str] | None:
    """Title the columns of an OpenFOAM sample such as line_p_U.xy: one or three coordinates, and then the fields.

    The set's own name may hold "_" too, so every split is tried. That with the fewest unknown fields wins, if it is
    the only such.
    """
    match = _SAMPLED_SET.fullmatch(os.path.basename(path))
    words = re.split(r"_(?!rgh)", match[1]) if match else []
    options = []
    for first, axes, other_size in product(range(1, len(words)), (["distance"], ["x", "y", "z"]), (1, 3, 6, 9)):
        known = [next((n for n, names in _FOAM_FIELDS.items() if names.fullmatch(word)), 0) for word in words[first:]]
        sizes = [size or other_size for size in known]
        if len(axes) + sum(sizes) == count and all(word[:1].isalpha() for word in words[first:]):
            parts = [title for pair in zip(words[first:], sizes, strict=True) for title in _parts(*pair)]
            options.append(((known.count(0), first), (*axes, *parts)))
    best = {titles for rank, titles in options if rank == min(options)[0]}
    if match and not best and count == 2:  # as in line.xy
        return ["distance", "data"]
    return list(best.pop()) if len(best) == 1 else None
