"""Compares the solves of a draft with an accurate one, and derivatives with differences."""

import dataclasses
import functools
import random
import warnings

import numpy as np
from properties.changes import Setup

import pyide

ACCURATE = 1e-9  # the rtol of the solves that others are compared with
ALLOWED = 3e-4  # of a quantity's peak: the error of a solve at the default rtol of 1e-6
ALLOWED_IN_DERIVATIVES = 3e-3
NEGLIGIBLE = 1e-2  # the least peak; the error allowed there is the rounding of a time near 1.7e9
NUDGE = 1e-6  # of the rates: the error that a solve at the default rtol may make
MAX_STEPS = 3000


class Fault(AssertionError):
    """A wrong number came with no warning."""


class Warned(Exception):
    """pyide gave a warning, so the numbers prove nothing."""


@functools.lru_cache(maxsize=16)
def parsed(text):
    return pyide.Model(text)


class Run:
    """One solve of a setup, which is read back in the draft's own units."""

    def __init__(self, setup, **options):
        draft, self.units = setup.draft, setup.units
        self.parameters = draft.parameters()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.solution = pyide.solve(
                parsed(draft.text(self.units)),
                draft.span(self.units),
                inputs=draft.inputs(self.units),
                **{"max_steps": MAX_STEPS} | setup.options | options,
            )
        self.warning = str(caught[0].message) if caught else None

    def read(self, names, times, *parameters):
        """One row a name: its values, or its derivatives by the parameters."""
        units, rows = self.units, []
        for name in names:
            if parameters:
                with warnings.catch_warnings():
                    warnings.simplefilter("error")
                    try:
                        row = self.solution.sensitivity(units.instants(times), name, *parameters)
                    except UserWarning as warning:
                        raise Warned(str(warning)) from None
            else:
                row = self.solution(units.instants(times), name)
            for parameter in parameters:
                row = row * float(units.factor(self.parameters[parameter][1]))
            rows.append(row / float(units.factor(name)))
        return np.array(rows)


def accurately(draft, **options):
    run = Run(Setup(draft), rtol=ACCURATE, **options)
    if run.warning:
        raise Warned(run.warning)
    return run


def distance(found, expected, floor=NEGLIGIBLE):
    peaks = np.maximum(np.abs(expected).max(axis=1, keepdims=True), floor)
    return np.max(np.abs(found - expected) / peaks)


class Trial:
    """A draft, and an accurate solution of it."""

    def __init__(self, draft, seed):
        self.draft, self.seed = draft, seed
        self.states = list(draft.starts)
        self.names = self.states + ["observed"] * ("observed" in draft.template())
        # Derivatives are read between the round times, at which they may be one-sided.
        self.odd_times = np.round(np.linspace(0.2137, draft.end - 0.0419, 9), 4)
        # Just after a jump a stiff state moves too fast for the rounding of a large time.
        self.times = np.array([*self.odd_times, *(() if draft.stiff else (1, 2, draft.end))])
        self.expected = accurately(draft).read(self.names, self.times)

    @functools.cached_property
    def is_fragile(self):
        """Whether errors within the tolerance change the solution beyond what is allowed, as when
        a state only just reaches a threshold. No solver can be held to such a solution."""
        choices = random.Random(self.seed)
        for _ in range(3):
            sizes = {state: NUDGE * choices.uniform(-1, 1) for state in self.states}
            for sign in (1, -1):
                nudges = tuple((x, f"{sign * size:.3e}") for x, size in sizes.items())
                nudged = dataclasses.replace(self.draft, terms=self.draft.terms + nudges)
                try:
                    found = accurately(nudged).read(self.names, self.times)
                except (pyide.SolveError, Warned):
                    return True
                if distance(found, self.expected, floor=10 * NEGLIGIBLE) > ALLOWED:
                    return True
        return False

    def check(self, changes):
        """Solve with these changes, and compare."""
        setup = Setup(self.draft, self.times)
        for change in changes:
            change(setup, random.Random(f"{self.seed} {change.__name__}"))
        run = Run(setup)
        wanted = setup.options.get("sensitivities", [])
        if run.warning and "one-sided" not in run.warning:  # that one excuses only derivatives
            raise Warned(run.warning)
        names = self.names if setup.options.get("dense_output", True) else self.states
        error = distance(run.read(names, self.times), self.expected[: len(names)])
        if not error <= ALLOWED:
            raise Fault(f"the solution is off by {error:.2g} of its peak, with {setup}")
        if run.warning:
            raise Warned(run.warning)
        pairs = [(wanted[0], wanted[-1])] if setup.options.get("second_order") else []
        for parameters in [*zip(wanted), *pairs]:
            if fault := self.check_derivatives(run, names, parameters):
                raise Fault(f"{fault}, with {setup}")

    def check_derivatives(self, run, names, parameters):
        """Say how they differ from the differences on each side by the last parameter, if they do.

        Several steps are tried: a long one may cross a breakpoint, a short one magnifies errors.
        """
        *earlier, parameter = parameters
        value = run.parameters[parameter][0]
        found = run.read(names, self.odd_times, *parameters)

        def at(step):
            options = {"params": {parameter: value + step}, "sensitivities": earlier or None}
            return accurately(self.draft, **options).read(names, self.odd_times, *earlier)

        centre = at(0) if earlier else self.expected[: len(names), : len(self.odd_times)]
        scale = max(abs(value), 1)
        # The derivatives of a stiff draft peak between the times that are read.
        least = 1 if self.draft.stiff else 0.1
        floor = np.maximum(np.abs(centre).max(axis=1, keepdims=True), least) / (10 * scale)
        for side in (1, -1) if value else (1,):  # a lag of zero has one side only
            errors = []
            for step in side * scale * np.array([3e-5, 3e-4, 3e-3, 3e-6, 3e-7]):
                slope = (at(step) - centre) / step
                if abs(step) > 1e-4 * scale:  # Richardson's extrapolation takes out the curvature
                    slope = 2 * (at(step / 2) - centre) / (step / 2) - slope
                errors.append(distance(found, slope, floor))
                if errors[-1] <= ALLOWED_IN_DERIVATIVES:
                    break
            else:
                return (
                    f"the derivative by {', '.join(parameters)} is off by {min(errors):.2g} "
                    f"of the difference from {'above' if side > 0 else 'below'}"
                )
        return None
