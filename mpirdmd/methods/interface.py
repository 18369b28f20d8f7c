"""The public decompositions: their signatures and documentation. Each hands its checked arguments to its algorithm."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..model.options import Options, takes_settings
from ..model.settings import (
    CompressedOptions,
    ConstraintName,
    FitName,
    FitOptions,
    ModesName,
    PathLike,
    RandomizedOptions,
    RunOptions,
    Runs,
    SvdRank,
)
from ..results.notices import warn_of_notices
from ..results.qb import QB
from ..results.result import Result
from .call import Data, check_call
from .compressed import compressed_dmd
from .deterministic import deterministic_dmd
from .randomized import randomized_dmd, randomized_sketch

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@takes_settings(FitOptions, RandomizedOptions, RunOptions)
def rdmd(
    data: Data,
    svd_rank: SvdRank = "auto",
    *,
    fields: str | Sequence[str] | None = None,
    times: ArrayLike | None = None,
    comm: "Intracomm | None" = None,
    dt: float | None = None,
    fit: FitName = "standard",
    modes: ModesName = "exact",
    tikhonov: float = 0.0,
    delays: int = 0,
    remove_mean: bool = False,
    runs: Runs | None = None,
    num_trials: int = 0,
    eig_constraints: ConstraintName | None = None,
    sparse_modes: int | None = None,
    control: ArrayLike | None = None,
    oversampling: int = 10,
    power_iters: int | str = "auto",
    test_matrix: str = "gaussian",
    combine: str = "auto",
    checkpoint: PathLike | None = None,
    save_sketch: PathLike | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    missing: str = "error",
    blocks: int | None = None,
    seed: int = 0,
    memory: float | str | None = None,
    scratch: PathLike | None = None,
    device: str = "auto",
    io: str = "auto",
    progress: bool = True,
) -> Result:
    """Compute a randomized Dynamic Mode Decomposition (Erichson, Mathelin, Kutz and Brunton 2019).

    The call is collective over `comm`. One `seed` and one `blocks` give one answer on any number of ranks.

    Parameters
    ----------
    data : array of shape (rows, snapshots), Snapshots, or path
        This rank's own points by all snapshots, which are never changed; or what `open_snapshots` gives; or a path, a
        pattern or a list of them, which is opened with it.
    svd_rank : int, float, "auto" or "cv"
        How many modes: a count, a share of the energy, those above the noise, or as many as cross-validation supports.
    fields : str or list of str, optional
        The fields to read from a path, if it has several.
    times : array of shape (snapshots,), optional
        The times of the snapshots, if they are neither the data's own nor `dt` apart.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that take part; by default, all.
    {settings}

    Returns
    -------
    Result
        The frequencies, growth rates and amplitudes, and this rank's rows of the modes.

    Examples
    --------
    >>> x, t = np.linspace(0, 6, 100)[:, None], 0.05 * np.arange(40)
    >>> mpirdmd.rdmd(np.cos(x - 2 * np.pi * t), svd_rank=2, dt=0.05).frequency.round(6)
    array([ 1., -1.])
    """
    result = randomized_dmd(check_call("randomized", RandomizedOptions, **locals()))
    warn_of_notices(result.notices)
    return result


@takes_settings(FitOptions, RandomizedOptions, RunOptions)
def rqb(
    data: Data,
    svd_rank: SvdRank = "auto",
    *,
    fields: str | Sequence[str] | None = None,
    times: ArrayLike | None = None,
    comm: "Intracomm | None" = None,
    dt: float | None = None,
    fit: FitName = "standard",
    modes: ModesName = "exact",
    tikhonov: float = 0.0,
    delays: int = 0,
    remove_mean: bool = False,
    runs: Runs | None = None,
    num_trials: int = 0,
    eig_constraints: ConstraintName | None = None,
    sparse_modes: int | None = None,
    control: ArrayLike | None = None,
    oversampling: int = 10,
    power_iters: int | str = "auto",
    test_matrix: str = "gaussian",
    combine: str = "auto",
    checkpoint: PathLike | None = None,
    save_sketch: PathLike | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    missing: str = "error",
    blocks: int | None = None,
    seed: int = 0,
    memory: float | str | None = None,
    scratch: PathLike | None = None,
    device: str = "auto",
    io: str = "auto",
    progress: bool = True,
) -> QB:
    """Compute the randomized QB decomposition alone, which can be fitted again and again. Collective over `comm`.

    Parameters
    ----------
    data, svd_rank, fields, times, comm
        As for `rdmd`.
    {settings}

    Returns
    -------
    QB
        X ~ Q B, with this rank's rows of Q. Its method `dmd` starts from the settings of the fit that are given here.

    Examples
    --------
    >>> x, t = np.linspace(0, 6, 100)[:, None], 0.05 * np.arange(40)
    >>> sketch = mpirdmd.rqb(np.cos(x - 2 * np.pi * t), svd_rank=2, dt=0.05)
    >>> sketch.dmd(fit="tls").frequency.round(6)
    array([ 1., -1.])
    """
    qb = randomized_sketch(check_call("randomized", RandomizedOptions, **locals()))
    warn_of_notices(qb.notices)
    return qb


@takes_settings(FitOptions, RunOptions)
def dmd(
    data: Data,
    svd_rank: SvdRank = "auto",
    *,
    fields: str | Sequence[str] | None = None,
    times: ArrayLike | None = None,
    comm: "Intracomm | None" = None,
    dt: float | None = None,
    fit: FitName = "standard",
    modes: ModesName = "exact",
    tikhonov: float = 0.0,
    delays: int = 0,
    remove_mean: bool = False,
    runs: Runs | None = None,
    num_trials: int = 0,
    eig_constraints: ConstraintName | None = None,
    sparse_modes: int | None = None,
    control: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    missing: str = "error",
    blocks: int | None = None,
    seed: int = 0,
    memory: float | str | None = None,
    scratch: PathLike | None = None,
    device: str = "auto",
    io: str = "auto",
    progress: bool = True,
) -> Result:
    """Compute the exact DMD (Tu et al. 2014), with nothing random in it. Collective over `comm`.

    It passes over the data twice, and holds a few matrices of min(points, snapshots) by snapshots.

    Parameters
    ----------
    data, svd_rank, fields, times, comm
        As for `rdmd`.
    {settings}

    Returns
    -------
    Result
        As for `rdmd`, with all of the data's singular values.

    Examples
    --------
    >>> mpirdmd.dmd(np.array([[0.9], [-0.5]]) ** np.arange(20), svd_rank=2).eigs.real.round(6)
    array([ 0.9, -0.5])
    """
    result = deterministic_dmd(check_call("deterministic", Options, **locals()))
    warn_of_notices(result.notices)
    return result


@takes_settings(FitOptions, CompressedOptions, RunOptions)
def cdmd(
    data: Data,
    svd_rank: SvdRank = "auto",
    *,
    fields: str | Sequence[str] | None = None,
    times: ArrayLike | None = None,
    comm: "Intracomm | None" = None,
    dt: float | None = None,
    fit: FitName = "standard",
    modes: ModesName = "exact",
    tikhonov: float = 0.0,
    delays: int = 0,
    remove_mean: bool = False,
    runs: Runs | None = None,
    num_trials: int = 0,
    eig_constraints: ConstraintName | None = None,
    sparse_modes: int | None = None,
    control: ArrayLike | None = None,
    sketch: str = "gaussian",
    sketch_size: int | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    missing: str = "error",
    blocks: int | None = None,
    seed: int = 0,
    memory: float | str | None = None,
    scratch: PathLike | None = None,
    device: str = "auto",
    io: str = "auto",
    progress: bool = True,
) -> Result:
    """Compute a compressed DMD (Brunton et al. 2015), from random mixtures or samples of the rows. Collective.

    The eigenvalues are those of the compressed snapshots. The modes and amplitudes come from one more pass.

    Parameters
    ----------
    data, svd_rank, fields, times, comm
        As for `rdmd`.
    {settings}

    Returns
    -------
    Result
        As for `rdmd`.

    Examples
    --------
    >>> x, t = np.linspace(0, 6, 100)[:, None], 0.05 * np.arange(40)
    >>> mpirdmd.cdmd(np.cos(x - 2 * np.pi * t), svd_rank=2, dt=0.05, sketch="uniform").frequency.round(6)
    array([ 1., -1.])
    """
    result = compressed_dmd(check_call("compressed", CompressedOptions, **locals()))
    warn_of_notices(result.notices)
    return result
