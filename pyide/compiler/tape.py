"""From graph nodes to a tape: functions of three-address instructions over one frame of registers.

Register 0 holds the time, and the parameters follow. What depends on parameters alone is computed
once a solve, by the `setup` function; what does not depend on an integration variable is computed
outside the integral.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from pyide._core.tape import FUNCTION_NAMES, Array, Code, Service
from pyide.compiler import sites
from pyide.compiler.blocks import Blocks
from pyide.compiler.integrands import is_singular
from pyide.compiler.scopes import Scopes, postorder
from pyide.compiler.sites import NONE, Cut, Plan
from pyide.model.graph import BINDERS, BOUND, USES_PARAMETER, Graph, Node, Op, variable_bit

Instruction = tuple[int, int, int, int, int]  # code, out, a, b, c

_CODES = {
    Op[name]: int(Code[name])
    for name in (
        "ADD", "SUB", "MUL", "DIV", "POW", "NEG", "MIN", "MAX",
        "LESS", "LESS_EQUAL", "EQUAL", "NOT", "SCALE",
    )
} | {Op.IF: int(Code.CHOOSE)}  # fmt: skip
_CALLS = {name: index for index, name in enumerate(FUNCTION_NAMES)}
_COSTLY = (Op.FUNCTION, Op.POW, Op.GAMMAINC, Op.PIECE, Op.SWITCH, Op.FAULT, Op.BASIS)
_GROUPED = (Op.READ, Op.INTEGRAL, Op.JUMPS)


@dataclass
class Function:
    code: list[Instruction]
    hot: bool  # worth compiling to machine code
    outputs: int = 0
    given: Sequence[int] = ()  # the registers that an integrand takes from outside
    operands: Sequence[tuple[int, int, int]] = ()  # these two are set in compiler/operands.py
    fragile: bool = False


@dataclass
class Tape:
    """Function 0 is `setup`."""

    parameters: int
    registers: int
    constants: dict[int, float] = field(default_factory=dict)
    functions: list[Function] = field(default_factory=lambda: [Function([], False)])
    pool: list[int] = field(default_factory=list)  # the rows of the sites
    shared: set[int] = field(default_factory=set)  # registers that a service or an integrand reads
    reads: int = 0
    integrals: list[int] = field(default_factory=list)  # the row of each


@dataclass(eq=False)
class _Group:
    """Nodes that one call of a service computes together."""

    members: list[Node]
    needs: list[Node]


Vertex = Node | _Group


class Assembler:
    """Builds a tape. The switches in `frozen` take their modes from the driver; others, from g."""

    def __init__(
        self, graph: Graph, parameters: Sequence[str], blocks: Blocks, frozen: dict[Node, int]
    ) -> None:
        self.graph = graph
        self.blocks = blocks
        self.frozen = frozen
        self.tape = Tape(len(parameters), 1 + len(parameters))
        self.lasting = {graph.parameter(name): 1 + k for k, name in enumerate(parameters)}
        self.lasting[graph.time] = 0
        self.read_sites: dict[Node, int] = {}  # in the last function that read each
        self._plans: dict[Node, Plan] = {}
        self._needs: dict[Node, list[Node]] = {}

    def function(self, outputs: Sequence[Node], hot: bool = False) -> int:
        """Add a function that stores these outputs, and return its number."""
        return _Emitter(self, {}, hot, 0).finish(outputs)

    def allocate(self, count: int = 1) -> int:
        self.tape.registers += count
        return self.tape.registers - count

    def row(self, values: Iterable[int]) -> int:
        offset = len(self.tape.pool)
        self.tape.pool += values
        return offset

    def plan(self, integral: Node) -> Plan:
        if integral not in self._plans:
            self._plans[integral] = Plan.of(integral)
        return self._plans[integral]

    def needs(self, node: Node) -> Sequence[Node]:
        """What must be computed before the node. For an integral, all that is hoisted out of it."""
        if node.op not in BINDERS:
            return () if node in self.frozen else node.args
        if node not in self._needs:
            bits = variable_bit(node.level)
            extra = self.plan(node).nodes if node.op is Op.INTEGRAL else _cut(node).nodes
            inside = postorder(
                [*node.args, *extra], lambda x: self.needs(x) if x.uses & bits else ()
            )
            self._needs[node] = [x for x in inside if not x.uses & bits]
        return self._needs[node]

    def keep(self, root: Node) -> int:
        """The register of a node that holds nothing but parameters."""
        setup = _Emitter(self, self.lasting, False, 0, self.tape.functions[0].code)
        for node in postorder([root], lambda x: () if x in self.lasting else x.args):
            if node.op is Op.CONSTANT and node not in self.lasting:
                self.lasting[node] = self.allocate()
                self.tape.constants[self.lasting[node]] = node.value
            elif node not in self.lasting:
                setup.emit(node, self.graph.one)
        return self.lasting[root]


def _cut(jumps: Node) -> Cut:
    return Cut.of(jumps, jumps.value[1], jumps.value[2], jumps.args[3], in_kernel=True)


def _is_lasting(node: Node) -> bool:
    if node.op is Op.TIME:
        return True
    return not node.uses & ~USES_PARAMETER and not node.height


def _group_key(node: Node) -> Hashable:
    return node.args if node.op is Op.READ else (node.value, *node.args[1:])


class _Emitter:
    """Writes one function. `registers` starts with what its caller has computed."""

    def __init__(
        self,
        assembler: Assembler,
        registers: dict[Node, int],
        hot: bool,
        depth: int,
        code: list[Instruction] | None = None,
    ) -> None:
        self.assembler = assembler
        self.registers = registers
        self.hot = hot
        self.depth = depth
        self.code = [] if code is None else code

    def finish(self, outputs: Sequence[Node]) -> int:
        assembler, graph = self.assembler, self.assembler.graph
        given = set(self.registers)

        def needs(node: Node) -> Sequence[Node]:
            return () if node in given or _is_lasting(node) else assembler.needs(node)

        groups: dict[Hashable, _Group] = {}
        group_of: dict[Node, _Group] = {}
        for node in postorder(outputs, needs):
            if node.op in _GROUPED and node not in given:
                factorable = node.op is Op.INTEGRAL and assembler.plan(node).signal is not None
                group = groups.setdefault((factorable, _group_key(node)), _Group([], []))
                group.needs += needs(node) if node.op in BINDERS or not group.members else ()
                group.members.append(node)
                group_of[node] = group

        def children(vertex: Vertex) -> Sequence[Vertex]:
            if isinstance(vertex, _Group):
                return vertex.needs
            return (group_of[vertex],) if vertex in group_of else needs(vertex)

        scopes = Scopes[Vertex](outputs, children)
        masks = {
            vertex: mask
            for vertex in scopes.order
            if (isinstance(vertex, _Group) or (vertex.op in _COSTLY and needs(vertex)))
            and (mask := scopes.mask(vertex, graph)) is not graph.one
        }
        order = scopes.order
        if masks:
            order = postorder(
                outputs, lambda x: (masks[x], *children(x)) if x in masks else children(x)
            )
        slots: dict[Vertex, list[int]] = {}
        for position, output in enumerate(outputs):
            slots.setdefault(output, []).append(position)
        for vertex in order:
            if isinstance(vertex, _Group):
                self._group(vertex, masks.get(vertex, graph.one))
                continue
            if vertex not in self.registers and not _is_lasting(vertex):
                self.emit(vertex, masks.get(vertex, graph.one))
            for position in slots.get(vertex, ()):
                self.code.append((Code.STORE, position, self.register(vertex), 0, 0))
        outer = [
            self.registers[node] for node in given if node is graph.time or not _is_lasting(node)
        ]
        assembler.tape.functions.append(Function(self.code, self.hot, len(outputs), sorted(outer)))
        return len(assembler.tape.functions) - 1

    def register(self, node: Node) -> int:
        found = self.registers.get(node, self.assembler.lasting.get(node))
        return self.assembler.keep(node) if found is None else found

    def share(self, node: Node) -> int:
        self.assembler.tape.shared.add(register := self.register(node))
        return register

    def _guard(self, mask: Node) -> None:
        if mask is not mask.graph.one:
            self.code.append((Code.ONLY_IF, 0, self.register(mask), 0, 0))

    def _operation(self, code: int, a: int, b: int = 0, c: int = 0) -> int:
        self.code.append((code, out := self.assembler.allocate(), a, b, c))
        return out

    def _service(self, service: Service, row: Iterable[int], mask: Node) -> None:
        self._guard(mask)
        self.code.append((Code.SERVICE, 0, service, self.assembler.row(row), 0))

    def emit(self, node: Node, mask: Node) -> None:
        self.registers[node] = self._value(node, mask)

    def _value(self, node: Node, mask: Node) -> int:
        op, assembler = node.op, self.assembler
        if op is Op.STATE:
            return self._operation(Code.LOAD, Array.STATE, assembler.blocks.address(node.value))
        if op is Op.SLOPE:
            if node.value[1] == 2:
                return self._operation(Code.LOAD, Array.CURVATURE, node.value[0])
            return self._operation(Code.LOAD, Array.SLOPE, assembler.blocks.address(node.value[0]))
        if node in assembler.frozen:
            return self._operation(Code.LOAD, Array.MODES, assembler.frozen[node])
        if op is Op.POW and node.args[1].op is Op.CONSTANT:
            doubled = 2 * node.args[1].value
            if doubled.is_integer() and abs(doubled) <= 32:
                return self._power(self.register(node.args[0]), int(doubled))
        if op is Op.FUNCTION and node.value in ("sqrt", "abs"):
            return self._operation(Code[node.value.upper()], self.register(node.args[0]))
        if op in (Op.FUNCTION, Op.GAMMAINC) or op in _CODES:
            operands = [self.register(arg) for arg in node.args]
            self._guard(mask)
            if op is Op.FUNCTION:
                return self._operation(Code.CALL, operands[0], _CALLS[node.value])
            if op is Op.GAMMAINC:
                return self._operation(Code.GAMMAINC, operands[0], operands[1], node.value)
            return self._operation(_CODES[op], *operands)
        return self._scalar_service(node, mask)

    def _power(self, base: int, doubled: int) -> int:
        """A power with half of `doubled` as exponent, by squaring: pow is ten times slower."""
        result = self._operation(Code.SQRT, base) if doubled % 2 else None
        for bit in range((abs(doubled) // 2).bit_length()):
            base = self._operation(Code.MUL, base, base) if bit else base
            if abs(doubled) // 2 >> bit & 1:
                result = base if result is None else self._operation(Code.MUL, result, base)
        assert result is not None
        one = self.register(self.assembler.graph.one)
        return self._operation(Code.DIV, one, result) if doubled < 0 else result

    def _scalar_service(self, node: Node, mask: Node) -> int:
        args, out = [self.share(arg) for arg in node.args], self.assembler.allocate()
        row: Iterable[int]
        match node.op:
            case Op.PIECE:
                index, orders = node.value
                operands = args if len(orders) == 2 else (args[0], NONE, args[1], NONE)
                x, y, x_mode, y_mode = operands
                row = sites.PieceSite(index, x, y, x_mode, y_mode, orders[0], sum(orders[1:]), out)
            case Op.SWITCH:
                row = sites.ScalarSite(args[0], node.value[0], node.value[1], self.depth == 0, out)
            case Op.FAULT:
                row = sites.ScalarSite(args[0], node.value[0], node.value[1], 0, out)
            case Op.BASIS:
                row = sites.ScalarSite(args[0], args[1], node.value, 0, out)
            case _:
                row = sites.ScalarSite(0, 0, 0, 0, out)
        self._service(Service[node.op.name], row, mask)
        return out

    def _group(self, group: _Group, mask: Node) -> None:
        op = group.members[0].op
        if op is Op.READ:  # neighbours in memory are read together
            address = self.assembler.blocks.address
            group.members.sort(key=lambda x: (x.value[1], address(x.value[0])))
        out = self.assembler.allocate(len(group.members) * (3 if op is Op.JUMPS else 1))
        build = {Op.READ: self._read, Op.INTEGRAL: self._integral, Op.JUMPS: self._jumps}[op]
        self._service(Service[op.name], build(group, out), mask)
        self.registers.update((member, out + k) for k, member in enumerate(group.members))

    def _read(self, group: _Group, out: int) -> Sequence[int]:
        tape, (time, mode) = self.assembler.tape, group.members[0].args
        items = [(self.assembler.blocks.address(x.value[0]), x.value[1]) for x in group.members]
        runs: list[list[int]] = []
        for address, order in items:
            if runs and runs[-1][1:] == [order, address - runs[-1][0]]:
                runs[-1][2] += 1
            else:
                runs.append([address, order, 1])
        self.assembler.read_sites.update(dict.fromkeys(group.members, tape.reads))
        tape.reads += 1
        table = self.assembler.row(x for run in runs for x in run)
        small = all(
            count < sites.FEW if not order else order == count == 1 for _, order, count in runs
        )
        return sites.ReadSite(
            number=tape.reads - 1,
            time=self.share(time),
            mode=self.share(mode),
            out=out,
            size=len(group.members),
            runs=len(runs),
            table=table,
            direct=self.depth == 0,
            small=small,
        )

    def _inside(self, group: _Group) -> dict[Node, int]:
        """The registers that an integrand starts from: what was hoisted, and its own variable."""
        assembler, graph, level = self.assembler, self.assembler.graph, group.members[0].level
        inside = {node: self.share(node) for node in group.needs}
        leaves = [graph.node(op, (), level) for op in BOUND if op is not Op.MOTION]
        leaves += [
            graph.node(Op.MOTION, (), (level, block)) for block in range(assembler.blocks.count)
        ]
        return inside | {leaf: assembler.allocate() for leaf in leaves}

    def _nested(self, inside: dict[Node, int], outputs: Sequence[Node]) -> int:
        if not outputs:
            return NONE
        return _Emitter(self.assembler, dict(inside), True, self.depth + 1).finish(outputs)

    def _cut_row(self, cut: Cut) -> sites.CutSite:
        slope, intercept = map(self.share, cut.line) if cut.line else (NONE, NONE)
        return sites.CutSite(cut.kind, cut.detail, slope, intercept, cut.in_kernel)

    def _integral(self, group: _Group, out: int) -> Sequence[int]:
        assembler, graph, first = self.assembler, self.assembler.graph, group.members[0]
        inside, plans = self._inside(group), [assembler.plan(x) for x in group.members]
        kernels = list(dict.fromkeys(plan.kernel for plan in plans))
        signals = list(dict.fromkeys(plan.signal for plan in plans if plan.signal is not None))
        pairs = [(kernels.index(x.kernel), signals.index(x.signal)) for x in plans if x.signal]
        cuts = list(dict.fromkeys(cut for plan in plans for cut in plan.cuts))
        lines, curves = [x for x in cuts if x.line], [x for x in cuts if not x.line]
        captured = list(
            dict.fromkeys(x for x in group.needs if x is graph.time or not _is_lasting(x))
        )
        site = sites.IntegralSite(
            number=NONE,
            lower=self.share(first.args[1]),
            upper=self.share(first.args[2]),
            variable=inside[graph.node(Op.VARIABLE, (), first.level)],
            age=inside[graph.node(Op.AGE, (), first.level)],
            out=out,
            size=len(plans),
            integrand=self._nested(inside, [member.args[0] for member in group.members]),
            kernel=self._nested(inside, kernels),
            kernels=len(kernels),
            signal=self._nested(inside, signals),
            signals=len(signals),
            pairs=assembler.row(x for pair in pairs for x in pair),
            singular=any(is_singular(member) for member in group.members),
            varying=any(kernel.uses & variable_bit(first.level) for kernel in kernels),
            convolution=all(plan.is_convolution(first.level) for plan in plans),
            lines=len(lines),
            curves=len(curves),
            cuts=assembler.row([x for cut in lines + curves for x in self._cut_row(cut)]),
            curve_function=self._nested(inside, [cut.g for cut in curves]),
            captures=len(captured),
            captured=assembler.row([self.share(node) for node in captured]),
        )
        assembler.tape.integrals.append(len(assembler.tape.pool))  # where its row is about to go
        return site._replace(number=len(assembler.tape.integrals) - 1)

    def _jumps(self, group: _Group, out: int) -> Sequence[int]:
        graph, first = self.assembler.graph, group.members[0]
        inside, cut, level = self._inside(group), _cut(first), first.level
        return sites.JumpSite(
            lower=self.share(first.args[1]),
            upper=self.share(first.args[2]),
            variable=inside[graph.node(Op.VARIABLE, (), level)],
            age=inside[graph.node(Op.AGE, (), level)],
            side=inside[graph.node(Op.SIDE, (), level)],
            motion=inside[graph.node(Op.MOTION, (), (level, 0))],
            lower_mode=self.share(first.args[4]),
            upper_mode=self.share(first.args[5]),
            out=out,
            size=len(group.members),
            summand=self._nested(inside, [member.args[0] for member in group.members]),
            curve_function=self._nested(inside, [] if cut.line else [cut.g]),
            cut=self.assembler.row(self._cut_row(cut)),
        )
