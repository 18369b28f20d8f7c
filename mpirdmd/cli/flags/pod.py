"""The arguments of pod and spod."""

from ...model.pod_settings import PODOptions, SPODOptions
from ...model.settings import RandomizedOptions, RunOptions
from ..arguments import Commands
from ..input_flags import add_input

POD_GROUPS = (PODOptions, RandomizedOptions, RunOptions)
SPOD_GROUPS = (SPODOptions, RunOptions)


def declare(commands: Commands) -> None:
    output = "the result file (default: only the table)"
    for name, text, groups in (
        ("pod", "find the modes with the most variance (POD, EOF), in snapshots or a saved sketch", POD_GROUPS),
        ("spod", "find the modes of each frequency (spectral POD), in snapshots or a saved sketch", SPOD_GROUPS),
    ):
        command = commands.add(name, text, handler=f"pod.{name}", output=output, output_required=False)
        command.add_settings(groups[0])
        add_input(command)
        command.add_settings(*groups[1:])
