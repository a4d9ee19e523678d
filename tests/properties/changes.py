"""The properties: ways to solve a model that must all give one solution.

To add one, write a function that alters a `Setup`. Changes are made several at a time, in the
order written here, so that few solves try them all and how they interact.
"""

import dataclasses
import random
import re
from collections.abc import Sequence

from properties.drafts import Draft, Units

CHANGES = []


@dataclasses.dataclass
class Setup:
    draft: Draft = dataclasses.field(repr=False)
    times: Sequence[float] = dataclasses.field(default=(), repr=False)  # at which it will be read
    units: Units = dataclasses.field(default_factory=Units)
    options: dict = dataclasses.field(default_factory=dict)


def change(function):
    CHANGES.append(function)
    return function


def draw_changes(seed):
    """Two lists, which share all the changes between them."""
    choices = random.Random(f"{seed} changes")
    first = [each for each in CHANGES if choices.random() < 0.5]
    return first, [each for each in CHANGES if each not in first]


@change
def other_units(setup, choices):
    powers = {name: choices.randint(-12, 12) for name in ("t", *setup.draft.starts)}
    setup.units = dataclasses.replace(setup.units, powers=powers)


@change
def other_origin(setup, choices):
    origin = choices.choice([1_700_000_000, 1_700_000_000, 2020, -3])
    setup.units = dataclasses.replace(setup.units, origin=origin)


@change
def long_rest(setup, choices):
    """The span starts at 0, unless the origin has been moved."""
    if setup.draft.at_rest:
        rest = 10 ** choices.randint(2, 7)
        setup.units = dataclasses.replace(setup.units, origin=setup.units.origin or rest, rest=rest)


@change
def longer_span(setup, choices):
    setup.draft = dataclasses.replace(
        setup.draft, end=setup.draft.end + choices.choice([0.5, 1, 2])
    )


@change
def idle_states(setup, choices):
    level = choices.choice([0, 1e-9, 1, 1e9])
    idle = tuple(f"idle{k}' = 0\nidle{k}(START) = {level}" for k in range(choices.choice([1, 8])))
    setup.draft = dataclasses.replace(setup.draft, statements=setup.draft.statements + idle)


@change
def other_method(setup, choices):
    explicit = [] if setup.draft.stiff else ["dop853", "dopri5"]
    setup.options["method"] = choices.choice(["radau", "radau", *explicit])


@change
def flat_memory(setup, choices):
    """It takes short steps for some of the past to be dropped."""
    setup.options |= {"dense_output": False, "t_eval": sorted(setup.units.instants(setup.times))}
    if not setup.units.rest and choices.random() < 0.3:
        setup.options["max_step"] = setup.units.convert(0.04, "t")


@change
def sensitivities(setup, choices):
    if parameters := list(setup.draft.parameters()):
        setup.options |= {"sensitivities": parameters, "second_order": choices.random() < 0.15}


@change
def integrals_over_the_age(setup, choices):
    """An integral over s from -inf to t is one over t - s from 0 to inf."""

    def turned(integral):
        body = re.sub(r"\bs\b", "(t - age)", integral[1])
        return f"integral({body}, age, 0, inf)"

    terms = [
        (state, re.sub(r"integral\((.*), s, -inf, t\)", turned, term))
        for state, term in setup.draft.terms
    ]
    setup.draft = dataclasses.replace(setup.draft, terms=tuple(terms))
