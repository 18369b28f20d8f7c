"""Take a plain folder for the numbered files in it, such as a camera's images or a table for each step."""

import glob
import os
import re

from ..errors import FileError
from ..formats.detect import is_list_of_steps, is_plain_folder
from . import naming
from .naming import short_list

_RESTART = re.compile(r"-s\.?\d+(?=(\.\d+\.\d+)?$)")  # Exodus continues out.e in out.e-s002


def with_folders_listed(paths: list[str]) -> tuple[list[str], list[str]]:
    """If the input is only plain folders, list their series instead. Returns the paths, and notices."""
    if not all(map(is_plain_folder, paths)):
        return paths, []
    files = _files(paths, "*")
    if not _numbered(files) and not any(map(is_list_of_steps, files)):
        deeper = _files(paths, "[0-9]*/*")  # OpenFOAM writes into a folder for each time, or for each start
        files += deeper if _numbered(deeper) or not files else []
    present = set(files)
    restarts = {path: first for path in files if (first := _RESTART.sub("", path)) != path and first in present}
    files = [path for path in files if path not in restarts]
    where = short_list(paths, 3)
    if lists := [path for path in files if is_list_of_steps(path)]:  # such a file has the times of the others
        series = naming.families(lists)
    else:
        series = _numbered(files) or naming.families(files)
    if len(series) != 1:
        patterns = short_list((repr(naming.pattern_of(family)) for family in series), 6)
        found = f"it holds several series or files. Give one of {patterns}" if series else "it holds no files"
        raise FileError(f"Cannot read the folder {where}: {found}.")
    others = [] if lists else sorted(set(files) - set(series[0]))
    notice = f"Only the files {naming.pattern_of(series[0])} are read. Left out: {short_list(others, 3)}."
    continued = [path for path, first in restarts.items() if first in series[0]]
    return series[0] + continued, [notice] if others else []


def _numbered(files: list[str]) -> list[list[str]]:
    return [family for family in naming.families(files) if len(family) > 1]


def _files(folders: list[str], pattern: str) -> list[str]:
    """List the files and stores that match in any of the folders, without hidden ones."""
    patterns = [os.path.join(glob.escape(folder), pattern) for folder in folders]
    matched = naming.expand_paths([one for one in patterns if any(glob.iglob(one))])
    return [path for path in matched if not is_plain_folder(path)]
