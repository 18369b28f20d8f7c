"""The arrays and the table that each analysis gives to an export, and their names."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..fit.conjugates import partners
from ..model.fields import Field
from ..model.options import named, whole
from ..model.spelling import did_you_mean
from ..model.timeline import Clock
from ..results.context import ResultContext
from ..results.labelled import Labelled
from ..results.pod import POD
from ..results.result import Result
from ..results.spod import SPOD
from ..results.table import Columns
from ..results.windows import Windows
from .content import Content, Stack

_MOST_FRAMES = 10_000  # far more than a period needs; it stops a typing error from filling the disk
_FREQUENCY_DIGITS = range(5, 10)  # a name has the fewest of these that tell the frequencies apart
_COMPLEX = ("real", "imag")

Analysis = Result | POD | SPOD | Windows


def chosen_fields(context: ResultContext, names: str | Sequence[str] | None) -> list[Field]:
    known = {field.name: field for field in context.fields}
    wanted = [names] if isinstance(names, str) else list(names or known)
    for name in wanted:
        if not isinstance(name, str) or name not in known:
            choices = ", ".join(map(repr, known))
            raise InputError(f"Name one of the fields {choices}, not {name!r}.{did_you_mean(str(name), known)}")
    return [known[name] for name in dict.fromkeys(wanted)]


def whole_table(result: Analysis, by_frequency: bool) -> Columns:
    """Return the table for a spreadsheet. It has a row for each mode, but a spectral POD's for each frequency."""
    return result._table() if isinstance(result, SPOD) else mode_table(result, by_frequency)


def mode_table(result: Analysis, by_frequency: bool) -> Columns:
    """Return a row for each mode that is exported. "mode" is its column of `_mode_vectors`.

    Where modes come in sets, those of a window or of a spectral POD's frequency, "mode_number" counts within the set.
    """
    numbers = np.arange(result._mode_vectors.shape[1])
    if by_frequency:
        _frequencies(result, "by_frequency")
    if isinstance(result, SPOD):
        names = ("mode_frequency", "mode_number", "mode_energy")
        return {"mode": numbers} | {name: getattr(result, name) for name in names}
    table = {"mode": numbers} | result._table()
    if isinstance(result, POD):
        return table
    fits = result if isinstance(result, Windows) else [result]
    if isinstance(result, Windows):
        table["mode_number"] = np.concatenate([np.arange(len(fit.eigs)) for fit in fits])
    eigs = np.concatenate([fit.eigs for fit in fits])
    table |= {"eig_real": eigs.real, "eig_imag": eigs.imag}
    kept = partners(eigs, result._context.real) >= numbers if by_frequency else slice(None)
    return {column: values[kept] for column, values in table.items()}


def modes_content(result: Analysis, fields: list[Field], by_frequency: bool) -> Content:
    """Describe the export of the modes, with any mean and control modes."""
    context, vectors, table = result._context, result._mode_vectors, mode_table(result, by_frequency)
    if not vectors.shape[1]:
        raise InputError("This result has no modes, since none were asked for. Its table can be written as .csv.")
    parts = (*_COMPLEX, "magnitude", "phase") if by_frequency else _parts(context, vectors)
    name, labels = "" if any(parts) else "modes", _labels(table, by_frequency)
    stacks = [_stack(name, "mode", vectors[:, table["mode"]], parts, labels)]
    if (mean := result._mean_vector) is not None:
        stacks.append(replace(_stack("mean", "", mean[:, None], _parts(context, mean), []), has_units=True))
    if isinstance(result, Result) and (control := result._control_vectors) is not None:
        labels = [f"control{number}" for number in range(control.shape[1])]
        stacks.append(_stack("control", "input", control, _parts(context, control), labels))
    return Content(context, fields, stacks, table, result._clock, small_arrays=_small_arrays(result))


def animation_content(result: Analysis, fields: list[Field], mode: int, frames: int, by_frequency: bool) -> Content:
    """Describe the export of one mode's real part over its period, without its growth."""
    frequencies = _frequencies(result, "animate")
    mode = whole(0, len(frequencies) - 1).check("animate", mode)
    frames = whole(1, _MOST_FRAMES).check("frames", frames)
    if not frequencies[mode]:
        raise InputError(f"Mode {mode} does not oscillate. Give {named('animate')} another.")
    times = np.arange(frames) / (frames * abs(frequencies[mode]))
    vector, turns = result._mode_vectors[:, mode], np.exp(2j * np.pi * frequencies[mode] * times)
    name = _labels(mode_table(result, False), by_frequency)[mode]
    stack = Stack(name, "time", frames, lambda columns: np.outer(vector, turns[columns]), ("",))
    return Content(result._context, fields, [stack], {}, result._clock, Clock(times, result.time_unit))


def series_content(context: ResultContext, clock: Clock, coefficients: Callable[[np.ndarray], np.ndarray]) -> Content:
    """Describe the export of all fields at a clock's times. `coefficients` gives their columns at any of those."""
    times, parts = clock.times, ("",) if context.real else _COMPLEX
    stack = Stack("", "time", len(times), lambda columns: coefficients(times[columns]), parts, has_units=True)
    return Content(context, list(context.fields), [stack], {}, clock, clock)


def _stack(name: str, axis: str, vectors: np.ndarray, parts: tuple[str, ...], labels: list[str]) -> Stack:
    return Stack(name, axis, vectors.shape[1], lambda columns: vectors[:, columns], parts, labels)


def _parts(context: ResultContext, vectors: np.ndarray) -> tuple[str, ...]:
    return ("",) if context.real and np.isrealobj(vectors) else _COMPLEX


def _small_arrays(result: Analysis) -> dict[str, Labelled]:
    """Return what a POD and a spectral POD have besides their modes: the coefficients, and the whole spectrum."""
    if isinstance(result, SPOD):
        spectrum = {name: (("frequency",), getattr(result, name)) for name in ("frequency", "lacking_share")}
        return spectrum | {name: array for name, array in result._arrays().items() if "frequency" in array[0]}
    return result._arrays() if isinstance(result, POD) else {}


def _frequencies(result: Analysis, setting: str) -> np.ndarray:
    """Return the frequency of each mode, which this setting needs."""
    if isinstance(result, POD):
        raise InputError(f"The modes of a POD have no frequencies. Leave out {named(setting)}.")
    return result.mode_frequency if isinstance(result, SPOD) else result._table()["frequency"]


def _labels(table: Columns, by_frequency: bool) -> list[str]:
    """Name modes like "mode3", or like "f0.16332". Those that share a frequency get both, as in "f0_mode3".

    A spectral POD's always do. A window's modes have its number before that, as in "window2_mode3".
    """
    windows = [f"window{number}_" for number in table["window"]] if "window" in table else [""] * len(table["mode"])
    numbers, is_spectral = table.get("mode_number", table["mode"]), "mode_frequency" in table
    if not (by_frequency or is_spectral):
        return [f"{window}mode{number}" for window, number in zip(windows, numbers, strict=True)]
    frequencies = table["mode_frequency" if is_spectral else "frequency"] + 0.0  # which turns -0 into 0
    spellings = (
        [f"{window}f{frequency:.{digits}g}" for window, frequency in zip(windows, frequencies, strict=True)]
        for digits in _FREQUENCY_DIGITS
    )
    labels = max(spellings, key=lambda labels: len(set(labels)))
    uses = Counter(labels)
    return [f"{own}_mode{n}" if is_spectral or uses[own] > 1 else own for own, n in zip(labels, numbers, strict=True)]
