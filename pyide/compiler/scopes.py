"""Works out under which branches each node is needed, so that the rest can be skipped."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar

from pyide.model.graph import Graph, Node, Op

V = TypeVar("V")


def postorder(roots: Iterable[V], children: Callable[[V], Sequence[V]]) -> list[V]:
    """Depth first, so that a value is computed close to its first use."""
    order: list[V] = []
    seen: set[V] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        vertex, finished = stack.pop()
        if finished:
            order.append(vertex)
        elif vertex not in seen:
            seen.add(vertex)
            stack.append((vertex, True))
            stack += [(child, False) for child in reversed(children(vertex)) if child not in seen]
    return order


class _Branch:
    """One side of a condition, inside `parent`."""

    def __init__(self, parent: _Branch | None, condition: Node, taken: bool) -> None:
        self.parent = parent
        self.condition = condition
        self.taken = taken
        self.depth: int = 1 if parent is None else parent.depth + 1
        self.mask: Node | None = None


class Scopes(Generic[V]):
    """Each vertex lies in the innermost branch that holds all of its uses."""

    def __init__(self, roots: Sequence[V], children: Callable[[V], Sequence[V]]) -> None:
        self.order = postorder(roots, children)
        self._home: dict[V, _Branch | None] = dict.fromkeys(roots)
        branches: dict[tuple[_Branch | None, Node, bool], _Branch] = {}
        home = self._home
        for vertex in reversed(self.order):
            scope, below = home[vertex], children(vertex)
            condition = vertex.args[0] if isinstance(vertex, Node) and vertex.op is Op.IF else None
            for position, child in enumerate(below):
                inner = scope
                if condition is not None and position:
                    key = (scope, condition, position == 1)
                    inner = branches.get(key) or branches.setdefault(key, _Branch(*key))
                home[child] = _common(home[child], inner) if child in home else inner

    def branches(self, vertex: V) -> Iterator[tuple[Node, bool]]:
        """Each condition around the vertex, the innermost first, and whether it must hold."""
        branch = self._home.get(vertex)
        while branch is not None:
            yield branch.condition, branch.taken
            branch = branch.parent

    def mask(self, vertex: V, graph: Graph) -> Node:
        """A node that is 1 wherever the vertex is needed."""
        path, branch = [], self._home.get(vertex)
        while branch is not None and branch.mask is None:
            path.append(branch)
            branch = branch.parent
        mask = graph.one if branch is None or branch.mask is None else branch.mask
        for branch in reversed(path):
            side = branch.condition if branch.taken else graph.apply(Op.NOT, branch.condition)
            mask = branch.mask = graph.choose(mask, side, 0.0)
        return mask


def _common(a: _Branch | None, b: _Branch | None) -> _Branch | None:
    while a is not b:
        if a is None or b is None:
            return None
        a, b = (a.parent, b) if a.depth >= b.depth else (a, b.parent)
    return a
