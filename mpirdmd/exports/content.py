"""What an export holds, whatever its format: real arrays on the fields' grids, and the table of the modes."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import InputError
from ..model.fields import Field
from ..model.settings import named, whole
from ..results.result import Result
from ..results.space import Space, space_of

_BATCH_BYTES = 128 << 20  # of modes formed at once: each batch reads the basis again, so it should not be small
_MOST_FRAMES = 10_000  # far more than a period needs; it stops a typing error from filling the disk

Domain = list[tuple[Field, Space]]  # fields on the same points


class Content:
    """The part of a result that a user asked to export, formed one array at a time.

    For an animation, `animated` is the number of the mode and `times` are those of the frames. Otherwise both are None.
    """

    def __init__(self, result: Result, fields: str | Sequence[str] | None, animate: int | None, frames: int) -> None:
        if not isinstance(result, Result):
            raise InputError(f"Only a Result can be exported, not {type(result).__name__}.")
        self.result = result
        self._names = list(dict.fromkeys([fields] if isinstance(fields, str) else fields or result.fields))
        self.animated = None if animate is None else whole(0, len(result.eigs) - 1).check("animate", animate)
        count = whole(1, _MOST_FRAMES).check("frames", frames)
        self.times: np.ndarray | None = None
        if self.animated is not None:
            if not result.frequency[self.animated]:
                raise InputError(f"Mode {self.animated} does not oscillate. Give {named('animate')} another.")
            self.times = np.arange(count) / (count * abs(result.frequency[self.animated]))

    @property
    def fields(self) -> list[Field]:
        return [self.result._context.whole_field(name)[0] for name in self._names]

    def domains(self) -> list[Domain]:
        """Group the fields that lie on the same points."""
        domains: list[Domain] = []
        for field in self.fields:
            space = space_of(field)
            for domain in domains:
                if domain[0][1].same_points(space):
                    domain.append((field, space))
                    break
            else:
                domains.append([(field, space)])
        return domains

    def table(self) -> dict[str, np.ndarray]:
        """Return the columns of the table that has a row for each mode."""
        result = self.result
        return {
            "frequency": result.frequency,
            "growth_rate": result.growth_rate,
            "amplitude": result._typical_amplitudes,
            "energy": result.energy,
            "residual": result.residuals,
            "eig_real": result.eigs.real,
            "eig_imag": result.eigs.imag,
        }

    def _lifted(self, field: Field, coefficients: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each column of Q @ coefficients, on the rows of one field."""
        rows = self.result._context.whole_field(field.name)[1]
        batch = max(1, _BATCH_BYTES // (np.dtype(complex).itemsize * field.size))
        for first in range(0, coefficients.shape[1], batch):
            yield from self.result._lift(coefficients[:, first : first + batch], rows).T

    def modes(self, field: Field) -> Iterator[np.ndarray]:
        return self._lifted(field, self.result._dynamics.vectors)

    def mean(self, field: Field) -> dict[str, np.ndarray]:
        """Return the mean, or the two parts of a complex one, under the endings of their names. There may be none."""
        mean = self.result._dynamics.mean
        if mean is None:
            return {}
        (values,) = self._lifted(field, mean[:, None])
        return {"mean": values} if np.isrealobj(values) else {"mean_real": values.real, "mean_imag": values.imag}

    def frames(self, field: Field) -> Iterator[np.ndarray]:
        """Yield the animated mode at each of the frames' times."""
        assert self.animated is not None and self.times is not None
        (mode,) = self._lifted(field, self.result._dynamics.vectors[:, [self.animated]])
        for time in self.times:
            yield (mode * complex(np.exp(2j * np.pi * self.result.frequency[self.animated] * time))).real

    def arrays(self, field: Field, space: Space) -> Iterator[tuple[str, int, np.ndarray]]:
        """Yield the name, frame and values of each array for ParaView, whose vectors need three components."""

        def shaped(values: np.ndarray) -> np.ndarray:
            values = space.arranged(values)
            if space.components == 2:
                return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
            return values if space.components > 1 else values[..., 0]

        if self.times is not None:
            for frame, values in enumerate(self.frames(field)):
                yield f"{field.name}_mode{self.animated}", frame, shaped(values)
            return
        for number, mode in enumerate(self.modes(field)):
            yield f"{field.name}_mode{number}_real", 0, shaped(mode.real)
            yield f"{field.name}_mode{number}_imag", 0, shaped(mode.imag)
        for ending, values in self.mean(field).items():
            yield f"{field.name}_{ending}", 0, shaped(values)
