"""Pick scattered rows out of a stored array in bounded memory, such as the corners of some cells out of all points."""

from collections.abc import Callable

import numpy as np

_PAGE_ROWS = 1 << 15  # of points, a page takes under a megabyte


def gather_rows(read: Callable[[int, int], np.ndarray], indices: np.ndarray) -> np.ndarray:
    """Return array[indices], where read(start, stop) gives array[start:stop]. Only the pages in need are read."""
    wanted, places = np.unique(indices, return_inverse=True)
    pages = np.split(wanted, np.flatnonzero(np.diff(wanted // _PAGE_ROWS)) + 1)
    return np.concatenate([read(int(page[0]), int(page[-1]) + 1)[page - page[0]] for page in pages])[places]
