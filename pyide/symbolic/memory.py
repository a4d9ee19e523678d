"""Checks that renamed terms can be put back (Boulier et al. 2018, "Normalizing integral terms")."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from pyide.errors import ModelError
from pyide.model import Model
from pyide.model.graph import Op
from pyide.symbolic.plain import Layout, Quotient
from pyide.symbolic.renaming import Renamed, states_in

_PLACES = {Op.INTEGRAL: "under an integral", Op.PAST: "under a lag"}


def signals_in(variables: Collection[int], renamed: Renamed, layout: Layout) -> set[int]:
    """The signals that have a derivative, of any order, among some variables."""
    functions = {layout.unjet(z)[0] for z in variables if z in layout.jets}
    return {k - len(renamed.outputs) for k in functions if k >= len(renamed.outputs)}


def signals_needed(
    model: Model,
    renamed: Renamed,
    layout: Layout,
    forms: Mapping[int, Quotient],
    variables: Collection[int],
) -> set[int]:
    """The signals among some variables, and those that are needed to write them with the outputs.

    Each state in a signal is replaced by its normal form, which may hold further signals. Raises
    if a state has none, or if that never ends.
    """
    checked: set[int] = set()
    needed: set[int] = set()

    def visit(signal: int, path: tuple[int, ...]) -> None:
        needed.add(signal)
        node = renamed.signals[signal]
        for state in sorted(states_in(node) - checked):
            if state not in forms or state in path:
                place = _PLACES.get(node.op, "inside a term that is not rational")
                raise ModelError(
                    f"the hidden state {model.states[state]!r} remains {place}: it cannot be "
                    f"written with {', '.join(renamed.outputs)} alone, so no input-output "
                    "equation was found; measure that state too"
                )
            for inner in signals_in(forms[state].variables, renamed, layout):
                visit(inner, (*path, state))
            checked.add(state)

    for signal in sorted(signals_in(variables, renamed, layout)):
        visit(signal, ())
    return needed
