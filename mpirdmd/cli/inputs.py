"""Open what a command reads: snapshots, a result or a sketch."""

from argparse import Namespace
from typing import Any, TypeVar

import mpirdmd

from ..errors import InputError
from ..results.atomic import check_output, check_shared_output
from ..results.decomposition import Decomposition
from ..results.loading import load
from ..results.qb import QB
from ..runtime.communicator import Communicator
from ..runtime.nodes import check_on_nodes
from .arguments import pick
from .input_flags import INPUT_KEYWORDS

Loaded = TypeVar("Loaded", bound=Decomposition)


def open_inputs(arguments: Namespace) -> "mpirdmd.Snapshots":
    """Open the snapshots that the command line describes. Collective."""
    keywords = pick(arguments, *INPUT_KEYWORDS)
    for name, form in (("index", "--index AXIS=N"), ("scales", "--scale FIELD=X")):
        if name in keywords:
            if not all("=" in text for text in keywords[name]):
                raise InputError(f"Write {form}, not {' '.join(keywords[name])!r}.")
            keywords[name] = dict(text.rsplit("=", 1) for text in keywords[name])
    return mpirdmd.open_snapshots(arguments.inputs, **keywords)


def load_source(arguments: Namespace, kind: type[Loaded]) -> Loaded:
    """Load the command's result or sketch file, and check early that its output can be written. Collective."""
    communicator = Communicator.of(None)
    loaded: list[Any] = []
    check_on_nodes(communicator, lambda: loaded.append(load(arguments.source)))
    source = loaded[0]
    if not isinstance(source, kind):
        if kind is QB:
            raise InputError(f"{arguments.source} is no sketch file. Make one with run --save-sketch.")
        if isinstance(source, QB):
            raise InputError(f"{arguments.source} is a sketch file. Fit it first, with refit.")
        raise InputError(
            f"{arguments.source} holds a {type(source).__name__} result, and this command needs the result of a DMD. "
            "Make one with run or refit."
        )
    if "output" in arguments:
        inputs = [arguments.source, *source._context.input_files]
        if getattr(arguments, "writes_hdf5", True):  # all ranks write such a file, and only the first any other
            check_shared_output(communicator, arguments.output, inputs)
        else:
            communicator.on_root(lambda: check_output(arguments.output, inputs))
    return source
