"""MAT-files of version 7.3: HDF5 with the axes reversed, so that they count here as they do in MATLAB."""

from ..container import Container, text
from ..hdf5.file import Hdf5
from ..hdf5.store import open_hdf5
from ..variable import Variable


class Matlab73(Hdf5):
    format = "MATLAB v7.3"
    reversed = True

    def members(self, group: str) -> list[str]:
        if "MATLAB_sparse" in self.attributes(group):
            return []
        return [name for name in super().members(group) if not name.startswith("#")]

    def variable(self, name: str) -> Variable | None:
        attributes = self.attributes(name)
        # Text, objects and the shapes of empty arrays are stored as integers too.
        other = {"MATLAB_empty", "MATLAB_object_decode"} & set(attributes)
        return None if other or text(attributes.get("MATLAB_class")) == "char" else super().variable(name)


def load(path: str) -> Container:
    return Matlab73(path, open_hdf5(path))
