"""Leave out the steps at the end of a series that its solver has listed, but not yet written."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ..errors import Error

Step = TypeVar("Step")


def finished_steps(
    steps: Sequence[Step], check: Callable[[Step], object], what: str
) -> tuple[Sequence[Step], list[str]]:
    """Drop the last steps for as long as `check` fails on them. Returns the rest, and a notice if any were dropped.

    A step that fails before a finished one is lost, not unfinished, so it stays for its reader to report. If all
    fail, all stay.
    """
    cause = None
    for count in range(len(steps), 0, -1):
        try:
            check(steps[count - 1])
        except Error as error:
            cause = error
            continue
        notice = (
            f"The last {len(steps) - count} step(s) of {what} are left out, as the solver may still be writing them."
        )
        return steps[:count], [f"{notice} {cause}"] if cause else []
    return steps, []


def cut_short_notice(path: str) -> str:
    return f"{path} ends early, so only the steps that it lists in full are read. The solver may still be writing it."
