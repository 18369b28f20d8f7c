"""HDF5 files: their groups, datasets, attributes and dimension scales."""

import os
import posixpath
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import h5py
import numpy as np

from ...errors import FileError, InputError
from ...model import limits
from ..cf import dates_variable, may_hold_dates
from ..container import Container, is_time, marks_time, text
from ..growing import still_written_notice
from ..packing import Packing
from ..variable import Variable
from .store import Hdf5Store, number_type, open_hdf5

# A scan asks for the same few objects again and again, and h5py takes long to open each. So this many stay open.
_KEPT_OBJECTS = 8


class _Attributes(Mapping[str, Any]):
    """Attributes that are read only when asked for: h5py fails on some types that have no bearing on snapshots."""

    def __init__(self, attributes: Any) -> None:
        self._attributes, self._keys = attributes, [key for key in attributes if isinstance(key, str)]

    def __getitem__(self, key: str) -> Any:
        if key not in self._keys:
            raise KeyError(key)
        return self._attributes[key]

    def __contains__(self, key: object) -> bool:
        return key in self._keys  # Mapping's own would read the value

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class Hdf5(Container):
    """An open HDF5 file. A `live` one is the user's, who may be writing it, so it is read through that handle only."""

    format = "HDF5"
    reversed = False  # whether the axes count from the last to the first, as in MATLAB

    def __init__(self, path: str, file: h5py.File, live: bool = False) -> None:
        self.path, self.file, self.live = path, file, live
        self._members = cache(self._list)
        self._get = lru_cache(_KEPT_OBJECTS)(self._open)
        self._attributes = lru_cache(_KEPT_OBJECTS)(self._list_attributes)
        self._date_attributes: dict[str, dict[str, str]] = {}
        if not live and file.swmr_mode:
            self.notices = [still_written_notice(path)]

    def close(self) -> None:
        self._get.cache_clear()
        self._attributes.cache_clear()
        if not self.live:
            self.file.close()

    def _open(self, name: str) -> Any:
        try:
            return self.file[name or "/"]
        except KeyError as error:
            group, member = posixpath.split(name)
            if member not in self._members(group):
                return None
            link = self.file.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                raise FileError(
                    f"'{name}' in {self.path} links to '{link.path}' in {link.filename}, which cannot be opened."
                ) from error
            if isinstance(link, h5py.SoftLink):
                return None
            raise
        except RuntimeError:  # soft links that lead round in a circle, or through too many others
            if isinstance(self.file.get(name, getlink=True), h5py.SoftLink):
                return None
            raise

    def _list(self, group: str) -> list[str]:
        found = self._get(group)
        if not isinstance(found, h5py.Group):
            return []
        limits.ARRAYS.check(len(found), self.path)
        return [name for name in found if isinstance(name, str)]

    def members(self, group: str) -> list[str]:
        return self._members(group)

    def attributes(self, name: str) -> Mapping[str, Any]:
        return self._date_attributes.get(name) or self._attributes(name)

    def names(self, group: str = "") -> Iterator[str]:
        """List the arrays and empty groups. Each group is visited once, however many links lead to it.

        Soft links wait until the end, so that a group is listed by its own name and not by another, such as "latest".
        """
        pending, visited, count = deque([group]), set(), 0
        while pending:
            name = pending.popleft()
            if not (members := self.members(name)):
                yield from [name] if name != group else []
                continue
            found = self._get(name)
            if (identity := hash(found.id)) in visited:
                continue
            visited.add(identity)
            count += len(members)
            limits.ARRAYS.check(count, self.path)
            limits.NESTING.check(len(name.split("/")), self.path)
            soft = {member for member in members if found.id.links.get_info(member.encode()).type != h5py.h5l.TYPE_HARD}
            pending.extendleft(posixpath.join(name, member) for member in reversed(members) if member not in soft)
            pending.extend(posixpath.join(name, member) for member in members if member in soft)

    def _list_attributes(self, name: str) -> Mapping[str, Any]:
        found = self._get(name)
        return {} if found is None else _Attributes(found.attrs)

    def variable(self, name: str) -> Variable | None:
        dataset = self._get(name)
        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
            return None
        if (dtype := number_type(dataset)) is None:
            return self._dates(name, dataset)
        attributes = self.attributes(name)
        # A fill value of zero is the default, and marks nothing.
        fill = None if dataset.dtype.names else dataset.fillvalue or None
        store = Hdf5Store(self.path, name, dataset, self.reversed, self.live, gaps_marked=fill is not None)
        return Variable(
            self.path,
            name,
            dataset.shape[::-1] if self.reversed else dataset.shape,
            dtype,
            store,
            units=text(attributes.get("units")) or text(attributes.get("unit")),
            packing=Packing.of(attributes, dtype, fill),
            **({} if self.reversed else self._axes(name, dataset, attributes)),
        )

    def _dates(self, name: str, dataset: h5py.Dataset) -> Variable | None:
        """Read times that are stored as text."""
        is_text = dataset.id.get_type().get_class() == h5py.h5t.STRING
        if not is_text or not may_hold_dates(name, dataset.dtype, dataset.shape):
            return None
        dates = dates_variable(self.path, name, np.asarray(dataset[()]), text(self.attributes(name).get("calendar")))
        if dates:
            self._date_attributes[name] = dates[1]
        return dates and dates[0]

    def _axes(self, name: str, dataset: h5py.Dataset, attributes: Mapping[str, Any]) -> dict[str, Any]:
        """Find the axes' names, their coordinates and the time among them, from labels and dimension scales."""
        if name.startswith("Function/") and dataset.ndim == 2:  # as FEniCSx writes
            return {"dims": ("point", "component")}
        if "DIMENSION_LIST" not in attributes and "DIMENSION_LABELS" not in attributes:
            return {}
        dims, coordinates, times = [], {}, []
        for axis, dimension in enumerate(dataset.dims):
            scales = []
            with suppress(RuntimeError, KeyError):  # a dataset copied from another file keeps dead references
                scales = [scale for scale in dimension.values() if scale.name and scale.ndim == 1]
            clocks = [scale for scale in scales if marks_time(scale.name, _Attributes(scale.attrs))]
            label = dimension.label or (posixpath.basename((clocks or scales)[0].name) if scales else "")
            dims.append(label.replace("/", "_"))
            if clocks or is_time(label):
                candidates = clocks or scales
                times.append((candidates[0].name.lstrip("/") if len(candidates) == 1 else "", axis))
            for scale in scales:
                key = posixpath.basename(scale.name) if len(scales) > 1 else dims[-1]
                coordinates[key] = scale.name.lstrip("/"), (axis,)
        if name.startswith("tasks/") and dims.count("") == 1:  # Dedalus labels all axes but a vector's
            dims[dims.index("")] = "component"
        time, time_axis = times[0] if len(times) == 1 else ("", None)
        return {"dims": tuple(dims), "coordinates": coordinates, "time": time, "time_axis": time_axis}


def load(path: str) -> Container:
    file = open_hdf5(path)
    # These two looks are the library's own: h5py's take long enough to matter in a series of small files.
    if h5py.h5a.exists(file.id, b"_NCProperties") and not _links_groups(file, path):
        from ..netcdf import file as netcdf

        file.close()
        return netcdf.Netcdf(path)
    if file.id.links.exists(b"Function") and os.path.isfile(os.path.splitext(path)[0] + ".xdmf"):
        from ..fenicsx import Fenicsx

        return Fenicsx(path, file)
    return Hdf5(path, file)


def open_if_linked(path: str) -> Container | None:
    """Open a supposed netCDF file as HDF5 if it has links to groups, which netCDF's library would follow for ever."""
    with suppress(OSError, RuntimeError, KeyError):  # that library tells what is wrong with any other file
        if h5py.is_hdf5(path):
            with open_hdf5(path) as file:
                is_linked = _links_groups(file, path)
            return Hdf5(path, open_hdf5(path)) if is_linked else None
    return None


def _links_groups(file: h5py.File, path: str) -> bool:
    """Tell whether a group can be reached in two ways, or lies in another file."""
    links: list[tuple[bytes, Any]] = []
    file.id.links.visit(
        lambda name, link: links.append((name, link.u if link.type == h5py.h5l.TYPE_HARD else None)), info=True
    )
    limits.NESTING.check(max((name.count(b"/") for name, _ in links), default=0), path)
    seen = {h5py.h5o.get_info(file.id).addr}
    for name, address in links:
        with suppress(RuntimeError):  # a link that leads only to itself
            if (address is None or address in seen) and isinstance(file.get(name), h5py.Group):
                return True
        seen.add(address)
    return False


def wrap(dataset: h5py.Dataset) -> Container:
    container = Hdf5(dataset.file.filename, dataset.file, live=True)
    container.sole_array = dataset.name.lstrip("/")
    if container.variable(container.sole_array) is None:
        raise InputError(f"The dataset must hold numbers, not {dataset.dtype}.")
    return container
