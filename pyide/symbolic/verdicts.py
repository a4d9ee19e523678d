"""`identifiability`: which parameters the outputs of a model determine."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from pyide.errors import LimitError
from pyide.model import Model
from pyide.model.graph import Node, Op
from pyide.symbolic import limits
from pyide.symbolic.exact import Findings, examine
from pyide.symbolic.plain import Quotient
from pyide.symbolic.renaming import (
    Renamed,
    is_plain_input,
    name_list,
    output_names,
    parameters_in,
    rename,
)
from pyide.symbolic.series import locally_identifiable

if TYPE_CHECKING:
    from pandas import DataFrame

_HEADINGS = {
    "exact": "by differential elimination",
    "local": "by an exact rank test; 'local' may also be global",
    "numerical": "by a numerical rank test of the sensitivities; 'local' may also be global, "
    "and 'none' means that no independent effect was seen",
}


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability(Mapping[str, str]):
    """For each unknown parameter, "global", "local" or "none". Printing it gives a report.

    `method` is "exact", "numerical", or "local" in the partial result of a LimitError.
    """

    outputs: tuple[str, ...]
    method: str
    assumptions: tuple[str, ...]
    _verdicts: Mapping[str, str]
    _parameters: tuple[str, ...] = ()
    _combinations: tuple[Quotient, ...] = ()

    @property
    def combinations(self) -> tuple[Any, ...]:
        """Globally identifiable functions of the other parameters, as SymPy expressions."""
        if not self._combinations:
            return ()
        import sympy

        from pyide.symbolic.expressions import to_expression

        symbols = [sympy.Symbol(name) for name in self._parameters]
        return tuple(to_expression(each, symbols.__getitem__) for each in self._combinations)

    def to_dataframe(self) -> DataFrame:
        """By parameter: its verdict."""
        from pyide.frames import of_verdicts

        return of_verdicts(self).to_dataframe()

    def __getitem__(self, name: str) -> str:
        return self._verdicts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._verdicts)

    def __len__(self) -> int:
        return len(self._verdicts)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        lines = [f"Identifiability from {', '.join(self.outputs)}, {_HEADINGS[self.method]}"]
        lines += [f"  {name:{width}}  {verdict}" for name, verdict in self.items()]
        if self._combinations:
            lines += ["Identifiable combinations:", *(f"  {x}" for x in self.combinations)]
        return "\n".join([*lines, "Assumed:", *(f"  {x}" for x in self.assumptions)])


def identifiability(
    model: Model,
    outputs: Iterable[str],
    *,
    known: Iterable[str] = (),
    timeout: float | None = 60,
) -> Identifiability:
    """Which parameters follow from exact, continuous measurements of `outputs` in one experiment.

    A parameter is "global" if one value fits the outputs, "local" if finitely many do, and "none"
    otherwise. Initial values are unknown and generic. Every parameter outside `known` is unknown,
    even if the model gives it a value.

    Rational differential equations are decided by algebra. Other models get a numerical rank
    test, which never says "global". After `timeout` seconds, or at 4 GiB of memory, a LimitError is
    raised; for a rational model its `partial` holds the local verdicts.
    """
    outputs, timeout = output_names(model, outputs), limits.seconds(timeout)
    values = model.parameters
    known = name_list(known, "known", tuple(values), "a parameter")
    fixed = {name: value for name in known if (value := values[name]) is not None}
    unknowns = [name for name in values if name not in known]
    initials = _standing_for_initial_values(model, outputs, unknowns)
    renamed = rename(model, outputs, fixed, tuple(initials))
    assumptions = tuple(_assumptions(model, known, fixed, initials))

    if obstacle := _obstacle(model, renamed):
        from pyide.symbolic.numerical import rank_test

        seen, details = limits.run(rank_test, model, outputs, unknowns, initials, timeout=timeout)
        verdicts = {name: "local" if name in seen else "none" for name in unknowns}
        reason = f"algebra does not apply, because the model has {obstacle}"
        return Identifiability(outputs, "numerical", (*assumptions, reason, *details), verdicts)

    index = {name: k for k, name in enumerate(values) if name in unknowns}
    local = locally_identifiable(renamed.program, list(index.values()))
    verdicts = {name: "local" if k in local else "none" for name, k in index.items()}
    result = Identifiability(outputs, "local", assumptions, verdicts, tuple(values))
    findings = Findings(frozenset(), ())
    try:
        if unknowns:
            findings = limits.run(
                examine, renamed.program, [*index.values()], local, timeout=timeout
            )
    except LimitError as error:
        if error.partial is None:
            hopeless = ", ".join(name for name in unknowns if verdicts[name] == "none")
            raise LimitError(
                f"{error} before it could tell global from local; "
                + (f"{hopeless} cannot be identified, and the rest are" if hopeless else "all are")
                + " at least locally identifiable (see this error's `partial`). "
                "Raise timeout, or name more parameters as known",
                result,
            ) from None
        findings = error.partial
        assumptions += (f"combinations are not listed, because {error}",)
    return replace(
        result,
        method="exact",
        assumptions=assumptions,
        _verdicts=verdicts | {name: "global" for name, k in index.items() if k in findings.unique},
        _combinations=findings.combinations or (),
    )


def _standing_for_initial_values(
    model: Model, outputs: Sequence[str], unknowns: Sequence[str]
) -> dict[int, str]:
    """For some states, an unknown that occurs in the initial value and in no equation.

    Such an initial value is as generic as that unknown, so it can be kept.
    """
    system = model._system
    equations = [state.rate for state in system.states]
    equations += [system.definitions[name] for name in outputs if name in system.definitions]
    spare = set(unknowns) - parameters_in(*equations)
    written = {k: x.initial for k, x in enumerate(system.states) if x.initial is not None}
    chosen: dict[int, str] = {}
    for k, node in sorted(written.items(), key=lambda item: _length(item[1])):
        if new := spare & parameters_in(node):
            chosen[k] = min(new)
            spare -= new
    return chosen


def _length(node: Node) -> tuple[int, bool]:
    return len(parameters_in(node)), node.op is not Op.PARAMETER


def _obstacle(model: Model, renamed: Renamed) -> str | None:
    """What makes the model something other than rational differential equations."""
    if model._system.events:
        return "events"
    terms = renamed.signals + renamed.constants[len(model._system.parameters) :]
    kinds = {node.op for node in terms if not is_plain_input(node)}
    if kinds & {Op.PAST, Op.INTEGRAL}:
        return "memory"
    return "terms that are not rational" if kinds else None


def _assumptions(
    model: Model, known: Sequence[str], fixed: Mapping[str, float], initials: Mapping[int, str]
) -> Iterator[str]:
    yield "one experiment, in which the outputs are measured exactly and at all times"
    yield "initial values are unknown and generic, whatever the model states"
    for state, name in sorted(initials.items()):
        yield f"{name} stands for the initial value of {model.states[state]}"
    yield "parameters are generic and may have either sign"
    if inputs := [name for name, arity in model._system.inputs.items() if arity]:
        yield f"known and generic inputs: {', '.join(inputs)}"
    if known:
        listed = (f"{x} = {fixed[x]:g}" if x in fixed else f"{x} (generic)" for x in known)
        yield f"known parameters: {', '.join(listed)}"
