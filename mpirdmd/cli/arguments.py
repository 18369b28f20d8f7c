"""The parser of the command line. It imports nothing heavy, and makes the settings' flags from their declarations."""

import argparse
import re
from dataclasses import fields
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from ..model.settings import (
    RUNS,
    SPAN,
    SWITCH,
    CompressedOptions,
    FitOptions,
    ModeChoice,
    Options,
    RandomizedOptions,
    RunOptions,
    flag,
)

METHOD_GROUPS = (FitOptions, RandomizedOptions, CompressedOptions, RunOptions)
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
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(**options, allow_abbrev=False, argument_default=argparse.SUPPRESS)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1e-3 and -1,64 are values, as from Python 3.14 on

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def given(arguments: argparse.Namespace, *groups: type[Options]) -> dict[str, Any]:
    """Return the settings of these groups that were on the command line."""
    return pick(arguments, *(option.name for group in groups for option in fields(group)))


def pick(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of these arguments that were on the command line."""
    return {name: getattr(arguments, name) for name in names if name in arguments}


def _add_settings(parser: argparse.ArgumentParser, group: type[Options]) -> None:
    section = parser.add_argument_group(group.__doc__)
    for option in fields(group):
        kind, text = option.metadata["kind"], option.metadata["help"].replace("%", "%%")
        if kind is SWITCH:
            section.add_argument(flag(option.name), action=argparse.BooleanOptionalAction, help=text)
        elif kind is SPAN:
            section.add_argument(flag(option.name), nargs=2, metavar=("LOW", "HIGH"), help=text)
        else:
            default = "" if option.default is None else f" (default: {option.default})"
            section.add_argument(flag(option.name), metavar=kind.metavar, help=text + default)


def _add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, or a quoted pattern such as 'run/step_*.h5'")
    add = parser.add_argument_group("The input; needed only where the files leave a doubt").add_argument
    add(
        "--field",
        dest="fields",
        action="append",
        metavar="NAME",
        help="a dataset, or a pattern such as 'step_*/u'; repeatable",
    )
    add("--time", metavar="NAME", help="the dataset or attribute with the times")
    add("--time-axis", metavar="N", help="the axis of time")
    add("--index", action="append", metavar="AXIS=N", help="fix another axis, such as a depth; repeatable")
    add("--time-range", nargs=2, metavar=("FIRST", "LAST"), help="use only these times, both included")
    add("--stride", metavar="N", help="use every Nth snapshot")
    add("--scale", dest="scales", action="append", metavar="FIELD=X", help="a field's factor in the fit; repeatable")
    add("--shape", metavar="N,N,...", help="of a raw binary file")
    add("--dtype", metavar="TYPE", help="of a raw binary file, such as float32 or '>f8'")
    add("--order", metavar="C|F", help="of a raw binary file (default: C)")
    add("--offset", metavar="BYTES", help="of a raw binary file's data")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="mpirdmd", description="MPI-parallel randomized Dynamic Mode Decomposition.")
    top.add_argument("--version", action="version", version=f"mpirdmd {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND", parser_class=_Parser)

    def command(
        name: str, text: str, source: str = "", output: str = "", required: bool = True
    ) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")
        if source:
            subparser.add_argument("source", metavar=source.upper(), help=f"a {source} file")
        if output:
            subparser.add_argument("-o", "--output", metavar="FILE", required=required, help=output)
        subparser.add_argument(
            "--independent", action="store_true", help="allow launched tasks that are not one MPI world"
        )
        return subparser

    run = command("run", "decompose snapshots", output="the result file (default: only the table)", required=False)
    run.add_argument(
        "--method",
        choices=["randomized", "deterministic", "compressed"],
        default="randomized",
        help="(default: randomized)",
    )
    run.add_argument("--dry-run", action="store_true", help="print the plan, from the metadata alone, and stop")
    run.add_argument("--ranks", metavar="N", help="the number of ranks that --dry-run plans for")
    _add_input(run)
    for group in METHOD_GROUPS:
        _add_settings(run, group)

    info = command("info", "show what is in a result, or what a run would read from an input")
    info.add_argument("--runs", metavar=RUNS.metavar, help="read the input as separate runs, as the command run does")
    _add_input(info)
    command("demo", "decompose the cylinder wake that ships with mpirdmd", output="the result file", required=False)
    command("doctor", "report on MPI, HDF5, threads, memory and GPUs, and what to change")

    refit = command(
        "refit", "fit a saved sketch again", "sketch", "the result file (default: only the table)", required=False
    )
    refit.add_argument("--time-range", nargs=2, metavar=("FIRST", "LAST"), help="use only these times, both included")
    _add_settings(refit, FitOptions)

    reconstruct = command("reconstruct", "write the fields at given times", "result", "an HDF5 file")
    reconstruct.add_argument(
        "--times", nargs="+", metavar="T", help="times, or FIRST:LAST:STEP, past or future (default: the snapshots')"
    )
    reconstruct.add_argument("--run", metavar="N", help="of a result with several runs, counted from 0 (default: 0)")
    reconstruct.add_argument("--memory", metavar="SIZE", help="budget of each rank")

    plot = command("plot", "draw the spectrum and the leading modes", "result", "a .png, .pdf or .svg file")
    plot.add_argument("--field", metavar="NAME", help="the field whose modes are drawn (default: the first)")

    export = command("export", "write the modes for other programs", "result", "a .vtkhdf, .xdmf, .nc or .csv file")
    export.add_argument("--field", dest="fields", action="append", metavar="NAME", help="only this field; repeatable")
    export.add_argument("--animate", metavar="MODE", help="write the mode of this number over its period")
    export.add_argument("--frames", metavar="N", help="of the animation (default: 24)")

    for chooser in (reconstruct, plot, export):
        _add_settings(chooser, ModeChoice)
    return top
