"""An HDF5 file of FEniCSx that is given without its XDMF file, from which it still takes the mesh."""

import os
from contextlib import closing, suppress

from ..errors import Error
from ..model.fields import Geometry
from .hdf5.file import Hdf5
from .store import read_errors
from .variable import Variable
from .xdmf.file import Xdmf


class Fenicsx(Hdf5):
    """The arrays keep their HDF5 names, such as Function/u/0_25, and are not weighted by the cells' volumes."""

    def geometry(self, variable: Variable) -> Geometry:
        group, _, rest = variable.name.partition("/")
        function, path = rest.partition("/")[0], os.path.splitext(self.path)[0] + ".xdmf"
        # The snapshots are whole without that file, so a damaged one only costs the mesh.
        with suppress(Error), read_errors(path), closing(Xdmf(path)) as described:
            twin = described.variable(f"0/{function}") or described.variable(function)
            if group == "Function" and twin and twin.size == variable.size:
                return described.geometry(twin)
        return super().geometry(variable)
