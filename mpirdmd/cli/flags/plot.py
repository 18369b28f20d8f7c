"""The arguments of plot."""

from ...model.plot_settings import AxisOptions, ViewOptions
from ...model.settings import ModeChoice
from ..arguments import Commands


def declare(commands: Commands) -> None:
    plot = commands.add(
        "plot",
        "draw the spectrum and the leading modes",
        handler="plot.plot",
        source="result",
        output="a .png, .pdf or .svg file",
        writes_hdf5=False,
    )
    plot.add_argument("--field", metavar="NAME", help="the field whose modes are drawn (default: the first)")
    plot.add_argument(
        "--panels",
        nargs="+",
        metavar="NAME",
        help="eigenvalues, spectrum, singular-values, growth-rates, dynamics, fit-error, windows or modes (default: "
        "all that the result has)",
    )
    plot.add_argument("--modes", nargs="+", metavar="N", help="the modes to draw, by their numbers in the table")
    plot.add_settings(AxisOptions, ViewOptions, ModeChoice)
