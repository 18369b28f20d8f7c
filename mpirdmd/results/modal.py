"""What the results of a DMD, a POD and a spectral POD have in common: modes on a distributed basis, and their file."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..model.settings import PathLike
from . import writing
from .decomposition import Decomposition


class ModalDecomposition(Decomposition, ABC):
    """Modes that are Q @ `_mode_vectors`, and are formed when they are first asked for."""

    _content: str  # the name of this kind in its file

    def _mode_table(self) -> dict[str, np.ndarray]:
        """Return the columns of the table that has a row for each column of `modes`."""
        return self._table()

    def _tall_groups(self) -> dict[str, np.ndarray | None]:
        """Return the coefficients of the file's tall datasets, by the names of their groups."""
        return {"modes": self._mode_vectors, "mean": self._mean_vector}

    def _identity(self) -> dict[str, Any]:
        """Return values that differ between ranks which have selected different modes."""
        return {"the chosen modes' energies": self._mode_table()["energy"].tolist()}

    @abstractmethod
    def _write_small_arrays(self, file: h5py.File) -> None: ...

    @cached_property
    def modes(self) -> np.ndarray:
        """This rank's rows of the modes, with shape (rows, modes). Points that were left out are NaN.

        Each has unit norm over all ranks, under the weights. Those of a POD are orthogonal, and so are those of one
        frequency in a spectral POD.
        """
        return self._lift(self._mode_vectors)

    def grid_modes(self, field: str | None = None) -> np.ndarray:
        """Return the modes of one field on its grid. This rank must have all of that field's rows.

        Parameters
        ----------
        field : str, optional
            The name of the field. It may be left out if there is only one.

        Returns
        -------
        ndarray, shape (modes, *grid)

        Examples
        --------
        >>> plt.imshow(result.grid_modes("vorticity")[0].real)
        """
        chosen, rows = self._context.whole_field(field)
        return self._lift(self._mode_vectors, rows).T.reshape(self._mode_vectors.shape[1], *chosen.shape)

    def save(self, path: PathLike) -> None:
        """Write the result to an HDF5 file, which `load` reads on any number of ranks. Collective.

        Parameters
        ----------
        path : str or path-like
            The file to write. It appears whole or not at all.

        Examples
        --------
        >>> result.save("modes.h5")
        """
        self._context.communicator.check_same(self._identity)
        groups = self._tall_groups()
        talls = [writing.TallDataset(name, small) for name, small in groups.items() if small is not None and small.size]
        talls += writing.weights_of(self._context)
        writing.write(path, self._context, self._content, self._clock, talls, self._write_small_arrays)

    def _lift(self, coefficients: np.ndarray, rows: range | None = None) -> np.ndarray:
        """A spectral POD may have formed no modes, and then has no basis."""
        if coefficients.size:
            return super()._lift(coefficients, rows)
        return np.empty((len(self.rows if rows is None else rows), 0), self._context.basis.lifted_type(True))

    def _at_indices(self, indices: Any) -> np.ndarray:
        """Return a boolean array that marks the modes at a user's indices."""
        numbers = np.arange(self._mode_vectors.shape[1])
        try:
            return np.isin(numbers, numbers if indices is None else numbers[indices])
        except IndexError:
            raise InputError(f"indices must be modes' numbers from 0 to {len(numbers) - 1}, not {indices!r}.") from None
