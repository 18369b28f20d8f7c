"""Describe an opened input in lines of text, as `mpirdmd info` prints them."""

from collections.abc import Sequence

from ..model.fields import SeriesReader
from .field_series import FieldSeries
from .naming import short_list


def summarize(fields: Sequence[FieldSeries], readers: Sequence[SeriesReader], files: int, available: int) -> list[str]:
    """Describe the format, each field, and the snapshots that were chosen from the `available` ones."""
    clock = fields[0].clock
    lines = [f"format: {fields[0].scanned[0].format}" + (f", {files} files" if files > 1 else "")]
    for series, reader in zip(fields, readers, strict=True):
        lines += _describe_field(series, reader)
    unit = f"{clock.origin}, {clock.calendar} calendar" if clock.origin else clock.unit
    span = f"from {clock.times.min():.8g} to {clock.times.max():.8g}" + (f" ({unit})" if unit else "")
    lines.append(f"snapshots: {len(clock.times)} of {available}, {span}")
    if clock.runs:
        lines.append(f"runs: {len(clock.runs)}, of {short_list(clock.runs)} snapshots")
    return lines


def _describe_field(series: FieldSeries, reader: SeriesReader) -> list[str]:
    first, last, field = series.first_segment, series.scanned[-1], reader.field
    variable = first.variable
    grid = " x ".join(f"{size} ({dim})" for size, dim in zip(field.shape, field.dims, strict=True))
    facts = [grid, str(reader.dtype)]
    if field.units:
        facts.append(f"in {field.units}")
    for axis, index in first.fixed.items():
        of_members = last.member and index != last.segment.fixed.get(axis)
        dim = variable.dims[axis]
        facts.append(f"a run for each {dim}" if of_members else f"{dim} fixed at {index}")
    more = f" and {len(series.scanned) - 1} more arrays" if len(series.scanned) > 1 else ""
    time = "one array a snapshot" if first.time_axis is None else f"axis {first.time_axis} of {variable.shape}"
    return [
        f"field {series.name}: {', '.join(facts)}",
        f"  stored as '{variable.name}'{more}: {variable.dtype}, {variable.store.description}",
        f"  time: {time}; " + (f"times from {series.origin}" if series.has_times else "the input has no times"),
    ]
