"""The command plot."""

from argparse import Namespace
from typing import Any

import mpirdmd

from ..errors import InputError
from ..model.options import flag
from ..model.plot_settings import AxisOptions, ViewOptions
from ..model.settings import ModeChoice
from ..results.decomposition import Decomposition
from ..runtime import launch
from ..runtime.communicator import Communicator
from .arguments import given, pick
from .inputs import load_source
from .phases import phase


def plot(arguments: Namespace) -> str:
    """Rank 0 draws, and reads from the file only what shows. The other ranks share its errors."""
    choice, settings = given(arguments, ModeChoice), given(arguments, AxisOptions, ViewOptions)
    settings |= pick(arguments, "field", "panels", "modes")
    for name in {"modes", "panels"} & settings.keys():
        settings[name] = [word for text in settings[name] for word in text.split(",")]

    def draw() -> None:
        result: Any = mpirdmd.load(arguments.source, launch.mpi() and launch.mpi().COMM_SELF)
        if choice and ("modes" in settings or not hasattr(result, "select")):
            cause = "--modes has chosen them" if "modes" in settings else f"{arguments.source} is no single result"
            raise InputError(f"{flag(next(iter(choice)))} cannot choose modes here, since {cause}. Leave it out.")
        mpirdmd.plot_summary(result.select(**choice) if choice else result, arguments.output, **settings)

    load_source(arguments, Decomposition)
    with phase("plot"):
        Communicator.of(None).on_root(draw)
    return f"Wrote {arguments.output}"
