"""The arguments of refit."""

from ...model.settings import FitOptions
from ..arguments import Commands


def declare(commands: Commands) -> None:
    refit = commands.add(
        "refit",
        "fit a saved sketch again",
        handler="run.refit",
        source="sketch",
        output="the result file (default: only the table)",
        output_required=False,
    )
    refit.add_argument("--time-range", nargs=2, metavar=("FIRST", "LAST"), help="use only these times, both included")
    refit.add_argument("--seed", metavar="N", help="seed of the random trials of --num-trials (default: the sketch's)")
    refit.add_settings(FitOptions)
