"""Ten times the snapshots, points, fields, files or groups should take about ten times as long, and no more."""

import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import mpirdmd

from .harness import launch, table, verdict

SMALL = {"snapshots": 20_000, "points": 200_000, "fields": 200, "files": 300, "groups": 300, "levels of nesting": 3}
_MOST_RATIO = 15  # ten, with room for caches that the larger input no longer fits


def _waves(points: int, snapshots: int) -> np.ndarray:
    x, t = np.linspace(0, 6, points, dtype="f4"), 0.05 * np.arange(snapshots)[:, None]
    return np.cos(x - (2 * np.pi * t % (2 * np.pi)).astype("f4"))


def _write(kind: str, size: int, folder: Path) -> list[str]:
    """Write an input that is large in one respect, and return the names of its fields."""
    if kind == "files":
        for i, step in enumerate(_waves(50, size)):
            with h5py.File(folder / f"in_{i}.h5", "w") as file:
                file["u"], file.attrs["time"] = step, 0.05 * i
        return ["u"]
    with h5py.File(folder / "in.h5", "w") as file:
        if kind == "groups":
            for i, step in enumerate(_waves(50, size)):
                file[f"step_{i}/u"] = step
                file[f"step_{i}"].attrs["time"] = 0.05 * i
            return ["u"]
        shape = {"snapshots": (20, size), "points": (size, 40)}.get(kind, (50, 40))
        names = {"fields": [f"u{i}" for i in range(size)], "levels of nesting": ["g/" * size + "u"]}.get(kind, ["u"])
        for name in names:
            file[name] = _waves(*shape)
        file["time"] = 0.05 * np.arange(shape[1])
    return [name.rpartition("/")[2] for name in names]


def _seconds(kind: str, size: int) -> list[float]:
    """Measure the processor time to open the input, to decompose it, and to save the result."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fields = _write(kind, size, folder)
        marks = [time.process_time()]
        snapshots = mpirdmd.open_snapshots(folder / "in*.h5", fields)
        marks.append(time.process_time())
        result = mpirdmd.rdmd(snapshots, 2, progress=False)
        marks.append(time.process_time())
        result.save(folder / "modes.h5")
        marks.append(time.process_time())
    assert np.allclose(np.abs(result.frequency), 1, atol=1e-3)
    return np.diff(marks).tolist()


def both_sizes(kind: str, size: int) -> list[list[float]]:
    _seconds(kind, 3)  # so that no import is timed
    return [_seconds(kind, size), _seconds(kind, 10 * size)]


def sizes() -> None:
    rows = []
    for kind, size in SMALL.items():
        small, large = launch(both_sizes, kind, size, threads=1)
        rows.append([kind, f"{size:,}", sum(small), *large, sum(large) / sum(small)])
    head = ["Many", "Size", "Seconds", "Ten times the size: open", "decompose", "save", "Ratio"]
    table("Ten times the size, in processor time on one rank", head, rows)
    verdict("The largest ratio", max(row[-1] for row in rows), most=_MOST_RATIO)
