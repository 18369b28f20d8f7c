"""The text that the commands print about a result."""

import math
import sys
from collections.abc import Iterable

from ..results.decomposition import Decomposition
from ..results.result import Result, rate_units
from ..runtime import launch

_MOST_ROWS = 200  # of the table; a longer one would bury the rest of the report


def warn(notices: Iterable[str]) -> None:
    """Print the notices on standard error, once for all ranks."""
    if launch.is_first():
        for notice in notices:
            print(f"mpirdmd: warning: {notice}", file=sys.stderr, flush=True)


def _table(result: Result) -> list[str]:
    units = rate_units(result.time_unit)
    titles = ("mode", "frequency", "period", "growth rate", "amplitude", "energy", "residual")
    lines = [
        f"Frequencies are in {units['frequency']}, and growth rates {units['growth_rate']}; dt = {result.dt:.6g}.",
        f"{titles[0]:>4}" + "".join(f"{title:>13}" for title in titles[1:]),
    ]
    columns = (result.frequency, result.growth_rate, result._typical_amplitudes, result.energy, result.residuals)
    for number, (frequency, growth, amplitude, energy, residual) in enumerate(zip(*columns, strict=True)):
        period = f"{1 / abs(frequency):.5g}" if frequency else "-"
        cells = (_frequency(frequency), period, f"{growth:.3e}", f"{amplitude:.5g}", f"{energy:.3e}", f"{residual:.2e}")
        lines.append(f"{number:>4}" + "".join(f"{cell:>13}" for cell in cells))
    hidden = len(result.eigs) - _MOST_ROWS
    if hidden > 0:
        lines[_MOST_ROWS + 2 :] = [f"... and {hidden} more, in the result file"]
    if len(result.runs) > 1:
        lines.append(f"The amplitudes are root mean squares over the {len(result.runs)} runs.")
    return lines


def _frequency(value: float) -> str:
    return f"{value:.5f}" if not value or 0.1 <= abs(value) < 1e4 else f"{value:#.5g}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def provenance(decomposition: Decomposition) -> list[str]:
    """Describe what was decomposed, and how."""
    settings, inputs, run = (decomposition.metadata[part] for part in ("settings", "inputs", "run"))
    weights = f", weighted by {inputs['weights']}" if inputs.get("weights") else ""
    how = [settings["method"].capitalize() + " DMD on " + _count(run["ranks"], "rank")]
    if "blocks" in run:
        thread = "thread" if "kernels" in run else "BLAS thread"
        combined = f" (combined by {run['combine']})" if run["blocks"] > 1 else ""
        how += [_count(run["threads"], thread) + " a rank", _count(run["blocks"], "block") + combined]
        if settings["method"] == "randomized":
            how.append(f"{run['sweeps']:.3g} sweep(s)")
    if run.get("route"):
        how.append(run["route"])
    points, snapshots = _count(inputs["shape"][0], "point"), _count(inputs["shape"][1], "snapshot")
    lines = [f"{', '.join(decomposition.fields)}: {points} by {snapshots}, {inputs['dtype']}{weights}", ", ".join(how)]
    if "device" in run:
        note = f" ({run['device_note']})" if run["device_note"] else ""
        written = f", written {run['written_by']}" if "written_by" in run else ""
        kernels = f" Kernels: {run['kernels']}." if run.get("kernels") else ""
        lines.append(f"Device: {run['device']}{note}.{kernels} HDF5 driver: read {run['read_by']}{written}.")
    return lines


def _fit_error(result: Result) -> str:
    if math.isnan(result.fit_error):
        return "Fit error: not measured by the release that made this result"
    return f"Fit error: {result.fit_error:.3g} (fit_error: 0 is perfect, and 1 is no better than the mean)"


def summary(result: Result, seconds: dict[str, float], output: str | None) -> str:
    lines = [
        *provenance(result),
        "",
        *_table(result),
        "",
        _fit_error(result),
        f"Sketch error: {result.sketch_error:.3g}",
    ]
    if seconds:
        phases = ", ".join(f"{name} {value:.2f}" for name, value in seconds.items())
        lines.append(f"Time: {sum(seconds.values()):.2f} s ({phases})")
    if output:
        lines.append(f"Wrote {output}")
    return "\n".join(lines)
