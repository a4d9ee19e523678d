"""The properties of changes.py, on a few drawn models. `make test-long` tries many."""

import dataclasses

import pytest
from properties.drafts import Draft, Units
from properties.search import Verdict, judge, shrink, try_seed

DECAY = Draft(
    starts={"x": "x(t < START) = {1 x}", "y": "y(t < START) = {2 y}"},
    terms=(("x", "{-1 /t as a}*x(t - {0.5 t})"), ("y", "{-1 /t}*y")),
    statements=("at {1.5 @}: y += {1 y}",),
    tables={},
    end=3,
)


@pytest.mark.parametrize("first", [0, 20])
def test_no_drawn_model_is_wrong_in_silence(first):
    verdicts, reports = zip(*map(try_seed, range(first, first + 20)), strict=True)
    assert Verdict.FAULTY not in verdicts, "\n".join(filter(None, reports))
    assert verdicts.count(Verdict.SOLVED) >= 10  # refusing everything would be no success


def test_a_draft_is_written_in_any_units():
    text = DECAY.text(Units({"t": 3, "y": -9}, origin=100, rest=10))
    assert text.splitlines() == [
        "x' = a*x(t - 500)",
        "y' = -0.001*y",
        "x(t < 90000) = 1",
        "y(t < 90000) = 2e-09",
        "at 101500: y += 1e-09",
        "a = -0.001",
    ]


def test_a_fault_is_found_and_shrunk():
    def longer_lag(setup, choices):
        terms = tuple((x, term.replace("0.5", "0.505")) for x, term in setup.draft.terms)
        setup.draft = dataclasses.replace(setup.draft, terms=terms)

    (finding,) = judge(DECAY, 0, [[longer_lag]])
    assert finding.verdict == Verdict.FAULTY
    smallest, _ = shrink(DECAY, 0, finding)
    assert smallest.text(Units()) == "x' = a*x(t - 0.5)\nx(t < 0) = 1\na = -1"
