"""Recognises the class (2.1) of Tyukin et al. 2016 in a model, and gives its observer form.

With the output y known, each *driven* state obeys q' = alpha q + w. The remaining hidden states h
and y form the linear part: y' = c h + F0 and h' = B h + F, where B and c are constant. Eliminating
h leaves, with s for d/dt, s^n y = the sum over k of s^(n - k) g_k: the form (2.3).
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyide.compiler.calculus import Partial
from pyide.compiler.forms import affine
from pyide.errors import ModelError
from pyide.model import Model
from pyide.model.graph import USES_ANY_TIME, USES_INPUT, USES_PAST, Graph, Node, Op, walk


class Driven(NamedTuple):
    state: int
    alpha: Node
    w: Node
    rate: Node


@dataclass(frozen=True)
class Structure:
    graph: Graph
    observed: int
    driven: tuple[Driven, ...]  # each depends on those before it alone
    hidden: tuple[int, ...]  # the linear part, without y
    matrix: tuple[tuple[Node, ...], ...]  # c, then the rows of B
    forcing: tuple[Node, ...]  # F0, then F
    g: tuple[Node, ...]


def leaves(roots: Sequence[Node], op: Op) -> set[Node]:
    return {node for node in walk(roots) if node.op is op}


def line(node: Node, leaf: Node) -> tuple[Node, Node] | None:
    """Slope and intercept of a node in one leaf, if it is affine in that."""
    varying = {leaf}
    for each in walk([node]):
        if not varying.isdisjoint(each.args):
            varying.add(each)
    return affine(node, {leaf: (node.graph.one, node.graph.zero)}, lambda x: x not in varying)


def recognise(model: Model, output: str) -> Structure:
    system, graph = model._system, Graph()
    definition = system.definitions.get(output)
    if definition is not None and definition.op is not Op.STATE:
        raise _refusal(f"the output {output!r} is not itself a state")
    observed = model.states.index(output) if definition is None else definition.value
    rates = graph.rewrite([state.rate for state in system.states])
    if system.events or any(rate.height or rate.uses & USES_PAST for rate in rates):
        raise _refusal("the model has events, lags or integrals")
    if any(x.args != (graph.time,) for x in leaves(rates, Op.INPUT)):
        raise _refusal("an input is read at something other than t")
    states = [graph.past(k, 0, graph.time) for k in range(len(rates))]

    driven, known = list[Driven](), {states[observed]}
    for _ in rates:
        for k, rate in enumerate(rates):
            if states[k] not in known and leaves([rate], Op.STATE) <= known | {states[k]}:
                found = line(rate, states[k])
                if found is not None and found[0] is not graph.zero:
                    driven.append(Driven(k, *found, rate))
                    known.add(states[k])

    hidden = [k for k, state in enumerate(states) if state not in known]
    matrix, forcing = [], []
    for k in (observed, *hidden):
        rest, row = rates[k], []
        for j in hidden:
            found = line(rest, states[j])
            where = f"in the equation of {model.states[k]!r}, the hidden state {model.states[j]!r}"
            if found is None:
                raise _refusal(f"{where} does not enter linearly")
            if found[0].uses & (USES_ANY_TIME | USES_INPUT):
                raise _refusal(
                    f"{where} has a coefficient that varies, "
                    f"and no equation of its own given {output!r}"
                )
            row.append(found[0])
            rest = found[1]
        matrix.append(tuple(row))
        forcing.append(rest)
    for each in driven:
        if each.w is graph.zero:
            raise _refusal(
                f"every term in the equation of {model.states[each.state]!r} is a multiple of it, "
                f"so {output!r} does not fix its size; change variables to give it a source"
            )
    g = _observer_form(matrix, forcing, states[observed])
    return Structure(
        graph, observed, tuple(driven), tuple(hidden), tuple(matrix), tuple(forcing), g
    )


def _observer_form(
    matrix: Sequence[Sequence[Node]], forcing: Sequence[Node], y: Node
) -> tuple[Node, ...]:
    """Faddeev and LeVerrier's recurrence gives det(s - B) and its adjugate, without division."""
    graph, (c, *b), (own, *others) = y.graph, matrix, forcing
    size = range(len(b))

    def dot(left: Sequence[Node], right: Sequence[Node]) -> Node:
        return graph.sum(x * z for x, z in zip(left, right, strict=True))

    g, adjugate = [own], [[graph.constant(i == j) for j in size] for i in size]
    for k in range(1, len(b) + 1):
        columns = list(zip(*adjugate, strict=True))
        product = [[dot(row, column) for column in columns] for row in b]
        coefficient = -graph.sum(product[i][i] for i in size) / k
        g[-1] -= coefficient * y
        g.append(coefficient * own + dot(c, [dot(row, others) for row in adjugate]))
        adjugate = [[product[i][j] + coefficient * float(i == j) for j in size] for i in size]
    return tuple(g)


def linear_parameters(structure: Structure, unknowns: Collection[str]) -> list[str]:
    """Those that g holds as multiples of signals which no unknown changes."""
    graph, driven = structure.graph, structure.driven
    free = {graph.parameter(name) for name in unknowns}
    inner = leaves([each.rate for each in driven], Op.PARAMETER)
    moving = free | {graph.past(each.state, 0, graph.time) for each in driven}
    found = []
    for name in unknowns:
        leaf = graph.parameter(name)
        if leaf not in inner and all(line(g, leaf) is not None for g in structure.g):
            slopes = Partial(leaf).of_all(structure.g)
            if moving.isdisjoint(walk(slopes)) and set(slopes) != {graph.zero}:
                found.append(name)
    return found


def _refusal(reason: str) -> ModelError:
    return ModelError(f"the periodic form does not apply, because {reason}")
