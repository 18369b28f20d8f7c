"""What all images share: axes named y, x and component, and coordinates that draw them upright."""

from typing import NamedTuple

import numpy as np

from ...model.fields import Coordinate, Geometry
from ..container import FlatContainer
from ..variable import Variable


class PixelSize(NamedTuple):
    x: float = 1.0
    y: float = 1.0
    unit: str = "pixel"


class Picture(FlatContainer):
    """A file of images. The colours of a pixel are the components of a vector."""

    pixel = PixelSize()
    fixed_mesh = True

    def geometry(self, variable: Variable) -> Geometry:
        width, height = (variable.shape[variable.dims.index(dim)] for dim in ("x", "y"))
        x = self.pixel.x * np.arange(width)
        y = self.pixel.y * np.arange(height)[::-1]  # an image's first row is its top
        return Geometry({"y": Coordinate(("y",), y, self.pixel.unit), "x": Coordinate(("x",), x, self.pixel.unit)})
