"""pyide beside its peers at equal achieved error: `python benchmarks/peers.py [WORD...]`.

Words choose problems or peers. With none, the benchmarks of size and start-up follow.
Tables and plots go to build/benchmarks.
"""

import sys
from collections.abc import Callable
from typing import Any

import harness  # isort: skip (it must limit the threads of BLAS before NumPy starts them)
import compiled_peers
import python_peers
from harness import Point
from problems import PROBLEMS, Problem

import pyide

ERRORS = (1e-6, 1e-9)
ROUNDS = 5
DELAYS = ["mackey_glass", "kermack", "seir", "neutral"]
PEERS: dict[str, tuple[Callable[[Problem], python_peers.Modes], list[str]]] = {
    "jitcdde": (python_peers.jitcdde, DELAYS),
    "deSolve": (compiled_peers.desolve, DELAYS),
    "RADAR5": (compiled_peers.radar5, [*DELAYS, "oregonator", "robertson"]),
    "voles": (python_peers.voles, ["gaussian"]),
    "RoadRunner": (python_peers.roadrunner, ["compartments"]),
}
Curves = dict[str, list[Point]]


def ours(problem: Problem) -> python_peers.Modes:
    model, span = pyide.Model(problem.text), (0, problem.end)

    def make(tolerance: float) -> Callable[[], Any]:
        atol = tolerance * problem.atol
        return lambda: pyide.solve(model, span, rtol=tolerance, atol=atol).y[:, -1]

    return {"auto": harness.timed(make)}


def curves(modes: python_peers.Modes, problem: Problem) -> Curves:
    return {name: harness.sweep(x, problem.reference, ERRORS[-1]) for name, x in modes.items()}


def cell(sides: list[tuple[python_peers.Modes, Curves]], error: float) -> str:
    """Each mode is timed again at its tolerance, the sides in turn: a machine's speed drifts."""
    times: list[list[float]] = [[], []]
    for _ in range(ROUNDS):
        for found, (modes, swept) in zip(times, sides, strict=True):
            for name, curve in swept.items():
                if point := harness.at_error(curve, error):
                    found.append(1e3 * modes[name](point.tolerance)[1])
    mine, theirs = (min(found, default=0) for found in times)
    if not mine or not theirs:
        return f"not reached by {'the peer' if mine else 'pyide'}"
    return f"**{theirs / mine:.3g}** ({mine:.3g} ms against {theirs:.3g})"


def plot(results: dict[str, dict[str, Curves]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 6), layout="constrained")
    for ax, (key, solvers) in zip(figure.subplots(2, 4).flat, results.items(), strict=False):
        for name, modes in solvers.items():
            colour = f"C{['pyide', *PEERS].index(name)}"
            for k, curve in enumerate(modes.values()):
                points = [(x.error, 1e3 * x.seconds) for x in curve if 1e-12 < x.error < 1e-2]
                ax.loglog(*zip(*points, strict=True), ".", color=colour, label=None if k else name)
        ax.set(title=PROBLEMS[key].title, xlabel="error at the end", ylabel="milliseconds")
        ax.yaxis.set_minor_formatter("")
    handles = {line.get_label(): line for ax in figure.axes for line in ax.lines}
    figure.legend(
        handles=[x for name, x in handles.items() if name[0] != "_"],
        ncols=6,
        loc="outside upper center",
    )
    figure.savefig(harness.OUTPUT / "peers.png", dpi=80)


def main(words: list[str]) -> None:
    results: dict[str, dict[str, Curves]] = {}
    rows = []
    for peer, (solver, keys) in PEERS.items():
        for key in keys:
            problem = PROBLEMS[key]
            if not all(word in f"{peer} {key}" for word in words):
                continue
            try:
                their_modes = solver(problem)
            except Exception as failure:
                print(f"{peer} is absent: {failure}", file=sys.stderr)
                rows.append([peer, problem.title, "absent", "absent"])
                continue
            sides = [(modes, curves(modes, problem)) for modes in (ours(problem), their_modes)]
            results.setdefault(key, {"pyide": sides[0][1]})[peer] = sides[1][1]
            rows.append([peer, problem.title, *(cell(sides, error) for error in ERRORS)])
            print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    header = ["peer", "problem", *(f"speed-up at {error:g}" for error in ERRORS)]
    harness.report("peers", harness.table(header, rows))
    plot(results)
    if not words:
        import size

        size.main()


if __name__ == "__main__":
    main(sys.argv[1:])
