"""Model text from compartments and the exchanges between them (Boulier et al. 2005, 2.1)."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyide.errors import ModelError
from pyide.model.advice import misspelling
from pyide.model.parser import parse_expression
from pyide.model.printer import format_expression, format_number, quote

# For each law, its flux out of a source x, and the prefixes of its default parameters.
_LAWS = {
    "linear": ("{0}*{x}", ("k",)),
    "michaelis-menten": ("{0}*{x}/({1} + {x})", ("V", "K")),
    "custom": ("{0}", ("flux",)),
}


def compartment_text(exchanges: Iterable[Any], initial: Mapping[str, Any] | None) -> str:
    """One balance for each compartment, in order of first mention, then the other lines."""
    if isinstance(exchanges, str | Mapping) or not isinstance(exchanges, Iterable):
        raise ModelError('exchanges is a list such as [("x1", "x2", "linear", "k12")]')
    balances: dict[str, list[str]] = {}
    lines = []
    for exchange in exchanges:
        if isinstance(exchange, str):
            lines.append(exchange)
            continue
        try:
            source, target, flux = _flux(exchange)
        except ModelError as error:
            raise ModelError(f"the exchange {exchange!r}: {error}") from None
        for compartment, sign in ((source, "-"), (target, "+")):
            if compartment is not None:
                balances.setdefault(compartment, []).append(f"{sign} {flux}")
    if not balances:
        raise ModelError('there are no exchanges; write one as ("x1", "x2", "linear", "k12")')
    text = [f"{quote(x)}' = {' '.join(terms).removeprefix('+')}" for x, terms in balances.items()]
    if initial is not None:
        if not isinstance(initial, Mapping):
            raise ModelError("initial maps compartments to their amounts at t = 0")
        for name in initial:
            if name not in balances:
                hint = misspelling(name, balances)
                raise ModelError(f"initial names {name!r}, which is in no exchange{hint}")
        text += [f"{quote(name)}(0) = {_operand(initial.get(name, 0))}" for name in balances]
    return "\n".join(text + lines)


def _flux(exchange: Any) -> tuple[str | None, str | None, str]:
    if not isinstance(exchange, Sequence) or len(exchange) < 2:
        raise ModelError("write it as (source, target, law, ...)")
    source, target, *rest = exchange
    if not all(end is None or isinstance(end, str) for end in (source, target)):
        raise ModelError("a compartment is a name, or None for the outside")
    if source == target:
        raise ModelError("its source and its target are the same")
    written, *given = rest or ["linear"]
    law = str(written).lower().replace("_", "-")
    if law not in _LAWS:
        raise ModelError(
            f"there is no law {written!r}; name one of {', '.join(_LAWS)}, then its parameters"
        )
    template, prefixes = _LAWS[law]
    if law != "custom":
        if source is None:
            raise ModelError(f'a {law} exchange needs a source; give an inflow as "custom"')
        given = given or [quote(f"{prefix}_{source}_{target or 'out'}") for prefix in prefixes]
    if len(given) != len(prefixes):
        raise ModelError(f"the law {law} is followed by {len(prefixes)} value(s), not {len(given)}")
    return source, target, template.format(*map(_operand, given), x=source and quote(source))


def _operand(value: Any) -> str:
    """A number, a name or an expression, as text that can stand in a product."""
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return f"({format_number(float(value))})"
    if not isinstance(value, str):
        raise ModelError(f"{value!r} is not a finite number, a name or an expression in text")
    return f"({format_expression(parse_expression(value))})"
