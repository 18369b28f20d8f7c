"""The size of a pixel and the times of the frames, from the metadata that ImageJ and OME put into a TIFF file."""

import math
from contextlib import suppress
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .picture import PixelSize


class Calibration(NamedTuple):
    """`interval` is the time between frames, or 0 if it is not known. `times` are their own stamps, if any."""

    pixel: PixelSize = PixelSize()
    interval: float = 0.0
    times: tuple[float, ...] = ()
    time_unit: str = "s"


def calibration(file: Any) -> Calibration:
    """Read an open TiffFile's calibration. A plain TIFF's resolution is meant for a printer, and is passed over."""
    if file.is_ome:
        with suppress(ElementTree.ParseError):  # tifffile has then passed over the metadata too
            if (pixels := ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")) is not None:
                return _of_ome(pixels)
    return _of_imagej(file.imagej_metadata, file.pages.first) if file.is_imagej else Calibration()


def _of_imagej(metadata: dict[str, Any], page: Any) -> Calibration:
    per_unit = [_positive(count) for count in page.resolution]
    pixel = PixelSize()
    if all(per_unit) and "unit" in metadata:
        pixel = PixelSize(1 / per_unit[0], 1 / per_unit[1], str(metadata["unit"]).replace("\\u00B5", "µ"))
    unit = str(metadata.get("tunit", "s"))
    return Calibration(pixel, _positive(metadata.get("finterval")), (), "s" if unit == "sec" else unit)


def _of_ome(pixels: ElementTree.Element) -> Calibration:
    """The units that are left out default to those of the OME schema."""
    x, y = (_positive(pixels.get(f"PhysicalSize{axis}")) for axis in "XY")
    pixel = PixelSize(x, y, pixels.get("PhysicalSizeXUnit", "µm")) if x and y else PixelSize()
    if interval := _positive(pixels.get("TimeIncrement")):
        return Calibration(pixel, interval, (), pixels.get("TimeIncrementUnit", "s"))
    planes = [
        plane
        for plane in pixels.iterfind("{*}Plane")
        if plane.get("DeltaT") and plane.get("TheZ", "0") == plane.get("TheC", "0") == "0"
    ]
    planes.sort(key=lambda plane: int(plane.get("TheT", 0)))
    times = tuple(float(plane.attrib["DeltaT"]) for plane in planes)
    if len(set(times)) < 2:  # a lone stamp counts from the start of its own file
        return Calibration(pixel)
    return Calibration(pixel, 0.0, times, planes[0].get("DeltaTUnit", "s"))


def _positive(value: Any) -> float:
    """Read a number that has to be positive. Returns 0 for anything else."""
    try:
        return float(value) if 0 < float(value) < math.inf else 0.0
    except (TypeError, ValueError):
        return 0.0
