"""The values of a format whose mesh can be read, and so measured, a part at a time."""

from .store import Store


class MeshStore(Store):
    """Values on a mesh. `volumes` reads the volumes of their cells or points, in bounded memory.

    It is None where this mesh has to be loaded whole, which its Container's `volumes` then does.
    """

    volumes: Store | None = None
