"""Parse one of OpenFOAM's files. VTK's reader would round the values to float32, and hold the mesh on every rank."""

import gzip
import os
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...model.settings import named

_COMPONENTS = {"Scalar": 1, "Vector": 3, "SphericalTensor": 1, "SymmTensor": 6, "Tensor": 9}
_BASE_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")
_HEAD_BYTES = 1 << 14  # enough for a header after a long banner
_DEEPEST_MACRO = 4  # a $name may stand for another one
_COMMENT = re.compile(rb"//[^\n]*|/\*.*?\*/", re.DOTALL)
_GAP = rb"(?:\s|//[^\n]*+|/\*.*?\*/)*+"
_LIST = re.compile(_GAP + rb"(?:List<\w+>)?" + _GAP + rb"(\d*)" + _GAP + rb"([({]|;)", re.DOTALL)
_INTERNAL = re.compile(_COMMENT.pattern + rb"|(?<![\w$])internalField\s+(nonuniform)?", re.DOTALL)
_BRACKETS = bytes.maketrans(b"()", b"  ")


def existing(path: str) -> str | None:
    """Find a file, which may be gzipped. Returns None if there is none."""
    return next(filter(os.path.isfile, (path, path + ".gz")), None)


def _content(path: str, most: int = -1) -> bytes:
    with gzip.open(path) if path.endswith(".gz") else open(path, "rb") as file:
        return file.read(most)


def _entry(content: bytes, key: str) -> str:
    found = re.search(rb'(?<![\w$])%b\s+("[^"]*"|[^;]*);' % re.escape(key).encode(), content)
    return found[1].decode(errors="replace").strip('" \t\r\n') if found else ""


@dataclass(frozen=True)
class Header:
    """What the start of a file says about it. `components` is 0 for anything but a field of cells."""

    components: int
    binary: bool
    scalar: np.dtype
    label: np.dtype
    units: str
    note: str

    @staticmethod
    def of(content: bytes) -> "Header":
        head = _COMMENT.sub(b" ", content[:_HEAD_BYTES])
        kind = re.fullmatch(r"vol(\w+)Field", _entry(head, "class"))
        arch, binary = _entry(head, "arch"), _entry(head, "format") == "binary"
        order = ">" if "MSB" in arch else "<"
        scalar = np.dtype(order + ("f4" if binary and "scalar=32" in arch else "f8"))
        label = np.dtype(order + ("i8" if "label=64" in arch else "i4"))
        powers = _entry(head, "dimensions").strip("[] ").split()
        if all(re.fullmatch(r"-?[\d.]+", power) for power in powers):
            pairs = zip(_BASE_UNITS, powers, strict=False)
            powers = [unit + (power if power != "1" else "") for unit, power in pairs if power != "0"]
        components = _COMPONENTS.get(kind[1], 0) if kind else 0
        return Header(components, binary, scalar, label, " ".join(powers), _entry(head, "note"))


def header(path: str) -> Header:
    return Header.of(_content(path, _HEAD_BYTES))


def exact_time(folder: str) -> float:
    """Find a folder's time. Its name is often rounded to 6 digits, but uniform/time has the whole number."""
    name, path = os.path.basename(folder), existing(os.path.join(folder, "uniform", "time"))
    content = _COMMENT.sub(b" ", _content(path, _HEAD_BYTES)) if path else b""
    with suppress(ValueError):
        value = float(_entry(content, "value"))
        # The value must belong to this folder, and differ from its name by more than noise but only by rounding.
        if _entry(content, "name") == name and 1e-9 * abs(value) < abs(value - float(name)) < 0.1 * abs(value):
            return value
    return float(name)


def _numbers(text: bytes) -> np.ndarray:
    if not text.strip(b"() \t\r\n"):
        return np.empty(0)
    return np.fromstring((_COMMENT.sub(b" ", text) if b"/" in text else text).translate(_BRACKETS), sep=" ")


def _list(content: bytes, position: int, binary: bool, dtype: np.dtype, width: int) -> np.ndarray:
    """Parse the list that starts at a position, as an array (entries, width)."""
    opening = _LIST.match(content, position)
    if not opening:
        raise ValueError("a list of values is malformed")
    count, start = int(opening[1] or -1), opening.end()
    if count == 0:
        return np.empty((0, width))
    if opening[2] == b"{":
        return np.broadcast_to(_numbers(content[start : content.index(b"}", start)]), (count, width))
    if binary:
        end = start + count * width * dtype.itemsize
        if count < 0 or content[end : end + 1] != b")":
            raise ValueError(f"its list of {count} values does not end where it should")
        return np.frombuffer(content, dtype, count * width, start).reshape(count, width)
    end = content.find(b";", start)
    end = content.rfind(b")", start) if dtype.kind == "i" else end  # a mesh's lists have no semicolon
    values = _numbers(content[start:end]) if end > 0 else np.empty(0)
    if end < 0 or (count > 0 and values.size != count * width):
        raise ValueError(f"its list of {count} values is incomplete")
    return values.reshape(-1, width)


def cell_count(mesh: str) -> int:
    """Count the cells of a polyMesh folder."""
    paths = [existing(os.path.join(mesh, name)) or os.path.join(mesh, name) for name in ("owner", "neighbour")]
    if found := re.search(r"nCells: *(\d+)", header(paths[0]).note):
        return int(found[1])
    count = 0
    for content in map(_content, paths):
        head, start = Header.of(content), content.index(b"}", content.index(b"FoamFile")) + 1
        count = max(count, int(_list(content, start, head.binary, head.label, 1).max(initial=-1)) + 1)
    return count


def internal_field(path: str, cells: int, components: int) -> np.ndarray:
    """Read a field's values, as an array (cells, components)."""
    content = _content(path)
    head = Header.of(content)
    found = next((found for found in _INTERNAL.finditer(content) if not found[0].startswith(b"/")), None)
    if not found or head.components != components:
        raise ValueError(f"it holds no internalField of {components} component(s)")
    if not found[1]:
        value = _COMMENT.sub(b" ", content[found.end() :]).partition(b";")[0]
        return np.broadcast_to(_uniform(path, content, value).reshape(components), (cells, components))
    values = _list(content, found.end(), head.binary, head.scalar, components)
    if len(values) != cells:
        raise InputError(f"{path} has {len(values)} values, but the mesh has {cells} cells. DMD needs a fixed mesh.")
    return values


def _uniform(path: str, content: bytes, value: bytes) -> np.ndarray:
    """Parse a uniform value. Initial conditions often give it by a $name, from their file or one that it includes."""
    known = _COMMENT.sub(b" ", content)
    for name in re.findall(rb'#include\w*\s+"([^"]+)"', known):
        if included := existing(os.path.join(os.path.dirname(path), os.fsdecode(name))):
            known += _COMMENT.sub(b" ", _content(included))
    for _ in range(_DEEPEST_MACRO):
        value = re.sub(rb"\$\{?:?(\w+)\}?", lambda name: _entry(known, name[1].decode()).encode() or name[0], value)
    try:
        return _numbers(value.replace(b"uniform", b""))
    except ValueError:
        raise InputError(
            f"The internalField of {path}, '{value.decode(errors='replace')[:60]}', is not a list of numbers. Leave "
            f"this time out with {named('time_range')}."
        ) from None
