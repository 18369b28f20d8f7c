"""How fast text tables are read, against numpy.loadtxt on the same files."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import mpirdmd

from .harness import table, verdict

STEPS = 6


def _cpu_seconds(*works: Callable[[], object], repeats: int = 3) -> list[float]:
    """The least CPU time of each, from turns that alternate."""
    times = np.empty((repeats, len(works)))
    for turn, i in np.ndindex(times.shape):
        start = time.process_time()
        works[i]()
        times[turn, i] = time.process_time() - start
    return times.min(axis=0).tolist()


def _read(paths: list[Path], fields: list[str] | None) -> None:
    """Open the files, match their rows, and read every snapshot, as a method does."""
    snapshots = mpirdmd.open_snapshots(paths, fields)
    for step in np.array_split(np.arange(snapshots.shape[1]), len(paths)):
        for series in snapshots._series:
            out = np.empty((series.field.size, len(step)), order="F")
            series.read(range(step[0], step[-1] + 1), 0, len(out), out)


def _steps(rows: int) -> list[np.ndarray]:
    """Tables of x and y on a grid, and four fields."""
    grid = np.indices((rows // 200, 200)).reshape(2, -1).T / 7
    return [np.hstack([grid, np.random.default_rng(step).standard_normal((len(grid), 4))]) for step in range(STEPS)]


def tables(rows: int = 100_000) -> None:
    steps, rng, all_fields = _steps(rows), np.random.default_rng(0), ["u", "v", "w", "p"]
    probes = [np.column_stack([np.arange(rows // 50), rng.standard_normal((rows // 50, 1000))])]
    small = [step[:2000] for step in steps] * 20
    timed = [np.insert(step, 0, i / 10, axis=1) for i, step in enumerate(small)]
    csv, zone = "x,y,u,v,w,p", f"VARIABLES = x y u v w p\nZONE I={len(steps[0])}, F=POINT"
    cases = {  # the tables, their header and delimiter, the fields, a change of the text, and whether that is plain
        "CSV, all fields": (steps, csv, ",", all_fields, None, True),
        "CSV, one field of four": (steps, csv, ",", ["p"], None, True),
        "CSV, files of 2,000 rows": (small, csv, ",", all_fields, None, True),
        "the same, with a column of times": (timed, f"time,{csv}", ",", all_fields, None, True),
        "blanks": (steps, "# x y u v w p", " ", all_fields, None, True),
        "blanks, files of 2,000 rows": (small, "# x y u v w p", " ", all_fields, None, True),
        "Tecplot": (steps, zone, " ", all_fields, None, True),
        "a row for each time": (probes, "time," + ",".join(f"p{i}" for i in range(1000)), ",", None, None, True),
        "decimal commas": (steps, csv.replace(",", ";"), ";", all_fields, lambda text: text.replace(".", ","), False),
        "rows in another order": ([rng.permutation(step) for step in steps], csv, ",", all_fields, None, False),
        "blank cells": (steps, csv, ",", all_fields, _with_blank_cells, False),
    }
    lines, worst = [], 0.0
    for name, (arrays, header, delimiter, fields, change, is_plain) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            plain = [Path(folder, f"plain{i}.txt") for i in range(len(arrays))]
            changed = [path.with_suffix(".dat") for path in plain] if change else plain
            for path, other, array in zip(plain, changed, arrays, strict=True):
                np.savetxt(path, array, "%.7g", delimiter, header=header, comments="")
                if change:
                    other.write_text(change(path.read_text()))
            options = {"delimiter": delimiter.strip() or None, "skiprows": header.count("\n") + 1}
            ours, numpy = _cpu_seconds(
                lambda: _read(changed, fields),  # noqa: B023
                lambda: [np.loadtxt(path, **options) for path in plain],  # noqa: B023
            )
        lines.append((name, ours, numpy, ours / numpy))
        worst = max(worst, ours / numpy * is_plain)
    table("Text tables: CPU seconds to open and read", ["Files", "mpirdmd", "numpy.loadtxt", "Ratio"], lines)
    verdict("The slowest plain table against numpy.loadtxt", worst, most=1.3)


def _with_blank_cells(text: str) -> str:
    """Leave out the last value of every hundredth row. NumPy is timed on the file that has them."""
    lines = text.split("\n")
    lines[50:-1:100] = [line[: line.rindex(",") + 1] for line in lines[50:-1:100]]
    return "\n".join(lines)
