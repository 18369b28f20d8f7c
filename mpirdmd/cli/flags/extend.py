"""The arguments of extend."""

from ...model.settings import RUNS, SVD_RANK, RunOptions
from ..arguments import Commands
from ..input_flags import add_input


def declare(commands: Commands) -> None:
    extend = commands.add(
        "extend",
        "add new snapshots to a saved sketch, without reading the old ones",
        handler="extend.extend",
        source="sketch",
        output="the longer sketch file, which may replace the given one",
    )
    add = extend.add_argument
    add("--svd-rank", metavar=SVD_RANK.metavar, help="the rank that the longer sketch is for (default: the sketch's)")
    add("--runs", metavar=RUNS.metavar, help="take the new snapshots as further runs (default: go on with the last)")
    add_input(extend)
    extend.add_settings(RunOptions)
