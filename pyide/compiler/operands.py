"""Finds the operands of a tape's nonlinear operations, whose ranges tell whether samples resolve a
function. _core/operands.pxd explains their use."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from pyide._core.tape import Code, Service, Use
from pyide.compiler import sites
from pyide.compiler.tape import Function, Instruction, Tape

Site = TypeVar("Site", sites.ReadSite, sites.PieceSite, sites.IntegralSite, sites.JumpSite)

# The operations that have a domain, or can overflow.
_FRAGILE = frozenset(map(int, [Code.DIV, Code.SQRT, Code.POW, Code.CALL, Code.GAMMAINC]))
_NONLINEAR = _FRAGILE | {int(Code.SERVICE)}


class Operand(NamedTuple):
    """The struct Operand of _core/tape.pxd."""

    slot: int
    use: int
    detail: int


def mark_operands(tape: Tape) -> None:
    """List the operands of each function that is sampled, and keep them in the frame."""
    setup = tape.functions[0].code
    fixed = {*range(1, 1 + tape.parameters), *tape.constants, *(each[1] for each in setup)}
    fragile_constants = any(each[0] in _FRAGILE for each in setup)
    for function in tape.functions[1:]:
        _mark(function, tape, fixed)
        function.fragile |= fragile_constants


def _mark(function: Function, tape: Tape, fixed: set[int]) -> None:
    nonlinear = [each for each in function.code if each[0] in _NONLINEAR]
    function.fragile = any(each[0] in _FRAGILE for each in nonlinear)
    if function.hot:
        found = (operand for each in nonlinear for operand in _operands(each, tape.pool))
        function.operands = list(dict.fromkeys(x for x in found if x.slot not in fixed))
        tape.shared.update(slot for slot, _, _ in function.operands)


def _operands(instruction: Instruction, pool: Sequence[int]) -> Iterator[Operand]:
    def row(kind: type[Site]) -> Site:
        return kind._make(pool[b : b + len(kind._fields)])

    code, _, a, b, _ = instruction
    if code in (Code.DIV, Code.SQRT):
        yield Operand(b if code == Code.DIV else a, Use.DIVISOR, 0)
    elif code == Code.CALL:
        yield Operand(a, Use.ARGUMENT, b)
    elif code == Code.POW:
        yield from (Operand(a, Use.BASE, b), Operand(b, Use.EXPONENT, a))
    elif code == Code.GAMMAINC:
        yield from (Operand(slot, Use.GAMMAINC_ARGUMENT, a) for slot in (a, b))
    elif a == Service.READ:
        read = row(sites.ReadSite)
        yield Operand(read.time, Use.PAST_TIME, read.number)
    elif a == Service.PIECE:
        piece = row(sites.PieceSite)
        arguments = [slot for slot in (piece.x, piece.y) if slot != sites.NONE]
        yield from (Operand(slot, Use.INPUT_ARGUMENT, piece.input) for slot in arguments)
    elif a in (Service.INTEGRAL, Service.JUMPS):
        site = row(sites.IntegralSite) if a == Service.INTEGRAL else row(sites.JumpSite)
        yield from (Operand(site.out + k, Use.INTEGRAL_VALUE, 0) for k in range(site.size))
