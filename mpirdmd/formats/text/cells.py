"""Split a line into cells, and read a cell as a number in the spellings of programs, spreadsheets and people."""

import csv
import re

COMMENT_MARKS = ("#", "%", "!", "//")
NO_BRACKETS = str.maketrans("()", "  ")

_PADDING = "\0 \t\n\xa0\u200b\ufeff\x1a'"  # with a stray byte-order mark, DOS's end of file, and Excel's mark of text
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_TOUCHING = re.compile(r"\.\d+([eEdD][-+]?\d+)?(?=-\d*\.\d)")  # in a fixed format, a minus sign may fill the gap
_MISSING = re.compile(
    r"(?i)|na|n/a|n\.a\.|null|none|missing|-{1,3}|[\u2013\u2014?]|[-+]?[sq]?nan(\(\w*\))?"
    r"|#(n/a|nv|num!|div/0!|value!)|[-+]?1[.,]#(ind|[sq]nan)0*"
)
_EXPONENT = r"([ed][-+\u2212]?\d+)?"
_NUMBER = re.compile(
    rf"(?ia)[-+\u2212]?((\d+([.,]\d+|\.)?|[.,]\d+){_EXPONENT}|\d*\.\d+[-+]\d{{3}}|inf(inity)?"
    r"|\d{1,3}(,\d{3})+(\.\d*)?|\d{1,3}(\.\d{3})+(,\d*)?)"
)
_SPACED_THOUSANDS = re.compile(r"[-+\u2212]?\d{1,3}([ '\u2019\xa0\u2009\u202f]\d{3})+([.,]\d+)?")
_DOUBTFUL = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)")  # Fortran drops the E to make room for a third digit
_PLAIN = str.maketrans({"\u2212": "-", "d": "e", "D": "e", ",": ".", **dict.fromkeys(" '\u2019\xa0\u2009\u202f")})
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{4}}-\d\d|(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|(\d\d?[- ]{_MONTH}[- ]|{_MONTH} \d\d?, )\d{{2,4}})"
    r"([T ]+\d\d?:\d\d.*)?"
)
DURATION = re.compile(r"(?a)(-?\d+) days?(?:,? \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?))?")  # as pandas writes a timedelta
_TIME_OF_DAY = re.compile(r"(?a)\d\d?:\d\d(:\d\d(\.\d+)?)?")


def split(line: str, delimiter: str | None) -> list[str]:
    """Split a line at a delimiter or, with None, at blanks. Quotes hold a cell together, and are removed."""
    line = line if delimiter else _TOUCHING.sub(r"\g<0> ", line)
    if '"' not in line:
        cells = line.split(delimiter)
    elif delimiter is None:
        cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
    else:
        line = line if delimiter == "\t" else line.replace("\t", " ")  # the reader skips only blanks before a quote
        cells = next(csv.reader([line.strip(" \n\ufeff")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip(_PADDING) for cell in cells]


def is_comment(line: str) -> bool:
    """Tell a comment, which a spreadsheet may have put in quotes, from a row that begins with #N/A."""
    line = line.lstrip(_PADDING + '"')
    return line.startswith(COMMENT_MARKS) and not line.startswith(("#N/A", "#NV", "#NUM!", "#DIV/0!", "#VALUE!"))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str, spaced: bool = True) -> bool:
    """Tell whether a cell is a number. `spaced` allows blanks between its thousands."""
    return bool(_NUMBER.fullmatch(cell) or (spaced and _SPACED_THOUSANDS.fullmatch(cell)))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell) or DURATION.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Tell a number or a date from a word."""
    return is_number(cell, spaced=False) or is_date(cell)


def is_time_of_day(cell: str) -> bool:
    return _TIME_OF_DAY.fullmatch(cell) is not None


def is_doubtful(cell: str) -> bool:
    """Tell whether a number's only mark may set off its thousands or its decimals, as in 1,234."""
    return _DOUBTFUL.fullmatch(cell) is not None


def decimal_mark(cell: str) -> str:
    """Return the decimal mark that a number proves its file to use, or "" if it proves none."""
    last = cell[max(cell.rfind("."), cell.rfind(","), 0) :][:1]
    if last not in (".", ",") or is_doubtful(cell) or not is_number(cell):
        return ""
    return last if cell.count(last) == 1 else ".,".replace(last, "")


def number(cell: str, mark: str = ".") -> float:
    """Read a cell, or raise ValueError. `mark` is the decimal mark of a number that does not show its own."""
    if not is_number(cell):
        if is_missing(cell):
            return float("nan")
        raise ValueError(cell)
    thousands = ".,".replace(decimal_mark(cell) or mark, "")
    return float(_BARE_EXPONENT.sub("e", cell.replace(thousands, "").translate(_PLAIN)))
