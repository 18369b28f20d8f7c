"""Which snapshots of an input are new to a sketch, and at which of the sketch's own times they lie."""

import os
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, cast

import numpy as np

from ..catalog import clocks, naming
from ..catalog.joined_series import JoinedSeries
from ..errors import FileError, InputError
from ..model.fields import Field
from ..model.options import named
from ..model.timeline import Clock
from ..reading.slab import Slab
from ..results.qb import QB
from .record_end import RecordEnd

_SAME_TIME = 0.01  # of the shortest step: a restart may write an old time with other digits
_UNEVEN = 1.5  # a step in the numbers of files that is so many times the last one
_MOST_COMPARED_POINTS = 10**6  # since one rank loads all their coordinates, twice
_MOVED = 1e-5  # of the largest coordinate, which rounding to 6 digits does not reach


@dataclass(frozen=True)
class Continuation:
    """The numbers of the new snapshots in their input, their clock in the sketch's terms, and notices.

    The clock has `runs` if they are runs of their own. `end` is that of the longer record.
    """

    numbers: np.ndarray
    clock: Clock
    end: RecordEnd
    notices: list[str]


def continuation(sketch: QB, slab: Slab, times_given: bool) -> Continuation:
    """Find the snapshots that follow a sketch's. `times_given` tells that their times are the user's, not a file's."""
    about_points = _compare_points(sketch, slab)
    found = _new_snapshots(sketch, slab, times_given)
    return replace(found, notices=about_points + found.notices)


def _compare_points(sketch: QB, slab: Slab) -> list[str]:
    """Refuse other fields or grids than the sketch's, and point out points that have moved."""
    old, new = sketch._context.fields, slab.fields
    names, shapes = [[f.name for f in own] for own in (old, new)], [[f.shape for f in own] for own in (old, new)]
    fits = slab.offsets[-1] == sketch._context.total_rows
    if slab.source and slab.source._paths and sketch.metadata["inputs"]["paths"]:  # a matrix has no names or grid
        renamed = bool(slab.source._selection["fields"]) and sorted(names[0]) != sorted(names[1])
        fits = shapes[0] == shapes[1] and (names[0] == names[1] or renamed)
    if not fits:
        theirs, ours = (", ".join(f"{f.name} {f.shape}" for f in own) for own in (old, new))
        raise InputError(
            f"The sketch has the points of {theirs}, but the new snapshots have those of {ours}. They must be the same."
        )
    if not slab.source or old[0].size > _MOST_COMPARED_POINTS:
        return []
    try:
        before, after = _positions(old[0]), _positions(new[0])
    except FileError:  # a sketch that was never saved has its coordinates in the old files, which may be gone
        return []
    if all(_are_same(before[name], after[name]) for name in before.keys() & after.keys()):
        return []
    return [
        "The points of the new snapshots lie elsewhere than the sketch's, or in another order. DMD follows each stored "
        "position through time, so the result is wrong unless those correspond."
    ]


def _positions(field: Field) -> dict[str, np.ndarray]:
    geometry = field.geometry()
    positions = {name: coordinate.values for name, coordinate in geometry.coordinates.items()}
    return positions | ({"": geometry.mesh.arrays["points"]} if geometry.mesh else {})


def _are_same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and np.allclose(a, b, 0, _MOVED * np.nanmax(np.abs(a), initial=0), equal_nan=True)


def _new_snapshots(sketch: QB, slab: Slab, times_given: bool) -> Continuation:
    inputs = sketch.metadata["inputs"]
    end = RecordEnd(**inputs["end"]) if "end" in inputs and not times_given else RecordEnd.of(sketch._clock)
    homes, counts = _homes(slab)
    known = np.repeat(_are_among(homes, inputs["paths"]), counts)
    if slab.clock.runs:
        return _as_new_runs(sketch, slab, np.flatnonzero(~known), end)
    # The times of earlier runs say nothing about the last one's, so their files are passed over whole.
    candidates = np.flatnonzero(~known if sketch._clock.runs else np.ones_like(known))
    if not len(candidates):
        raise _nothing_new(slab, "all of its files are part of the sketch")
    stride = inputs.get("selection", {}).get("stride", 1) if slab.source and slab.source._paths else 1
    if slab.clock.unit == "snapshot" or (end.unit == "snapshot" and not times_given):
        found = _counted_on(sketch, slab, candidates, known[candidates], end, stride)
        if known.all():
            return found
        first = np.searchsorted(np.cumsum(counts), np.argmin(known), "right")
        doubts = _seam_notices(inputs["paths"], homes[first], counts[first] > len(sketch.times) * stride)
        return replace(found, notices=found.notices + doubts)
    return _by_their_times(sketch, slab, candidates, known[candidates], end, stride)


def _homes(slab: Slab) -> tuple[list[str], list[int]]:
    """List the files of the snapshots in their order, and how many each has. An array's file is ""."""
    if not slab.source:
        return [""], [slab.snapshots]
    slices = cast(JoinedSeries, slab.series[0][1]).slices
    return [segment.variable.path for segment, _ in slices], [len(steps) for _, steps in slices]


def _are_among(files: list[str], paths: list[str]) -> list[bool]:
    """Tell which files are among the paths. A cluster's folders often have several names, through links."""
    real_folder = cache(os.path.realpath)

    def place(path: str) -> tuple[str, str]:
        folder, name = os.path.split(os.path.abspath(path))
        return real_folder(folder), name

    places = set(map(place, paths))
    return [bool(file) and place(file) in places for file in files]


def _seam_notices(paths: list[str], new: str, is_longer: bool) -> list[str]:
    """Without times, only its name can tell that the first new file does not follow on those of the sketch.

    `is_longer` tells that it holds more snapshots than the sketch, as would the sketch's own file after it has grown.
    """
    name, names = os.path.basename(new), dict.fromkeys(map(os.path.basename, paths))
    series = next(family for family in naming.families(names | {name: None}) if name in family)
    taken = "The new snapshots have no times, so they count as following on the sketch's."
    if name in names:
        again = (
            f"{taken} But {new} has the name of a file that the sketch has read elsewhere. If those files were moved "
            "or copied, their snapshots are now in it twice: extend the earlier sketch with only the new files."
        )
        return [again] if len(series) > 1 or is_longer else []
    seam = [*[other for other in series if other != name][-2:], name]
    columns = naming.varying_numbers(seam) if len(seam) == 3 else []
    before, after = np.diff(columns[0].values) if len(columns) == 1 else (1, 1)
    if before / _UNEVEN < after < before * _UNEVEN:
        return []
    return [f"{taken} But the names go from {seam[1]} to {name}. If snapshots are missing there, the result is biased."]


def _nothing_new(slab: Slab, cause: str) -> InputError:
    return InputError(
        f"None of the input's {slab.snapshots} snapshot(s) is new to the sketch: {cause}. If they are a separate "
        f"run of the same system, in files of their own, give {named('runs')}."
    )


def _opened_stride(slab: Slab) -> int:
    return slab.source._selection["stride"] if slab.source else 1


def _as_new_runs(sketch: QB, slab: Slab, numbers: np.ndarray, end: RecordEnd) -> Continuation:
    if not len(numbers):
        raise InputError("All of the input's files are part of the sketch already. Give those of the new runs.")
    clock = slab.clock.at(numbers)
    stored = replace(clock, runs=tuple(filter(None, clock.runs)))
    notices: list[str] = []
    if stored.unit == "snapshot":
        step = RecordEnd.of(sketch._clock).step or 1.0
        clock = replace(stored, times=stored.times * step / _opened_stride(slab))
    else:
        clock, notices = stored.with_step(sketch.metadata["settings"].get("dt"))
        clock = _in_units(clock, RecordEnd.of(sketch._clock))
    last = RecordEnd.of(stored, clock)
    return Continuation(numbers, clock, replace(last, step=last.step or end.step, replaced=end.replaced), notices)


def _counted_on(
    sketch: QB, slab: Slab, candidates: np.ndarray, known: np.ndarray, end: RecordEnd, stride: int
) -> Continuation:
    """Without times, the new snapshots are those beyond the sketch's count in its own files, and all in others."""
    old, opened_stride = sketch._clock, _opened_stride(slab)
    step = RecordEnd.of(old).step or (1.0 if len(old.times) == 1 else None)
    if not step:
        raise InputError("The sketch's times are uneven, and the new snapshots have none. Give their times.")
    if known[np.argmin(known) :].any() and not known.all():
        raise InputError(
            "The new snapshots have no times, and their files do not all come after those of the sketch. Give only "
            "the new files."
        )
    counts = candidates * opened_stride
    last = round(end.time) if end.unit == "snapshot" else (len(old.times) - 1) * stride
    if not (known.any() and counts[known][-1] >= last):
        if stride > opened_stride:
            raise InputError(
                f"The sketch has one snapshot in {stride}, and they have no times, so it is not clear which of the new "
                "ones comes next. Give all of the old files as well; their snapshots are not read."
            )
        passed = 1 + sketch.metadata["inputs"].get("blank_at_end", 0)
        last = (counts[known][-1] + opened_stride if known.any() else counts[0]) - passed * opened_stride
    stride = max(stride, opened_stride)
    chosen = (counts > last) & ((counts - last) % stride == 0)
    if not chosen.any():
        raise _nothing_new(slab, "they have no times, and its own files hold no more than it has")
    steps, notices = (counts[chosen] - last) // stride, []
    if end.unit != "snapshot" and not sketch.metadata["settings"].get("dt"):
        notices = [f"The new snapshots have no times, so they follow t = {old.times[-1]:.8g} in steps of {step:.6g}."]
    times = end.own_time + step * steps
    end = replace(end, time=float(end.time + steps[-1] * (end.step or 1)), own_time=float(times[-1]))
    return Continuation(candidates[chosen], Clock(times, old.unit), end, notices)


def _by_their_times(
    sketch: QB, slab: Slab, candidates: np.ndarray, known: np.ndarray, end: RecordEnd, stride: int
) -> Continuation:
    old, own_step = sketch._clock, RecordEnd.of(sketch._clock).step
    clock = _in_units(slab.clock.at(candidates), end)
    shortest = end.step or (np.diff(old.times)[old.same_run].min() if old.same_run.any() else 0)
    later = clock.times > end.time + _SAME_TIME * shortest + min(clock.resolution, shortest / 4)
    notices = []
    if repeated := np.count_nonzero(~later & ~known):
        notices = [
            f"{repeated} of the given snapshots are no later than the sketch's last, t = {end.time:.8g}, and are left "
            "out. The sketch keeps those that it has."
        ]
    chosen = np.flatnonzero(later)
    if stride > _opened_stride(slab):
        first = (
            np.searchsorted(clock.times[chosen], end.time + end.step * (1 - 0.5 / stride)) if end.step else stride - 1
        )
        chosen = chosen[first::stride]
    if not len(chosen):
        raise _nothing_new(slab, f"it ends at t = {end.time:.8g}, and they end at {clock.times[-1]:.8g}")
    clock = clock.at(chosen)
    last = float(clock.times[-1])
    if end.replaced and own_step:  # dt has replaced the stored step, and does so again
        gaps = np.diff(clock.times, prepend=end.time)
        steps = np.maximum(np.round(gaps / end.step), 1) if end.step else np.ones(len(gaps))
        clock = Clock(end.own_time + own_step * steps.cumsum(), old.unit)
    return Continuation(candidates[chosen], clock, replace(end, time=last, own_time=float(clock.times[-1])), notices)


def _in_units(clock: Clock, end: RecordEnd) -> Clock:
    """Convert times to a record's units. Plain numbers are taken to be in those."""
    if not clock.unit or (end.unit in ("", "snapshot") and not clock.origin):
        return clock
    return clocks.in_units_of(clock, Clock(np.zeros(0), end.unit, end.origin, end.calendar), "the new snapshots")


def joined_clock(old: Clock, new: Clock) -> Clock:
    """The times of both records. The second is further runs if it has `runs`, and else goes on with the last."""
    lengths = old.runs or (len(old.times),)
    runs = (*lengths, *new.runs) if new.runs else (*lengths[:-1], lengths[-1] + len(new.times))
    counted = old.unit == "snapshot" and new.unit != "snapshot"
    changes: dict[str, Any] = {"unit": ""} if counted else {}
    return replace(
        old,
        times=np.concatenate([old.times, new.times]),
        resolution=max(old.resolution, new.resolution),
        runs=runs if old.runs or new.runs else (),
        control=None,
        **changes,
    )
