"""For an input with several fields: list them, and write out the commands that decompose them."""

import glob
import os
import shlex
from argparse import Namespace
from string import digits
from typing import Any

from ..catalog.lookup import Choice
from ..catalog.naming import short_list
from ..errors import AmbiguityError, Error
from ..model.options import flag
from .arguments import pick
from .input_flags import INPUT_KEYWORDS
from .inputs import open_inputs
from .printing import Report

_MOST_LISTED = 40  # fields in the text; --json has them all
_MOST_OPENED = 12  # fields that are opened one by one, each of which scans every file again
_MOST_PATHS = 4  # in a command, beyond which a pattern stands for them
_TOGETHER = 3  # fields in the example of a command for several


def describe_fields(arguments: Namespace, choices: list[Choice]) -> Report:
    """Describe each field as a run would read it, or else as it is stored. Collective."""
    opened = _open_together(arguments, choices[:_MOST_LISTED]) or [
        _open_alone(arguments, choice) for choice in choices[:_MOST_OPENED]
    ]
    opened += [{}] * (len(choices) - len(opened))
    fields: list[dict[str, Any]] = [
        {"name": choice.name, "stored_shape": choice.shape, "command": _command(arguments, [choice.name], found)}
        | found
        for choice, found in zip(choices, opened, strict=True)
    ]
    listed = fields[:_MOST_LISTED]
    stored = short_list((f"'{choice.name}' {choice.shape}" for choice in choices), _MOST_LISTED)
    width = max(len(field["name"]) for field in listed)
    lines = [
        f"The input has {len(fields)} field{'s' * (len(fields) > 1)}, stored as {stored}.",
        "",
        "A run would read:",
    ]
    lines += [f"  {field['name']:{width}}  {_facts(field)}" for field in listed if _facts(field)]
    usable = [field for field in listed if "problem" not in field] or listed
    lines += ["", "To decompose a field:", f"  {usable[0]['command']}"]
    fellows = [field["name"] for field in usable if field.get("snapshots") == usable[0].get("snapshots")]
    if len(fellows) > 1:
        lines += ["To decompose several together:", f"  {_command(arguments, fellows[:_TOGETHER], usable[0])}"]
    if any("time_axis" in field for field in listed):
        lines.append("The input does not tell which axis is time. The commands take the first: check --time-axis.")
    return Report("\n".join(lines), {"fields": fields})


def _open(arguments: Namespace, choices: list[Choice], **more: Any) -> list[dict[str, Any]]:
    snapshots = open_inputs(Namespace(**vars(arguments) | more, fields=[choice.name for choice in choices]))
    if len({sum(entry.segment.count for entry in series.scanned) for series in snapshots._field_series}) > 1:
        return []  # some have times that the others lack
    return [
        {"shape": series.field.shape, "dims": series.field.dims, "units": series.field.units}
        | {"dtype": series.dtype.name, "snapshots": snapshots.shape[1], **more}
        for series in snapshots._series
    ]


def _open_together(arguments: Namespace, choices: list[Choice]) -> list[dict[str, Any]]:
    """Open all the fields in one scan. Returns nothing if they do not go together."""
    try:
        return _open(arguments, choices)
    except Error:
        return []


def _open_alone(arguments: Namespace, choice: Choice) -> dict[str, Any]:
    try:
        try:
            return _open(arguments, [choice])[0]
        except AmbiguityError:
            return _open(arguments, [choice], time_axis=0)[0]
    except Error as error:
        return {"problem": str(error)}


def _facts(field: dict[str, Any]) -> str:
    if "shape" not in field:
        return field.get("problem", "")
    grid = " x ".join(f"{size} ({dim})" for size, dim in zip(field["shape"], field["dims"], strict=True))
    unit = f", in {field['units']}" if field["units"] else ""
    return f"{field['snapshots']:,} snapshots of {grid}, {field['dtype']}{unit}"


def _command(arguments: Namespace, names: list[str], found: dict[str, Any]) -> str:
    """Write the command for these fields, with the user's own flags, quoted for a shell."""
    words = ["mpirdmd", "run", *_as_pattern(arguments.inputs)]
    given = {"fields": names} | pick(arguments, *INPUT_KEYWORDS) | pick(Namespace(**found), "time_axis")
    for keyword, value in given.items():
        option = {"fields": "--field", "scales": "--scale"}.get(keyword, flag(keyword))
        if keyword == "time_range":
            words += [option, *map(str, value)]
            continue
        for entry in map(str, value if isinstance(value, list) else [value]):
            words += [f"{option}={entry}"] if entry.startswith("-") else [option, entry]
    return shlex.join([*words, "-o", "modes.h5"])


def _as_pattern(paths: list[str]) -> list[str]:
    """Shorten the many paths that a shell has made of a pattern, if a pattern gives just these."""
    if len(paths) <= _MOST_PATHS:
        return paths
    start = os.path.commonprefix(paths).rstrip(digits)  # noqa: RUF071
    end = os.path.commonprefix([path[len(start) :][::-1] for path in paths])[::-1].lstrip(digits)  # noqa: RUF071
    pattern = f"{glob.escape(start)}*{glob.escape(end)}"
    return [pattern] if set(glob.glob(pattern)) == set(paths) else paths
