"""The flags of every command that reads snapshots."""

from .arguments import Parser

# The arguments that are passed on to `open_snapshots`.
INPUT_KEYWORDS = (
    "fields",
    "time",
    "time_axis",
    "index",
    "time_range",
    "stride",
    "scales",
    "shape",
    "dtype",
    "order",
    "offset",
    "runs",
    "grid",
)


def add_input(parser: Parser) -> None:
    """Add the input files, and the flags that say how to read them."""
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, or a quoted pattern such as 'run/step_*.h5'")
    add = parser.add_argument_group("The input; needed only where the files leave a doubt").add_argument
    add(
        "--field",
        dest="fields",
        action="append",
        metavar="NAME",
        help="a dataset, or a pattern such as 'step_*/u'; repeatable",
    )
    add(
        "--time",
        metavar="NAME",
        help="the dataset or attribute with the times; or name, none, or a format such as %%d-%%m-%%Y",
    )
    add("--time-axis", metavar="N", help="the axis of time")
    add("--index", action="append", metavar="AXIS=N", help="fix another axis, such as a depth; repeatable")
    add("--time-range", nargs=2, metavar=("FIRST", "LAST"), help="use only these times, both included")
    add("--stride", metavar="N", help="use every Nth snapshot")
    add("--scale", dest="scales", action="append", metavar="FIELD=X", help="a field's factor in the fit; repeatable")
    add("--grid", metavar="N,N,...", help="the grid of a flat field; the last size varies fastest")
    add("--shape", metavar="N,N,...", help="of a raw binary file")
    add("--dtype", metavar="TYPE", help="of a raw binary file, such as float32 or '>f8'")
    add("--order", metavar="C|F", help="of a raw binary file (default: C)")
    add("--offset", metavar="BYTES", help="of a raw binary file's data")
