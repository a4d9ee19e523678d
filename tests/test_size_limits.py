"""A size limit is refused before the work is done, and nothing within the limits is refused.

The limits are scaled down, and the work is measured in nodes, never in time.
"""

import pytest

import pyide
from pyide.compiler import lowering, sparsity
from pyide.model import declarations, expand, graph, model, rehearsal
from pyide.simulate import plan

MOST_NODES = 30_000


def lines(pattern, count):
    return "".join(pattern.format(i=i, j=(i + 1) % count) + "\n" for i in range(count))


def total(pattern, count):
    return " + ".join(pattern.format(i=i) for i in range(count))


def tower(first, step, levels):
    return "\n".join(["x' = 1", first, *(step.format(k + 1, k) for k in range(levels))])


@pytest.fixture
def largest_graph(monkeypatch):
    graphs, start = [], graph.Graph.__init__
    monkeypatch.setattr(graph.Graph, "__init__", lambda self: graphs.append(self) or start(self))
    monkeypatch.setattr(graph, "MAX_NODES", MOST_NODES)
    for module in (graph, expand, lowering):
        monkeypatch.setattr(module, "WORTH_COUNTING", 200)
    return lambda: max(map(len, graphs))


def solve(text, wanted=0, **options):
    names = [f"k{i}" for i in range(wanted)]
    built = pyide.Model(text + "\n" + lines("k{i} = 1", wanted))
    return pyide.solve(built, (0, 0.01), sensitivities=names, **options)


SERIES = f"f(u) = {total('sin({i}*u)', 60)}\n"
TOO_LARGE = {
    "functions": lambda: solve(tower("f0(u) = sin(u)", "f{0}(u) = f{1}(f{1}(u))", 60)),
    "definitions": lambda: solve(tower("a0 = t", "a{0} = a{1}(t - p{0})*a{1}(t - q{0})", 60)),
    "calls": lambda: solve(SERIES + lines("x{i}' = f(x{j})", 200)),
    "histories": lambda: solve(SERIES + f"x' = {total('x(t - {i})', 200)}\nx(t < 0) = f(t)"),
    "first order": lambda: solve(lines("x{i}' = k{i}*sqrt(x{j}) - x{i}^2\nx{i}(0) = 1", 100), 100),
    "second order": lambda: solve(
        lines("x{i}' = k{i}*x{j}/(1 + x{i}^2)\nx{i}(0) = 1", 17), 17, second_order=True
    ),
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_too_many_operations_are_refused_before_they_are_built(kind, largest_graph):
    with pytest.raises(pyide.LimitError, match="30,000 operations"):
        TOO_LARGE[kind]()
    assert largest_graph() < MOST_NODES / 5


SHARING = {
    "calls": tower(
        "f0(u) = sin(u)\ng0(u) = cos(u)",
        "f{0}(u) = f{1}(u) + g{1}(u)\ng{0}(u) = f{1}(u) - g{1}(u)",
        30,
    )
    + "\nz = f30(x) + g30(x)",
    "constants": tower("f0(u) = sin(u)", "f{0}(u) = u*f{1}(u) + f{1}(2)/f{1}(3)", 30)
    + "\nz = f30(x)",
    "zeros": tower("f0(u, c) = sin(u)", "f{0}(u, c) = f{1}(u, 0) + c*f{1}(f{1}(u, 0), 0)", 30)
    + "\nz = f30(x, 1)",
    "lags": tower("a0 = t", "a{0} = a{1}(t - 1)*a{1}", 20),
    "integrals": SERIES + lines("x{i}' = integral(f(x{j}(s)), s, 0, t)", 5),
}


@pytest.mark.parametrize("kind", SHARING)
def test_the_rehearsal_counts_no_more_than_the_expansion(kind, monkeypatch):
    """Written out with no sharing, the towers would have billions of operations."""
    real, rehearsed = [], []
    monkeypatch.setattr(expand, "WORTH_COUNTING", 0)
    monkeypatch.setattr(expand, "_check_cost", lambda count, *_: real.append(count))
    monkeypatch.setattr(
        expand,
        "rehearse",
        lambda *args: rehearsal.rehearse(*args[:2], lambda count, *_: rehearsed.append(count)),
    )
    pyide.Model(SHARING[kind])
    assert real[-1] / 4 < rehearsed[-1] <= real[-1]


def test_states_that_share_a_history_count_it_once(largest_graph):
    text = SERIES + lines("x{i}' = -x{j}(t - 1)\nx{i}(t < 0) = {i}*f(t)", 200)
    assert solve(text)(0, "x1") == 0 and largest_graph() < MOST_NODES / 5


def test_a_few_common_parameters_do_not_stand_for_the_rest(largest_graph):
    text = f"x' = -x\nx(0) = {total('sin({i}*k0*k1)', 200)} + {total('k{i}', 100)}"
    assert solve(text, 100).sensitivity(0, "x", "k99") == 1


def test_too_many_states_are_refused_unparsed(monkeypatch):
    monkeypatch.setattr(declarations, "MAX_STATES", 4)
    text = "a'' = b'\n `b c`\u2032 = 1 # e' = 1\r b' = (1 +\n a' == 1)\n"
    assert len(pyide.Model(text).states) == 4
    monkeypatch.delattr(model, "parse")
    with pytest.raises(pyide.LimitError, match="4 states"):
        pyide.Model(text + "d' = 1")


COUPLINGS = {
    "mean field": f"m = {total('x{i}(t - 1)', 100)}\n" + lines("x{i}' = m - x{i}", 100),
    "network": "".join(
        f"x{i}' = " + " + ".join(f"x{(i * k + 1) % 211}" for k in (2, 3, 7, 31)) + "\n"
        for i in range(211)
    ),
}


@pytest.mark.parametrize("kind", COUPLINGS)
def test_dense_factors_are_refused_uncompiled(kind, monkeypatch):
    monkeypatch.setattr(sparsity, "MOST_ENTRIES", 5000)
    monkeypatch.setattr(sparsity, "STATES_AT_ONCE", 32)
    monkeypatch.delattr(plan, "compile_dynamics")
    with pytest.raises(pyide.LimitError, match="densely coupled"):
        solve(COUPLINGS[kind], method="radau")


def test_a_hub_is_not_taken_for_a_dense_jacobian(monkeypatch):
    monkeypatch.setattr(sparsity, "MOST_ENTRIES", 5000)
    text = f"h' = {total('x{i}', 100)}\nh(0) = 0\n" + lines("x{i}' = -h\nx{i}(0) = 1", 100)
    assert solve(text, method="radau")(0.01, "x0") == pytest.approx(0.99500417)  # cos(10 t)
