"""The text that the commands print about a result."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import Notice
from ..results.decomposition import Decomposition
from ..runtime import launch

_ANALYSES = {"POD": "POD", "SPOD": "spectral POD", "Windows": "DMD in windows"}
_DESCRIPTION = ("fields", "runs", "times", "time_unit", "notices", "metadata")  # what every decomposition has


def warn(notices: Iterable[str]) -> None:
    """Print the notices on standard error, once for all ranks."""
    if launch.is_first():
        for notice in notices:
            print(f"mpirdmd: warning: {notice}", file=sys.stderr, flush=True)


@contextmanager
def printing_notices() -> Iterator[None]:
    """Print the notices that the body gives as warnings, for work that leaves no result to carry them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        yield
    warn(dict.fromkeys(str(warning.message) for warning in caught if warning.category is Notice))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def provenance(decomposition: Decomposition) -> list[str]:
    """Describe what was decomposed, and how."""
    settings, inputs, run = (decomposition.metadata[part] for part in ("settings", "inputs", "run"))
    weights = f", weighted by {inputs['weights']}" if inputs.get("weights") else ""
    analysis = _ANALYSES.get(type(decomposition).__name__, "DMD")
    how = [f"{settings['method'].capitalize()} {analysis} on {_count(run['ranks'], 'rank')}"]
    if "blocks" in run:
        thread = "thread" if "kernels" in run else "BLAS thread"
        combined = f" (combined by {run['combine']})" if run["blocks"] > 1 else ""
        how += [_count(run["threads"], thread) + " a rank", _count(run["blocks"], "block") + combined]
        if settings["method"] == "randomized":
            how.append(f"{run['sweeps']:.3g} sweep(s)")
    if run.get("route"):
        how.append(run["route"])
    (points, snapshots), used = inputs["shape"], len(decomposition.times)
    size = f"{_count(points, 'point')} by {f'{used:,} of ' if used < snapshots else ''}{_count(snapshots, 'snapshot')}"
    step = f"; dt = {decomposition.dt:.6g}" if hasattr(decomposition, "dt") else ""
    lines = [f"{', '.join(decomposition.fields)}: {size}, {inputs['dtype']}{weights}{step}", ", ".join(how)]
    if "device" in run:
        note = f" ({run['device_note']})" if run["device_note"] else ""
        written = f", written {run['written_by']}" if "written_by" in run else ""
        kernels = f" Kernels: {run['kernels']}." if run.get("kernels") else ""
        lines.append(f"Device: {run['device']}{note}.{kernels} HDF5 driver: read {run['read_by']}{written}.")
    return lines


def values(decomposition: Decomposition) -> dict[str, Any]:
    """Return all that is small in a result, under the names that it has in Python and in `to_dataframe`."""
    description = {name: getattr(decomposition, name) for name in _DESCRIPTION}
    return decomposition._table() | decomposition._small_values() | description


def summary(result: Decomposition, seconds: dict[str, float], output: str | None) -> str:
    """Describe a result: how it was made, its leading modes, its errors, and the seconds of each phase."""
    lines = [*provenance(result), "", *result._leading_rows("--json prints them all").lines(), "", *result._errors()]
    if seconds:
        phases = ", ".join(f"{name} {value:.2f}" for name, value in seconds.items())
        lines.append(f"Time: {sum(seconds.values()):.2f} s ({phases})")
    if output:
        lines.append(f"Wrote {output}")
    return "\n".join(lines)
