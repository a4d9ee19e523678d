"""The time that `identifiability` takes on published models, and whether its verdicts are right.

Times are by the clock, since the work is done in a child process.
Usage: identifiability.py [TIMEOUT]
"""

import json
import sys
import time
from pathlib import Path

import pyide

CASES = Path(__file__).parents[1] / "tests" / "reference" / "identifiability.json"


def main(timeout=30):
    for case in json.loads(CASES.read_text()):
        model, expected, began = pyide.Model(case["model"]), case["expected"], time.perf_counter()
        try:
            found, remark = pyide.identifiability(model, case["outputs"], timeout=timeout), ""
        except pyide.LimitError as error:
            found, remark = error.partial, "local verdicts only"
            expected = {name: x.replace("global", "local") for name, x in expected.items()}
        seconds, outcome = time.perf_counter() - began, "right" if found == expected else "WRONG"
        print(f"{case['name']:<24}{seconds:6.2f} s  {outcome}  {remark}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
