"""How a setting is declared, checked, named in messages and entered in a docstring. `settings.py` declares them.

The checks take Python values and the command line's text alike. Nothing heavy is imported, to keep --help quick.
"""

import functools
import inspect
import math
import numbers
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, ParamSpec, TypeVar

from ..errors import InputError
from .spelling import did_you_mean

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Kind:
    """What a setting allows, in words, and a function that converts a value or raises ValueError or TypeError."""

    allowed: str
    convert: Callable[[Any], Any]
    metavar: str = "N"

    def check(self, name: str, value: Any) -> Any:
        try:
            return self.convert(value)
        except (ValueError, TypeError, OverflowError):
            shown = repr(value)
            hint = did_you_mean(value, re.findall(r"'([^']+)'", self.allowed)) if isinstance(value, str) else ""
            raise InputError(f"{named(name)} must be {self.allowed}, not {shown[:80]}.{hint}") from None

    def __or__(self, other: "Kind") -> "Kind":
        def convert(value: Any) -> Any:
            try:
                return self.convert(value)
            except (ValueError, TypeError):
                return other.convert(value)

        return Kind(f"{self.allowed}, or {other.allowed}", convert, f"{self.metavar}|{other.metavar}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def named(name: str) -> str:
    """A setting as messages name it, for users of Python and of the shell alike."""
    return f"{name} ({flag(name)})"


def only_if(value: Any, condition: bool) -> Any:
    """Return the value, or refuse it as a `Kind` expects."""
    if not condition:
        raise ValueError
    return value


def whole(least: int, most: int = 10**9) -> Kind:
    def convert(value: Any) -> int:
        number = int(only_if(value, isinstance(value, str | numbers.Integral) and not isinstance(value, bool)))
        return only_if(number, least <= number <= most)

    return Kind(f"a whole number from {least} to {most:,}", convert)


def real(allowed: str, test: Callable[[float], bool] = lambda x: True) -> Kind:
    def convert(value: Any) -> float:
        number = float(only_if(value, isinstance(value, str | numbers.Real) and not isinstance(value, bool)))
        return only_if(number, math.isfinite(number) and test(number))

    return Kind(allowed, convert, "X")


def one_of(*names: str) -> Kind:
    allowed = ("one of " if len(names) > 1 else "") + ", ".join(map(repr, names))
    return Kind(allowed, lambda value: only_if(value, isinstance(value, str) and value in names), "|".join(names))


def setting(default: Any, kind: Kind, help: str) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help})


@dataclass(frozen=True)
class Options:
    """A group of settings that checks itself. A setting whose default is None may be None."""

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None or option.default is not None:
                object.__setattr__(self, option.name, option.metadata["kind"].check(option.name, value))

    def record(self) -> dict[str, Any]:
        """The settings as plain values, which are the same on every rank."""
        values = {option.name: getattr(self, option.name) for option in fields(self)}
        return {k: v if isinstance(v, str | int | float | None) else "an array" for k, v in values.items()}


@dataclass(frozen=True)
class _UnknownSetting:
    """Stands in for a keyword that a function does not have, until `parse` can refuse it on every rank."""

    name: str


def takes_settings(*groups: type[Options]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorate a public function that spells out the settings of these groups as its last keywords.

    A line "{settings}" in its docstring becomes their numpydoc entries, from their declarations. And an unknown
    keyword does not raise TypeError, which would leave the other ranks waiting. It takes the place of the last
    keyword's value instead, so that `parse`, which the function calls on all of its settings, raises an InputError.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        parameters = inspect.signature(function).parameters

        @functools.wraps(function)
        def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
            for name in [name for name in keywords if name not in parameters]:
                del keywords[name]
                keywords[next(reversed(parameters))] = _UnknownSetting(name)
            return function(*arguments, **keywords)

        entries = "\n".join(
            f"{option.name} : {option.metadata['kind'].allowed}\n{_indented_sentence(option.metadata['help'])}"
            for group in groups
            for option in fields(group)
            if option.name in parameters and parameters[option.name].kind is inspect.Parameter.KEYWORD_ONLY
        )
        checked.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{settings}", entries)
        return checked

    return decorate


def _indented_sentence(text: str) -> str:
    return textwrap.indent(textwrap.fill(f"{text[0].upper()}{text[1:]}.", 100), "    ")


def parse(given: dict[str, Any], *groups: type[Options], owner: str) -> list[Any]:
    """Deal keyword arguments out to their groups, and check them."""
    names = [[option.name for option in fields(group)] for group in groups]
    allowed = sorted(name for group in names for name in group)
    for name, value in given.items():
        if name not in allowed or isinstance(value, _UnknownSetting):
            unknown = value.name if isinstance(value, _UnknownSetting) else name
            hint = did_you_mean(unknown, allowed, named)
            raise InputError(f"{owner} has no setting {named(unknown)}.{hint} Its settings are: {', '.join(allowed)}.")
    return [group(**{k: v for k, v in given.items() if k in own}) for group, own in zip(groups, names, strict=True)]
