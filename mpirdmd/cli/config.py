"""Read the settings of --config from a TOML file, and give each the form that its flag would give it."""

import argparse
import datetime
import tomllib
from collections.abc import Sequence
from typing import Any

from ..errors import InputError, file_errors
from ..model.spelling import did_you_mean

_MOST_BYTES = 16 << 20  # room for the names of 100,000 input files; a larger file is data, named by mistake


def read_config(
    path: str, command: str, commands: Sequence[str], actions: Sequence[argparse.Action]
) -> dict[argparse.Action, Any]:
    """Return the value that the file gives to each of a command's arguments; None is a switch that is off. Collective.

    A key is a setting's keyword in Python, or its flag without the dashes. Keys at the top are for whichever command
    reads the file. Those in a table such as [plot] are only for that command, and override the ones at the top.
    """
    from ..runtime.communicator import Communicator  # not needed for --help

    # One rank reads, so that all agree even if the file is a pipe, or only some nodes see it.
    content = Communicator.of(None).on_root(lambda: _load(path))
    sections = {key: value for key, value in content.items() if key in commands and isinstance(value, dict)}
    entries = [(key, value) for key, value in content.items() if key not in sections]
    by_name = {
        name.removeprefix("--").replace("-", "_"): action
        for action in actions
        for name in (action.dest, *(text for text in action.option_strings[:1] if text.startswith("--")))
    }
    values = {}
    for key, value in [*entries, *sections.get(command, {}).items()]:
        action = by_name.get(key.replace("-", "_"))
        if action is None:
            hint = did_you_mean(key, [*by_name, *(commands if isinstance(value, dict) else ())])
            advice = hint or " Put the settings of another command in a table of its name, such as [plot]."
            raise InputError(f"{path} has the setting {key!r}, which the command {command} does not take.{advice}")
        try:
            values[action] = _as_parsed(action, value)
        except ValueError as error:
            raise InputError(f"In {path}, {key} must be {error}, not {repr(value)[:80]}.") from None
    return values


def _load(path: str) -> dict[str, Any]:
    with file_errors(f"read the settings in {path}"), open(path, "rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path} is larger than {_MOST_BYTES >> 20} MiB, so it is no file of settings for --config.")
    try:
        return tomllib.loads(data.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write a setting on each line, such as svd_rank = 15 or fit = "tls".'
        ) from None


def _as_parsed(action: argparse.Action, value: Any) -> Any:
    """Convert a value to what argparse would have stored, or raise a ValueError that tells what is allowed."""
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise ValueError("true or false")
        return value if isinstance(action, argparse.BooleanOptionalAction) else value or None
    if isinstance(action, argparse._AppendAction):
        if isinstance(value, dict):
            return [f"{key}={_word(item)}" for key, item in value.items()] or None
        return [_one_use(action, item) for item in (value if isinstance(value, list) else [value])] or None
    return _one_use(action, value)


def _one_use(action: argparse.Action, value: Any) -> str | list[str]:
    """Convert the value of one use of a flag. A list for a flag of one word is joined, as in --shape 10,20."""
    words = [_word(item) for item in (value if isinstance(value, list) else [value])]
    if not words or (isinstance(action.nargs, int) and len(words) != action.nargs):
        raise ValueError(f"a list of {action.nargs} values" if isinstance(action.nargs, int) else "at least one value")
    if isinstance(action.nargs, int) or action.nargs in ("+", "*"):
        return words
    if len(words) > 1 and any(isinstance(item, str) for item in value):
        raise ValueError("a single value")
    if action.choices is not None and ",".join(words) not in action.choices:
        raise ValueError(f"one of {', '.join(map(repr, action.choices))}")
    return ",".join(words)


def _word(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, str | int | float) or "\0" in str(value):
        raise ValueError("a number or a text")
    return str(value)
