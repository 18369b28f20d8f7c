"""The arguments of info."""

from ...model.settings import RUNS
from ..arguments import Commands
from ..input_flags import add_input


def declare(commands: Commands) -> None:
    info = commands.add("info", "show what is in a result, or what a run would read from an input", handler="info.info")
    info.add_argument("--runs", metavar=RUNS.metavar, help="read the input as separate runs, as the command run does")
    add_input(info)
