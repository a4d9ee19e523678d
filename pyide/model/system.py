"""What a model means: its equations as graph nodes, with functions and definitions expanded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from pyide.model.graph import Graph, Node
from pyide.model.syntax import Place


@dataclass(frozen=True)
class State:
    name: str
    rate: Node
    history: Node | None  # of the time, parameters and inputs
    initial: Node | None  # free of the time; it may read the history
    slope: Node | None  # the same, for its derivative at the start where that is stated
    derivative_of: int | None  # for the state x' of x'' = e, the index of x
    place: Place


@dataclass(frozen=True)
class Event:
    """One event statement. It fires at `times`, again after each `period`, or on `condition`."""

    times: tuple[Node, ...]
    period: Node | None
    condition: Node | None
    assignments: tuple[tuple[int, Node], ...]  # (index of a state, its new value)
    stops: bool
    place: Place


@dataclass(frozen=True)
class System:
    """The graph is shared between threads: to build on it, copy it with `Graph().rewrite`."""

    graph: Graph
    states: tuple[State, ...]
    parameters: MappingProxyType[str, float | None]
    definitions: Mapping[str, Node]
    inputs: Mapping[str, int]  # name -> number of arguments; 0 if it is never used
    continuous_inputs: frozenset[str]  # those whose jumps a derivative of an integral would miss
    events: tuple[Event, ...]
    start: Node | None  # a constant or a parameter
    places: Mapping[str, Place]  # where each name is defined, or else first used
