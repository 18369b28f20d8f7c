"""The pass over a block in C, on the rank's threads. The sources are in native/, and portable.py is the twin."""

import os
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


def accepts(values: Any) -> bool:
    """Whether the C kernels are in use and can read this array in place."""
    is_float = isinstance(values, np.ndarray) and values.dtype in (np.float32, np.float64)
    return is_float and values.flags.aligned and values.size > 0 and instruction_set() is not None


def run_pass(
    block: RowBlock, Z: np.ndarray | None, Y: np.ndarray | None, energies: np.ndarray | None, sum_of: str | None
) -> np.ndarray | None:
    """Make the pass that `portable.run_pass` describes, with a share of the rows on each thread."""
    number = instruction_sets().index(instruction_set())
    thin = Z if Z is not None else Y
    width = block.snapshots if thin is None else thin.shape[1]
    threads = max(1, min(block.device.threads, block.values.size // _VALUES_PER_THREAD))

    def run_share(thread: int) -> np.ndarray | None:
        rows = slice(*share(block.height, threads, thread))
        tall = {"factor": block.factor, "Y": Y, "energies": energies}
        arrays = {name: array[rows] for name, array in tall.items() if array is not None}
        if sum_of:
            arrays[sum_of] = np.empty((width, block.snapshots))
        _extension().run_pass(number, block.dtype == np.float64, block.values[rows], Z=Z, **arrays)
        return arrays[sum_of] if sum_of else None

    if threads == 1:
        return run_share(0)
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(run_share, range(1, threads))
        terms: Any = [run_share(0), *others]
    return sum(terms[1:], terms[0]) if sum_of else None


def take_rows(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Copy some rows of a matrix that is stored by columns, which NumPy's indexing does slowly."""
    taken = np.empty((len(chosen), values.shape[1]), values.dtype, order="F")
    _extension().take(values, np.ascontiguousarray(chosen, np.intp), taken)
    return taken
