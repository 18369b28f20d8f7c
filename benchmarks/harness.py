"""Run a function in a launch of its own, time it, and print tables."""

import json
import os
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("MPIRDMD_DATA") or ROOT / "data").resolve()  # docs/experiments.md lists the public sets
_MARK = "benchmark result: "


def launch(work: Callable[..., Any], *arguments: Any, ranks: int = 1, threads: int | None = None) -> Any:
    """Rank 0's value of work(*arguments). Without `threads`, the BLAS keeps its default."""
    mpiexec = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", __name__, work.__module__, work.__name__]
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads)) if threads else {}
    done = subprocess.run(
        [*command, json.dumps(arguments)], cwd=ROOT, env=os.environ | limits, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{work.__name__}{arguments} failed:\n{done.stderr}")
    return json.loads(done.stdout.rpartition(_MARK)[2])


def world() -> Any:
    return import_module("mpi4py.MPI").COMM_WORLD


def best(work: Callable[[], Any], repeats: int = 5, patience: float = 10) -> tuple[float, Any]:
    """The slowest rank's seconds in the best of the repeats, which end early after `patience` seconds; and a value."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < patience:
        world().barrier()
        start = time.perf_counter()
        value = work()
        times.append(max(world().allgather(time.perf_counter() - start)))
    return min(times), value


def peak_bytes() -> int:
    """This process's highest resident memory. That of getrusage may be its parent's."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def table(title: str, head: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(head)} |\n|{'---|' * len(head)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)


def verdict(what: str, ratio: float, least: float = 0, most: float = float("inf")) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    print(f"\n{what}: {ratio:.3g} (target: {target}; {'met' if least <= ratio <= most else 'MISSED'})", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    outcome = getattr(import_module(sys.argv[1]), sys.argv[2])(*json.loads(sys.argv[3]))
    if world().rank == 0:
        print(_MARK + json.dumps(outcome, default=lambda array: array.tolist()))
