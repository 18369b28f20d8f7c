"""TIFF and PNG images, and TIFF stacks, with their values as stored: no bit is dropped, and no gamma undone."""

from ..container import Container
from . import png, tiff


def load(path: str) -> Container:
    """Open an image by its content, since programs often write one kind under the other's suffix."""
    with open(path, "rb") as file:
        is_png = file.read(len(png.SIGNATURE)) == png.SIGNATURE
    return png.Png(path) if is_png or path.lower().endswith(".png") else tiff.Tiff(path)
