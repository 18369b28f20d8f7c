"""Every setting, declared once: its default, its check and its help. Functions, flags and files all use these.

The checks take Python values and the command line's text alike. Nothing heavy is imported, to keep --help quick.
"""

import functools
import inspect
import math
import numbers
import os
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, ParamSpec, TypeVar

from ..errors import InputError

P = ParamSpec("P")
T = TypeVar("T")

# The types of the settings in the public signatures. Any string passes where a name is wanted, so that a program
# which reads its settings from a file passes its type check; the literals let an editor offer the choices.
SvdRank = int | float | str
FitName = Literal["standard", "tls", "optimized"] | str
ModesName = Literal["exact", "projected"] | str
Runs = Sequence[int] | str
PathLike = str | os.PathLike[str]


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
            raise InputError(f"{named(name)} must be {self.allowed}, not {shown[:80]}.") from None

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


def _only(value: Any, condition: bool) -> Any:
    if not condition:
        raise ValueError
    return value


def whole(least: int, most: int = 10**9) -> Kind:
    def convert(value: Any) -> int:
        number = int(_only(value, isinstance(value, str | numbers.Integral) and not isinstance(value, bool)))
        return _only(number, least <= number <= most)

    return Kind(f"a whole number from {least} to {most:,}", convert)


def real(allowed: str, test: Callable[[float], bool] = lambda x: True) -> Kind:
    def convert(value: Any) -> float:
        number = float(_only(value, isinstance(value, str | numbers.Real) and not isinstance(value, bool)))
        return _only(number, math.isfinite(number) and test(number))

    return Kind(allowed, convert, "X")


def one_of(*names: str) -> Kind:
    allowed = ("one of " if len(names) > 1 else "") + ", ".join(map(repr, names))
    return Kind(allowed, lambda value: _only(value, isinstance(value, str) and value in names), "|".join(names))


def _bytes(value: Any) -> int:
    found = re.fullmatch(r"([\d.]+(?:e\+?\d+)?)\s*(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if not found:
        raise ValueError
    number, prefix, binary = found.groups()
    size = int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))
    return _only(size, size > 0)


def _path(value: Any) -> str:
    return _only(os.fsdecode(value), bool(os.fspath(value)))


def _values_or_name(value: Any) -> Any:
    return _only(value, isinstance(value, str) or hasattr(value, "__len__"))


def _span(value: Any) -> tuple[float, float]:
    low, high = (-math.inf if end is None else float(end) for end in _only(value, not isinstance(value, str)))
    high = math.inf if value[1] is None else high
    return _only((low, high), low <= high)


def _runs(value: Any) -> tuple[int, ...] | str:
    if isinstance(value, str):
        if not re.fullmatch(r"[-+\d.,\s\[\]]*", value):
            return value
        value = re.split(r"[,\s]+", value.strip("[], "))
    lengths = tuple(map(whole(1).convert, value))
    return _only(lengths, len(lengths) > 0)


RUNS = Kind(
    "the runs' numbers of snapshots, such as [61, 40]; 'files'; or the name of an axis", _runs, "N,N,...|files|AXIS"
)
SPAN = Kind("two numbers, the lower first", _span, "LOW HIGH")
NOT_NEGATIVE = real("a number that is not negative", lambda x: x >= 0)
SIZE = Kind("a size such as '2GB', '500MiB' or a number of bytes", _bytes, "SIZE")
SWITCH = Kind("True or False", lambda value: bool(_only(value, value in (True, False))))
PATH = Kind("a path", _path, "PATH")
PER_POINT = Kind("an array with a value for each row, or a name", _values_or_name, "NAME")
SVD_RANK = whole(1) | real("a share of the energy between 0 and 1", lambda x: 0 < x < 1) | one_of("auto", "cv")


def _option(default: Any, kind: Kind, help: str) -> Any:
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
class FitOptions(Options):
    """The fit"""

    svd_rank: int | float | str = _option(
        "auto",
        SVD_RANK,
        "how many modes: a count, a share of the energy, 'auto' (those above the noise) or 'cv' (cross-validation)",
    )
    dt: float | None = _option(
        None, real("a positive number", lambda x: x > 0), "time between snapshots (default: from their times)"
    )
    fit: str = _option(
        "standard",
        one_of("standard", "tls", "optimized"),
        "least squares; total least squares, less biased by noise; or variable projection, also for uneven times",
    )
    modes: str = _option("exact", one_of("exact", "projected"), "exact modes, or those projected on the POD modes")
    tikhonov: float = _option(
        0.0, NOT_NEGATIVE, "Tikhonov parameter, as a share of the largest singular value; remove a large mean with it"
    )
    delays: int = _option(0, whole(0), "time-shifted copies to stack, for standing waves or very few points")
    remove_mean: bool = _option(False, SWITCH, "fit the modes around a constant field")
    runs: tuple[int, ...] | str | None = _option(
        None,
        RUNS,
        "separate runs of one system, which share the modes: their lengths, 'files' for one a file, or the axis of an "
        "ensemble's members, by its name or as axis=N",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tikhonov and self.fit == "optimized":
            raise InputError(f"{named('tikhonov')} applies to the fits 'standard' and 'tls', not to 'optimized'.")

    def record(self) -> dict[str, Any]:
        return {**super().record(), "runs": list(self.runs) if isinstance(self.runs, tuple) else self.runs}


@dataclass(frozen=True)
class RandomizedOptions(Options):
    """The randomized method"""

    oversampling: int = _option(10, whole(0), "columns of the sketch beyond svd_rank")
    power_iters: int | str = _option(
        "auto", whole(0, 100) | one_of("auto"), "power iterations; 'auto' is as accurate as 2, in fewer sweeps"
    )
    test_matrix: str = _option("gaussian", one_of("gaussian", "srht", "countsketch"), "the random start of the QB")
    combine: str = _option(
        "auto",
        one_of("auto", "gather", "allgather", "tree"),
        "how the blocks' factors meet; 'auto' gathers them if they fit on one rank, else merges them in a tree",
    )
    checkpoint: str | None = _option(None, PATH, "folder that keeps finished work, so that the same call resumes")
    save_sketch: str | None = _option(None, PATH, "file that keeps Q and B, for fits without the snapshots")


@dataclass(frozen=True)
class CompressedOptions(Options):
    """The compressed method"""

    sketch: str = _option(
        "gaussian",
        one_of("gaussian", "uniform", "length-squared", "leverage", "srht", "countsketch"),
        "how the rows are mixed or sampled",
    )
    sketch_size: int | None = _option(None, whole(1), "rows of the sketch (default: from svd_rank)")


@dataclass(frozen=True)
class RunOptions(Options):
    """The data and the machine"""

    weights: Any = _option(
        None, PER_POINT, "'volume', 'coslat', a dataset, FILE:DATASET or 'none' (default: a mesh's cell volumes)"
    )
    mask: Any = _option(None, PER_POINT, "a dataset or FILE:DATASET that is zero at the points to leave out")
    missing: str = _option("error", one_of("error", "drop"), "what to do with points that lack only some snapshots")
    blocks: int | None = _option(None, whole(1), "row blocks over all ranks (default: from the size and the memory)")
    seed: int = _option(0, whole(0, 2**64 - 1), "seed of the random numbers")
    memory: int | None = _option(None, SIZE, "budget of each rank (default: most of its share of what is free)")
    scratch: str | None = _option(None, PATH, "folder for what exceeds the memory (default: $TMPDIR)")
    device: str = _option("auto", one_of("auto", "cpu", "gpu"), "where the tall products run")
    io: str = _option("auto", one_of("auto", "mpio", "serial"), "HDF5 driver; 'auto' takes mpio where h5py has it")
    progress: bool = _option(True, SWITCH, "show the progress of long runs on standard error")


@dataclass(frozen=True)
class StreamOptions(Options):
    """The in situ method"""

    oversampling: int = _option(10, whole(0), "columns that are kept beyond twice svd_rank")
    weights: Any = _option(None, PER_POINT, "a weight for each of this rank's points")
    mask: Any = _option(None, PER_POINT, "zero at those of this rank's points that are left out")
    device: str = _option("auto", one_of("auto", "cpu", "gpu"), "where the tall products run")


@dataclass(frozen=True)
class ModeChoice(Options):
    """The choice of modes"""

    frequency: tuple[float, float] | None = _option(None, SPAN, "keep the modes in this band")
    min_energy: float | None = _option(None, NOT_NEGATIVE, "keep the modes with at least this share of the energy")
    max_residual: float | None = _option(None, NOT_NEGATIVE, "keep the modes with at most this residual")
    count: int | None = _option(None, whole(1), "keep this many of the most energetic, and the last one's conjugate")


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
            raise InputError(f"{owner} has no setting {named(unknown)}. Its settings are: {', '.join(allowed)}.")
    return [group(**{k: v for k, v in given.items() if k in own}) for group, own in zip(groups, names, strict=True)]
