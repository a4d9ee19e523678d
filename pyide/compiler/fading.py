"""Which kernels may be replaced by sums of exponentials, and on what conditions."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from pyide.compiler.exponentials import FINENESS, OLDEST, Exponentials, approximate
from pyide.compiler.linking import Curve
from pyide.model.graph import Node, Op, walk

_ARITHMETIC = (Op.CONSTANT, Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.POW, Op.NEG, Op.GAMMAINC)
_ROUGH = ("abs", "sign", "floor", "ceil")
BEYOND = 1e28  # times the oldest age that a fit samples: how far intervals look for anything more
HIDDEN_SHARE = 1e-3  # of a fit's error, that may lie between its samples


@dataclass
class Fading:
    """A fit costs as much as a short solve, so it is made once: for the model's own values.

    `assumed` collects those that it used. `varied` are the parameters with sensitivities. With
    an `aim` of 0 nothing is fitted, and `fits` only shows which kernels would be tried.
    """

    aim: float
    values: Mapping[str, float | None]
    varied: Collection[str]
    assumed: dict[str, float] = field(default_factory=dict)
    fits: dict[Node, Exponentials | None] = field(default_factory=dict)

    def fit(self, kernel: Node, age: Node) -> Exponentials | None:
        graph, leaves, used = kernel.graph, {age: kernel.graph.time}, {}
        for node in walk([kernel]):
            if node.op is Op.PARAMETER:
                value = self.values[node.value]
                if value is None or node.value in self.varied:
                    return None
                leaves[node], used[node.value] = graph.constant(value), value
            elif node is not age and not _is_smooth(node):
                return None
        (curve,) = graph.substitute([kernel], leaves)
        if curve not in self.fits:
            self.fits[curve] = _checked_fit(Curve(curve), self.aim) if self.aim else None
        if self.fits[curve] is not None:
            self.assumed |= used
        return self.fits[curve]


def _checked_fit(kernel: Curve, aim: float) -> Exponentials | None:
    """A fit knows only samples. It serves if intervals show nothing between or beside them."""
    fit = approximate(kernel, aim)
    if fit is None:
        return None
    allowed = HIDDEN_SHARE * fit.error * fit.mass
    stretches = [
        (0, 1 / OLDEST, math.inf),
        (1 / OLDEST, OLDEST, math.exp(FINENESS)),
        (OLDEST, BEYOND * OLDEST, BEYOND**0.25),
    ]
    hidden = sum(kernel.hidden_area(*each, HIDDEN_SHARE * allowed) for each in stretches)
    return fit if hidden <= allowed else None


def _is_smooth(node: Node) -> bool:
    return node.op in _ARITHMETIC or (node.op is Op.FUNCTION and node.value not in _ROUGH)
