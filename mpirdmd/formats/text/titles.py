"""Find the line above a table's rows that has the titles of its columns, and any line of units."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from . import cells
from .columns import has_units, is_unit, locates, names_time
from .dialect import Dialect, share_of_values
from .encoding import line_error
from .times import rise_evenly, stated_time

_TITLE_OF_COMSOL = re.compile(r"[xyzXYZr](?=\s)|\S.*? @ t=\S+")
_WORD_WITH_UNIT = re.compile(r'"[^"]*"|\[\d+\]=\S+|[^\s\[(]+(?:\s*(?:\[[^]]*\](?!=)|\([^)]*\)))*')


def find_titles(
    path: str, lines: list[str], dialect: Dialect, sample: Sequence[list[str]], count: int
) -> tuple[list[str] | None, Dialect]:
    """Find the line of titles, if there is one. The rows begin right after it, even if the first are damaged."""
    found: dict[int, list[str]] = {}
    for i in range(dialect.skip):
        options = (_fitted(words, sample, count, dialect.width) for words in _splits(lines[i], dialect.delimiter))
        titles = next(filter(None, options), None) or _beside_row_names(lines, i, dialect, sample, count)
        if titles and not _is_setting(lines[i], titles) and not cells.is_value(titles[0]) and not _are_units(titles):
            found[i] = titles
    # A title or a comment may have as many words as there are columns, but seldom those of coordinates or time.
    best = max(found, key=lambda i: (_are_sure_titles(found[i]), not cells.is_comment(lines[i]), i), default=None)
    if best is not None and _are_sure_titles(found[best]):
        return _with_units(found[best], best, lines, dialect)
    if len(sample) > 1 and _are_numbered_titles(sample[0][:count], sample[1]):
        corner = sample[0][0] if cells.is_value(sample[1][0]) else ""  # above names, it may tell what the titles are
        return [corner, *sample[0][1:count]], replace(dialect, skip=dialect.skip + 1)
    _refuse_stray_lines(path, lines, dialect, count, 0 if best is None else best + 1, best is None)
    return (None, dialect) if best is None else _with_units(found[best], best, lines, dialect)


def _is_of_pivlab(line: str) -> bool:
    """Tell the two lines that PIVlab writes above its titles, which have commas as those do."""
    return line.lstrip('#" ').startswith(("PIVlab by", "FRAME:"))


def _is_setting(line: str, words: Sequence[str]) -> bool:
    """Tell a line such as "# t = 0.5" or "Re: 100", which may happen to have a word for each column."""
    is_assignment = any(word.endswith(("=", ":")) and cells.is_value(after) for word, after in pairwise(words))
    if is_assignment or _is_of_pivlab(line):
        return True
    # Titles may state times too, but then beside coordinates, or one in each.
    has_coordinates = any(locates(word) and not names_time(word) for word in words)
    return bool(stated_time(line)) and not has_coordinates and sum(bool(stated_time(word)) for word in words) < 2


def _beside_row_names(
    lines: list[str], at: int, dialect: Dialect, sample: Sequence[list[str]], count: int
) -> list[str] | None:
    """Take the line right above the rows for titles if it only lacks one for the rows' names, as R and pandas write."""
    if at != dialect.skip - 1 or cells.is_comment(lines[at]):
        return None
    names = [row[0] for row in sample]
    # Between commas, the additional cell may as well come from a decimal comma.
    are_counted = dialect.delimiter != "," and names in ([str(i + n) for n in range(len(names))] for i in (0, 1))
    only_first_in_quotes = lines[dialect.skip].startswith('"') and not lines[dialect.skip].rstrip().endswith('"')
    words = dialect.split(lines[at])
    fits = len(words) == count - 1 and all(words) and not all(map(cells.is_value, words))
    return ["", *words] if fits and (only_first_in_quotes or (are_counted and len(names) > 2)) else None


def _splits(line: str, delimiter: str | None) -> Iterator[list[str]]:
    """Split a line of titles in each way that programs join them, the likeliest first."""
    line = re.sub(r'^\s*("?)(?:[#%!]+|//)[ ]*', r"\1", line.rstrip("\n"))
    if delimiter:
        yield cells.split(line, delimiter)
    if " @ t=" in line and not delimiter:
        yield _TITLE_OF_COMSOL.findall(line)
    if line.startswith('("'):  # a report of Fluent
        line = line.strip("() ")
    for other in "\t,;":
        if other in line and other != delimiter:
            yield cells.split(line.strip(), other)
    if delimiter in (None, "\t") or delimiter not in line:
        yield [word.strip('"') for word in _WORD_WITH_UNIT.findall(line)]
        yield [word.strip('"') for word in re.split(r"\s{2,}", line.strip())]
        yield re.split(r"(?<=[])])\s+", line.strip())
        yield cells.split(line.translate(cells.NO_BRACKETS), None)


def _fitted(words: list[str], sample: Sequence[list[str]], count: int, width: int) -> list[str] | None:
    """Give each column one of the words, if their number allows it."""
    named = [word for word in words if word]
    last = max((i + 1 for i, word in enumerate(words) if word), default=0)
    if count <= last <= width and len(named) > last / 2 - (last == 2):
        return words[:last]
    filled = [any(row[i : i + 1] != [""] for row in sample) for i in range(count)]
    if len(named) == sum(filled):  # columns that are lined up by several tabs
        remaining = iter(named)
        return [next(remaining) if is_filled else "" for is_filled in filled]
    return None


def _are_units(words: Sequence[str]) -> bool:
    present = [word for word in words if word]
    in_brackets = sum(word[0] + word[-1] in ("[]", "()") for word in present)
    return bool(present) and in_brackets + sum(map(is_unit, present)) > len(present) / 2


def _are_sure_titles(titles: list[str]) -> bool:
    """Tell titles with a coordinate or time among them from a setting such as "Date: 2024-01-05"."""
    return any(map(locates, titles)) and not any(
        cells.is_value(title) or title.endswith(("=", ":")) for title in titles[:3]
    )


def _are_numbered_titles(first: list[str], second: list[str]) -> bool:
    """Tell whether a first row of mostly numbers holds titles: "time,0.1,0.2", or ",0,1,2" as pandas writes."""
    counted = first if first[0] else first[1:]
    if len(counted) > 2 and counted == list(map(str, range(len(counted)))):
        return not all(cell.lstrip("-").isdigit() for cell in second if cell)
    if locates(first[0]) and cells.is_value(second[0]):
        return True
    # Times or places go in even steps, and follow the title of the rows' names, or a blank.
    if cells.is_value(first[0]) or not second[0] or not all(map(cells.is_number, first[1:])):
        return False
    return rise_evenly([cells.number(cell) for cell in first[1:]])


def _with_units(titles: list[str], at: int, lines: list[str], dialect: Dialect) -> tuple[list[str], Dialect]:
    """Add the units of a line below the titles, and let the rows begin after those two."""
    below = next((i for i in range(at + 1, dialect.skip) if lines[i].strip()), at)
    for words in _splits(lines[below], dialect.delimiter) if below > at else ():
        if len(words) >= len(titles) and _are_units(words):
            return list(map(_with_unit, titles, words)), replace(dialect, skip=below + 1)
    return titles, replace(dialect, skip=at + 1)


def _with_unit(title: str, unit: str) -> str:
    unit = unit.strip("[]()")
    return f"{title} [{unit}]" if title and unit and not has_units(title) else title


def _refuse_stray_lines(path: str, lines: list[str], dialect: Dialect, count: int, start: int, untitled: bool) -> None:
    """Refuse a line before the rows that seems to be a header or a row of another length."""
    for i in reversed(range(start, dialect.skip)):
        words = [word for word in next(_splits(lines[i], dialect.delimiter)) if word]
        if len(words) < 2 or _is_of_pivlab(lines[i]):
            continue
        is_comment = cells.is_comment(lines[i])
        is_list = dialect.delimiter is not None and not is_comment and untitled and len(words) > 2
        if (locates(words[0]) and not stated_time(lines[i]) and not any(map(cells.is_value, words))) or is_list:
            cause = f"it has {len(words)} titles, but line {dialect.skip + 1} has {count} cells."
            raise line_error(path, i + 1, f"{cause} Give each column a title, and put decimal commas in quotes.")
        if untitled and not is_comment and share_of_values(words) >= 1 / 2 and cells.is_value(words[0]):
            cause = f"it has {len(words)} cells, and the later rows {count}."
            raise line_error(path, i + 1, f"{cause} If it is no row, put # before it.")
