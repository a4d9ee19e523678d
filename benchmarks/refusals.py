"""The cost of being refused at each size limit: `python benchmarks/refusals.py [case ...]`.

Each case passes one limit of docs/limits.md, in a process of its own. Its time is the processor
time from the text or the file to the error, and its memory is the peak of the whole process.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import harness  # isort: skip
import numpy as np

import pyide
from pyide.cli import main as command

MOST_SECONDS, MOST_BYTES = 5, 1e9
PATIENCE = 15  # seconds, after which a case is ended
Call = Callable[[], Any]


def lines(pattern: str, count: int) -> str:
    """Write a line for each i, where j is the next in a ring."""
    return "".join(pattern.format(i=i, j=(i + 1) % count) + "\n" for i in range(count))


def total(pattern: str, count: int) -> str:
    return " + ".join(pattern.format(i=i) for i in range(count))


def saved(text: str) -> str:
    Path("case").write_text(text)
    return "case"


def build(text: str) -> Call:
    return lambda: pyide.Model(text)


def solve(text: str, wanted: int = 0, **options: Any) -> Call:
    names = [f"k{i}" for i in range(wanted)]
    text += lines("k{i} = 1", wanted)
    return lambda: pyide.solve(pyide.Model(text), (0, 1), sensitivities=names, **options)


def read(reader: Callable[[str], Any], text: str) -> Call:
    path = saved(text)
    return lambda: reader(path)


def ring(count: int) -> str:
    return lines("x{i}' = x{j}(t - 1) - x{i}\nx{i}(t < 0) = 1", count)


def tower(first: str, step: str, padding: int = 0) -> str:
    """Sixty levels that each double the one below. A longer text is allowed more operations."""
    levels = [step.format(k + 1, k) for k in range(60)]
    return "\n".join([f"z = {total('p{i}', padding + 1)}", "x' = 1", first, *levels])


def series(terms: int) -> str:
    return f"f(u) = {total('sin({i}*u)', terms)}\n"


def mean_field(count: int) -> str:
    return f"m = {total('x{i}', count)}\n" + lines("x{i}' = m - x{i}\nx{i}(0) = 1", count)


def network(count: int, links: int) -> str:
    sources = np.random.default_rng(0).integers(count, size=(count, links))
    rates = (" + ".join(f"x{j}" for j in row) for row in sources)
    return "".join(f"x{i}' = {rate}\nx{i}(0) = 1\n" for i, rate in enumerate(rates))


def shooting() -> Call:
    data = {"t": np.arange(400.0), "x0": np.ones(400)}
    text = lines("x{i}' = k*(x{j} - x{i})\nx{i}(0) = 1", 100) + "k = 1"
    return lambda: pyide.fit(pyide.Model(text), data, estimate=["k"], segments=100)


def long_table() -> Call:
    path = saved(ring(1))
    return lambda: command(["solve", path, "--span", "0", "1", "--points", "60000000"])


def sbml(body: str, definitions: Iterable[str] = ()) -> Call:
    root = "http://www.sbml.org/sbml/level3/version1"
    library = f"<comp:listOfModelDefinitions>{''.join(definitions)}</comp:listOfModelDefinitions>"
    return read(
        pyide.Model.from_sbml,
        f'<sbml xmlns="{root}/core" xmlns:comp="{root}/comp/version1" comp:required="true" '
        f'level="3" version="1"><model>{body}</model>{library if definitions else ""}</sbml>',
    )


def sbml_rule(formula: str, function: str = "<ci>a</ci>") -> Call:
    math = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'.format
    definition = math(f"<lambda><bvar><ci>a</ci></bvar>{function}</lambda>")
    return sbml(
        f'<listOfFunctionDefinitions><functionDefinition id="f">{definition}</functionDefinition>'
        '</listOfFunctionDefinitions><listOfParameters><parameter id="x" constant="false"/>'
        f'</listOfParameters><listOfRules><assignmentRule variable="x">{math(formula)}'
        "</assignmentRule></listOfRules>"
    )


def submodels(depth: int, copies: int) -> Call:
    def holding(k: int) -> str:
        each = (f'<comp:submodel comp:id="s{n}" comp:modelRef="m{k}"/>' for n in range(copies))
        return f"<comp:listOfSubmodels>{''.join(each)}</comp:listOfSubmodels>" if k < depth else ""

    model = '<comp:modelDefinition id="m{}">{}</comp:modelDefinition>'.format
    return sbml(holding(0), [model(k, holding(k + 1)) for k in range(depth)])


COMPOSED = "f0(u) = sin(u)", "f{0}(u) = f{1}(f{1}(u))"
LAGGED = "a0 = t", "a{0} = a{1}(t - p{0})*a{1}(t - q{0})"
INTEGRALS = "x' = " + "integral(" * 9 + "x(s)" + ", s, 0, s)" * 8 + ", s, 0, t)"

# Each case gives words of its error, and prepares the call.
CASES: dict[str, tuple[str, Callable[[], Call]]] = {
    "characters": ("characters", lambda: build("#" * 20_000_001)),
    "model file": ("50 MB", lambda: read(pyide.Model.from_file, "#" * 50_000_001)),
    "tokens": ("line ends", lambda: build("x' = 1" + " + x" * 1_500_000)),
    "states": ("200,000 states", lambda: build(lines("x{i}' = x{j} - x{i}\nx{i}(0) = 1", 200_001))),
    "name": ("1,000 characters", lambda: build(ring(10_000) + "y" * 1001 + " = 1")),
    "arguments": (
        "1,000 arguments",
        lambda: build(f"f({total('u{i}', 1001).replace('+', ',')}) = 1"),
    ),
    "nesting": ("100 deep", lambda: build(ring(10_000) + "y = " + "-" * 101 + "1")),
    "integrals": ("8 deep", lambda: build(INTEGRALS)),
    "expansion of a short text": ("expanding", lambda: build(tower(*COMPOSED))),
    "expansion of functions": ("3,000,000", lambda: build(tower(*COMPOSED, 60_000))),
    "expansion of definitions": ("3,000,000", lambda: build(tower(*LAGGED, 60_000))),
    "expansion of calls": (
        "3,000,000",
        lambda: build(series(60) + lines("x{i}' = k*f(x{j}) - x{i}", 13_000)),
    ),
    "operations of histories": (
        "3,000,000",
        lambda: solve(series(300) + f"x' = {total('x(t - {i})', 4000)}\nx(t < 0) = f(t)"),
    ),
    "operations of sensitivities": (
        "3,000,000",
        lambda: solve(lines("x{i}' = k{i}*sqrt(x{j}) - x{i}^2\nx{i}(0) = 1", 1000), 1000),
    ),
    "operations of second order": (
        "3,000,000",
        lambda: solve(
            lines("x{i}' = k{i}*x{j}(t - 1)/(1 + x{i}^2)\nx{i}(t < 0) = 1", 80),
            80,
            second_order=True,
        ),
    ),
    "operations of a mean field": (
        "3,000,000",
        lambda: solve(mean_field(1000).replace("= m", "= sin(m)"), 1000),
    ),
    "dense Jacobian": ("10,000,000", lambda: solve(mean_field(3200), method="radau")),
    "factors of a Jacobian": ("10,000,000", lambda: solve(network(6000, 6), method="radau")),
    "steps": ("1,000,000", lambda: solve("x'' = -1e14*x\nx(0) = 1\nx'(0) = 0")),
    "data file": ("50 MB", lambda: read(pyide.read_data, "t,y\n" + "1,2\n" * 12_500_000)),
    "rows": ("rows", lambda: read(pyide.read_data, "t,y\n" + "1,2\n" * 2_000_001)),
    "columns": (
        "columns",
        lambda: read(
            pyide.read_data, "t" + ",y" * 250_000 + "\n" + ("1" + ",2" * 250_000 + "\n") * 19
        ),
    ),
    "cells": ("cells", lambda: read(pyide.read_data, "t a b c d\n" + "1 2 3 4 5\n" * 1_000_000)),
    "table of a solve": ("100,000,000", long_table),
    "diagram": ("30 states", lambda: lambda: pyide.Model(ring(31)).plot()),
    "multiple shooting": ("unknowns", shooting),
    "SBML file": ("50 MB", lambda: sbml(" " * 50_000_000)),
    "SBML elements": (
        "1,000,000 elements",
        lambda: sbml(lines('<parameter id="p{i}" value="1"/>', 1_000_000)),
    ),
    "SBML nesting": (
        "2,000 deep",
        lambda: sbml_rule("<apply><abs/>" * 2001 + "<pi/>" + "</apply>" * 2001),
    ),
    "SBML formula's nesting": (
        "100 deep",
        lambda: sbml_rule("<apply><abs/>" * 900 + "<pi/>" + "</apply>" * 900),
    ),
    "SBML operations": (
        "1,000,000 operations",
        lambda: sbml_rule(
            "<apply><ci>f</ci>" * 20 + "<ci>x</ci>" + "</apply>" * 20,
            "<apply><times/>" + "<ci>a</ci>" * 8 + "</apply>",
        ),
    ),
    "SBML submodels": ("50,000 elements", lambda: submodels(25, 2)),
    "SBML submodels' nesting": ("30 deep", lambda: submodels(32, 1)),
}


def measure(name: str) -> None:
    """Run one case in this process. Its error goes to stderr, as that of the command does."""
    resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE, PATIENCE))
    call = CASES[name][1]()
    before = sum(os.times()[:4])
    try:
        call()
    except pyide.Error as error:
        print(error, file=sys.stderr)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([sum(os.times()[:4]) - before, peak]))


def main(names: list[str]) -> int:
    rows, failures = [], 0
    for name in names or CASES:
        with tempfile.TemporaryDirectory() as folder:
            line = [sys.executable, Path(__file__).resolve(), "--measure", name]
            child = subprocess.run(line, cwd=folder, capture_output=True, text=True)
        if child.returncode or CASES[name][0] not in child.stderr:
            row, passed = ("", "", f"not refused by its limit: {child.stderr[-200:]!r}"), False
        else:
            seconds, peak = json.loads(child.stdout)
            passed = seconds <= MOST_SECONDS and peak <= MOST_BYTES
            row = (f"{seconds:.1f}", f"{peak / 1e6:.0f}", "" if passed else "too costly")
        rows.append((name, *row))
        print(*rows[-1], sep="  ", file=sys.stderr)
        failures += not passed
    harness.report("refusals", harness.table(["limit", "seconds", "MB", "fault"], rows))
    return int(failures > 0)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        sys.exit(main(sys.argv[1:]))
