"""Open what a command reads: snapshots, a result or a sketch."""

from argparse import Namespace
from typing import Any, TypeVar

import mpirdmd

from ..errors import InputError
from ..results.atomic import check_output
from ..results.loading import load
from ..results.qb import QB
from ..results.result import Result
from ..runtime.communicator import Communicator
from .arguments import INPUT_KEYWORDS, pick

Loaded = TypeVar("Loaded", Result, QB)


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
    with communicator.sharing_errors():
        source: Any = load(arguments.source)
    if not isinstance(source, kind):
        if kind is QB:
            raise InputError(f"{arguments.source} is no sketch file. Make one with run --save-sketch.")
        raise InputError(f"{arguments.source} is a sketch file. Fit it first, with refit.")
    if "output" in arguments:
        inputs = [arguments.source, *source.metadata["inputs"]["paths"]]
        communicator.on_root(lambda: check_output(arguments.output, inputs))
    return source
