"""The commands and their options. One that is left out keeps the library's default."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from pyide.cli import values
from pyide.cli.values import listed, number, pairs, whole
from pyide.errors import OptionError, suggestion

_EPILOG = """examples:
  pyide solve model.ide --span 0 30 --set tau=2 --out run.csv --plot run.png
  pyide fit model.ide counts.csv --estimate beta,T --bound T=0:10 --json

exit status: 0 done, 1 the computation failed, 2 a mistake in the command or its files,
3 a fit that did not converge"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 is not an option

    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message.removeprefix('argument ')} (see '{self.prog} --help')")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """A command refuses an unknown option itself, since it knows what may have been meant."""
        known = self._option_string_actions
        for word in args if self._subparsers is None else ():
            if word == "--":
                break
            if (flag := word.partition("=")[0]).startswith("--") and flag not in known:
                meant = {f"--{action.dest}": name for name, action in known.items()}.get(flag)
                hint = f"; did you mean {meant!r}?" if meant else suggestion(flag, known)
                self.error(f"there is no option {flag}{hint}")
        return super().parse_known_args(args, namespace)

    def one(self, flag: str, kind: Callable[[str], Any], form: str, help: str, **more: Any) -> None:
        self.add_argument(flag, type=kind, metavar=form, help=help, **more)

    def names(self, flag: str, help: str, **more: Any) -> None:
        self.one(flag, listed(str), "A,B", help, action="extend", **more)

    def by_name(self, flag: str, kind: Any, form: str, help: str, **more: Any) -> None:
        reader = pairs(kind, alone=form.startswith("["))
        self.one(flag, reader, form, help, action=values.Gather, **more)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib import metadata

        try:
            print("pyide", metadata.version("pyide-solver"))
        except metadata.PackageNotFoundError:
            print("pyide, not installed")
        parser.exit()


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="pyide",
        description="Solve and fit delay, neutral and integro-differential equations.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_options in (
        ("solve", "solve a model, and print the solution as CSV", _solve),
        ("fit", "estimate parameters from data, with their standard errors", _fit),
        ("guess", "find rough estimates without starting values", _guess),
        ("identify", "tell which parameters the outputs determine", _identify),
        ("order", "measure a method's order of convergence on a model", _order),
    ):
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        command.set_defaults(out=None, plot=None, json=False)
        command.one("model", str, "MODEL", "a model file; SBML if it ends in .xml or .sbml")
        add_options(command)
        command.one("--out", values.table_path, "FILE", "write the result as CSV; - is stdout")
        if name not in ("guess", "identify"):
            command.one("--plot", str, "FILE", "draw the result, as .png, .svg, .pdf and so on")
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser.parse_args(argv)


def _solve(command: _Parser) -> None:
    _span(command)
    _problem(command)
    times = command.add_mutually_exclusive_group()
    times.add_argument("--points", type=whole, metavar="N", help="evenly spaced times (101)")
    times.add_argument(
        "--t-eval", type=listed(number), action="extend", metavar="T,T", help="chosen times"
    )
    command.names("--names", "the states and definitions to report (all that vary)")
    command.names("--sensitivities", "parameters to differentiate by")
    command.add_argument("--second-order", action="store_true", help="differentiate twice")
    _solver(command, "1e-6")


def _fit(command: _Parser) -> None:
    _estimation(command)
    command.by_name("--sigma", values.number_or_column, "[NAME=]X", "noise: a number or a column")
    command.one(
        "--constraint", str, "TEXT", "such as 'a + b <= 5'", action="append", dest="constraints"
    )
    command.names("--log", "parameters to estimate on a log scale")
    command.one("--loss", str, "NAME", "linear (the default), huber, soft_l1, cauchy or arctan")
    command.one("--starts", whole, "N", "how many starts to try (1)")
    command.one("--segments", whole, "N", "pieces for multiple shooting (1)")
    command.names("--profile", "parameters whose profile-likelihood intervals to add")
    _solver(command, "1e-8")


def _guess(command: _Parser) -> None:
    _estimation(command)
    command.one("--form", str, "NAME", "auto, integral, modulating, derivative or periodic")
    command.one("--period", number, "X", "the period, for the periodic form")


def _identify(command: _Parser) -> None:
    command.names("--outputs", "the states and definitions that are measured", required=True)
    command.names("--known", "parameters that are known")
    command.one("--timeout", number, "SECONDS", "the limit on the algebra (60)")


def _order(command: _Parser) -> None:
    _span(command)
    _problem(command)
    command.one("--method", str, "NAME", "past2, past3, past4 (the default), dopri5, dop853, radau")
    command.one("--steps", listed(whole), "N,N", "numbers of steps (16,32,64,128,256)")
    command.one("--interpolation", str, "NAME", "hermite or newton, for the past methods")
    command.one("--digits", whole, "N", "work in so many decimal digits, with a past method")


def _span(command: _Parser) -> None:
    command.add_argument(
        "--span", type=number, nargs=2, metavar=("T0", "T1"), required=True, help="start and end"
    )


def _problem(command: _Parser) -> None:
    command.by_name("--set", number, "NAME=X", "the value of a parameter", dest="params")
    command.by_name("--input", str, "NAME=FILE[:COLUMN]", "an input, from a table", dest="inputs")
    command.by_name(
        "--join", values.join, "[NAME=]HOW", "join an input's points by cubic, linear or steps"
    )


def _estimation(command: _Parser) -> None:
    command.one("data", str, "DATA", "a table of measurements; several are replicates", nargs="+")
    command.names("--estimate", "the parameters to estimate", required=True)
    command.by_name("--start", number, "NAME=X", "where an estimate begins")
    command.by_name("--bound", values.bound, "NAME=LOW:HIGH", "either may be empty", dest="bounds")
    command.by_name("--observe", str, "NAME=COLUMN", "the column that measures an output")
    _problem(command)
    command.one("--seed", int, "N", "of whatever is drawn at random (0)")


def _solver(command: _Parser, rtol: str) -> None:
    command.one("--method", str, "NAME", "auto, dop853, dopri5, radau, past2, past3 or past4")
    command.one("--rtol", number, "X", f"the relative tolerance ({rtol})")
    command.by_name("--atol", number, "[NAME=]X", "the absolute tolerance (by each state's size)")
    command.one("--steps", whole, "N", "equal steps, with no error control")
    command.one("--interpolation", str, "NAME", "hermite or newton, for the past methods")
    command.one("--max-step", number, "X", "the longest step")
    command.one("--max-steps", whole, "N", "the most attempted steps (1000000)")
