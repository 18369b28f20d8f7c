"""The base class of every result and sketch: what it was made from, and how it shows itself in a notebook."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.timeline import Clock
from ..runtime import resources
from .context import ResultContext
from .labelled import DatasetBuilder, Labelled, dataframe
from .table import Columns, Table, leading_rows, paragraphs

if TYPE_CHECKING:
    import pandas
    import xarray

_MOST_FIELDS = 6  # that a title names


class Decomposition:
    """A decomposition of snapshots on a distributed basis Q. It describes the data and the run that it came from.

    A subclass gives `_table` and `_mode_vectors`, and may override the hooks that follow them. From those it prints as
    a table, in text and in HTML, and converts to pandas and xarray. A pickle of it holds this rank's rows, and needs
    none of the files that it came from.
    """

    _context: ResultContext
    _clock: Clock
    _row_name = "mode"  # what a row of the table stands for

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

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return the whole table, with a row for every mode, both members of a conjugate pair included.

        Returns
        -------
        pandas.DataFrame
            Its index is the modes' numbers, and its `attrs` have the unit of time and the errors. A spectral POD has a
            row for each frequency instead.

        Examples
        --------
        >>> result.to_dataframe().query("frequency > 0 and residual < 0.01")
        """
        return dataframe(self._table(), self._row_name, self._attributes())

    def to_xarray(self) -> "xarray.Dataset":
        """Return the modes on their grids, with coordinates. This rank must have all rows.

        Returns
        -------
        xarray.Dataset
            Each field's modes are a variable of the field's name, and any mean is ``FIELD_mean``. The columns of the
            table are coordinates along the dimension ``mode``. The points of a mesh have the coordinates x, y and z.
            A name of the input's that is taken already, such as "energy", gets an underscore at its end.

        Examples
        --------
        >>> result.to_xarray()["vorticity"].sel(mode=1).real.plot()
        """
        builder, arrays, mode_dims = DatasetBuilder(self.time_unit), self._arrays(), self._mode_dims()
        for dim, size in mode_dims.items():
            builder.add(dim, ((dim,), np.arange(size)), coordinate=True)
        for name, values in self._table().items():
            builder.add(name, ((self._row_name,), values.copy()), coordinate=True)
        if any("time" in dims for dims, _ in arrays.values()):
            units = self._clock.origin or self.time_unit
            builder.add("time", (("time",), self.times), coordinate=True, units=units, calendar=self._clock.calendar)
            if len(self.runs) > 1:
                builder.add("run", (("time",), self._clock.run_numbers.copy()), coordinate=True)
        # netCDF4 garbles a file that has complex numbers of two precisions, so all get that of the modes.
        complex_type = self._context.basis.lifted_type(complex_valued=True)
        for name, (dims, values) in arrays.items():
            values = values.astype(complex_type if np.iscomplexobj(values) else values.dtype)
            builder.add(name, (dims, values), coordinate=len(dims) == 1)

        for field, rows in self._context.whole_fields():
            modes = self._lift(self._mode_vectors, rows).T.reshape(*mode_dims.values(), len(rows))
            on_grid = {field.name: (tuple(mode_dims), modes)}
            if self._mean_vector is not None:
                on_grid[f"{field.name}_mean"] = ((), self._lift(self._mean_vector[:, None], rows)[:, 0])
            builder.add_on_grid(field, on_grid)
        return builder.dataset({**self._attributes(), "notices": self.notices, **self.metadata})

    def __repr__(self) -> str:
        return "\n".join([f"<{self._title()}>", *self._leading_rows().lines(), *self._verdict()])

    def _repr_html_(self) -> str:
        return f"<div>{paragraphs([self._title()])}{self._leading_rows().html()}{paragraphs(self._verdict())}</div>"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the tall arrays that were formed on request, since the basis gives them again."""
        kind = type(self)
        return {k: v for k, v in vars(self).items() if not isinstance(getattr(kind, k, None), cached_property)}

    def _table(self) -> Columns:
        """Return the columns of the table, which has a row for each mode."""
        raise NotImplementedError

    @property
    def _mode_vectors(self) -> np.ndarray:
        """The modes on the basis, with shape (width, modes)."""
        raise NotImplementedError

    @property
    def _mean_vector(self) -> np.ndarray | None:
        """The mean on the basis, with shape (width,), if one was removed."""
        return None

    def _mode_dims(self) -> dict[str, int]:
        """Name the axes that the columns of `_mode_vectors` run through, in C order, and give their lengths."""
        return {"mode": self._mode_vectors.shape[1]}

    def _arrays(self) -> dict[str, Labelled]:
        """Return the small arrays that are no columns of the table. An axis over the snapshots is called "time"."""
        return {}

    def _shown_rows(self) -> np.ndarray:
        """Return the numbers of the rows that are worth printing, the most important first."""
        return np.arange(len(next(iter(self._table().values()))))

    def _leading_rows(self, rest: str = "to_dataframe() has them all") -> Table:
        return leading_rows(
            self._table(),
            np.asarray(self._shown_rows(), int),
            row_name=self._row_name,
            time_unit=self.time_unit,
            real=self._context.real,
            runs=len(self.runs),
            rest=rest,
        )

    def _small_values(self) -> dict[str, Any]:
        """Return the public attributes that are the same on every rank."""
        return {name: value for name, value in self.__getstate__().items() if not name.startswith("_")}

    def _attributes(self) -> dict[str, Any]:
        numbers = {name: float(value) for name, value in self._small_values().items() if isinstance(value, float)}
        return {"time_unit": self.time_unit, **numbers}

    def _title(self) -> str:
        shown = ", ".join(self.fields[:_MOST_FIELDS]) + (", ..." if len(self.fields) > _MOST_FIELDS else "")
        size = f"{self._context.total_rows:,} points by {len(self._clock.times):,} snapshots"
        return f"mpirdmd.{type(self).__name__}: {self._mode_vectors.shape[1]} modes of {shown}, from {size}"

    def _errors(self) -> list[str]:
        """Tell how well the modes and the sketch describe the data, in a line each."""
        values, lines = self._small_values(), []
        if "fit_error" in values:
            measured = f"{values['fit_error']:.3g} (fit_error: 0 is perfect, and 1 is no better than the mean)"
            unknown = "not measured by the release that made this result"
            lines.append(f"Fit error: {unknown if math.isnan(values['fit_error']) else measured}")
        if "sketch_error" in values:
            lines.append(f"Sketch error: {values['sketch_error']:.3g}")
        return lines

    def _verdict(self) -> list[str]:
        return [*self._errors(), *(f"Note: {notice}" for notice in self.notices)]

    def _lift(self, coefficients: np.ndarray, rows: range | None = None) -> np.ndarray:
        """Return Q @ coefficients, for all of this rank's rows or only some."""
        with resources.blas_threads(self._context.basis.device.threads):
            return self._context.basis.lift(coefficients, rows)
