"""Every setting, declared once: its default, its check and its help. Functions, flags and files all use these."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ..errors import InputError
from .options import Kind, Options, named, one_of, only_if, real, setting, whole

# The types of the settings in the public signatures. Any string passes where a name is wanted, so that a program
# which reads its settings from a file passes its type check; the literals let an editor offer the choices.
SvdRank = int | float | str
FitName = Literal["standard", "tls", "optimized"] | str
ModesName = Literal["exact", "projected"] | str
ConstraintName = Literal["stable", "imag"] | str
Runs = Sequence[int] | str
PathLike = str | os.PathLike[str]

_MOST_TRIALS = 100_000  # error bars are within 1% after 5,000
_OPTIMIZED_COPIES = 3  # the search holds several trials at once, and their arrays are complex


def _bytes(value: Any) -> int:
    found = re.fullmatch(r"([\d.]+(?:e\+?\d+)?)\s*(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if not found:
        raise ValueError
    number, prefix, binary = found.groups()
    size = int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))
    return only_if(size, size > 0)


def _path(value: Any) -> str:
    return only_if(os.fsdecode(value), bool(os.fspath(value)))


def _values_or_name(value: Any) -> Any:
    return only_if(value, isinstance(value, str) or hasattr(value, "__len__"))


def _span(value: Any) -> tuple[float, float]:
    low, high = (-math.inf if end is None else float(end) for end in only_if(value, not isinstance(value, str)))
    high = math.inf if value[1] is None else high
    return only_if((low, high), low <= high)


def _runs(value: Any) -> tuple[int, ...] | str:
    if isinstance(value, str):
        if not re.fullmatch(r"[-+\d.,\s\[\]]*", value):
            return value
        value = re.split(r"[,\s]+", value.strip("[], "))
    lengths = tuple(map(whole(1).convert, value))
    return only_if(lengths, len(lengths) > 0)


RUNS = Kind(
    "the runs' numbers of snapshots, such as [61, 40]; 'files'; or the name of an axis", _runs, "N,N,...|files|AXIS"
)
SPAN = Kind("two numbers, the lower first", _span, "LOW HIGH")
NOT_NEGATIVE = real("a number that is not negative", lambda x: x >= 0)
SIZE = Kind("a size such as '2GB', '500MiB' or a number of bytes", _bytes, "SIZE")
SWITCH = Kind("True or False", lambda value: bool(only_if(value, value in (True, False))))
PATH = Kind("a path", _path, "PATH")
PER_POINT = Kind("an array with a value for each row, or a name", _values_or_name, "NAME")
INPUTS = Kind("an array of inputs by snapshots, or a name", _values_or_name, "NAME")
SVD_RANK = whole(1) | real("a share of the energy between 0 and 1", lambda x: 0 < x < 1) | one_of("auto", "cv")


@dataclass(frozen=True)
class FitOptions(Options):
    """The fit"""

    svd_rank: int | float | str = setting(
        "auto",
        SVD_RANK,
        "how many modes: a count, a share of the energy, 'auto' (those above the noise) or 'cv' (cross-validation)",
    )
    dt: float | None = setting(
        None,
        real("a positive number from 1e-100 to 1e100", lambda x: 1e-100 <= x <= 1e100),
        "time between snapshots (default: from their times)",
    )
    fit: str = setting(
        "standard",
        one_of("standard", "tls", "optimized"),
        "least squares; total least squares, less biased by noise; or variable projection, also for uneven times",
    )
    modes: str = setting("exact", one_of("exact", "projected"), "exact modes, or those projected on the POD modes")
    tikhonov: float = setting(
        0.0, NOT_NEGATIVE, "Tikhonov parameter, as a share of the largest singular value; remove a large mean with it"
    )
    delays: int = setting(0, whole(0), "time-shifted copies to stack, for standing waves or very few points")
    remove_mean: bool = setting(False, SWITCH, "fit the modes around a constant field")
    runs: tuple[int, ...] | str | None = setting(
        None,
        RUNS,
        "separate runs of one system, which share the modes: their lengths, 'files' for one a file, or the axis of an "
        "ensemble's members, by its name or as axis=N",
    )
    num_trials: int = setting(
        0, whole(0, _MOST_TRIALS), "fits to resampled data, whose scatter gives error bars; 30 are usually enough"
    )
    eig_constraints: str | None = setting(
        None, one_of("stable", "imag"), "with the optimized fit: allow no growth, or neither growth nor decay"
    )
    sparse_modes: int | None = setting(
        None, whole(1), "of the svd_rank modes, keep this many that reconstruct the data best together"
    )
    control: Any = setting(
        None, INPUTS, "known inputs that drive the system: datasets or FILE:DATASET, separated by commas"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tikhonov and self.fit == "optimized":
            raise InputError(f"{named('tikhonov')} applies to the fits 'standard' and 'tls', not to 'optimized'.")
        if self.eig_constraints and self.fit != "optimized":
            raise InputError(f"{named('eig_constraints')} needs {named('fit')} to be 'optimized', not {self.fit!r}.")
        if self.num_trials == 1:
            raise InputError(f"{named('num_trials')} must be at least 2, since one trial has no scatter. Try 30.")
        if self.sparse_modes and isinstance(self.svd_rank, int) and self.sparse_modes > self.svd_rank:
            raise InputError(
                f"{named('sparse_modes')} chooses among the modes of {named('svd_rank')}, so it cannot be "
                f"{self.sparse_modes} of {self.svd_rank}. Raise svd_rank."
            )
        if isinstance(self.control, str) and self.control == "none":
            object.__setattr__(self, "control", None)
        if self.control is not None:
            self._check_suits_control()

    def _check_suits_control(self) -> None:
        """Refuse the settings that take a mode for one exponential, which a driven mode is not."""
        for name, given in (
            ("fit", self.fit == "optimized"),
            ("sparse_modes", self.sparse_modes),
            ("delays", self.delays),
        ):
            if given:
                raise InputError(
                    f"{named('control')} cannot be combined with {named(name)} = {getattr(self, name)!r}, which fits "
                    "each mode's amplitude as one exponential over the record. Leave out one of the two; "
                    "--control none drops the inputs that a sketch has kept."
                )

    @property
    def small_copies(self) -> int:
        """How many times the memory of a plain fit this one takes."""
        if self.fit == "optimized":
            return self.delays + _OPTIMIZED_COPIES
        return 1 + self.delays + bool(self.num_trials or self.control is not None)

    def record(self) -> dict[str, Any]:
        return {**super().record(), "runs": list(self.runs) if isinstance(self.runs, tuple) else self.runs}


@dataclass(frozen=True)
class RandomizedOptions(Options):
    """The randomized method"""

    oversampling: int = setting(10, whole(0), "columns of the sketch beyond svd_rank")
    power_iters: int | str = setting(
        "auto", whole(0, 100) | one_of("auto"), "power iterations; 'auto' is as accurate as 2, in fewer sweeps"
    )
    test_matrix: str = setting("gaussian", one_of("gaussian", "srht", "countsketch"), "the random start of the QB")
    combine: str = setting(
        "auto",
        one_of("auto", "gather", "allgather", "tree"),
        "how the blocks' factors meet; 'auto' gathers them if they fit on one rank, else merges them in a tree",
    )
    checkpoint: str | None = setting(None, PATH, "folder that keeps finished work, so that the same call resumes")
    save_sketch: str | None = setting(None, PATH, "file that keeps Q and B, for fits without the snapshots")


@dataclass(frozen=True)
class CompressedOptions(Options):
    """The compressed method"""

    sketch: str = setting(
        "gaussian",
        one_of("gaussian", "uniform", "length-squared", "leverage", "srht", "countsketch"),
        "how the rows are mixed or sampled",
    )
    sketch_size: int | None = setting(None, whole(1), "rows of the sketch (default: from svd_rank)")


@dataclass(frozen=True)
class RunOptions(Options):
    """The data and the machine"""

    weights: Any = setting(
        None, PER_POINT, "'volume', 'coslat', a dataset, FILE:DATASET or 'none' (default: a mesh's cell volumes)"
    )
    mask: Any = setting(None, PER_POINT, "a dataset or FILE:DATASET that is zero at the points to leave out")
    missing: str = setting(
        "error",
        one_of("error", "drop", "fill"),
        "what to do with points that lack only some snapshots: refuse them, leave them out, or fill their gaps",
    )
    blocks: int | None = setting(None, whole(1), "row blocks over all ranks (default: from the size and the memory)")
    seed: int = setting(0, whole(0, 2**64 - 1), "seed of the random numbers")
    memory: int | None = setting(None, SIZE, "budget of each rank (default: most of its share of what is free)")
    scratch: str | None = setting(None, PATH, "folder for what exceeds the memory (default: $TMPDIR)")
    device: str = setting("auto", one_of("auto", "cpu", "gpu"), "where the tall products run")
    io: str = setting("auto", one_of("auto", "mpio", "serial"), "HDF5 driver; 'auto' takes mpio where h5py has it")
    progress: bool = setting(True, SWITCH, "show the progress of long runs on standard error")


@dataclass(frozen=True)
class StreamOptions(Options):
    """The in situ method"""

    oversampling: int = setting(10, whole(0), "columns that are kept beyond twice svd_rank")
    weights: Any = setting(None, PER_POINT, "a weight for each of this rank's points")
    mask: Any = setting(None, PER_POINT, "zero at those of this rank's points that are left out")
    device: str = setting("auto", one_of("auto", "cpu", "gpu"), "where the tall products run")


@dataclass(frozen=True)
class WindowOptions(Options):
    """The windows"""

    length: int | None = setting(None, whole(2), "snapshots in a window (default: a fifth of the shortest run)")
    step: int | None = setting(None, whole(1), "snapshots from one window's start to the next (default: half a window)")


@dataclass(frozen=True)
class ModeChoice(Options):
    """The choice of modes"""

    frequency: tuple[float, float] | None = setting(None, SPAN, "keep the modes in this band")
    min_energy: float | None = setting(None, NOT_NEGATIVE, "keep the modes with at least this share of the energy")
    max_residual: float | None = setting(None, NOT_NEGATIVE, "keep the modes with at most this residual")
    count: int | None = setting(None, whole(1), "keep this many of the most energetic, and the last one's conjugate")
