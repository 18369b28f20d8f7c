"""Pass notices on to a user of Python, as warnings."""

import sys
import warnings
from collections.abc import Iterable

from ..errors import Notice


def warn_of_notices(notices: Iterable[str]) -> None:
    """Warn of each notice, at the line of the user's code that made the call."""
    package, level, caller = __name__.partition(".")[0] + ".", 1, sys._getframe()
    while caller.f_back and caller.f_globals.get("__name__", "").startswith(package):
        level, caller = level + 1, caller.f_back
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=level)
