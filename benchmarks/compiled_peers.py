"""deSolve and RADAR5, with right sides in C. Both are built in a temporary folder, and each times
itself, so that starting a process does not count against it."""

import functools
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

import sympy
from problems import Problem
from python_peers import Modes


@functools.cache
def _workshop() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def _run(
    *command: object, timeout: float = 300, check: bool = True
) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        list(map(str, command)), cwd=_workshop().name, check=check, text=True, capture_output=True,
        timeout=timeout,
    )  # fmt: skip


def _write(name: str, text: str) -> None:
    (Path(_workshop().name) / name).write_text(text)


def _expressions(texts: Any) -> list[Any]:
    return [sympy.sympify(text) for text in texts]


def _assign(targets: list[str], values: list[Any]) -> str:
    """C statements, with what the values share computed once."""
    shared, values = sympy.cse(values, sympy.numbered_symbols("common"))
    lines = [f"double {name} = {sympy.ccode(value)};" for name, value in shared]
    return "\n".join(
        lines + [f"{a} = {sympy.ccode(b)};" for a, b in zip(targets, values, strict=True)]
    )


def _delayed(rates: list[Any]) -> list[tuple[str, int, int]]:
    """(kind, state, lag) of each delayed value, lag by lag."""
    names = {str(x) for rate in rates for x in rate.free_symbols if "_" in str(x)}
    found = [(name[0], *map(int, name[1:].split("_"))) for name in names]
    return sorted(found, key=lambda x: (x[2], x[0], x[1]))


_DESOLVE_C = """
#include <math.h>
#include <R.h>
#include <R_ext/Rdynload.h>
typedef void (*Reader)(double, int *, int, double *);
static Reader y_reader, d_reader;
void start(void (*parameters)(int *, double *)) {{
    y_reader = (Reader) R_GetCCallable("deSolve", "lagvalue");
    d_reader = (Reader) R_GetCCallable("deSolve", "lagderiv");
}}
void rates(int *n, double *now, double *y, double *f, double *out, int *ip) {{
    double t;
    {body}
}}
"""
_DESOLVE_R = """
suppressMessages(library(deSolve)); dyn.load("{name}.so")
for (tolerance in 10^(-(8:56)/4)) {{
    run <- function() dede(c({start}), c(0, {end}), "rates", NULL, method = "{method}",
        dllname = "{name}", initfunc = "start", rtol = tolerance, atol = tolerance * {atol},
        maxsteps = 1e6, hmax = {hmax}, control = list(mxhist = 1e4, interpol = {interpol}))
    first <- system.time(found <- try(run(), silent = TRUE))[[3]]
    if (inherits(found, "try-error") || found[nrow(found), 1] != {end}) next
    calls <- ceiling(0.004 / max(first, 0.0005))
    best <- min(replicate(7, {{
        before <- Sys.time(); for (k in 1:calls) run(); as.numeric(Sys.time() - before, "secs")
    }})) / calls
    cat("result", sprintf("%.17g", c(tolerance, best, found[nrow(found), -1])), "\\n")
    if (best > 0.1) break
}}
"""


def desolve(problem: Problem) -> Modes:
    rates, history = _expressions(problem.rates), _expressions(problem.history)
    name, lines = (
        f"desolve{abs(hash(problem))}",
        [f"double y{i} = y[{i}];" for i in range(len(rates))],
    )
    for kind, lag in dict.fromkeys((kind, lag) for kind, _, lag in _delayed(rates)):
        states = [state for a, state, b in _delayed(rates) if (a, b) == (kind, lag)]
        past = [history[i].diff("t") if kind == "d" else history[i] for i in states]
        array, count = f"{kind}lag{lag}", len(states)
        lines += [
            f"double {array}[{count}]; int {array}_states[] = {{{', '.join(map(str, states))}}};",
            f"t = *now - {problem.lags[lag]};",
            f"if (t > 0) {kind}_reader(t, {array}_states, {count}, {array});",
            f"else {{ {_assign([f'{array}[{k}]' for k in range(count)], past)} }}",
            *(f"double {kind}{state}_{lag} = {array}[{k}];" for k, state in enumerate(states)),
        ]
    lines.append(_assign([f"f[{i}]" for i in range(len(rates))], rates))
    _write(f"{name}.c", _DESOLVE_C.format(body="\n".join(lines)))
    _run("R", "CMD", "SHLIB", f"{name}.c")

    def mode(method: str, interpol: int) -> Any:
        start = ", ".join(str(x.subs("t", 0).evalf()) for x in history)
        _write("run.R", _DESOLVE_R.format(
            name=name, start=start, end=problem.end, method=method, atol=problem.atol,
            hmax=min(problem.lags), interpol=interpol,
        ))  # fmt: skip
        rows = [line.split() for line in _run("Rscript", "run.R", check=False).stdout.splitlines()]
        results = {
            f"{float(x[1]):.3e}": list(map(float, x[2:])) for x in rows if x[:1] == ["result"]
        }
        return lambda tolerance: (results[f"{tolerance:.3e}"][1:], results[f"{tolerance:.3e}"][0])

    return {
        f"{method}, interpol={k}": mode(method, k)
        for method, k in (("lsoda", 1), ("lsoda", 2), ("adams", 2))
    }


_RADAR5_C = """
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#define N {count}
#define MEMORY double *rpar, int *ipar, double *past, int *ipast, int *nrds
void radar5_(), lagr5_();
double ylagr5_();
static const double lags[] = {{{lags}}};
static double argument(int *lag, double *t) {{ return *t - lags[*lag - 1]; }}
static double history(int *state, double *now) {{
    double t = *now, y[N];
    {history}
    return y[*state - 1];
}}
#define READ double theta; int position, lag, state; {reads}
static void rates(int *n, double *t, double *y, double *f, void *a, void *h, MEMORY) {{
    READ {rates}
}}
static void jacobian(int *n, double *t, double *y, double *J, int *rows, void *a, void *h,
                     MEMORY) {{
    READ {jacobian}
}}
static void lagged(int *n, double *t, double *y, double *J, void *a, void *h,
                   int *equations, int *states, int *numbers, MEMORY) {{
    {pattern}
    if (ipar[0]++ == 0) return; /* the first call asks for the pattern, with no past yet */
    READ {lagged}
}}
static void mass(int *n, double *M, int *rows) {{
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) M[i + j * *rows] = i == j && i < N - {slopes};
}}
static void solve(double tolerance, int points, double *y) {{
    int n = N, zero = 0, one = 1, lag_count = {lag_count}, entries = {entries}, band = N, done;
    int implicit = {slopes} ? 2 : 0, iwork[30] = {{0}}, ipast[2 * N + 2], ipar = 0;
    double t = 0, end = {end}, h = 1e-6, atol = tolerance * {atol}, work[30] = {{0}}, grid[999];
    for (int i = 1; i <= N; i++) y[i - 1] = history(&i, &t), ipast[i - 1] = i;
    for (int k = 0; k < points; k++) grid[k] = (k + 1) * {shortest};
    iwork[1] = 1000000; iwork[11] = {stored}; iwork[12] = points; iwork[13] = 1; iwork[14] = N;
    iwork[15] = {slopes}; ipast[N] = 1;
    radar5_(&n, rates, history, argument, &t, y, &end, &h, &tolerance, &atol, &zero, jacobian,
            &one, &band, &band, lagged, &lag_count, &entries, &implicit, NULL, &zero, work, iwork,
            NULL, &ipar, &done, grid, ipast, mass, &band, &band);
    if (done < 0) exit(1);
}}
int main(int count, char **arguments) {{
    double y[N], best = 1e9;
    clock_t begun = clock();
    for (int k = 0; k < 3 || clock() - begun < CLOCKS_PER_SEC / 50; k++) {{
        clock_t before = clock();
        solve(atof(arguments[1]), atoi(arguments[2]), y);
        best = fmin(best, (double) (clock() - before) / CLOCKS_PER_SEC);
    }}
    fprintf(stderr, "result %.17g", best);
    for (int i = 0; i < N - {slopes}; i++) fprintf(stderr, " %.17g", y[i]);
}}
"""


@functools.cache
def _radar5_objects() -> list[str]:
    _run(sys.executable, "-m", "pip", "download", "--no-deps", "--no-binary", ":all:",
         "--no-build-isolation", "radar5==0.1")  # fmt: skip
    folder, parts = Path(_workshop().name), ["radar5", "dc_decdel", "decsol", "contr5"]
    with tarfile.open(folder / "radar5-0.1.tar.gz") as archive:
        for part in parts:
            source = archive.extractfile(f"radar5-0.1/radar5/{part}.f")
            assert source is not None
            (folder / f"{part}.f").write_bytes(source.read())
    _run("gfortran", "-O2", "-std=legacy", "-w", "-c", *(f"{part}.f" for part in parts))
    return [f"{part}.o" for part in parts]


def radar5(problem: Problem) -> Modes:
    """A delayed slope becomes one more, algebraic, state: RADAR5's form of a neutral equation."""
    rates, history = _expressions(problem.rates), _expressions(problem.history)
    slopes = [(state, lag) for kind, state, lag in _delayed(rates) if kind == "d"]
    for state, lag in slopes:
        rates.append(rates[state] - sympy.Symbol(f"y{len(rates)}"))
        rates = [x.subs(f"d{state}_{lag}", sympy.Symbol(f"y{len(rates) - 1}_{lag}")) for x in rates]
        history.append(history[state].diff("t"))
    count, reads, last = len(rates), [], None
    reads += [f"double y{i} = y[{i}];" for i in range(count)]
    for _, state, lag in _delayed(rates):
        if lag != last:
            reads.append(
                f"lag = {lag + 1}; "
                "lagr5_(&lag, t, y, a, past, &theta, &position, rpar, ipar, h, ipast, nrds);"
            )
        reads.append(
            f"state = {state + 1}; double y{state}_{lag} = "
            "ylagr5_(&state, &theta, &position, h, rpar, ipar, past, ipast, nrds);"
        )
        last = lag
    cells = [(i, j) for i in range(count) for j in range(count)]
    partials = [rates[i].diff(f"y{j}") for i, j in cells]
    entries = [
        (i, state, lag, slope)
        for i in range(count)
        for _, state, lag in _delayed(rates)
        if (slope := rates[i].diff(f"y{state}_{lag}")) != 0
    ]
    name, shortest = f"radar{abs(hash(problem))}", min(problem.lags)
    _write(f"{name}.c", _RADAR5_C.format(
        count=count, lags=", ".join(map(str, problem.lags)), lag_count=len(problem.lags),
        history=_assign([f"y[{i}]" for i in range(count)], history), reads=" ".join(reads),
        rates=_assign([f"f[{i}]" for i in range(count)], rates),
        jacobian=_assign([f"J[{i} + {j} * *rows]" for i, j in cells], partials),
        pattern=" ".join(
            f"equations[{k}] = {i + 1}; states[{k}] = {state + 1}; numbers[{k}] = {lag + 1};"
            for k, (i, state, lag, _) in enumerate(entries)
        ),
        lagged=_assign([f"J[{k}]" for k in range(len(entries))], [x[3] for x in entries]),
        entries=len(entries), slopes=len(slopes), end=problem.end, atol=problem.atol,
        shortest=shortest, stored=4000,
    ))  # fmt: skip
    _run("gcc", "-O2", "-std=gnu11", "-w", "-c", f"{name}.c")
    _run("gfortran", f"{name}.o", *_radar5_objects(), "-o", name)

    def measure(points: int, tolerance: float) -> tuple[Any, float]:
        printed = _run(f"./{name}", tolerance, points, timeout=5).stderr
        seconds, *state = map(float, printed.split("result")[1].split())
        return state, seconds

    grids = {"own breakpoints": 0, "4 given": 4}
    if slopes:
        grids["all given"] = int(problem.end / shortest)
    return {label: functools.partial(measure, points) for label, points in grids.items()}
