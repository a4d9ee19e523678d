"""`io_equations`: what the outputs and inputs of a model satisfy, without its hidden states."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import sympy

from pyide.errors import ModelError
from pyide.model import Model
from pyide.symbolic import limits
from pyide.symbolic.expressions import Expression, derivative, from_graph, to_expression
from pyide.symbolic.memory import signals_needed
from pyide.symbolic.renaming import output_names, rename
from pyide.symbolic.summary import summarise


@dataclass(frozen=True, repr=False)
class IOEquations:
    """One equation for each output, as an expression that is zero. It can be indexed and unpacked.

    `blocks[k]` are the distinct coefficients of equation k that hold parameters. Dividing it by
    `divisors[k]` leaves the fewest derivatives after `integrate`. `normal_forms` gives the hidden
    states that are rational in the outputs, inputs and parameters.
    """

    equations: tuple[Expression, ...]
    blocks: tuple[tuple[Expression, ...], ...]
    divisors: tuple[Expression, ...]
    normal_forms: Mapping[str, Expression]

    def __getitem__(self, index: int) -> Expression:
        return self.equations[index]

    def __iter__(self) -> Iterator[Expression]:
        return iter(self.equations)

    def __len__(self) -> int:
        return len(self.equations)

    def __repr__(self) -> str:
        lines = []
        for equation, blocks in zip(self.equations, self.blocks, strict=True):
            lines += [f"0 = {equation}", f"  blocks: {', '.join(map(str, blocks)) or 'none'}"]
        return "\n".join(lines + [f"{x} = {form}" for x, form in self.normal_forms.items()])


def io_equations(
    model: Model, outputs: Iterable[str], *, timeout: float | None = 60
) -> IOEquations:
    """The input-output equations, by differential elimination.

    The time is `Symbol("t")`, a parameter is a Symbol, and an output or input is a Function of the
    time. Integrals, delayed values and other terms that are not rational are renamed, eliminated
    around, and put back with the states inside them in normal form; a ModelError says if a hidden
    state remains there. The equations hold between events, and once every lag reaches past the
    start. After `timeout` seconds, or at 4 GiB of memory, a LimitError is raised.
    """
    outputs, timeout = output_names(model, outputs), limits.seconds(timeout)
    return model._once(("io_equations", outputs), lambda: _derive(model, outputs, timeout))


def _derive(model: Model, outputs: tuple[str, ...], timeout: float) -> IOEquations:
    renamed = rename(model, outputs)
    summary = limits.run(summarise, renamed.program, timeout=timeout)
    layout, t = summary.layout, sympy.Symbol("t")
    used = {z for each in summary.equations for _, term in each.terms for z in term.variables}
    signals_needed(model, renamed, layout, summary.forms, used)
    taken = [*model._system.places]

    def state(index: int) -> Expression:
        return to_expression(summary.forms[index], symbol)

    @functools.cache
    def symbol(z: int) -> Expression:
        if z < layout.time:
            return from_graph(renamed.constants[z], t, state, taken)
        if z == layout.time:
            return t
        function, order = layout.unjet(z)
        if function < len(outputs):
            return derivative(sympy.Function(outputs[function])(t), t, order)
        signal = renamed.signals[function - len(outputs)]
        return derivative(from_graph(signal, t, state, taken), t, order)

    forms = {}
    for index, form in summary.forms.items():
        if model.states[index] not in outputs:
            with contextlib.suppress(ModelError):
                signals_needed(model, renamed, layout, summary.forms, form.variables)
                forms[model.states[index]] = state(index)
    return IOEquations(
        equations=tuple(
            sympy.Add(*(to_expression(a, symbol) * to_expression(b, symbol) for a, b in each.terms))
            for each in summary.equations
        ),
        blocks=tuple(
            tuple(to_expression(block, symbol) for block in each.blocks)
            for each in summary.equations
        ),
        divisors=tuple(to_expression(each.divisor, symbol) for each in summary.equations),
        normal_forms=forms,
    )
