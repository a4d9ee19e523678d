"""A solve tracks only the breakpoints of its equations, so a definition may be given one."""

from __future__ import annotations

from collections.abc import Sequence

from pyide.model.model import Model
from pyide.model.printer import quote


def with_areas(model: Model, definitions: Sequence[str], start: str) -> Model:
    """The model with a state for the area under each definition. `start` is model text."""
    if not definitions:
        return model
    lines = [str(model)]
    for name in definitions:
        area = quote(f"area under {name}")
        lines += [f"{area}' = {quote(name)}", f"{area}({start}) = 0"]
    text = "\n".join(lines)
    return model._once(text, lambda: Model(text))
