"""Start-up, large models, many sensitivities and a whole fit: `python benchmarks/size.py`."""

import functools
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import harness  # isort: skip
import numpy as np
import python_peers
from harness import cpu_time
from problems import PROBLEMS

import pyide

Row = tuple[str, str]


def wall_time(run: Callable[[], Any]) -> tuple[float, Any]:
    """Elapsed time, which unlike processor time includes a C compiler's."""
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def first_result() -> Iterator[Row]:
    problem = PROBLEMS["mackey_glass"]
    ours = min(
        wall_time(lambda: pyide.solve(pyide.Model(problem.text), (0, 30)).y)[0] for _ in range(5)
    )

    def theirs() -> Any:
        model = python_peers.build_jitcdde(problem)
        model.add_past_points(python_peers.anchors(problem))
        model.adjust_diff()
        return model.integrate(30)

    other = min(wall_time(theirs)[0] for _ in range(3))
    yield (
        "text to first result",
        f"{1e3 * ours:.1f} ms; jitcdde takes {other / ours:.0f} times that",
    )


def ring(count: int) -> tuple[str, Any, Any]:
    """Phase oscillators, each pulled by the past of both neighbours."""
    rng = np.random.default_rng(0)
    speeds, phases = rng.uniform(0.5, 1.5, count).round(6), rng.uniform(0, 6, count).round(6)
    text = "\n".join(
        f"x{i}' = {speeds[i]} + k*(sin(x{(i - 1) % count}(t - tau) - x{i})"
        f" + sin(x{(i + 1) % count}(t - tau) - x{i}))\nx{i}(t < 0) = {phases[i]}"
        for i in range(count)
    )
    return f"{text}\nk = 0.5\ntau = 1", speeds, phases


def rings(end: float = 20.0) -> Iterator[Row]:
    def build(text: str) -> pyide.Model:
        model = pyide.Model(text)
        pyide.solve(model, (0, 0))
        return model

    costs = []
    for count in (1000, 10000):
        seconds, model = wall_time(functools.partial(build, ring(count)[0]))
        costs.append((model, seconds, cpu_time(lambda model=model: pyide.solve(model, (0, end)))))
    (model, built, solved), (_, big_built, big_solved) = costs
    yield "ring of 1,000", f"builds in {built:.2f} s, solves in {1e3 * solved:.1f} ms"
    yield "ring of 10,000", f"{big_built / built:.1f} and {big_solved / solved:.1f} times that"

    from jitcdde import jitcdde, t, y
    from symengine import sin

    _, speeds, phases = ring(1000)
    rates = [
        speeds[i] + 0.5 * sum(sin(y((i + side) % 1000, t - 1) - y(i)) for side in (-1, 1))
        for i in range(1000)
    ]
    peer = jitcdde(rates, delays=[1], max_delay=1, verbose=False, automatic_anchor_helpers=True)
    peer_built, _ = wall_time(lambda: peer.compile_C(simplify=False))

    def theirs(tolerance: float) -> Any:
        peer.purge_past()
        peer.constant_past(phases)
        peer.set_integration_parameters(rtol=tolerance, atol=tolerance)
        peer.adjust_diff(1e-7)
        return peer.integrate(end) + 100

    def ours(tolerance: float) -> Any:
        return pyide.solve(model, (0, end), rtol=tolerance, atol=tolerance)(end) + 100

    # Phases have no scale, so adding 100 makes the relative error 1e-6 an absolute one of 1e-4.
    reference = ours(1e-13)
    sweeps = [
        harness.sweep(harness.timed(lambda x, f=f: functools.partial(f, x)), reference, 1e-6)
        for f in (ours, theirs)
    ]
    mine, other = (harness.at_error(points, 1e-6) for points in sweeps)
    assert mine is not None
    ratio = (other or sweeps[1][-1]).seconds / mine.seconds  # a sweep ends when it gets too slow
    verdict = f"{'' if other else 'over '}{ratio:.0f} times as long"
    yield "jitcdde on the 1,000", f"builds in {peer_built:.0f} s, and takes {verdict} at error 1e-4"


def stiff_rings() -> Iterator[Row]:
    costs = []
    for count in (1000, 10000):
        model = pyide.Model("\n".join(
            f"u{i}' = 1e5*(u{(i - 1) % count} - 2*u{i} + u{(i + 1) % count})"
            f" + u{i}*(1 - u{i}(t - 1))\n"
            f"u{i}(t < 0) = {0.5 + 0.3 * np.sin(2 * np.pi * i / 1000):.6f}"
            for i in range(count)
        ))  # fmt: skip
        pyide.solve(model, (0, 5))
        costs.append(cpu_time(lambda model=model: pyide.solve(model, (0, 5))))
    yield (
        "stiff ring of 1,000",
        f"solves in {1e3 * costs[0]:.0f} ms; 10,000 in {costs[1] / costs[0]:.1f} times that",
    )


def flat_memory() -> Iterator[Row]:
    model, peaks = pyide.Model(PROBLEMS["mackey_glass"].text), []
    for end in (1, 1e3, 1e5):
        tracemalloc.start()
        pyide.solve(model, (0, end), t_eval=[end], dense_output=False)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e3)
        tracemalloc.stop()
    yield (
        "dense_output=False",
        f"peak of {peaks[1]:.0f} kB to t = 1,000, {peaks[2]:.0f} kB to 100,000",
    )


def sensitivities() -> Iterator[Row]:
    """Two chains of 50 states with 20 parameters: cheap right sides, and dear ones."""
    kinds = {
        "mass action": "x{i}' = k{p}*x{a}(t - 1)*(2 - x{i}) - k{q}*x{i}*x{b}",
        "Hill": "x{i}' = 2*k{p}/(1 + x{a}(t - 1)^2.5) - k{q}*x{i}*exp(-x{b}/5)",
    }
    names = [f"k{p}" for p in range(20)]
    for kind, pattern in kinds.items():
        lines = [f"{name} = {0.6 + 0.04 * p}" for p, name in enumerate(names)]
        for i in range(50):
            lines.append(
                pattern.format(i=i, a=(i - 1) % 50, b=(i + 1) % 50, p=i % 20, q=(i + 7) % 20)
            )
            lines.append(f"x{i}(t < 0) = {0.5 + i / 50}")
        model = pyide.Model("\n".join(lines))
        plain, derived = (
            cpu_time(lambda x=x, model=model: pyide.solve(model, (0, 20), sensitivities=x), 9)
            for x in (None, names)
        )
        yield (
            f"20 sensitivities, 50 states, {kind}",
            f"{derived / plain / 21:.2f} of the time of 21 solves",
        )


def kermack_fit() -> Iterator[Row]:
    import symengine
    from jitcdde import jitcdde, t, y
    from scipy.optimize import least_squares

    text = PROBLEMS["kermack"].text.replace("t - 10", "t - rho").replace("t - 1", "t - tau")
    model, times, start = pyide.Model(text), np.arange(1.0, 56, 6), {"tau": 1.08, "rho": 9.3}
    values = pyide.solve(model, (0, 55), params={"tau": 1, "rho": 10}, rtol=1e-12, atol=1e-14)(
        times
    )
    data = {"t": times, **dict(zip(model.states, values, strict=True))}

    def ours() -> Any:
        return list(pyide.fit(model, data, estimate=list(start), start=start).params.values())

    tau, rho = symengine.symbols("tau rho")
    new, back = y(0) * y(1, t - tau), y(1, t - rho)
    peer = jitcdde(
        [back - new, new - y(1), y(1) - back], control_pars=[tau, rho], max_delay=20, verbose=False
    )
    peer.compile_C(simplify=False)

    def residuals(lags: Any) -> Any:
        peer.purge_past()
        peer.constant_past([5, 0.1, 1])
        peer.set_parameters(*lags)
        peer.set_integration_parameters(rtol=1e-8, atol=1e-10)  # the defaults of fit
        peer.adjust_diff(1e-7)
        return (np.transpose([peer.integrate(x) for x in times]) - values).ravel()

    def theirs() -> Any:
        return least_squares(residuals, list(start.values()), diff_step=1e-5).x

    errors = [harness.relative_error(run(), (1, 10)) for run in (ours, theirs)]
    mine, other = cpu_time(ours, 9), cpu_time(theirs)
    yield "Kermack-McKendrick fit", (
        f"{1e3 * mine:.1f} ms to {errors[0]:.0e}; jitcdde under least_squares takes "
        f"{other / mine:.0f} times that to {errors[1]:.0e}"
    )  # fmt: skip


PARTS = [first_result, rings, stiff_rings, flat_memory, sensitivities, kermack_fit]


def main(words: list[str] | None = None) -> None:
    rows: list[Row] = []
    for part in PARTS:
        if not words or part.__name__ in words:
            try:
                rows.extend(part())
            except ImportError as absent:
                rows.append((part.__name__, f"{absent.name} is absent"))
    harness.report("size", harness.table(["what", "result"], rows))


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
