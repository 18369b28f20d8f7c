"""Make sense of the numbers in names: order files and steps by them, and name a field after its pattern."""

import glob
import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import FileError, InputError
from ..model import limits
from ..model.date_spellings import MOSTLY_EVEN, evenness
from ..model.options import named

_SIGN = r"(?:(?<![^/_=])-)?"  # a "-" is a sign at the start, or after "/", "_" or "="
_UNSIGNED = r"\d+(?:\.\d+)?(?:[eE][-+]\d+)?"
_NUMBER, _ALWAYS_SIGNED = re.compile(_SIGN + _UNSIGNED), re.compile("-?" + _UNSIGNED)
# A step's number may have "_" for its decimal point.
STEP_NUMBER = re.compile(_SIGN + r"\d+(?:\.\d+|_\d+(?!\.?\d))?(?:[eE][-+]?\d+)?")
_WITH_POINT = re.compile(r"\d{1,15}\.\d{1,15}")
_WILDCARD = re.compile(r"[*?]|\[.+?\]")


def short_list(names: Iterable[object], most: int = 12) -> str:
    """Join the first few names for a message, and count the rest."""
    listed = list(map(str, names))
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


class Column(NamedTuple):
    """The numbers at one place of several names. Where they could as well be counters, `as_counters` has those."""

    values: Sequence[float]
    as_counters: Sequence[int] = ()


def _column(texts: Sequence[str]) -> Column:
    """Read numbers as decimals or, as in u0.1 to u0.61, as a counter after a point: whichever makes even steps."""
    decimals = [int(text) if text.isdigit() else float(text) for text in texts]
    parts = [text.split(".") for text in dict.fromkeys(texts)]
    if not all(map(_WITH_POINT.fullmatch, texts)) or len({len(after) for _, after in parts}) == 1:
        return Column(decimals)
    wholes, counts = ([int(part[i]) for part in parts] for i in (0, 1))
    first, span = min(wholes), max(counts) - min(counts) + 1
    counter = {".".join(part): (int(part[0]) - first) * span + int(part[1]) for part in parts}
    as_counters = [counter[text] for text in texts]
    decimals_repeat, counters_repeat = (len(set(values)) < len(parts) for values in (decimals, as_counters))
    if decimals_repeat or counters_repeat or any(re.match(r"0\d", after) for _, after in parts):
        return Column(as_counters if decimals_repeat and not counters_repeat else decimals)
    of_decimals, of_counters = evenness(list(set(decimals))), evenness(list(set(as_counters)))
    if of_counters >= MOSTLY_EVEN and of_counters > of_decimals:
        return Column(as_counters)
    same_order = sorted(counter, key=float) == sorted(counter, key=counter.__getitem__)
    is_clear = of_decimals >= MOSTLY_EVEN or same_order or len(set(wholes)) > 1
    return Column(decimals, () if is_clear else as_counters)


def varying_numbers(names: Sequence[str]) -> list[Column]:
    """List the numbers that change from name to name. There are none unless the names differ only in numbers."""
    return [] if len(_by_pattern(names)) > 1 else _columns(names)


def _columns(family: Sequence[str]) -> list[Column]:
    places = zip(*map(_number_of(family).findall, family), strict=True)
    return [_column(_without_separator(texts, family)) for texts in places if len(set(texts)) > 1]


def _without_separator(texts: Sequence[str], family: Sequence[str]) -> Sequence[str]:
    """Drop a hyphen that every padded counter has, as in out_-001 and out_-002: a program added it to a prefix."""
    separates = all(text[0] == "-" and f"_{text}" in name for text, name in zip(texts, family, strict=True))
    are_counters = all(text[1:].isdigit() for text in texts) and any(text.startswith("-0") for text in texts)
    return [text[1:] for text in texts] if separates and are_counters else texts


def _number_of(family: Sequence[str]) -> re.Pattern[str]:
    """Choose how to find a family's numbers. A hyphen that only some of the names have is a sign."""
    hyphens = {name.count("-") for name in family}
    return _ALWAYS_SIGNED if len(hyphens) > 1 and len({_NUMBER.sub("*", name) for name in family}) > 1 else _NUMBER


def _count_through_zero(negative: list[str], others: list[str]) -> bool:
    """Tell frames such as Img-2, Img-1, Img0 and Img1, which a camera counts from its trigger, from two series."""
    columns = _columns([*negative, *others])
    return len(columns) == 1 and 0 not in columns[0].values[: len(negative)] and 0 in columns[0].values


def _by_pattern(names: Iterable[str]) -> list[list[str]]:
    found = defaultdict(list)
    for name in names:
        found[_NUMBER.sub("*", name)].append(name)
    for pattern in [pattern for pattern in found if "-*" in pattern]:
        others = found.get("*".join(pattern.rsplit("-*", 1)))
        if others and _count_through_zero(found[pattern], others):
            others += found.pop(pattern)
    return list(found.values())


def families(names: Iterable[str]) -> list[list[str]]:
    """Group the names that differ only in their numbers, and sort each group by those."""
    return list(map(_by_numbers, _by_pattern(names)))


def _by_numbers(family: list[str]) -> list[str]:
    columns = [column.values for column in _columns(family)]
    return [family[row[-1]] for row in sorted(zip(*columns, range(len(family)), strict=True))]


def pattern_of(family: Sequence[str]) -> str:
    """Write a pattern for names that differ only in their numbers."""
    number = _number_of(family)
    places = iter(zip(*map(number.findall, family), strict=True))
    return number.sub(lambda found: "*" if len(set(next(places))) > 1 else found[0], family[0])


def typical(paths: Iterable[str]) -> str:
    """Pick the first of the most numerous kind of name: that of the snapshots, and not of a mesh beside them."""
    return max(families(paths), key=len)[0]


def natural_order(names: Iterable[str]) -> list[str]:
    """Sort names so that step_9 comes before step_10."""
    return list(itertools.chain.from_iterable(families(names)))


def expand_paths(patterns: Sequence[str]) -> list[str]:
    """List the absolute paths that the patterns match, each once, in the order of their numbers."""
    paths: list[str] = []
    for pattern in map(os.path.expanduser, patterns):
        matches = [pattern] if os.path.exists(pattern) else glob.iglob(pattern, recursive=True)
        found = sorted(itertools.islice(matches, limits.FILES.most + 1 - len(paths)))
        limits.FILES.check(len(paths) + len(found), "the input")
        if not found:
            cause = "no file matches this pattern" if _WILDCARD.search(pattern) else "there is no such file"
            raise FileError(f"Cannot read {pattern}: {cause}.")
        paths += map(os.path.abspath, found)
    return natural_order(dict.fromkeys(paths))


def step_number(name: str) -> str:
    """Return the last number in a name, with "_" read as the decimal point, or "" if there is none."""
    found = STEP_NUMBER.findall(name)
    return found[-1].replace("_", ".") if found else ""


def step_numbers(names: Sequence[str]) -> np.ndarray:
    """Read the last number that changes from name to name, be it in a step's name, a file's or a folder's."""
    if len(_by_pattern(names)) == 1 and _number_of(names) is _ALWAYS_SIGNED:
        return np.array(_columns(names)[0].values, float)
    for texts in zip(*(STEP_NUMBER.findall(name)[::-1] for name in names), strict=False):
        if len(set(texts)) > 1:
            return np.array(_column([text.replace("_", ".") for text in texts]).values, float)
    raise InputError(f"{named('time')} is 'name', but the name '{names[0]}' holds no number that changes.")


def has_wildcard(pattern: str) -> bool:
    return bool(_WILDCARD.search(pattern))


def field_name(pattern: str) -> str:
    """Name a field after the last part of its path that is neither a pattern nor the number of a step."""
    parts = pattern.split("/")
    plain = [part for part in parts if not _WILDCARD.search(part) and not STEP_NUMBER.fullmatch(part)]
    return plain[-1] if plain else _WILDCARD.sub("", parts[-1]).strip("_-=. ") or "data"


def field_names(patterns: Sequence[str]) -> list[str]:
    """Name each field. Names that would be equal are told apart by their paths, or else by a number."""
    names = [field_name(pattern) for pattern in patterns]
    longer = [re.sub(r"[/*?\[\]_]+", "_", pattern).strip("_") for pattern in patterns]
    counts = Counter(names)
    names = [long if counts[name] > 1 else name for name, long in zip(names, longer, strict=True)]
    counts = Counter(names)
    return [f"{name}_{i}" if counts[name] > 1 else name for i, name in enumerate(names)]


def without_heavy_data(paths: list[str]) -> list[str]:
    """Leave out each HDF5 file that has an XDMF file of its name among the paths, and so is read through that."""
    described = {stem for stem, suffix in map(os.path.splitext, paths) if suffix in (".xdmf", ".xmf")}
    return [path for path in paths if not (path.endswith(".h5") and path.removesuffix(".h5") in described)]
