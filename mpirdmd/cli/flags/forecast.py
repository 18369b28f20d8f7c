"""The arguments of forecast."""

from ...model.settings import ModeChoice
from ..arguments import Commands
from ..input_flags import add_input


def declare(commands: Commands) -> None:
    forecast = commands.add(
        "forecast",
        "advance the last snapshot of an input by the modes of a result",
        handler="forecast.forecast",
        source="result",
        output="an HDF5 file, or an .xdmf time series for ParaView",
        writes_hdf5=False,
    )
    add = forecast.add_argument
    add("--times", nargs="+", metavar="T", help="times after the state, or FIRST:LAST:STEP")
    add("--snapshots", metavar="N", help="how many of the last snapshots are the state (default: 1, and any delays)")
    add("--control", metavar="FILE:NAME", help="the new inputs, if the result was fitted with control")
    add("--memory", metavar="SIZE", help="budget of each rank")
    add_input(forecast)
    forecast.add_settings(ModeChoice)
