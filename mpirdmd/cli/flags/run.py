"""The arguments of run and demo."""

from ...model.settings import CompressedOptions, FitOptions, RandomizedOptions, RunOptions
from ..arguments import Commands
from ..input_flags import add_input

METHOD_GROUPS = (FitOptions, RandomizedOptions, CompressedOptions, RunOptions)


def declare(commands: Commands) -> None:
    output = "the result file (default: only the table)"
    run = commands.add("run", "decompose snapshots", handler="run.run", output=output, output_required=False)
    run.add_argument(
        "--method",
        choices=["randomized", "deterministic", "compressed"],
        default="randomized",
        help="randomized is the fastest, and deterministic the exact reference (default: randomized)",
    )
    run.add_argument("--dry-run", action="store_true", help="print the plan, from the metadata alone, and stop")
    run.add_argument("--ranks", metavar="N", help="the number of ranks that --dry-run plans for")
    add_input(run)
    run.add_settings(*METHOD_GROUPS)
    run.lead_with("The five flags that most runs need", "svd_rank", "output", "fields", "dt", "memory")

    text = "decompose the cylinder wake that ships with mpirdmd"
    commands.add("demo", text, handler="run.demo", output=output, output_required=False)
