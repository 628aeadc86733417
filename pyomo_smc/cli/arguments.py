"""The command line's grammar. The solver's flags come from the declarations of its options."""

from argparse import (
    SUPPRESS,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
    _ActionsContainer,
)
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

from pyomo_smc.cli.streams import PROGRAM
from pyomo_smc.errors import OptionError
from pyomo_smc.options import domains
from pyomo_smc.options.declarations import DECLARATIONS, Option
from pyomo_smc.version import __version__

# These serve a caller in Python, and have no meaning in a shell.
_WITHOUT_FLAG = (
    "executor",
    "load_solutions",
    "policy",
    "raise_exception_on_nonoptimal_result",
    "timelimit",
)
_FLAGGED = {option.name: option for option in DECLARATIONS if option.name not in _WITHOUT_FLAG}
_STATUSES = "Exit status: 0 optimal, 1 any other end of a solve, 2 bad input."


class _Parser(ArgumentParser):
    """Takes no abbreviations, since a new flag could make any of them ambiguous."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message}\nSee '{self.prog} --help'.\n")


def parse(argv: Sequence[str] | None) -> Namespace:
    """Read a command line, or exit as argparse does after help or a mistake."""
    parser = _Parser(
        prog=PROGRAM,
        description="Solve stochastic programs, from SMPS files, Pyomo models, "
        "or an LP or MPS file for each scenario.",
        epilog=f"Each command has its own --help. {_STATUSES}",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    def command(name: str, purpose: str, epilog: str | None = None) -> ArgumentParser:
        usage = (
            "%(prog)s FILE [DATA.dat ...] [options]\n"
            "       %(prog)s --scenarios FILE... --first-stage PATTERN... [options]"
        )
        return commands.add_parser(
            name, help=purpose, description=purpose, usage=usage, epilog=epilog
        )

    solve = command("solve", "Find a decision, and certify it.", _STATUSES)
    info = command("info", "Show a problem's size and randomness, without solving it.")
    convert = command("convert", "Write a problem as SMPS, or its extensive form as MPS.")
    for each in (solve, info, convert):
        _add_input(each)
    _add_solve(solve)
    _add_convert(convert)
    purpose = "Compile the fast kernels now, so that no solve has to."
    commands.add_parser("compile", help=purpose, description=purpose)

    arguments, rest = parser.parse_known_args(argv)
    for word in rest:
        if word.startswith("-"):
            _refuse(word.partition("=")[0], commands.choices[arguments.command])
    if arguments.command == "compile":
        for word in rest:
            commands.choices["compile"].error(f"Unexpected argument '{word}': it takes none.")
        return arguments
    # argparse leaves over the files that come after a flag.
    named = [*filter(None, [arguments.file]), *arguments.data, *map(Path, rest)]
    arguments.file, *arguments.data = named or [None]
    if fault := _input_fault(arguments):
        commands.choices[arguments.command].error(fault)
    return arguments


def solver_options(arguments: Namespace) -> dict[str, Any]:
    """Collect the solver's options that were given as flags."""
    return {name: value for name, value in vars(arguments).items() if name in _FLAGGED}


def _add_input(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("input")
    group.add_argument(
        "file",
        metavar="FILE",
        type=Path,
        nargs="?",
        help="An SMPS core file, or a Pyomo model in a .py file.",
    )
    group.add_argument(
        "data", metavar="DATA.dat", type=Path, nargs="*", default=[], help="Data for a .py model."
    )
    for name in ("time", "stoch"):
        words = f"The SMPS {name} file. By default it is found beside the core file."
        group.add_argument(f"--{name}", metavar="FILE", type=Path, help=words)
    group = parser.add_argument_group("input by scenario, in place of FILE")
    for flag, metavar, kind, words in (
        ("--scenarios", "FILE", Path, "An .lp or .mps file for each scenario."),
        ("--first-stage", "PATTERN", str, "The columns to decide now. * stands for any text."),
        ("--probabilities", "P", float, "One for each file, in their order. Default: equal."),
    ):
        group.add_argument(flag, metavar=metavar, type=kind, nargs="+", action="extend", help=words)


def _input_fault(arguments: Namespace) -> str:
    """Say why the arguments do not name exactly one problem, if they do not."""
    files, probabilities = arguments.scenarios, arguments.probabilities
    if files is None:
        if arguments.first_stage or probabilities:
            return "--first-stage and --probabilities need --scenarios before the files."
        return "" if arguments.file else "Name the problem: FILE, or --scenarios FILE..."
    for stray in (arguments.file, *arguments.data, arguments.time, arguments.stoch):
        if stray is not None:
            return f"Unexpected argument '{stray}': with --scenarios, all files follow that flag."
    if not arguments.first_stage:
        return "--scenarios needs --first-stage, with the names of the columns to decide now."
    if probabilities and len(probabilities) != len(files):
        return (
            f"--probabilities needs one number for each file: {len(files)}, "
            f"not {len(probabilities)}."
        )
    return ""


def _add_solve(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--json", action="store_true", help="Print one JSON object in place of the summary."
    )
    group.add_argument(
        "--output", metavar="PLAN.csv", type=Path, help="Also write the decision to a CSV file."
    )
    group.add_argument(
        "--report",
        metavar="PAGE.html",
        type=Path,
        help="Also write a self-contained web page with the decision, the claims and plots.",
    )
    group = parser.add_argument_group("with more than two stages")
    for flag, words in (
        ("--save-policy", "Also write the decision rule for all periods to this file."),
        ("--policy", "Go on from the policy in this file."),
    ):
        group.add_argument(flag, metavar="FILE", type=Path, help=words)
    group = parser.add_argument_group("solver")
    for option in _FLAGGED.values():
        _add_flag(group, option, _help(option))
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster of this scheduler."
    )


def _add_convert(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--output",
        metavar="FILE",
        type=Path,
        required=True,
        help="Required. NAME.cor writes SMPS: NAME.cor, NAME.tim and NAME.sto. "
        "NAME.mps writes the extensive form, which any LP solver can read.",
    )
    words = "Write a sample of this many scenarios, for laws that the format cannot hold exactly."
    _add_flag(group, _FLAGGED["samples"], words)
    _add_flag(group, _FLAGGED["seed"], "The seed of that sample. Default: 0.")


def _add_flag(group: _ActionsContainer, option: Option, words: str) -> None:
    def convert(text: str) -> Any:
        try:
            return option.validated(text)
        except OptionError:
            raise ArgumentTypeError(f"must be {option.domain.description}, not {text!r}.") from None

    if not _is_switch(option):
        form: dict[str, Any] = {
            "type": convert,
            "metavar": "FILE" if option.domain is domains.PATH else "VALUE",
        }
    else:
        form = {"action": "store_true" if option.default is False else BooleanOptionalAction}
    flag = "--" + option.name.replace("_", "-")
    group.add_argument(flag, default=SUPPRESS, help=words.replace("%", "%%"), **form)


def _is_switch(option: Option) -> bool:
    return option.domain in (domains.SWITCH, domains.DESTINATION)


def _help(option: Option) -> str:
    words, allowed = option.description.replace("`", ""), option.domain.description
    if _is_switch(option) or option.domain is domains.PATH:
        return words
    default = "" if option.default is None else f" Default: {option.default}."
    return f"{words} {allowed[0].upper()}{allowed[1:]}.{default}"


def _refuse(flag: str, parser: ArgumentParser) -> NoReturn:
    nearest = get_close_matches(flag, list(parser._option_string_actions), n=1)
    hint = f" The nearest is {nearest[0]}." if nearest else ""
    parser.error(f"There is no flag {flag}.{hint}")
