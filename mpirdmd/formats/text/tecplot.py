"""Parse Tecplot's ASCII format into zones: ordered or of finite elements, and packed by point or by block."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import FileError
from . import cells
from .encoding import blocks, line_error, open_text
from .faces import cells_of_faces
from .plain_rows import plain_numbers
from .times import stated_time

_HEADER = re.compile(r"(?i)\s*((title\s*=.*)?\bvariables\s*=|zone\s+\w+\s*=|zone\s*$)")
_RECORDS = "zone|text|geometry|customlabels|datasetauxdata|varauxdata|title|variables|filetype"
_RECORD_LINE = re.compile(rf"(?im)^[ \t]*(?:{_RECORDS})\b")
_RECORD_LETTERS = "ZzXxGgUuLl"  # every record's name has one of these, and no number does
_ROW_LINE = re.compile(r"(?im)^[ \t]*(?:[-+]?\.?\d|[-+]?(?:nan|inf)\b)")
_COMMENT = re.compile(r"(?m)^[ \t]*#.*")
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_TOKEN = re.compile(rf"{_QUOTED}|'[^'\n]*'|=|(?:[^\s,=\"(\[\\]|\([^()]*\)|\[[^]]*\])+")
_DECIMAL_COMMAS = re.compile(r"\s*([-+]?\d+(,\d+)?([eE][-+]?\d+)?[ \t]+)+[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*")
# For each kind of element: its dimension, its corners and VTK's type, or zeros if the zone lists faces instead.
_ELEMENTS = {
    "LINESEG": (1, 2, 3),
    "TRIANGLE": (2, 3, 5),
    "QUADRILATERAL": (2, 4, 9),
    "POLYGON": (2, 0, 0),
    "TETRAHEDRON": (3, 4, 10),
    "BRICK": (3, 8, 12),
    "POLYHEDRON": (3, 0, 0),
}
_MOST_REPEATS = 10**9  # of a number that is written once, as in 100*0.0


@dataclass(frozen=True)
class Zone:
    """A zone's variables in the order of their titles, and which of them lie in the cells.

    An ordered zone has a `shape`, (K, J, I) without the sizes of 1. One of finite elements has `elements`, the arrays
    of a Mesh other than its points. `dimension` is that of the cells.
    """

    values: list[np.ndarray]
    in_cells: frozenset[int]
    nodes: int
    shape: tuple[int, ...]
    elements: dict[str, np.ndarray] | None
    dimension: int
    time: tuple[float, str] | None


def is_header(line: str) -> bool:
    return _HEADER.match(line) is not None


def read_header(path: str) -> tuple[list[str], tuple[float, str] | None]:
    """Read the titles of the variables, and the time of the first zone."""
    for _, is_rows, text in _pieces(path):
        if not is_rows and (found := titles_and_time(text))[0]:
            return found
    raise FileError(f"Cannot read {path}: it looks like a Tecplot file, but has no line VARIABLES = ... with names.")


def titles_and_time(header: str) -> tuple[list[str], tuple[float, str] | None]:
    titles, settings = _parse_header(_COMMENT.sub("", header))
    return titles, _time(settings or {})


def is_row(line: str) -> bool:
    return _ROW_LINE.match(line) is not None


def read_zones(path: str) -> list[Zone]:
    """Parse a whole file."""
    zones: list[Zone] = []
    titles: list[str] = []
    settings: dict[str, str] | None = None
    numbers: list[np.ndarray] = []
    start, decimal_commas = 1, None

    def finish_zone() -> None:
        if settings is not None:
            values = np.concatenate(numbers or [np.empty(0)])
            numbers.clear()
            try:
                zones.append(_zone(settings, len(titles), values, zones))
            except (ValueError, IndexError) as error:
                raise line_error(path, start, f"the zone that begins here {error}.") from None

    for line, is_rows, text in _pieces(path):
        if not is_rows:
            finish_zone()
            more_titles, settings = _parse_header(text)
            titles, start = titles or more_titles, line
            if settings is None and more_titles and not zones:  # rows may follow the titles at once
                settings = {}
        elif settings is not None:  # other numbers belong to a text or a geometry
            if not numbers and not {"DATAPACKING", "F"} & settings.keys():
                settings["DATAPACKING"] = _likely_packing(text, len(titles))
            if decimal_commas is None and "," in text:
                first = next(row for row in text.split("\n") if "," in row)
                decimal_commas = "." not in text and bool(_DECIMAL_COMMAS.fullmatch(first))
            numbers.append(_numbers(text.replace(",", "." if decimal_commas else " "), path, line))
    finish_zone()
    if not zones:
        raise FileError(f"Cannot read {path}: it has no zone of data.")
    return zones


def _likely_packing(rows: str, count: int) -> str:
    """Tecplot's default has changed between its versions, so go by whether a line ends after a point's numbers."""
    ends = np.cumsum([len(re.findall(r"[^\s,]+", line)) for line in rows.split("\n", count)[:count]])
    by_blanks = len(rows.split("\n", 1)[0].split())
    return "POINT" if by_blanks == count or (ends[0] > 1 and count in ends) else "BLOCK"


def _pieces(path: str) -> Iterator[tuple[int, bool, str]]:
    """Cut a file into headers and blocks of rows. Yields each with its first line's number, and whether it is rows."""
    header: str | None = ""
    header_line = 1
    with open_text(path) as file:
        for line, text in blocks(file, path):
            text, at = _COMMENT.sub("", text) if "#" in text else text, 0
            while at < len(text):
                if header is None:
                    match = (
                        _RECORD_LINE.search(text, at) if any(text.find(c, at) >= 0 for c in _RECORD_LETTERS) else None
                    )
                else:
                    match = _ROW_LINE.search(text, at)
                piece = text[at : match.start() if match else None]
                if header is None:
                    yield line, True, piece
                else:
                    header += piece
                if not match:
                    break
                line, at = line + piece.count("\n"), match.start()
                if header is not None:
                    yield header_line, False, header
                header, header_line = "" if header is None else None, line
    if header:
        yield header_line, False, header


def _parse_header(text: str) -> tuple[list[str], dict[str, str] | None]:
    """Find the variables' titles, and the settings of the zone whose rows follow. Either may be absent."""
    tokens = [*_TOKEN.findall(text), ""]
    titles: list[str] = []
    settings: dict[str, str] | None = None
    key = ""
    for before, token, after in zip(["", *tokens], tokens, tokens[1:], strict=False):
        word = token.upper()
        if word in ("ZONE", "TEXT", "GEOMETRY") and before != "=":
            settings, key = {} if word == "ZONE" else None, ""
        elif after == "=" or word.endswith("AUXDATA"):
            key = word
        elif key == "VARIABLES" and token != "=":
            if token[0] in "[(" and titles:
                titles[-1] += f" {token}"
            else:
                titles.append(token.strip("\"'").strip())
        elif before == "=" and settings is not None:
            settings[key] = token.strip('"')
    return titles, settings


def _time(settings: dict[str, str]) -> tuple[float, str] | None:
    for key in ("SOLUTIONTIME", "COMMON.TIME", "TIME"):
        if cells.is_number(stated := settings.get(key, "").strip()):
            return cells.number(stated), ""
    return stated_time(settings.get("T", ""))


def _numbers(text: str, path: str, first_line: int) -> np.ndarray:
    """Parse the numbers of some lines, however many each has."""
    if not text or text.isspace():
        return np.empty(0)
    if (numbers := plain_numbers(text)) is not None:
        return numbers
    try:
        return np.loadtxt([text.replace("\n", " ")], comments=None, ndmin=1)
    except ValueError:
        pass
    values, repeats = [], []
    for number, line in enumerate(text.split("\n"), first_line):
        for word in cells.split(line.replace(";", " "), None):
            count, _, value = word.rpartition("*")
            try:
                repeats.append(int(count or 1) if word else 0)
                values.append(cells.number(value))
                if not 0 <= repeats[-1] <= _MOST_REPEATS or (word and not value):
                    raise ValueError(word)
            except ValueError:
                raise line_error(path, number, f"{word[:40]!r} is no number.") from None
    return np.repeat(values, repeats)


def _variables(ranges: str, count: int) -> list[int]:
    """List the variables that "1,3-5" means, from 0."""
    found = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", ranges)
    return [i for first, last in found for i in range(max(int(first), 1) - 1, min(int(last or first), count))]


def _size(settings: dict[str, str], *keys: str) -> int:
    """Return the first of these settings that is given, or 0."""
    text = next((settings[key] for key in keys if key in settings), "0")
    if not (text.isascii() and text.isdigit()):
        raise ValueError(f"has the size {text!r}")
    return int(text)


def _shared(settings: dict[str, str], count: int, earlier: list[Zone]) -> dict[int, np.ndarray]:
    """Find the variables that a zone takes from earlier ones."""
    lists = re.findall(r"\[([^]]*)\](?:\s*=\s*(\d+))?", settings.get("VARSHARELIST", ""))
    shared = {
        i: int(zone or 0) - 1
        for ranges, zone in [*lists, (settings.get("D", ""), "")]
        for i in _variables(ranges, count)
    }
    if shared and max(0, *shared.values()) >= len(earlier):
        raise ValueError("shares variables with a zone that does not come before it")
    return {i: earlier[zone].values[i] for i, zone in shared.items()}


def _in_cells(settings: dict[str, str], count: int) -> frozenset[int]:
    locations = settings.get("VARLOCATION", "").upper()
    if "[" not in locations:
        return frozenset(i for i, word in enumerate(re.findall(r"\w+", locations)) if word == "CELLCENTERED")
    return frozenset(
        i for ranges in re.findall(r"\[([^]]*)\]\s*=\s*CELL", locations) for i in _variables(ranges, count)
    )


def _zone(settings: dict[str, str], count: int, numbers: np.ndarray, earlier: list[Zone]) -> Zone:
    """Deal a zone's numbers out to its `count` variables and its elements. An error's text continues "the zone"."""
    packing = settings.get("DATAPACKING", settings.get("F", "")).upper()
    element = settings.get("ET", settings.get("ZONETYPE", "")).upper().removeprefix("FE")
    shared, in_cells = _shared(settings, count, earlier), _in_cells(settings, count)
    passive = _variables(settings.get("PASSIVEVARLIST", ""), count)
    stored = [i for i in range(count) if i not in shared and i not in passive]

    elements, corners, kind = None, 0, 0
    shape: tuple[int, ...] = ()
    if element in _ELEMENTS or (packing.startswith("FE") and not element):
        dimension, corners, kind = _ELEMENTS[element or "QUADRILATERAL"]
        nodes, cell_count = _size(settings, "NODES", "N", "I"), _size(settings, "ELEMENTS", "E", "J")
        if "CONNECTIVITYSHAREZONE" in settings or "FECONNECT" in settings.get("D", "").upper():
            lender = _size(settings, "CONNECTIVITYSHAREZONE")
            if max(lender, 1) > len(earlier) or (elements := earlier[lender - 1].elements) is None:
                raise ValueError("shares the elements of a zone that has none")
    elif element in ("", "ORDERED"):
        sizes = [_size(settings, key) for key in "KJI"]
        shape = tuple(size for size in sizes if size > 1) if any(sizes) else (len(numbers) // max(len(stored), 1),)
        dimension, nodes, cell_count = len(shape), math.prod(shape), math.prod(size - 1 for size in shape)
    else:
        raise ValueError(f"has elements of the type {element}, which are not read. Export it as CGNS or VTK")

    lengths = [cell_count if i in in_cells else nodes for i in range(count)]
    end = sum(lengths[i] for i in stored)
    needed = end + (cell_count * corners if elements is None else 0)
    if element.startswith("POLY") and elements is None:
        elements, taken = cells_of_faces(numbers[end:], dimension, _size(settings, "FACES"), cell_count, nodes)
        needed += (
            taken + _size(settings, "NUMCONNECTEDBOUNDARYFACES") + 2 * _size(settings, "TOTALNUMBOUNDARYCONNECTIONS")
        )
    if needed != len(numbers) or not nodes:
        mend = "The file may be cut short" if len(numbers) < needed else "Check its sizes and the list of variables"
        raise ValueError(f"needs {needed:,} numbers, but has {len(numbers):,}. {mend}")
    if any(len(values) != lengths[i] for i, values in shared.items()):
        raise ValueError("shares variables with a zone of another size")
    if corners and elements is None:
        listed = numbers[end:].reshape(cell_count, corners)
        if not ((listed >= 1) & (listed <= nodes) & (listed == listed.round())).all():
            raise ValueError(f"has elements whose nodes are not among its {nodes:,}")
        elements = {
            "connectivity": listed.astype(np.int64).ravel() - 1,
            "offsets": corners * np.arange(cell_count + 1),
            "types": np.full(cell_count, kind, np.uint8),
        }

    if "BLOCK" in packing or in_cells:
        parts = np.split(numbers[:end], np.cumsum([lengths[i] for i in stored[:-1]], dtype=int))
    else:
        parts = list(numbers[:end].reshape(nodes, len(stored)).T)
    values = {i: np.zeros(lengths[i]) for i in passive} | shared | dict(zip(stored, parts, strict=False))
    return Zone([values[i] for i in range(count)], in_cells, nodes, shape, elements, dimension, _time(settings))
