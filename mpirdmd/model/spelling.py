"""Suggestions for a misspelt name."""

import difflib
from collections.abc import Callable, Iterable

_LEAST_LIKENESS = 0.7  # of difflib's ratio: a slip in a word of four letters passes, and unrelated names do not
_MOST_SUGGESTIONS = 3
_LONGEST_NAME = 200  # letters that are compared, since the comparison is quadratic


def did_you_mean(name: object, choices: Iterable[str], show: Callable[[str], str] = repr) -> str:
    """Return " Did you mean 'svd_rank'?" with the choices that are nearest to the name, or "" if none is near.

    Case, and hyphens against underscores, do not count. `show` writes a choice as the user would type it.
    """
    wanted = _plain(str(name))
    plain = {choice: _plain(choice) for choice in choices if choice != name}
    likeness = {choice: _likeness(wanted, text) for choice, text in plain.items()}
    best = max([*likeness.values(), _LEAST_LIKENESS])
    nearest = [choice for choice in plain if likeness[choice] == best]
    if best < 1:
        nearest = list(dict.fromkeys([*(c for c in plain if _is_part(wanted, plain[c])), *nearest]))
    return f" Did you mean {' or '.join(map(show, nearest[:_MOST_SUGGESTIONS]))}?" if nearest else ""


def _plain(name: str) -> str:
    return name[:_LONGEST_NAME].casefold().replace("-", "_").replace("/", "_").strip("_")


def _likeness(a: str, b: str) -> float:
    """Return 1 for equal names and 0 for unrelated ones. The same letters in another order are near enough."""
    ratio = difflib.SequenceMatcher(None, a, b).ratio()
    return max(ratio, _LEAST_LIKENESS) if sorted(a) == sorted(b) else ratio


def _is_part(wanted: str, choice: str) -> bool:
    """Tell whether a name is a whole word of the choice, as "rank" is of "svd_rank", or abbreviates it."""
    return f"_{wanted}_" in f"_{choice}_" or (len(wanted) > 2 and choice.startswith(wanted))
