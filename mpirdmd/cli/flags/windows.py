"""The arguments of windows."""

from ...model.settings import FitOptions, RandomizedOptions, RunOptions, WindowOptions
from ..arguments import Commands
from ..input_flags import add_input


def declare(commands: Commands) -> None:
    windows = commands.add(
        "windows",
        "follow a changing flow with a DMD of each window of its snapshots, or of a saved sketch",
        handler="windows.windows",
        output="the result file (default: only the table)",
        output_required=False,
    )
    windows.add_argument(
        "--sketch-rank", metavar="N", help="shapes that the sketch keeps for all windows together (default: auto)"
    )
    add_input(windows)
    windows.add_settings(WindowOptions, FitOptions, RandomizedOptions, RunOptions)
    windows.lead_with("The flags that most runs need", "svd_rank", "length", "step", "output", "fields")
