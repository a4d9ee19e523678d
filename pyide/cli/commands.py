"""Each command: one call of the library, and its result as a Report."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import pyide
from pyide import frames
from pyide.cli.inputs import read_inputs, source
from pyide.cli.output import Report
from pyide.errors import LimitError, ModelError, OptionError, suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINTS = 101
MAX_CELLS = 100_000_000  # of a solution's table
# Every other option goes to the library under its own name.
_OWN = frozenset([
    "command", "model", "data", "span", "points", "names", "profile", "join", "out", "plot", "json",
])  # fmt: skip


def sources(args: Namespace) -> list[str]:
    """The files that a command reads."""
    inputs = [source(text)[0] for text in getattr(args, "inputs", {}).values()]
    return [args.model, *getattr(args, "data", ()), *inputs]


def solve(args: Namespace) -> Report:
    model, options, names = _model(args), _options(args), getattr(args, "names", None)
    points = getattr(args, "points", POINTS)
    if points < 2:
        raise OptionError("--points is 2 or more; for one time, use --t-eval")
    if points * (1 + len(model.states)) > MAX_CELLS:
        raise LimitError(f"a table may have {MAX_CELLS:,} cells at most; ask for fewer --points")
    solution = pyide.solve(model, tuple(args.span), **options)
    times = solution.t
    if "t_eval" not in options:  # an event may have stopped the solve, and then that is the end
        (first, last), end = args.span, times[-1]
        times = first + (last - first) * np.arange(points - 1) / (points - 1)
        times = np.append(times[times < end], end)
    frame = frames.of_solution(solution, names, times)
    record = {
        "t": times,
        "values": dict(frame.columns[1:]),
        "breakpoints": solution.breakpoints,
        "events": solution.events,
        "stats": dataclasses.asdict(solution.stats),
    }

    def draw(figure: Figure) -> None:
        axes = figure.subplots(1 + ("sensitivities" in options), sharex=True, squeeze=False)[:, 0]
        solution.plot(axes[0], names=names)
        for ax in axes[1:]:
            solution.plot_sensitivities(ax, names=names)
            axes[0].set_xlabel("")

    return Report(frame, record, draw=draw)


def fit(args: Namespace) -> Report:
    profiled = list(dict.fromkeys(getattr(args, "profile", ())))
    for name in profiled:
        if name not in args.estimate:
            hint = suggestion(name, args.estimate)
            raise OptionError(f"--profile names {name!r}, which is not estimated{hint}")
    result = pyide.fit(_model(args), _data(args), **_options(args))
    profiles = [result.profile(name) for name in profiled]
    record = _fields(
        result, "params stderr ssr success message undetermined correlation aic bic p_value"
    )
    record |= {"intervals": result.intervals(), "notes": result._notes}
    if profiles:
        record["profiles"] = {each.name: each.interval for each in profiles}
    lines = [str(result)]
    for each in profiles:
        low, high = each.interval
        lines.append(f"By its profile, the 95% interval of {each.name} is [{low:.6g}, {high:.6g}].")

    def draw(figure: Figure) -> None:
        from pyide.plot.fit import draw_page

        draw_page(figure, result, profiles)

    return Report(frames.of_fit(result), record, "\n".join(lines), draw, result.success)


def guess(args: Namespace) -> Report:
    result = pyide.guess(_model(args), _data(args), **_options(args))
    how = "a multi-start" if result.form == "multistart" else f"the {result.form} form"
    width = max(map(len, result.params))
    lines = [f"Guess by {how}, with ssr {result.ssr:.6g}"]
    lines += [f"  {name:{width}}  {value:.6g}" for name, value in result.params.items()]
    text = "\n".join([*lines, result.note]).rstrip()
    return Report(frames.of_guess(result), _fields(result, "params ssr form candidates note"), text)


def identify(args: Namespace) -> Report:
    result = pyide.identifiability(_model(args), **_options(args))
    record = {"verdicts": dict(result), "combinations": [*map(str, result.combinations)]}
    record |= _fields(result, "outputs method assumptions")
    return Report(frames.of_verdicts(result), record, repr(result))


def order(args: Namespace) -> Report:
    result = pyide.estimate_order(_model(args), tuple(args.span), **_options(args))
    record = _fields(result, "order reliable doubt steps errors slopes used")
    return Report(
        frames.of_order(result), record, repr(result), lambda figure: result.plot(figure.subplots())
    )


COMMANDS: dict[str, Callable[[Namespace], Report]] = {
    command.__name__: command for command in (solve, fit, guess, identify, order)
}


def _model(args: Namespace) -> pyide.Model:
    path = args.model
    try:
        if path.lower().endswith((".xml", ".sbml")):
            return pyide.Model.from_sbml(path)
        return pyide.Model.from_file(path)
    except (ModelError, LimitError) as error:
        raise type(error)(str(error) if path in str(error) else f"{path}: {error}") from None


def _data(args: Namespace) -> Any:
    return args.data[0] if len(args.data) == 1 else args.data


def _options(args: Namespace) -> dict[str, Any]:
    options = {name: value for name, value in vars(args).items() if name not in _OWN}
    if "inputs" in options or "join" in args:
        options["inputs"] = read_inputs(options.get("inputs", {}), getattr(args, "join", {}))
    return options


def _fields(result: object, names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names.split()}
