"""The three programs of a model: its dynamics, their Jacobian, and an observed quantity."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pyide._core.characteristic import Linearisation
from pyide._core.dynamics import Dynamics
from pyide._core.tape import Kind, Program
from pyide.compiler import calculus
from pyide.compiler.blocks import Blocks
from pyide.compiler.fading import Fading
from pyide.compiler.forecast import build_blocks
from pyide.compiler.forms import magnitude
from pyide.compiler.integrands import split
from pyide.compiler.linearisation import linearise
from pyide.compiler.linking import link
from pyide.compiler.lowering import Lowering
from pyide.compiler.products import factor
from pyide.compiler.sites import NONE
from pyide.compiler.sparsity import Pattern, leaves_read, pattern, states_in_loops
from pyide.compiler.switches import Tracked, is_infinite, overwritten, passing_cuts, track
from pyide.compiler.tape import Assembler
from pyide.compiler.ties import (
    curved_memory,
    fixed_switches,
    history_switches,
    on_the_dot,
    on_threshold,
)
from pyide.model.graph import USES_SOLUTION, Node, Op, walk
from pyide.model.system import Event, System

BREAKPOINT_BUDGET = 500  # descendants of one jump that are worth a step each


@dataclass(frozen=True)
class Compiled:
    dynamics: Dynamics
    blocks: Blocks
    neutral_lags: bool  # whether a past derivative is read outside an integral
    rough_kernel: bool  # whether the jump of a kernel can pass one of the solution unseen
    kernel_inputs: frozenset[int]  # the inputs that would, if they had jumps
    kernel_error: float  # the worst of the kernels that sums of exponentials replace; else 0
    assumed: Mapping[str, float]  # the values for which those sums hold


@dataclass(frozen=True)
class Jacobian:
    program: Program
    instant: int
    memory: int
    pattern: Pattern
    linearisation: Linearisation


class _Builder:
    """What the programs share: the lowered model, its derivatives and its tape."""

    def __init__(self, model: Lowering, blocks: Blocks, derived: int | None = None) -> None:
        """`derived` limits how many of the blocks `augment` makes."""
        self.derived = blocks.count if derived is None else derived
        self.model = model
        self.graph = model.graph
        self.blocks = blocks
        self.smooth: set[Node] = set()
        self.time = calculus.TimeDerivative(self.graph, self.smooth)
        self.derivatives = [
            calculus.ParameterDerivative(self.graph, self.smooth, self.blocks, position)
            for position in range(len(blocks.parameters))
        ]
        self.assembler = Assembler(self.graph, list(model.system.parameters), blocks, {})

    def written(self, nodes: Sequence[Node]) -> None:
        """Note the user's own integrals: abs leaves them continuous, unlike their derivatives."""
        if not self.model.neutral:
            inside = walk(nodes, lambda x: x.args if x.height else ())
            self.smooth.update(node for node in inside if node.op is Op.INTEGRAL)

    def augment(self, nodes: Sequence[Node]) -> list[list[Node]]:
        """The nodes and their derivatives, block by block."""
        self.written(nodes)
        by, pairs, count = self.derivatives, self.blocks.pairs, self.derived - 1
        first = build_blocks(self.graph, lambda p: by[p].of_all(nodes), min(len(by), count))
        second = build_blocks(
            self.graph, lambda k: by[pairs[k][0]].of_all(first[pairs[k][1]]), count - len(first)
        )
        return [list(nodes), *first, *second]

    def jets(self, nodes: Sequence[Node]) -> list[Node]:
        """For each node its blocks, then its derivative in time; for second order, also those of
        its first derivatives and its second in time. _core/sensitivities.pyx reads this layout."""
        rows = self.augment(nodes)
        timed = [self.time.of_all(nodes)]
        if self.blocks.second_order:
            timed += [
                self.time.of_all(row) for row in (*rows[1 : 1 + len(self.derivatives)], timed[0])
            ]
        return [node for jet in zip(*rows, *timed, strict=True) for node in jet]

    def function(self, outputs: Sequence[Node], hot: bool = False) -> int:
        """Integrals are split last, so that their derivatives stay short."""
        graph, done = self.graph, dict[Node, Node]()

        def open_integrals(roots: Sequence[Node]) -> list[Node]:
            for node in walk(roots, lambda x: x.args if x.height and x not in done else ()):
                if node.height and node not in done:
                    args = [done.get(arg, arg) for arg in node.args]
                    done[node] = split(graph.apply(node.op, *args, value=node.value))
                    if node in frozen:
                        frozen[done[node]] = frozen[node]
            return [done.get(root, root) for root in roots]

        frozen = self.assembler.frozen
        return self.assembler.function(open_integrals(outputs), hot)

    def freeze(self, rates: Sequence[Node], events: Sequence[Event]) -> list[Tracked]:
        """Choose the switches whose modes the driver holds. Every program chooses the same."""
        conditions = [event.condition for event in events if event.condition is not None]
        tracked = track([*rates, *conditions])
        self.assembler.frozen.update((each.node, k) for k, each in enumerate(tracked))
        return tracked

    def thaw(self, tracked: Sequence[Tracked]) -> None:
        """Let later functions find by value the modes that are held only in some branches."""
        stale = {k for k, each in enumerate(tracked) if each.active is not self.graph.one}
        frozen = self.assembler.frozen
        for node in [node for node, k in frozen.items() if k in stale]:
            del frozen[node]

    def probes(self, switches: Sequence[Tracked]) -> tuple[int, list[dict[str, int]]]:
        """The struct Probes of _core/dynamics.pxd, for switches whose modes are not held."""
        graph, frozen = self.graph, self.assembler.frozen
        chosen = [x for x in switches if x.node not in frozen]
        if not chosen or not self.blocks.parameters:
            return NONE, []
        sizes = [graph.choose(x.active, magnitude(x.g), -1.0) for x in chosen]
        jets = self.jets([graph.choose(x.active, x.g, 0.0) for x in chosen])
        return self.function(sizes + jets), [_describe(x) for x in chosen]

    def earliest_read(self, switches: Sequence[Tracked]) -> int:
        """A function for the least of the delayed arguments, whether or not they are in use."""
        graph, earliest = self.graph, self.graph.time
        for each in switches:
            if each.node.value[0] == Kind.LAG:
                earliest = graph.choose(graph.apply(Op.LESS, each.g, earliest), each.g, earliest)
        return NONE if earliest is graph.time else self.function([earliest])

    def program(self) -> Program:
        return link(self.assembler.tape)


def _describe(switch: Tracked, overwriter: int = -1) -> dict[str, int]:
    """The struct Switch of _core/dynamics.pxd."""
    return {
        "kind": switch.node.value[0],
        "detail": switch.node.value[1],
        "overwriter": overwriter,
        "smoothing": switch.smoothing,
        "timed": switch.line is not None,
        "uncertain": bool(switch.g.uses & USES_SOLUTION),
    }


def _flat(rows: Sequence[Sequence[Node]]) -> list[Node]:
    return [node for row in rows for node in row]


def _by_node(rows: Sequence[Sequence[Node]]) -> list[Node]:
    return [node for column in zip(*rows, strict=True) for node in column]


def has_kernel_to_fit(system: System, wanted: tuple[str, ...]) -> bool:
    fading = Fading(0.0, system.parameters, wanted)
    inside = walk([x.rate for x in system.states], lambda x: x.args if x.height else ())
    if any(x.op is Op.INTEGRAL and x.args[1] is system.start for x in inside):
        Lowering(system, fading).equations(hide=True)
    return bool(fading.fits)


def compile_dynamics(
    system: System, hide: bool, aim: float, wanted: tuple[str, ...], second: bool
) -> Compiled:
    """`aim` is the error wanted of a sum of exponentials for a kernel; 0 allows no such sum."""
    fading = Fading(aim, system.parameters, wanted)
    model = Lowering(system, fading)
    rates, rules = model.equations(hide)
    builder = _Builder(model, Blocks(len(rates), wanted, second))
    graph, function, zero = model.graph, builder.function, model.graph.zero

    values = model.initial_values()
    for state, value in zip(system.states, values, strict=False):
        if value is None:
            raise state.place.error(
                f"{state.name!r} has no value at the start; add {state.name}(0) = ..., "
                f"or a history {state.name}(t < 0) = ..."
            )
    # The rates are differentiated first, since they decide whether the model is too large.
    factored = factor(rates, builder.blocks)
    outputs = [*rates, *factored.outputs] if factored else _by_node(builder.augment(rates))

    initial = _by_node(builder.augment([value or zero for value in values]))
    initial += _flat(builder.augment([model.start]))
    for index in range(len(rates)):
        sloped = model.neutral and index < len(system.states)
        initial.append((model.first_slope(index) if sloped else None) or zero)
    initial_function = function(initial)

    timed = [(k, time) for k, event in enumerate(rules) for time in event.times]
    schedule = [x for k, time in timed for x in (time, rules[k].period or zero)]
    tracked = builder.freeze(rates, rules)
    levels = []
    for each in tracked:
        size = graph.choose(each.active, magnitude(each.g), -1.0)
        levels += [
            size,
            *(graph.choose(each.active, x, 0.0) for x in (each.g, *(each.line or (zero, zero)))),
        ]
    guarded = [graph.choose(each.active, each.g, 0.0) for each in tracked]
    watched = [g for g, each in zip(guarded, tracked, strict=True) if each.line is None]

    watched += [graph.choose(x.active, magnitude(x.g), 0.0) for x in tracked if x.line is None]

    rates_function = function(outputs, hot=True)
    product = factored.product(builder.assembler.read_sites) if factored else None
    functions = {
        "initial": initial_function,
        "rates": rates_function,
        "curvature": function(builder.time.of_all(rates)) if second else NONE,
        "levels": function(levels),
        "watched": function(watched, hot=bool(watched)),
        "jets": function(builder.jets(guarded)),
        "conditions": function([event.condition or zero for event in rules]),
        "schedule": function(_by_node(builder.augment(schedule))),
    }
    builder.thaw(tracked)
    in_actions = [track([value for _, value in event.assignments]) for event in rules]
    idle = [each for each in tracked if each.active is not graph.one]
    functions["earliest_read"] = builder.earliest_read(sum(in_actions, idle))
    lowered = [*rates, *_event_nodes(rules), *schedule, *filter(None, values)]
    fixed = fixed_switches(system, graph, lowered) + history_switches(model) if wanted else []
    probes = [builder.probes(group) for group in (*in_actions, fixed)]
    held = builder.assembler.frozen
    events = [
        {
            "action": function(builder.jets(on_the_dot([x for _, x in event.assignments], held))),
            "targets": [target for target, _ in event.assignments],
            "stops": event.stops,
            "conditional": event.condition is not None,
            "periodic": event.period is not None,
        }
        for event in rules
    ]
    lags = [each for each in tracked if each.node.value[0] == Kind.LAG and each.g.uses]
    constant = sum(each.line is not None and each.line[0] is graph.one for each in lags)
    continuous = all(values[i] is model.at_start(i, 0) for i in range(len(system.states)))
    overwriters = {x: k for k, event in enumerate(rules) for x in overwritten(event)}
    dynamics = Dynamics(
        program=builder.program(),
        states=len(rates),
        parameters=len(wanted),
        second_order=second,
        neutral=model.neutral,
        endless=_is_endless([*rates, *_event_nodes(rules)]),
        start_order=int(continuous),
        highest_order=_highest_order(constant, len(lags) - constant),
        functions=functions,
        product=product,
        switches=[_describe(each, overwriters.get(each.node, -1)) for each in tracked],
        events=events,
        timetable=[k for k, _ in timed],
        fits=model.hider.fits,
        probes=probes,
        curved=curved_memory(system) if wanted else [],
    )
    neutral = any(each.smoothing == 0 for each in tracked)
    passing = passing_cuts(rates) if second else []
    jumps = bool(rules) or model.neutral or not continuous
    rough = any(
        kind in (Kind.SIGN, Kind.FLOOR) or (kind == Kind.LAG and jumps) for kind, _ in passing
    )
    inputs = frozenset(detail // 2 for kind, detail in passing if kind == Kind.KNOT)
    error = max((fit.error for fit in model.hider.fits), default=0.0)
    return Compiled(dynamics, builder.blocks, neutral, rough, inputs, error, fading.assumed)


def _event_nodes(events: Sequence[Event]) -> list[Node]:
    conditions = [event.condition for event in events if event.condition is not None]
    return conditions + [value for event in events for _, value in event.assignments]


def _is_endless(roots: Sequence[Node]) -> bool:
    inside = walk(roots, lambda x: x.args if x.height else ())
    return any(x.op is Op.INTEGRAL and any(map(is_infinite, x.args[1:])) for x in inside)


def _highest_order(constant: int, varying: int) -> int:
    """The highest derivative whose jumps are followed. Error control copes with the rest.

    A descendant of a jump is a sequence of lags. Constant lags commute, so a run of g of them
    counts in C(constant + g - 1, g) ways; a lag that varies commutes with no other.
    """
    runs, born = [1], [1]
    for g in range(1, 17):
        runs.append(math.comb(constant + g - 1, g))
        born.append(runs[g] + varying * sum(runs[k] * born[g - 1 - k] for k in range(g)))
        if g > 1 and sum(born) > BREAKPOINT_BUDGET:
            return g
    return len(born)


def compile_jacobian(system: System, aim: float, blocks: Blocks) -> Jacobian:
    model = Lowering(system, Fading(aim, system.parameters, blocks.parameters))
    graph, (rates, events) = model.graph, model.equations(hide=True)
    builder = _Builder(model, blocks)
    builder.freeze(rates, events)
    builder.written(rates)
    instant = calculus.StateDerivative(graph, builder.smooth).of_all(rates)
    memory = calculus.MemoryDerivative(graph, builder.smooth).of_all(rates)
    numbers = builder.function(instant, hot=True), builder.function(memory, hot=True)
    leaves = leaves_read(rates)
    sparsity = pattern(leaves)

    def function(outputs: Sequence[Node]) -> int:
        return numbers[0] if list(outputs) == list(instant) else builder.function(outputs, hot=True)

    linearisation = linearise(graph, rates, leaves, builder.smooth, function)
    return Jacobian(builder.program(), *numbers, sparsity, linearisation)


def find_loops(system: System, hide: bool, aim: float, wanted: tuple[str, ...]) -> frozenset[int]:
    """The states in feedback loops, numbered as `compile_dynamics` numbers them."""
    rates, _ = Lowering(system, Fading(aim, system.parameters, wanted)).equations(hide)
    return states_in_loops(rates)


def compile_observer(
    system: System, blocks: Blocks, stored: range, node: Node
) -> tuple[Program, int]:
    """A function that stores some of the node's blocks, at any time, from a finished history."""
    builder = _Builder(Lowering(system), blocks, stored.stop)
    outputs = _flat(builder.augment(on_the_dot([builder.model.observed(node)], ())))
    number = builder.function(outputs[stored.start :])
    return builder.program(), number


def compile_tie_finder(system: System, blocks: Blocks, node: Node) -> tuple[Program, int] | None:
    """Like an observer, a function that stores for each parameter whether it moves a switch of the
    node off a threshold on which it stands. None if there is no such switch."""
    builder = _Builder(Lowering(system), blocks, 1 + len(blocks.parameters))
    observed = builder.model.observed(node)
    switches = [x for x in track([observed]) if x.node.value[0] not in (Kind.LAG, Kind.KNOT)]
    if not switches:
        return None
    graph, direct = builder.graph, set(walk([observed]))
    levels, *gradients = builder.augment([each.g for each in switches])
    standing = []
    for each, rate in zip(switches, builder.time.of_all(levels), strict=True):
        # Under an integral it is no tie to pass a threshold, only to rest on one.
        rests = graph.one if each.node in direct else graph.apply(Op.EQUAL, rate, 0.0)
        standing.append(graph.choose(each.active, on_threshold(each) * rests, 0.0))
    outputs = [
        graph.sum(
            graph.choose(stands, graph.apply(Op.LESS, 0.0, graph.function("abs", slope)), 0.0)
            for stands, slope in zip(standing, row, strict=True)
        )
        for row in gradients
    ]
    number = builder.function(outputs)
    return builder.program(), number
