"""Tries the properties on many drawn models, and shrinks those that fail: `make test-long`."""

import argparse
import collections
import dataclasses
import enum
import re
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from properties.changes import draw_changes
from properties.drafts import Units
from properties.features import draw_model
from properties.trials import Fault, Trial, Warned

import pyide


class Verdict(enum.IntEnum):
    """From the best to the worst. A model gets the worst of its solves."""

    SOLVED = 0
    WARNED = 1
    REFUSED = 2
    FRAGILE = 3  # see Trial.is_fragile
    FAULTY = 4


class Finding(NamedTuple):
    verdict: Verdict
    changes: Sequence[Callable] = ()
    message: str = ""


def judge(draft, seed, lists):
    """A finding for each list of changes, or a single one if the plain solve fails."""
    findings, trial = [], None
    for changes in lists:
        try:
            trial = trial or Trial(draft, seed)
            trial.check(changes)
            verdict, message = Verdict.SOLVED, ""
        except Warned as warning:
            verdict, message = Verdict.WARNED, str(warning)
        except pyide.SolveError as refusal:
            verdict, message = Verdict.REFUSED, str(refusal)
        except Fault as fault:
            verdict, message = Verdict.FRAGILE if trial.is_fragile else Verdict.FAULTY, str(fault)
        if trial is None:
            return [Finding(verdict, (), message)]
        findings.append(Finding(verdict, changes, message))
    return findings


def simpler_drafts(draft):
    for field in ("statements", "terms"):
        parts = getattr(draft, field)
        for k in range(len(parts)):
            yield dataclasses.replace(draft, **{field: parts[:k] + parts[k + 1 :]})
    for state, start in draft.starts.items():
        others = {name: text for name, text in draft.starts.items() if name != state}
        fewer = dataclasses.replace(draft, starts=others)
        idle = others and state not in dict(draft.terms)
        if idle and not re.search(rf"\b{state}\b", fewer.template()):
            yield fewer
        plain = f"{state}(t < START) = {{1 {state}}}"
        if start != plain and not draft.at_rest:
            yield dataclasses.replace(draft, starts=draft.starts | {state: plain})


def shrink(draft, seed, finding):
    """Drop changes, and parts of the draft, for as long as the verdict stays."""
    changes = finding.changes
    fewer = [(draft, [x for x in changes if x is not dropped]) for dropped in changes]
    for simpler, kept in [*fewer, *((each, changes) for each in simpler_drafts(draft))]:
        (found,) = judge(simpler, seed, [kept])
        if found.verdict == finding.verdict:
            return shrink(simpler, seed, found)
    return draft, finding


def describe(draft, seed, finding):
    tables = {name: draft.tables[name] for name in draft.inputs(Units())}
    names = ", ".join(change.__name__ for change in finding.changes)
    return (
        f"seed {seed} ({names}): {finding.message}\n"
        f"{draft.text(Units())}\n# from 0 to {draft.end} {tables or ''}\n"
    )


def try_seed(seed):
    """The verdict on a model, and for a fault the smallest model that still shows it."""
    draft = draw_model(seed)
    worst = max(judge(draft, seed, draw_changes(seed)), key=lambda finding: finding.verdict)
    if worst.verdict != Verdict.FAULTY:
        return worst.verdict, ""
    draft, worst = shrink(draft, seed, worst)
    return worst.verdict, describe(draft, seed, worst)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0, help="of the first model")
    parser.add_argument("--jobs", type=int, help="processes; by default one a core")
    options = parser.parse_args()
    counts = collections.Counter()
    with ProcessPoolExecutor(options.jobs) as pool:
        seeds = range(options.seed, options.seed + options.models)
        for verdict, report in pool.map(try_seed, seeds):
            counts[verdict] += 1
            if report:
                print(report, flush=True)
    print(", ".join(f"{counts[verdict]} {verdict.name.lower()}" for verdict in Verdict))
    return counts[Verdict.FAULTY] > 0


if __name__ == "__main__":
    sys.exit(main())
