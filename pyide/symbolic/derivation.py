"""Works out a plan, in a child process: equations, their blocks, and the way back from those."""

from __future__ import annotations

import contextlib
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from pyide.errors import LimitError, ModelError
from pyide.model import Model
from pyide.symbolic.blocks import best_divisor, roughness, split
from pyide.symbolic.elimination import Elimination
from pyide.symbolic.integration import decompose
from pyide.symbolic.memory import signals_needed
from pyide.symbolic.plain import Layout, Polynomial, Quotient
from pyide.symbolic.plan import Inversion, Plan, Relation
from pyide.symbolic.rational import Poly, Rational, coefficients, variables
from pyide.symbolic.renaming import Renamed, parameters_in, rename, states_in
from pyide.symbolic.resultants import triangulate, value_at
from pyide.symbolic.ring import Ring
from pyide.symbolic.series import PRIME, echelon, independent, inverse

MOST_TERMS = 1500
MOST_BLOCKS = 40
MOST_SEARCHED = 2  # a divisor may hold unknowns while no more than so many are searched in all


def derive(
    model: Model, outputs: Sequence[str], unknowns: Sequence[str], fixed: Mapping[str, float]
) -> Iterator[Plan]:
    """Yields a plan, and then the same with its inversion, which may take much longer."""
    renamed = rename(model, outputs, fixed)
    elimination = Elimination(renamed.program)
    ring, layout = elimination.ring, elimination.layout
    forms = {state: Quotient.of(form) for state, form in elimination.normal_forms().items()}
    inside = [parameters_in(node).intersection(unknowns) for node in renamed.constants]

    def unknowns_in(indices: set[int]) -> set[str]:
        return set().union(*(inside[z] for z in indices if z < layout.constants))

    usable, searched = [], set[str]()
    obstacle: Exception = ModelError("no input-output equation holds a parameter to estimate")
    for equation, leader in zip(elimination.equations, elimination.leaders, strict=True):
        try:
            if len(equation) > MOST_TERMS:
                raise LimitError(f"an input-output equation has more than {MOST_TERMS} terms")
            signals = signals_needed(model, renamed, layout, forms, variables(equation))
        except (ModelError, LimitError) as error:
            obstacle = error
            continue
        nodes = [renamed.signals[k] for k in signals]
        own = parameters_in(*nodes).intersection(unknowns)
        own |= unknowns_in({z for state in states_in(*nodes) for z in forms[state].variables})
        if own or unknowns_in(variables(equation)):
            usable.append((equation, leader))
            searched |= own

    fractions = []
    for equation, leader in usable:
        avoided = [z for z, names in enumerate(inside) if names - searched]
        divisor = best_divisor(ring, equation, leader, avoided)
        bolder = best_divisor(ring, equation, leader)
        wider = searched | unknowns_in(variables(bolder))
        if wider != searched and len(wider) <= MOST_SEARCHED:
            before, after = (roughness(ring, Rational(equation, x)) for x in (divisor, bolder))
            if after < before:
                divisor, searched = bolder, wider
        fractions.append((equation, divisor, leader))

    linear = [z for z, names in enumerate(inside) if names - searched]
    relations, blocks = [], []
    for equation, divisor, leader in fractions:
        pairs = split(equation, linear, range(layout.constants))
        if len(pairs) > MOST_BLOCKS:
            obstacle = LimitError(f"an input-output equation has more than {MOST_BLOCKS} blocks")
            continue
        pairs.sort(key=lambda pair: leader not in pair[1].variables)
        relations.append(_relation(ring, [(block, term / divisor) for block, term in pairs]))
        blocks.append([block for block, _ in pairs])
    if not relations:
        raise obstacle

    present = {z for each in blocks for block in each for z in variables(block) if z in linear}
    plan = Plan(
        layout=layout,
        relations=tuple(relations),
        forms=_usable_forms(model, renamed, layout, forms),
        linear=tuple(sorted(unknowns_in(present) - searched)),
        searched=tuple(sorted(searched)),
    )
    yield plan
    yield replace(plan, inversion=_invert(blocks, sorted(present), layout.constants))


def _relation(ring: Ring, pairs: Sequence[tuple[Poly, Rational]]) -> Relation:
    parts = [decompose(ring, term) for _, term in pairs]
    length = max(map(len, parts))
    return Relation(
        blocks=tuple(Polynomial.of(block) for block, _ in pairs),
        terms=tuple(Quotient.of(term) for _, term in pairs),
        parts=tuple(
            tuple(map(Quotient.of, each + [ring.zero] * (length - len(each)))) for each in parts
        ),
    )


def _usable_forms(
    model: Model, renamed: Renamed, layout: Layout, forms: Mapping[int, Quotient]
) -> dict[int, Quotient]:
    """The normal forms that can be evaluated on the data."""
    usable = {}
    for state, form in forms.items():
        with contextlib.suppress(ModelError):
            signals_needed(model, renamed, layout, forms, form.variables)
            usable[state] = form
    return usable


def _invert(blocks: Sequence[Sequence[Poly]], unknowns: Sequence[int], constants: int) -> Inversion:
    """Solve "ratio of blocks = new variable" for the unknowns (Boulier et al. 2005, 3.4).

    Only the simplest independent ratios are used. Their solutions include those of all the ratios.
    """
    ratios = {
        (relation, k): Rational(block, own[0])
        for relation, own in enumerate(blocks)
        for k, block in enumerate(own[1:], 1)
    }
    if not ratios:
        return Inversion((), (), frozenset(unknowns))
    keys = sorted(ratios, key=lambda key: ratios[key].size())
    source = blocks[0][0].context()
    draw = random.Random(0).randrange
    point = [draw(PRIME) for _ in range(source.nvars())]

    def value(fraction: Rational) -> int:
        return value_at(fraction.top, point) * inverse(value_at(fraction.bottom, point)) % PRIME

    jacobian = [[value(ratios[key].partial(z)) for z in unknowns] for key in keys]
    chosen = [keys[k] for k in independent(jacobian)]
    determined = {unknowns[min(row)] for row in echelon(jacobian) if len(row) == 1}

    target = Ring(Layout(constants + len(chosen), 0, 0, 0)).context
    images = [*target.gens()[:constants], *[target.constant(0)] * (source.nvars() - constants)]
    pivots = [
        ratios[key].top.compose(*images, ctx=target)
        - ratios[key].bottom.compose(*images, ctx=target) * target.gen(constants + k)
        for k, key in enumerate(chosen)
    ]
    extended = [*point[:constants], *(value(ratios[key]) for key in chosen), 0]
    chain, _ = triangulate(pivots, [], unknowns, extended)
    links = [(z, tuple(map(Polynomial.of, coefficients(pivot, z)))) for z, pivot, _ in chain]
    return Inversion(tuple(chosen), tuple(reversed(links)), frozenset(unknowns) - determined)
