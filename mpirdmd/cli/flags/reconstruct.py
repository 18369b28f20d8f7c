"""The arguments of reconstruct."""

from ...model.settings import ModeChoice
from ..arguments import Commands


def declare(commands: Commands) -> None:
    reconstruct = commands.add(
        "reconstruct",
        "write the fields at given times",
        handler="outputs.reconstruct",
        source="result",
        output="an HDF5 file (.h5), or a time series for ParaView (.xdmf, .vtkhdf) or xarray (.nc)",
        writes_hdf5=False,
    )
    reconstruct.add_argument(
        "--times",
        nargs="+",
        metavar="T",
        help="times or dates, or FIRST:LAST:STEP, past or future (default: the snapshots')",
    )
    reconstruct.add_argument("--run", metavar="N", help="of a result with several runs, counted from 0 (default: 0)")
    reconstruct.add_argument("--memory", metavar="SIZE", help="budget of each rank")
    reconstruct.add_settings(ModeChoice)
