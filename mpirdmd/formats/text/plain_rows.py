"""Parse lines that hold nothing but numbers in C, which makes up for the time that a small file takes to open."""

from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

compiled: Any = None
with suppress(ImportError):  # the package installs without a compiler too
    compiled = import_module(f"{__package__}._plain_rows")


def plain_numbers(text: str, delimiter: str | None = None, width: int = 0) -> np.ndarray | None:
    """List the numbers of all lines, each of which is blank or has `width` of them, or any count if that is 0.

    A `delimiter` of None stands for any blanks. Returns None for any other text, and if the C module was not built.
    """
    numbers = compiled.parse(text, delimiter or " ", width) if compiled else None
    return None if numbers is None else np.frombuffer(numbers)
