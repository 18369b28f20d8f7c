"""The commands pod and spod, which take snapshots or a saved sketch."""

from argparse import Namespace

import mpirdmd

from ..errors import InputError
from ..model.options import Options, flag
from ..results.loading import content_of
from ..runtime.communicator import Communicator
from .arguments import given, pick
from .flags.pod import POD_GROUPS, SPOD_GROUPS
from .input_flags import INPUT_KEYWORDS
from .inputs import load_source
from .phases import phase
from .printing import Report
from .run import open_and_check, save_and_report

# These say how to run, and not what to compute. A job script passes them to every command, and a sketch needs none.
_IDLE_FOR_A_SKETCH = ("memory", "scratch", "device", "io", "progress", "seed")
_FLAGS = {"fields": "--field", "scales": "--scale"}


def pod(arguments: Namespace) -> Report:
    return _analyse("pod", arguments, POD_GROUPS)


def spod(arguments: Namespace) -> Report:
    return _analyse("spod", arguments, SPOD_GROUPS)


def _analyse(name: str, arguments: Namespace, groups: tuple[type[Options], ...]) -> Report:
    """Call the function of this name on the snapshots, or the method of this name on a sketch."""
    output, settings = getattr(arguments, "output", None), given(arguments, *groups)
    if not Communicator.of(None).on_root(lambda: _is_a_sketch(arguments.inputs)):
        snapshots, seconds = open_and_check(arguments, settings)
        return save_and_report(getattr(mpirdmd, name)(snapshots, **settings), seconds, output)

    own = given(arguments, groups[0]) | pick(arguments, "time_range")
    unused = [key for key in pick(arguments, *INPUT_KEYWORDS) | settings if key not in (*own, *_IDLE_FOR_A_SKETCH)]
    if unused:
        raise InputError(
            f"{arguments.inputs[0]} is a sketch, and {', '.join(_FLAGS.get(key, flag(key)) for key in unused)} can "
            "only apply when the snapshots are read. Leave that out, or name the snapshots instead."
        )
    sketch = load_source(Namespace(**vars(arguments), source=arguments.inputs[0]), mpirdmd.QB)
    with phase(name):
        result = getattr(sketch, name)(**own)
    result.metadata["run"]["seconds"] = {"fit": result.metadata["run"]["seconds"]["fit"]}
    return save_and_report(result, {}, output)


def _is_a_sketch(inputs: list[str]) -> bool:
    """Tell a sketch from snapshots, and refuse a result. Among several inputs, the catalog passes over both."""
    content = content_of(inputs[0]) if len(inputs) == 1 else None
    if content not in (None, "sketch", "snapshots"):
        raise InputError(f"{inputs[0]} is a result. Name snapshots, or a sketch from run --save-sketch.")
    return content == "sketch"
