"""The result of a proper orthogonal decomposition."""

from collections.abc import Callable
from functools import cached_property

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fit.pod import OrthogonalModes
from ..model.options import parse, takes_settings, whole
from ..model.pod_settings import PODChoice
from ..model.reduced import row_energies
from ..model.settings import PathLike
from ..model.timeline import Clock
from .context import ResultContext
from .labelled import Labelled
from .modal import ModalDecomposition
from .series import save_series


class POD(ModalDecomposition):
    """The modes of a proper orthogonal decomposition, or EOF analysis, as `pod`, `QB.pod` and `load` return them.

    The snapshots are about ``mean[:, None] + modes @ coefficients``. `modes` and `mean` hold this rank's rows, and only
    the methods that save communicate.

    Attributes
    ----------
    coefficients : ndarray, shape (k, snapshots)
        Each mode's time series, or principal component. The rows are orthogonal.
    singular_values : ndarray, shape (k,)
        The lengths of those rows, largest first.
    energy : ndarray, shape (k,)
        Each mode's share of the whole `variance`. What they lack of 1 is in the modes that were not kept.
    variance : float
        The weighted sum over all points of their variances in time; of their mean squares, if the mean was not removed.
    sketch_error : float
        The Frobenius norm of what the basis leaves out of the snapshots, over that of the snapshots.

    Examples
    --------
    >>> result = mpirdmd.pod("mpirdmd/data/wake_small.h5", 10)
    >>> result.energy.cumsum()
    """

    _content = "pod"

    def __init__(self, context: ResultContext, small: OrthogonalModes, clock: Clock, sketch_error: float) -> None:
        self._context, self._small, self._clock = context, small, clock
        self.coefficients, self.sketch_error = small.coefficients.copy(), sketch_error
        squares = row_energies(small.coefficients)
        self.singular_values, self.energy = np.sqrt(squares), squares / small.variation
        self.variance = small.variation / len(clock.times)

    @property
    def _mode_vectors(self) -> np.ndarray:
        return self._small.vectors

    @property
    def _mean_vector(self) -> np.ndarray | None:
        return self._small.mean

    def _table(self) -> dict[str, np.ndarray]:
        return {"singular_value": self.singular_values, "energy": self.energy, "cumulative": self.energy.cumsum()}

    def _arrays(self) -> dict[str, Labelled]:
        return {"coefficients": (("mode", "time"), self.coefficients)}

    def _errors(self) -> list[str]:
        what = "mean square" if self._small.mean is None else "variance"
        return [f"These modes hold {self.energy.sum():.2%} of the {what}, {self.variance:.5g}.", *super()._errors()]

    @cached_property
    def mean(self) -> np.ndarray | None:
        """This rank's rows of the mean in time, with shape (rows,); or None, if it was not removed."""
        return None if self._small.mean is None else self._lift(self._small.mean[:, None])[:, 0]

    def reconstruct(self) -> np.ndarray:
        """Return this rank's rows of the snapshots, as the modes and any mean give them.

        Returns
        -------
        ndarray, shape (rows, snapshots)

        Examples
        --------
        >>> smoothed = result.select(count=4).reconstruct()
        """
        return self._lift(self._small.snapshots(slice(None)))

    def save_reconstruction(self, path: PathLike, *, run: int = 0, memory: int | str | None = None) -> None:
        """Write the snapshots of `reconstruct` on the fields' grids, a chunk at a time. Collective.

        Parameters
        ----------
        path, run, memory
            As for `Result.save_reconstruction`.

        Examples
        --------
        >>> result.select(count=4).save_reconstruction("smoothed.xdmf")
        """
        with self._context.communicator.sharing_errors():
            number = whole(0, len(self.runs) - 1).check("run", run)
        columns = self._clock.run_slices[number]
        clock = self._clock.within(columns)

        def coefficients(times: np.ndarray) -> np.ndarray:
            return self._small.snapshots(columns.start + np.searchsorted(clock.times, times))

        save_series(self._context, clock, coefficients, path, memory, {**self._identity(), "run": number})

    @takes_settings(PODChoice)
    def select(
        self, indices: ArrayLike | slice | None = None, *, min_energy: float | None = None, count: int | None = None
    ) -> "POD":
        """Return a result with only the modes that pass every test given. Their shares stay as they are.

        Parameters
        ----------
        indices : int, slice or array_like, optional
            The modes to choose from, as numbers or as a boolean array. By default they are all of them.
        {settings}

        Returns
        -------
        POD

        Examples
        --------
        >>> strong = result.select(min_energy=0.01)
        """
        (choice,) = parse({"min_energy": min_energy, "count": count}, PODChoice, owner="The choice of a POD's modes")
        chosen = np.flatnonzero(self._at_indices(indices) & (self.energy >= (choice.min_energy or 0)))[: choice.count]
        if not len(chosen):
            raise InputError(f"No mode passes this choice. The energies run up to {self.energy.max():.3g}.")
        return POD(self._context, self._small.subset(chosen), self._clock, self.sketch_error)

    def _write_small_arrays(self, file: h5py.File) -> None:
        file.attrs.update(variance=self.variance, sketch_error=self.sketch_error)
        for name in ("coefficients", "singular_values", "energy"):
            file[name] = getattr(self, name)


def read_pod(file: h5py.File, clock: Clock, context_on: Callable[[list[str], int, int], ResultContext]) -> POD:
    """Read a POD, whose basis is the stored modes followed by any mean. `context_on` is that of `load_rows`."""
    k, snapshots, with_mean = len(file["energy"]), len(clock.times), "mean" in file
    identity = np.eye(k + with_mean)
    coefficients, variation = file["coefficients"][()].reshape(k, snapshots), float(file.attrs["variance"]) * snapshots
    small = OrthogonalModes(identity[:, :k], coefficients, identity[k] if with_mean else None, variation)
    context = context_on(["modes", "mean"] if with_mean else ["modes"], k, len(identity))
    return POD(context, small, clock, float(file.attrs["sketch_error"]))
