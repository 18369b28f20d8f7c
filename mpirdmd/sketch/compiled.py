"""The pass over a block in C, on the rank's threads. The sources are in native/, and portable.py is the twin."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.communicator import share
from .row_block import RowBlock

CHOICE_VARIABLE = "MPIRDMD_KERNELS"
_VALUES_PER_THREAD = 1 << 20  # a thread for fewer takes longer to start than to work
_VALUES_PER_STEP = 1 << 26  # on each thread, after which the progress is reported and a signal is heard
_LONGEST_TRANSFORM = 4096  # its buffers then take 1 MB, and still stay in a core's cache
_LARGEST_RADIX = 31  # a stage takes time in proportion to its radix, so NumPy is faster with larger ones


@cache
def _extension() -> Any:
    """The C module, or None if it was not built."""
    try:
        return import_module(f"{__package__}._native")
    except ImportError:
        return None


def instruction_sets() -> tuple[str, ...]:
    """The instruction sets for which there are C kernels that this processor runs, the fastest first."""
    return _extension().instruction_sets() if _extension() else ()


def instruction_set() -> str | None:
    """The instruction set in use, or None for NumPy. The environment may choose another than the fastest."""
    usable, wanted = instruction_sets(), os.environ.get(CHOICE_VARIABLE, "")
    if not wanted:
        return usable[0] if usable else None
    choices: dict[str, str | None] = {name.lower(): name for name in usable} | {"numpy": None}
    if wanted.lower() not in choices:
        raise InputError(
            f"{CHOICE_VARIABLE} is {wanted!r}, but the kernels that run here are {', '.join([*usable, 'NumPy'])}. "
            "Set it to one of those, or unset it."
        )
    return choices[wanted.lower()]


def _number_in_use() -> int:
    return instruction_sets().index(instruction_set())


def accepts(values: Any) -> bool:
    """Whether the C kernels are in use and can read this array in place."""
    is_float = isinstance(values, np.ndarray) and values.dtype in (np.float32, np.float64)
    return is_float and values.flags.aligned and values.size > 0 and instruction_set() is not None


def run_pass(
    block: RowBlock, Z: np.ndarray | None, Y: np.ndarray | None, energies: np.ndarray | None, sum_of: str | None
) -> np.ndarray | None:
    """Make the pass that `portable.run_pass` describes, with a share of the rows on each thread."""
    number = _number_in_use()
    thin = Z if Z is not None else Y
    width = block.snapshots if thin is None else thin.shape[1]
    threads = _useful_threads(block.values, block.device.threads)
    steps = -(-block.values.size // (threads * _VALUES_PER_STEP))

    def run_share(part: int) -> np.ndarray | None:
        rows = slice(*share(block.height, steps * threads, part))
        tall = {"factor": block.factor, "Y": Y, "energies": energies}
        arrays = {name: array[rows] for name, array in tall.items() if array is not None}
        if sum_of:
            arrays[sum_of] = np.empty((width, block.snapshots))
        _extension().run_pass(number, block.dtype == np.float64, block.values[rows], Z=Z, **arrays)
        return arrays[sum_of] if sum_of else None

    total = None
    for step in range(steps):
        terms = _on_threads(run_share, range(step * threads, (step + 1) * threads))
        term: Any = sum(terms[1:], terms[0]) if sum_of else None
        total = term if total is None else np.add(total, term, out=total)
        if block.meter:
            block.meter(block.values.size // steps)
    return total


def sum_rows(values: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
    """Compute each row's sum and its squared norm, in double precision."""
    sums, energies = np.empty(len(values)), np.empty(len(values))
    threads = _useful_threads(values, threads)

    def run_share(part: int) -> None:
        rows = slice(*share(len(values), threads, part))
        _extension().sum_rows(_number_in_use(), values[rows], sums[rows], energies[rows])

    _on_threads(run_share, range(threads))
    return sums, energies


def _useful_threads(values: np.ndarray, most: int) -> int:
    return max(1, min(most, values.size // _VALUES_PER_THREAD))


def _on_threads(work: Callable[[int], Any], parts: range) -> list[Any]:
    """Do the first part on this thread, and each other on one of its own."""
    if len(parts) == 1:
        return [work(parts[0])]
    with ThreadPoolExecutor(len(parts) - 1) as pool:
        others = pool.map(work, parts[1:])
        return [work(parts[0]), *others]


def take_rows(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Copy some rows of a matrix that is stored by columns, which NumPy's indexing does slowly."""
    taken = np.empty((len(chosen), values.shape[1]), values.dtype, order="F")
    _extension().take(values, np.ascontiguousarray(chosen, np.intp), taken)
    return taken


def add_gram_matrices(grams: np.ndarray, stack: np.ndarray) -> None:
    """Add the Gram matrices of a contiguous stack of matrices of doubles to the upper triangles of `grams`."""
    _extension().add_grams(_number_in_use(), stack, grams)


class Transform:
    """The Fourier coefficients of real rows on the segments that begin at `starts` and are as long as `window`."""

    def __init__(self, starts: np.ndarray, window: np.ndarray) -> None:
        length = len(window)
        roots = np.exp(-2j * np.pi * np.fft.fftfreq(length)).view(float)  # by the shorter way round, which rounds less
        self._segments = length, np.ascontiguousarray(window, float), roots, np.ascontiguousarray(starts, np.intp)
        self.suits = length <= _LONGEST_TRANSFORM and _has_only_small_factors(length)

    def coefficients(
        self, values: np.ndarray, factor: np.ndarray | None, centre: bool, cycles: np.ndarray
    ) -> np.ndarray:
        """Transform diag(factor) values, less the rows' means if `centre`, to (frequencies, rows, segments)."""
        out = np.empty((len(cycles), len(values), len(self._segments[-1])), complex)
        cycles = np.ascontiguousarray(cycles, np.intp)
        _extension().run_transform(_number_in_use(), values, factor, centre, *self._segments, cycles, out.view(float))
        return out


def _has_only_small_factors(length: int) -> bool:
    for radix in range(2, _LARGEST_RADIX + 1):
        while length % radix == 0:
            length //= radix
    return length == 1
