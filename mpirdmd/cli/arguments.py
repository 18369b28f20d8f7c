"""The parser of the command line. It imports nothing heavy, and makes the settings' flags from their declarations."""

import argparse
import os
import pkgutil
import re
import sys
from collections.abc import Sequence
from dataclasses import fields
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from ..model.options import Options, flag
from ..model.settings import SPAN, SWITCH
from ..model.spelling import did_you_mean
from ..runtime.launch import ALLOW_INDEPENDENT
from . import flags
from .config import read_config
from .printing import print_output

# The order of the modules of `flags` in the help, which is that of a day's work. Any other follows them.
_ORDER = ("info", "run", "pod", "refit", "windows", "extend", "plot", "export", "reconstruct", "forecast", "doctor")


class Parser(argparse.ArgumentParser):
    """A parser that raises InputError, and leaves out of the namespace what was not given."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(**options, allow_abbrev=False, argument_default=argparse.SUPPRESS)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1e-3 and -1,64 are values, as from Python 3.14 on

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")

    def parse_args(self, args: Sequence[str] | None = None, namespace: Any = None) -> Any:  # type: ignore[override]
        namespace, rest = self.parse_known_args(args, namespace)
        if rest:
            self.error(f"put {' '.join(rest)} after the name of the command")
        return namespace

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            what, hint = action.dest, did_you_mean(value, action.choices)
            self.error(f"there is no {what} {value!r}.{hint} The choices are: {', '.join(action.choices)}")

    def _print_message(self, message: str, file: Any = None) -> None:
        print_output(message.rstrip("\n"))  # only the help and the version come here


class CommandParser(Parser):
    """The parser of one command. It adds the settings of --config to those of the command line."""

    def __init__(self, commands: "dict[str, CommandParser]", **options: Any) -> None:
        super().__init__(**options, add_help=False)
        self._commands = commands
        self._general = self.add_argument_group("For every command")
        add = self._general.add_argument
        add(
            "--config",
            action="append",
            metavar="FILE",
            help="a TOML file of settings, such as svd_rank = 15; flags win",
        )
        add("--json", action="store_true", help="print JSON instead of text")
        add("-q", "--quiet", action="store_true", help="print only warnings and errors")
        add("--progress", action=argparse.BooleanOptionalAction, help="show the progress of long work (default: yes)")
        add("--independent", action="store_true", help="allow launched tasks that are not one MPI world")
        add("-h", "--help", action="help", help="show this help and exit")

    def lead_with(self, title: str, *names: str) -> None:
        """Move the flags of these settings to a section at the top of the help."""
        section = self.add_argument_group(title)
        self._action_groups.insert(1, self._action_groups.pop())
        for name in names:
            group, action = next((g, a) for g in self._action_groups for a in g._group_actions if a.dest == name)
            group._group_actions.remove(action)
            section._group_actions.append(action)

    def format_help(self) -> str:
        """Write the help with a short usage, since argparse's own repeats every flag."""
        positionals = [f"{a.metavar}{'...' if a.nargs == '+' else ''}" for a in self._actions if not a.option_strings]
        needed = [f"{a.option_strings[0]} {a.metavar}" for a in self._actions if a.option_strings and a.required]
        self.usage = " ".join([self.prog, *positionals, *needed, "[flags]"])
        self._positionals.title, self._optionals.title = "Arguments", "Flags"
        self._action_groups.sort(key=lambda group: group is self._general)
        return super().format_help()

    def parse_known_args(self, args: Sequence[str] | None = None, namespace: Any = None) -> tuple[Any, list[str]]:  # type: ignore[override]
        words = list(sys.argv[1:] if args is None else args)
        stored = {}
        if not {"-h", "--help"} & set(words):
            self._refuse_unknown_flags(words)
            stored = self._stored_settings(words)
        for action in stored:
            action.required, action.default = False, argparse.SUPPRESS
        namespace, rest = super().parse_known_args(words, namespace)
        if rest:
            self.error(f"these arguments are left over: {' '.join(rest)}")
        for action, value in stored.items():
            if action.dest not in namespace and value is not None:
                setattr(namespace, action.dest, value)
        if "quiet" in namespace:
            namespace.progress = False
        return namespace, rest

    def _refuse_unknown_flags(self, words: list[str]) -> None:
        """Name a misspelt flag first, since the errors that it causes, such as a missing -o, would mislead."""
        known = self._option_string_actions
        for word in words[: words.index("--")] if "--" in words else words:
            name = word.partition("=")[0]
            if re.fullmatch(r"--?[A-Za-z][\w-]*", name) and name not in known and name[:2] != "-o":
                owners = [command for command, other in self._commands.items() if name in other._option_string_actions]
                hint = did_you_mean(name, [text for text in known if text.startswith("--")], str)
                elsewhere = f" It belongs to {', '.join(owners)}." if owners else ""
                raise InputError(f"{self.prog} has no flag {name}.{hint}{elsewhere} See {self.prog} --help.")

    def _stored_settings(self, words: list[str]) -> dict[argparse.Action, Any]:
        """Read the files of --config, of which a later one overrides an earlier one."""
        early = Parser(prog=self.prog, add_help=False)
        early.add_argument("--config", action="append", default=[])
        early.add_argument("--independent", action="store_true")
        found = early.parse_known_args(words)[0]
        if "independent" in found:
            os.environ[ALLOW_INDEPENDENT] = "1"
        actions = [action for action in self._actions if action.dest not in ("config", "independent", "help")]
        stored: dict[argparse.Action, Any] = {}
        for path in found.config:
            stored |= read_config(path, self.prog.split()[-1], list(self._commands), actions)
        return stored

    def add_settings(self, *groups: type[Options]) -> None:
        """Add a section of flags for each group of settings."""
        for group in groups:
            add = self.add_argument_group(group.__doc__).add_argument
            for option in fields(group):
                kind, text = option.metadata["kind"], option.metadata["help"].replace("%", "%%")
                if option.name == "progress":  # every command has it
                    continue
                if kind is SWITCH:
                    add(flag(option.name), action=argparse.BooleanOptionalAction, help=text)
                elif kind is SPAN:
                    add(flag(option.name), nargs=2, metavar=("LOW", "HIGH"), help=text)
                else:
                    default = "" if option.default is None else f" (default: {option.default})"
                    add(flag(option.name), metavar=kind.metavar, help=text + default)


class Commands:
    """The commands of mpirdmd, to which each module of `flags` adds its own."""

    def __init__(self, top: Parser) -> None:
        self._subparsers = top.add_subparsers(
            title="Commands", dest="command", required=True, metavar="COMMAND", parser_class=CommandParser
        )

    def add(
        self,
        name: str,
        text: str,
        *,
        handler: str,
        source: str = "",
        output: str = "",
        output_required: bool = True,
        writes_hdf5: bool = True,
    ) -> CommandParser:
        """Add a command with the flags that all have, and return its parser.

        Parameters
        ----------
        name, text
            The command, and what it does, in lower case.
        handler
            "module.function" in this package. It is imported when the command runs, takes the parsed arguments, and
            returns a `Report`, or only its text.
        source
            The kind of file that is the command's one positional argument, if any: "result" or "sketch".
        output, output_required
            The help of -o, if the command has that flag, and whether it must be given.
        writes_hdf5
            Whether the output is always HDF5, so that a name such as modes.csv is a mistake.
        """
        command: CommandParser = self._subparsers.add_parser(
            name, commands=self._subparsers.choices, help=text, description=f"{text[0].upper()}{text[1:]}."
        )
        command.set_defaults(handler=handler, writes_hdf5=writes_hdf5)
        if source:
            command.add_argument("source", metavar=source.upper(), help=f"a {source} file")
        if output:
            command.add_argument("-o", "--output", metavar="FILE", required=output_required, help=output)
        return command


def given(arguments: argparse.Namespace, *groups: type[Options]) -> dict[str, Any]:
    """Return the settings of these groups that were on the command line."""
    return pick(arguments, *(option.name for group in groups for option in fields(group)))


def pick(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of these arguments that were on the command line."""
    return {name: getattr(arguments, name) for name in names if name in arguments}


def parser() -> Parser:
    """Build the parser of all commands."""
    top = Parser(
        prog="mpirdmd",
        description="MPI-parallel randomized Dynamic Mode Decomposition.",
        epilog="Try 'mpirdmd demo' first. 'mpirdmd COMMAND --help' lists the flags of a command.",
    )
    top.add_argument("--version", action="version", version=f"mpirdmd {__version__}")
    commands = Commands(top)
    names = [module.name for module in pkgutil.iter_modules(flags.__path__)]
    for name in sorted(names, key=lambda name: (*_ORDER, name).index(name)):
        import_module(f"{flags.__name__}.{name}").declare(commands)
    return top
