"""The arguments of export."""

from ...model.settings import ModeChoice
from ..arguments import Commands


def declare(commands: Commands) -> None:
    export = commands.add(
        "export",
        "write the modes for other programs",
        handler="outputs.export",
        source="result",
        output="a file for ParaView (.xdmf, .vtu, .vtkhdf), for xarray (.nc), or the table (.csv)",
        writes_hdf5=False,
    )
    export.add_argument(
        "--by-frequency",
        action="store_true",
        help="write each conjugate pair once, named by its frequency, with magnitude and phase",
    )
    export.add_argument("--field", dest="fields", action="append", metavar="NAME", help="only this field; repeatable")
    export.add_argument("--animate", metavar="MODE", help="write the mode of this number over its period")
    export.add_argument("--frames", metavar="N", help="of the animation (default: 24)")
    export.add_argument("--memory", metavar="SIZE", help="budget of each rank")
    export.add_settings(ModeChoice)
