"""Find the times that a file has for its arrays: in a dataset, in an attribute, or in the names of steps and files."""

import posixpath
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..errors import Error, InputError
from ..formats.cf import FROM_TEXT, INTERVAL
from ..formats.container import Container, is_time, text
from ..formats.growing import GrowingStore
from ..formats.time_names import may_be_time
from ..formats.variable import Variable
from ..model import limits
from ..model.date_spellings import read_dates
from ..model.dtypes import is_numeric
from ..model.options import named
from ..model.selection import FIELD, Selection
from ..model.spelling import did_you_mean
from ..model.timeline import Clock
from . import lookup
from .clocks import clock_of, were_written
from .naming import short_list, step_number, step_numbers

_MOSTLY = 0.8  # the share of its steps at which a vector has to increase, which leaves room for restarts
GIVEN_TIMES = "the array given"
HOW_TO_IGNORE_TIMES = f"{named('time')} set to 'none' ignores the input's times"


@dataclass(frozen=True)
class StoredTimes:
    """Times, where they came from in the words of a message, and the axis that they are declared to run along.

    `is_guess` tells that their name may also mean something else. `interval` is the step of times that count from the
    start of their own file.
    """

    clock: Clock
    origin: str
    axis: int | None = None
    is_guess: bool = False
    interval: float = 0.0

    def __len__(self) -> int:
        return len(self.clock.times)


def dataset_times(container: Container, name: str) -> StoredTimes | None:
    """Read a dataset as times. Returns None unless it is a real vector or a single number."""
    variable = container.variable(name)
    if variable is None or variable.location or variable.dtype.kind == "c" or variable.size not in (1, *variable.shape):
        return None
    limits.SNAPSHOTS.check(variable.size, variable)
    store, attributes = variable.store, container.attributes(name)
    if isinstance(store, GrowingStore) and store.needs_check and store.growing_axes == (0,):
        variable = replace(variable, shape=(store.finished(0) or variable.shape[0], *variable.shape[1:]))
    clock = clock_of(variable.values().ravel(), variable.units, text(attributes.get("calendar")), variable.dtype)
    return StoredTimes(clock, f"'{name}'", is_guess=FROM_TEXT in attributes, interval=attributes.get(INTERVAL, 0.0))


class TimeFinder:
    """Searches one open file for times, from an array outwards through the groups around it.

    `wanted` is the name that the user gave for the times, if any. `only_file` tells that no other file continues this.
    """

    def __init__(self, container: Container, selection: Selection, only_file: bool) -> None:
        self.container, self.only_file = container, only_file
        self.wanted = selection.time if isinstance(selection.time, str) else None
        self._in_names = selection.times_in_names
        self._found: dict[str, list[StoredTimes]] = {}

    def times_of(self, variables: list[Variable]) -> Sequence[StoredTimes | None]:
        """Find the times of each of a field's arrays."""
        if len(variables) > 1:
            return self._step_times(variables)
        return [self._array_times(variables[0], _levels(variables[0].name), required=True)]

    def _array_times(self, variable: Variable, levels: list[str], required: bool) -> StoredTimes | None:
        """Find one array's times at these levels. If they are `required`, a name that the user gave must exist."""
        if self.wanted == "none":
            return None
        if self._in_names and not self._nearest(variable, levels):
            return None  # the names of all the files are read together
        if variable.time and not self.wanted and (declared := dataset_times(self.container, variable.time)) is not None:
            return replace(declared, axis=variable.time_axis)
        times = self._nearest(variable, levels)
        if times is None and self.wanted and required:
            raise InputError(
                f"{named('time')} is '{self.wanted}', but {variable} has no vector or attribute of numbers by that "
                f"name.{did_you_mean(self.wanted, self.container.names())} The file holds "
                f"{lookup.describe_contents(self.container)}."
            )
        for name, axes in variable.coordinates.values():
            if times and times.origin == f"'{name}'":
                return replace(times, axis=axes[0]) if axes else times
        return times

    def _step_times(self, variables: list[Variable]) -> Sequence[StoredTimes | None]:
        """Find the times of one array per step: beside each array, in one vector for all, or in their names."""
        common = posixpath.commonpath([variable.name for variable in variables])
        shared_levels = _levels(common)
        separate = [self._array_times(v, _levels(v.name)[: -len(shared_levels)], required=False) for v in variables]
        if self.wanted == "none" or any(times is not None for times in separate):
            return separate

        shared = [times for level in shared_levels for times in self._candidates(level)]
        for times in shared:
            if len(times) == len(variables):
                clocks = [replace(times.clock, times=times.clock.times[i : i + 1]) for i in range(len(times))]
                return [replace(times, clock=clock) for clock in clocks]

        steps = [variable.name[len(common) :].lstrip("/").split("/")[0] for variable in variables]
        if self._in_names or (not self.wanted and read_dates(steps)):
            return separate
        if not self.wanted and _names_are_times(common, steps):
            return [StoredTimes(clock_of(time), "the names") for time in step_numbers(steps)[:, None]]
        if self.wanted or any(len(times) > 1 or not self.only_file for times in shared if not times.is_guess):
            by_name = f" by the name {self.wanted!r}" if self.wanted else ""
            raise InputError(
                f"The {len(variables)} arrays {short_list((v.name for v in variables), 3)} in {self.container.path} "
                f"have no time each{by_name}. If they are different fields, give each its own {FIELD}. If they are "
                f"steps, check {named('time')}; {HOW_TO_IGNORE_TIMES}."
            )
        return separate

    def _nearest(self, variable: Variable, levels: list[str]) -> StoredTimes | None:
        """Take the times of the first level that has any. In an only file, a vector that fits the array goes first."""
        found = [self._candidates(level) for level in levels]
        everything = [times for level in found for times in level]
        if len(everything) < 2 and not any(times.is_guess for times in everything):  # there is nothing to weigh
            return next(iter(everything), None)
        lengths = set(variable.shape) - {0, 1}
        sure = [[times for times in level if not times.is_guess] for level in found]
        fitting = [[times for times in level if len(times) in lengths] for level in sure]
        # Of the guesses, which are in the order of their merit, the first that suits is taken.
        guesses = [times for times in everything if times.is_guess and times.origin != f"'{variable.name}'"]
        guessed = [[times] for times in guesses if len(times) in lengths]
        by_level = fitting + guessed + sure if self.only_file else sure + guessed
        options = next(filter(None, by_level + [[times] for times in guesses if len(times) == 1]), None)
        if options is None:
            return None
        if any(not np.array_equal(options[0].clock.times, other.clock.times) for other in options[1:]):
            origins = short_list(times.origin for times in options)
            raise InputError(f"The times of {variable} could be {origins}. Choose with {named('time')}.")
        return options[0]

    def _candidates(self, level: str) -> list[StoredTimes]:
        if level not in self._found:
            self._found[level] = self._find_candidates(level)
        return self._found[level]

    def _find_candidates(self, level: str) -> list[StoredTimes]:
        """List the datasets and attributes of one group or array that could be the times, the sure ones first."""
        if self.wanted:
            return [
                replace(times, is_guess=False) for times in self._read(level, [self.wanted.strip("/")], [self.wanted])
            ]
        members, keys = self.container.members(level), list(self.container.attributes(level))
        if not members and not keys:
            return []
        of_dedalus = ["scales/sim_time"] if "scales" in members else []
        found = self._read(level, [*filter(is_time, members), *of_dedalus], list(filter(is_time, keys)))
        sure, guesses = ([times for times in found if times.is_guess == guess] for guess in (False, True))
        with suppress(Error):  # what cannot be read is no reason to refuse a file, unless it is surely time
            guesses += self._read(level, list(filter(may_be_time, members)), list(filter(may_be_time, keys)))
        suitable = [replace(times, is_guess=True) for times in sorted(filter(_suits, guesses), key=_demerit)]
        return sure + suitable

    def _read(self, level: str, datasets: list[str], keys: list[str]) -> list[StoredTimes]:
        container = self.container
        found = [dataset_times(container, posixpath.join(level, name)) for name in datasets]
        for key in keys:
            holder = posixpath.join(level, posixpath.dirname(key)).strip("/")
            attributes, key = container.attributes(holder), posixpath.basename(key)
            if key in attributes and (values := _real_numbers(attributes[key])) is not None:
                clock = clock_of(values, text(attributes.get(f"{key}_units")), text(attributes.get("calendar")))
                found.append(StoredTimes(clock, f"the attribute '{key}'"))
        return [times for times in found if times is not None]


def _suits(guess: StoredTimes) -> bool:
    """Tell whether values can be times. A vector must mostly increase.

    A single one named like a step is the solver's step or its number, and one named like a date tells when its file
    was written. A date that is a number, such as 20200131, does not count days.
    """
    times, name = guess.clock.times, guess.origin.lower().rpartition("/")[2]
    if "date" in name and not guess.clock.origin:
        return False
    if len(times) == 1:
        return bool(np.isfinite(times[0]) and not re.search("date|stamp|step", name))
    steps = np.diff(times[were_written(times)])
    return bool(np.isfinite(steps).all() and np.count_nonzero(steps > 0) >= _MOSTLY * len(steps))


def _demerit(guess: StoredTimes) -> tuple[bool, bool]:
    """Rank a guess: numbers come before text, and both before what may only count the steps."""
    return "step" in guess.origin.lower().rpartition("/")[2], guess.is_guess


def _levels(name: str) -> list[str]:
    """List a name and the groups around it, from the inside out."""
    limits.NESTING.check(name.count("/"), f"the path '{name[:40]}...'")
    return [name, *_levels(posixpath.dirname(name))] if name else [""]


def _real_numbers(attribute: object) -> np.ndarray | None:
    try:
        values = np.ravel(float(text(attribute)) if text(attribute) else np.asarray(attribute))
    except ValueError:
        return None
    return values if is_numeric(values.dtype) and values.dtype.kind != "c" and values.size else None


def _names_are_times(group: str, steps: list[str]) -> bool:
    """Tell whether the numbers in the steps' names are times, as in 0_25 or t=3, or only count the steps."""
    if not all(map(step_number, steps)):
        return False
    only_numbers = all(re.fullmatch(r"[-+\d._eE]+", step) for step in steps)
    from_fenicsx = only_numbers and group.startswith("Function/")
    if from_fenicsx or all(re.match(r"(?i)(.* @ )?(t|time)[ _=:]*-?\d", step) for step in steps):
        return True
    if all(step_number(step).lstrip("-").isdigit() for step in steps):
        return False
    if only_numbers or not any(re.search(r"\d_\d", step) for step in steps):
        return True
    raise InputError(
        f"It is not clear whether the numbers in {short_list(steps, 3)} are times. Set {named('time')} to 'name' if "
        "they are, and to 'none' if they count the steps."
    )
