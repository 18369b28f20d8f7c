"""From a file to a result file, as whole processes on 2 ranks."""

import contextlib
import io
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

import mpirdmd
from mpirdmd.cli.main import main

from .harness import best, launch, peak_bytes, table, verdict, world
from .synthetic import RANK, TONE, eigenvalue_error, label, write, write_steps

_LAYOUTS = {"time first": True, "points first": False}


@contextlib.contextmanager
def _folder(size: float) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        if (free := shutil.disk_usage(name).free) < 1.1 * size + 2e9:
            raise SystemExit(
                f"This needs {1.1 * size / 1e9 + 2:.0f} GB in {name}, which has {free / 1e9:.0f}. Set TMPDIR."
            )
        yield Path(name)


def command(arguments: list[str]) -> tuple[int, list]:
    """The highest peak of the ranks' memory, and the eigenvalues as pairs."""
    with contextlib.redirect_stdout(io.StringIO()):
        if main(arguments):
            raise RuntimeError("the run failed")
    return max(world().allgather(peak_bytes())), mpirdmd.load(arguments[-1]).eigs.view(float)


def _run(path: Path, *flags: object, rank: int | str = RANK) -> tuple[float, int, np.ndarray]:
    arguments = ["run", path, "--svd-rank", rank, "--device", "cpu", *flags, "-o", path.with_name("modes.h5")]
    start = time.perf_counter()
    peak, eigs = launch(command, list(map(str, arguments)), ranks=2)
    return time.perf_counter() - start, peak, np.array(eigs).view(complex)


def _idle(folder: Path, *flags: object) -> tuple[float, int]:
    """The seconds and the memory of a run on next to nothing."""
    tiny = write(folder / "tiny.h5", 100, 40, True)
    return min(_run(tiny, *flags)[:2] for _ in range(3))


def memory() -> None:
    """Each file is 8 times the budget."""
    jobs = [
        (50, 500, "time first", ()),
        (50, 500, "points first", ()),
        (50, 500, "gzip", ()),
        (50, 50, "time first", ()),
        (50, 5000, "points first", ()),
        (50, 200, "time first", ("--method", "deterministic")),
        (50, 200, "time first", ("--method", "compressed")),
        (50, 500, "time first", ("--svd-rank", "auto")),
        (20, 200, "time first", ()),
        (500, 500, "time first", ()),
    ]
    rows = []
    with _folder(4e9) as folder:
        for megabytes, snapshots, layout, flags in jobs:
            count = 2_000_000 * megabytes // snapshots
            path = write(folder / "in.h5", count, snapshots, layout != "points first", gzip=layout == "gzip")
            above = (_run(path, "--memory", f"{megabytes}MB", *flags)[1] - _idle(folder, *flags)[1]) / 1e6
            rows.append([label(count, snapshots, layout), " ".join(flags), megabytes, above, above / megabytes])
    table("Peak memory above an idle run", ["File", "Flags", "Budget, MB", "Peak, MB", "Ratio"], rows)
    verdict("The largest ratio", max(row[-1] for row in rows), most=1)


def _h5py_seconds(path: Path) -> float:
    start = time.perf_counter()
    with h5py.File(path) as file:
        file["u"][()]
    return time.perf_counter() - start


def compressed() -> None:
    with _folder(1e9) as folder:
        path = write(folder / "in.h5", 200_000, 500, True, gzip=True)
        read, run = np.min([(_h5py_seconds(path), _run(path, "--memory", "80MB")[0]) for _ in range(3)], axis=0)
    table("400 MB, a gzip chunk a snapshot", ["Seconds", ""], [["one h5py read", read], ["the run, in 80MB", run]])
    verdict("Ratio, with the start-up", run / read, most=2)


def _files(pattern: Path) -> list[Path]:
    """The files of a pattern, in the order of their numbers."""
    return sorted(pattern.parent.glob(pattern.name), key=lambda path: (len(path.name), path.name))


def _cold(pattern: Path) -> Path:
    for path in _files(pattern):
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return pattern


def _read_seconds(pattern: Path) -> float:
    buffer, paths, start = bytearray(16 << 20), _files(pattern), time.perf_counter()
    for path in paths:
        with open(path, "rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
    return time.perf_counter() - start


def memory_seconds(path: str, time_first: bool, rows: int, rank: int) -> float:
    """The fit of the file's first rows, when they are in memory in the file's layout."""
    own = slice(rows * world().rank // world().size, rows * (world().rank + 1) // world().size)
    with h5py.File(path) as file:
        X = file["u"][:, own].T if time_first else file["u"][own]
    return best(lambda: mpirdmd.rdmd(X, rank, device="cpu").modes, 3)[0]


def _stolen_seconds() -> float:
    """The time that a virtual machine's host has taken from each core. It also does the disk's work in that time."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK") / os.cpu_count()


def _cold_runs(rows: int, snapshots: int, rank: int, rounds: int, layouts: dict[str, bool] = _LAYOUTS) -> None:
    """Past 4 GB, the fit in memory is timed on that much of the file, and scaled."""
    found, sample = [], min(rows, 10**9 // snapshots)
    with _folder(4 * rows * snapshots) as folder:
        start_up, idle = _idle(folder)
        for layout, time_first in layouts.items():
            path, turns = write(folder / "in.h5", rows, snapshots, time_first, rank), []
            fit = launch(memory_seconds, str(path), time_first, sample, rank, ranks=2) * rows / sample
            for _ in range(rounds):
                read, before = _read_seconds(_cold(path)), _stolen_seconds()
                run, peak, eigs = _run(_cold(path), "--memory", "2GB", rank=rank)
                turns.append((read, run - start_up, _stolen_seconds() - before, (peak - idle) / 1e9))
            read, run, *more = np.median(turns, axis=0)
            found.append([layout, read, fit, run, *more, eigenvalue_error(eigs, snapshots, rank), run / max(read, fit)])
            path.unlink()
    head = ["Plain read, s", "Fit in memory, s", "Run, s", "Of it stolen, s", "GB a rank", "Eigenvalue error", "Ratio"]
    title = f"{label(rows, snapshots, 'float32')}, cold cache, start-up of {start_up:.2f} s aside, median of {rounds}"
    table(title, ["Layout", *head], found)
    verdict("The larger ratio", max(row[-1] for row in found), most=1.3)


def steps_in_memory_seconds(pattern: str, rank: int) -> float:
    """The fit of a file a step, when this rank's rows are in memory."""
    paths = _files(Path(pattern))
    with h5py.File(paths[0]) as file:
        own = slice(*(len(file["u"]) * edge // world().size for edge in (world().rank, world().rank + 1)))
    X = np.empty((len(paths), own.stop - own.start), np.float32)
    for step, path in enumerate(paths):
        with h5py.File(path) as file:
            X[step] = file["u"][own]
    return best(lambda: mpirdmd.rdmd(X.T, rank, device="cpu").modes, 3)[0]


def file_a_step() -> None:
    """The scratch folder does not exist, so a run that used it would fail."""
    rows, snapshots, found = 1_000_000, 1000, []
    for broadband in (False, True):
        with _folder(4 * rows * snapshots) as folder:
            start_up, idle = _idle(folder)
            pattern = write_steps(folder, rows, snapshots, broadband)
            for rank in (RANK, "auto"):
                turns = []
                for _ in range(3):
                    read = _read_seconds(_cold(pattern))
                    run, peak, eigs = _run(_cold(pattern), "--memory", "500MB", "--scratch", folder / "no", rank=rank)
                    turns.append((read, run - start_up, (peak - idle) / 1e6))
                read, run, peak = np.median(turns, axis=0)
                fit = launch(steps_in_memory_seconds, str(pattern), len(eigs), ranks=2)
                error = np.abs(eigs - np.exp(1j * TONE)).min() if broadband else eigenvalue_error(eigs, snapshots)
                data = "broadband" if broadband else "seven tones"
                found.append([data, rank, len(eigs), read, fit, run, peak, float(error), run / max(read, fit)])
    head = ["Data", "Rank", "Modes", "Plain read, s", "Fit in memory, s", "Run, s", "MB a rank", "Error", "Ratio"]
    table(f"4 GB in a file a step, in 500MB, cold cache, start-up of {start_up:.2f} s aside, median of 3", head, found)
    verdict("The largest ratio", max(row[-1] for row in found), most=1.3)


def disk() -> None:
    _cold_runs(1_000_000, 1000, RANK, 5)


def full_size() -> None:
    """The size of the paper's largest case. It takes 36 GB of disk."""
    _cold_runs(691_150, 13_149, 15, 1, {"time first": True})
