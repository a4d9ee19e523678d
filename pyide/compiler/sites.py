"""The plan for each integral, and the records through which a tape calls the core's services.

Each record is a row of integers that the core reads as the struct of the same name in
_core/tape.pxd, where the fields are explained.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from pyide.compiler.forms import product
from pyide.compiler.integrands import Role, by_role, varying
from pyide.compiler.switches import cut_line, inner_switches, limit_switches
from pyide.model.graph import USES_ANY_TIME, Node, Op, age_bit

NONE = -1
FEW = 8  # as in _core/vectors.pxd


class ReadSite(NamedTuple):
    number: int
    time: int
    mode: int
    out: int
    size: int
    runs: int
    table: int
    direct: int
    small: int


class PieceSite(NamedTuple):
    input: int
    x: int
    y: int
    x_mode: int
    y_mode: int
    x_order: int
    y_order: int
    out: int


class ScalarSite(NamedTuple):
    argument: int
    kind: int
    detail: int
    snap: int
    out: int


class CutSite(NamedTuple):
    kind: int
    detail: int
    slope: int
    intercept: int
    in_kernel: int


class IntegralSite(NamedTuple):
    number: int
    lower: int
    upper: int
    variable: int
    age: int
    out: int
    size: int
    integrand: int
    kernel: int
    kernels: int
    signal: int
    signals: int
    pairs: int
    singular: int
    varying: int
    convolution: int
    lines: int
    curves: int
    cuts: int
    curve_function: int
    captures: int
    captured: int


class JumpSite(NamedTuple):
    lower: int
    upper: int
    variable: int
    age: int
    side: int
    motion: int
    lower_mode: int
    upper_mode: int
    out: int
    size: int
    summand: int
    curve_function: int
    cut: int


@dataclass(frozen=True)
class Cut:
    """A switch inside an integrand. Where g is affine in the variable, the cuts are known."""

    kind: int
    detail: int
    g: Node
    line: tuple[Node, Node] | None
    in_kernel: bool

    @classmethod
    def of(cls, binder: Node, kind: int, detail: int, g: Node, in_kernel: bool) -> Cut:
        return cls(kind, detail, g, cut_line(binder, g), in_kernel)

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self.line or (self.g,)


@dataclass(frozen=True)
class Plan:
    """How one integral is computed. Without a signal, its old part has no fast method."""

    kernel: Node
    signal: Node | None
    cuts: tuple[Cut, ...]

    @classmethod
    def of(cls, integral: Node) -> Plan:
        graph, groups = integral.graph, by_role(integral.args[0], integral.level)
        # A switch at a fixed time may stand in the kernel too, as in `g(t - s) if s < 1 else 0`.
        cuts = tuple(
            Cut.of(integral, x.value[0], x.value[1], x.args[0], each is not Role.SIGNAL)
            for each, group in groups.items()
            for x in _switches_in(product(graph, group), integral.level)
        )
        factorable = not groups[Role.MIXED] and all(x.line or not x.in_kernel for x in cuts)
        signal = product(graph, groups[Role.SIGNAL]) if factorable else None
        return cls(product(graph, groups[Role.KERNEL] + groups[Role.OUTER]), signal, cuts)

    @property
    def nodes(self) -> list[Node]:
        parts = [self.kernel] if self.signal is None else [self.kernel, self.signal]
        return parts + [node for cut in self.cuts for node in cut.nodes]

    def is_convolution(self, level: int) -> bool:
        return not self.kernel.uses & USES_ANY_TIME & ~age_bit(level)


def _switches_in(part: Node, level: int) -> list[Node]:
    """Those that cut part of an integrand, the ones at the limits of inner integrals included."""
    switches = inner_switches(part, level)
    for node in varying([part], level):
        if node.op is Op.INTEGRAL:
            switches += [x for edge in limit_switches(node) for x in inner_switches(edge, level)]
    return list(dict.fromkeys(switches))
