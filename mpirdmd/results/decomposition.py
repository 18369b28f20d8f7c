"""The base class of `Result` and `QB`."""

from typing import Any

import numpy as np

from ..model.timeline import Clock
from ..runtime import resources
from .context import ResultContext


class Decomposition:
    """A decomposition of snapshots on a distributed basis Q. It describes the data and the run that it came from."""

    _context: ResultContext
    _clock: Clock

    @property
    def rows(self) -> range:
        """The rows that this rank holds, numbered among those of all ranks."""
        return self._context.basis.rows

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, in the order in which their rows are stacked."""
        return tuple(field.name for field in self._context.fields)

    @property
    def times(self) -> np.ndarray:
        """The times of the snapshots, run after run, with shape (snapshots,)."""
        return self._clock.times.copy()

    @property
    def runs(self) -> tuple[int, ...]:
        """The number of snapshots in each run. A single record is one run."""
        return self._clock.runs or (len(self._clock.times),)

    @property
    def time_unit(self) -> str:
        """The unit of the times, such as "days". It is "snapshot" if no times were given, and "" if it is unknown."""
        return self._clock.unit

    @property
    def notices(self) -> tuple[str, ...]:
        """The text of each warning that the computation gave."""
        return self._context.notices

    @property
    def metadata(self) -> dict[str, Any]:
        """How this was made, as four dictionaries under the keys "settings", "inputs", "run" and "versions"."""
        return self._context.metadata

    def _lift(self, coefficients: np.ndarray, rows: range | None = None) -> np.ndarray:
        """Return Q @ coefficients, for all of this rank's rows or only some."""
        with resources.blas_threads(self._context.basis.device.threads):
            return self._context.basis.lift(coefficients, rows)
