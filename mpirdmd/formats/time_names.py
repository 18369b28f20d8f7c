"""Names that some programs give to their times, and others to something else.

They count only where a file has nothing that is surely time (`container.is_time`), and only if the values suit.
"""

import posixpath
import re

_NAMES = re.compile(
    r"tt|ts|t_?(span|vec|out|eval|list|array|vals|values)"  # as scripts name them; in capitals these are temperatures
    r"|(?i:xtime|t_?steps?|time_?(steps?|stamps|values|whole|counter|vec|vector|array|list|s|secs?|ms)"
    r"|(valid|ocean|solution|flow|model|output|snapshot|phys)_?times?|dates?|datetimes?)"
)


def may_be_time(name: str) -> bool:
    """Tell whether an array, an attribute or an axis has a name such as tt, xtime or timestep."""
    return bool(_NAMES.fullmatch(posixpath.basename(name).replace(" ", "_")))
