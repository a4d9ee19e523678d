"""Draws models that mix the features of the language, with round numbers so that things coincide.

To add a feature, write a function that takes a `Draw` and returns text with its numbers in braces
(see drafts.py), and list it under its kind:

- a *response* is a pure number that the states give, and is zero while they are;
- a *forcing* is a pure number that time gives, and in a draft at rest is zero before time 0;
- an *event* is a statement, which in a draft at rest does nothing before time 0.
"""

import itertools
import random

from properties.drafts import NUMBER, Draft, Table

RESPONSES, FORCINGS, EVENTS = [], [], []


def feature(kind, weight=1):
    def register(function):
        kind.extend([function] * weight)
        return function

    return register


class Draw:
    """The random choices for one model."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.states = "xyz"[: self.pick(1, 2, 2, 3)]
        self.at_rest = self.chance(0.35)
        self.stiff = "z" in self.states and self.chance(0.5)
        self.tables = {}

    def pick(self, *options):
        return self.random.choice(options)

    def chance(self, probability):
        return self.random.random() < probability

    def number(self, unit, *values):
        return "{" + f"{self.pick(*values)} {unit}".strip() + "}"

    def state(self):
        return self.pick(*self.states)

    def duration(self):
        return self.number("t", 0.5, 1, 1, 1, 1.5, 2, 0.3, 0.7)

    def instant(self):
        return self.number("@", 0, 0.5, 1, 1, 1.5, 2, 2, 3, 4, 0.3)

    def level(self, state):
        return self.number(state, 0.25, 0.5, 0.5, 1, 1, 0.3)

    def value(self, time=None):
        """A state as a pure number, now or at another time."""
        state = self.state()
        return f"{state}({time})/{{1 {state}}}" if time else f"{state}/{{1 {state}}}"

    def recent_value(self):
        return self.value(self.pick(None, f"t - {self.duration()}"))

    def above(self, time=None):
        """A condition that is false at rest."""
        state = self.state()
        read = f"{state}({time})" if time else state
        return f"{read} {self.pick('>', '>=')} {self.level(state)}"

    def signal(self):
        """What a kernel weighs."""
        value = self.value("s")
        return self.pick(
            value, value, value, f"tanh({value})", f"max({value} - {{0.5}}, 0)",
            f"({self.above('s')})",
        )  # fmt: skip

    def any_of(self, kind):
        return self.pick(*kind)(self)

    def action(self):
        state = self.state()
        return self.pick(
            f"{state} += {self.level(state)}",
            f"{state} -= {self.level(state)}",
            f"{state} = {self.number(state, 0, 0.5, 1)}",
            f"{state} = {{0.5}}*{state}",
            f"{state} += {self.level(state)}*{self.recent_value()}",
        )


@feature(RESPONSES, 4)
def coupling(draw):
    value = draw.value()
    return draw.pick(value, f"sin({value})", f"{value}*tanh({draw.recent_value()})")


@feature(RESPONSES, 4)
def constant_lag(draw):
    value = draw.value(f"t - {draw.duration()}")
    return draw.pick(value, value, f"{value}/(1 + ({value})^2)")


@feature(RESPONSES)
def short_lag(draw):
    return draw.value(f"t - {draw.number('t', 0, 0, 0.1)}")


@feature(RESPONSES)
def varying_lag(draw):
    phase = f"(t - {{0 @}})/{draw.duration()}"
    return draw.value(f"t - {draw.duration()}*(1 + {{0.5}}*sin({phase}))")


@feature(RESPONSES, 2)
def state_dependent_lag(draw):
    return draw.value(f"t - {draw.duration()}*(1 + {{0.5}}*tanh({draw.value()}))")


@feature(RESPONSES, 2)
def neutral_lag(draw):
    state = draw.state()
    return f"{{0.5}}*{state}'(t - {draw.duration()})/{{1 {state}/t}}"


@feature(RESPONSES, 2)
def window(draw):
    upper = draw.pick("t", "t", f"t - {draw.number('t', 0.5, 1)}")
    return f"integral({draw.signal()}, s, t - {draw.number('t', 1, 2, 2)}, {upper})/{{2 t}}"


@feature(RESPONSES, 2)
def kernel(draw):
    age = f"((t - s)/{draw.duration()})"
    fading = draw.pick(f"exp(-{age})", f"{age}*exp(-{age})", f"exp(-{age}^2)")
    lasting = draw.pick(f"(1 + {age})^-2", f"max(1 - {age}, 0)", f"(t - s < {draw.duration()})")
    weight, lower = draw.pick((fading, "START"), (fading, "-inf"), (lasting, "START"))
    return f"integral({weight}*{draw.signal()}, s, {lower}, t)/{{1 t}}"


@feature(RESPONSES)
def singular_kernel(draw):
    return f"integral(((t - s)/{{1 t}})^-0.5*{draw.value('s')}, s, START, t)/{{4 t}}"


@feature(RESPONSES, 3)
def kink(draw):
    value = draw.recent_value()
    return draw.pick(
        f"abs({value})",
        f"min({value}, {draw.number('', 0.5, 1)})",
        f"max({value} - {draw.number('', 0, 0.5, 1)}, 0)",
        f"max({value}, {draw.recent_value()})",
    )


@feature(RESPONSES, 3)
def relay(draw):
    return f"({draw.above(draw.pick(None, f't - {draw.duration()}', f't - {draw.duration()}'))})"


@feature(RESPONSES, 2)
def branch(draw):
    condition = draw.pick(f"t > {draw.instant()}", f"t <= {draw.instant()}", draw.above())
    return f"({draw.any_of(RESPONSES)} if {condition} else {draw.pick(0, draw.value())})"


@feature(FORCINGS, 2)
def step(draw):
    return draw.pick(f"(t > {draw.instant()})", f"({draw.instant()} <= t < {draw.instant()})")


@feature(FORCINGS)
def wave(draw):
    phase = f"(t - {{0 @}})/{draw.duration()}"
    shape = draw.pick(f"sin(pi*{phase})", f"(sin(pi*{phase}) > {{0.5}})", f"mod({phase}, 1)", "1")
    return f"({shape} if t >= {{0 @}} else 0)" if draw.at_rest else shape


@feature(FORCINGS, 2)
def smooth_pulse(draw):
    offset = f"((t - {draw.number('@', 1, 2, 3)})/{draw.number('t', 0.02, 0.05)})"
    # A tail that falls as a power would end a rest on an unstable state.
    broad = f"cosh({offset})^-2" if draw.at_rest else f"(1 + {offset}^2)^-4"
    shapes = f"exp(-{offset}^2)", broad, f"(tanh({offset} + 1) - tanh({offset}))"
    return f"10*{draw.pick(*shapes)}"


@feature(FORCINGS, 2)
def table(draw):
    name = f"u{len(draw.tables)}"
    knots = tuple(sorted(draw.random.sample([0, 0.5, 1, 1.5, 2, 3, 4], 4)))
    values = tuple(draw.pick(0, 0.5, 1, 2) for _ in knots)
    draw.tables[name] = Table(knots, values, draw.pick(0, 1, 3))
    return f"{name}({draw.pick('t', 't', f't - {draw.duration()}')})"


@feature(FORCINGS, 2)
def spread_pulse(draw):
    """A dose that arrives through a Weibull or gamma kernel."""
    age, shape = f"((t - s)/{draw.duration()})", draw.number("", 1, 1.5, 2)
    weight = draw.pick(f"{age}*exp(-{age}^{shape})", f"{age}^{shape}*exp(-{age})")
    width = draw.pick(0.01, 0.5, 1)
    pulse = f"(0 < s - {draw.instant()} < {{{width} t}})"
    integrand = draw.pick(f"{pulse}*{weight}", f"({weight} if {pulse} else 0)")
    return f"integral({integrand}, s, START, t)/{{{width} t}}"


@feature(EVENTS, 3)
def timed_event(draw):
    return f"at {draw.instant()}: {draw.action()}"


@feature(EVENTS)
def periodic_event(draw):
    return f"every {draw.duration()} from {draw.instant()}: {draw.action()}"


@feature(EVENTS, 2)
def threshold_event(draw):
    return f"when {draw.above(draw.pick(None, None, f't - {draw.duration()}'))}: {draw.action()}"


@feature(EVENTS)
def compound_event(draw):
    late = f"t {draw.pick('>', '>=')} {draw.number('@', 0.5, 1, 2)}"
    return f"when {draw.pick(late, f'{late} and {draw.above()}')}: {draw.action()}"


def draw_start(draw, state):
    if draw.at_rest:
        return f"{state}(t < START) = 0"
    level = draw.number(state, 0, 0.5, 1, 1)
    history = draw.pick(
        level, level, level,
        # Its peaks keep off the round levels, since a graze has no stable answer.
        f"{draw.number(state, 0.6, 1.2)}*cos((t - {{0 @}})/{draw.duration()})",
        f"{level} if t > {draw.number('@', -0.5, -1)} else 0",
    )  # fmt: skip
    jump = f"\n{state}(START) = {draw.level(state)}" if draw.chance(0.3) else ""
    return f"{state}(t < START) = {history}{jump}"


def draw_terms(draw, state):
    sources = [draw.any_of(RESPONSES) for _ in range(draw.pick(1, 1, 2) if state == "x" else 1)]
    if draw.chance(0.4) or (draw.at_rest and state == "x"):
        sources.append(draw.any_of(FORCINGS))
    terms = [f"{draw.number(f'{state}/t', -1, -0.5, -0.5, 0.5, 1)}*{x}" for x in sources]
    if state == "z" and draw.stiff:  # it follows x closely
        return [*terms, f"{draw.number('/t', 1000, 10000)}*({{1 z}}*x/{{1 x}} - z)"]
    return [*terms, f"{draw.number('/t', -0.5, -1, -2)}*{state}"] if draw.chance(0.7) else terms


def draw_model(seed):
    draw = Draw(seed)
    starts = {state: draw_start(draw, state) for state in draw.states}
    terms = [(state, term) for state in draw.states for term in draw_terms(draw, state)]
    statements = [draw.any_of(EVENTS) for _ in range(draw.pick(0, 0, 1, 1, 2, 3))]
    if draw.chance(0.25):
        statements.append(f"observed = {draw.any_of(RESPONSES)}")

    # Two numbers become parameters. Times are favoured, since they move breakpoints.
    numbers = list(NUMBER.finditer(Draft(starts, terms, statements, {}, 0).template()))
    weights = [3 if number["unit"] in ("t", "@") else 1 for number in numbers]
    names = dict(zip(draw.random.choices(range(len(numbers)), weights, k=2), "ab", strict=True))
    positions = itertools.count()

    def named(text):
        def rule(number):
            name = names.get(next(positions))
            return f"{number[0][:-1]} as {name}}}" if name else number[0]

        return NUMBER.sub(rule, text)

    terms = tuple((state, named(term)) for state, term in terms)
    starts = {state: named(start) for state, start in starts.items()}
    statements = tuple(map(named, statements))
    end = draw.pick(3, 3, 4)
    return Draft(starts, terms, statements, draw.tables, end, draw.at_rest, draw.stiff)
