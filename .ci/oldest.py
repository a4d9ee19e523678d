"""Print pyide's requirements, those of its build and its extras too, at their lower bounds."""

import tomllib
from itertools import chain
from pathlib import Path

config = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
for requirement in chain(
    config["build-system"]["requires"],
    config["project"]["dependencies"],
    *config["project"]["optional-dependencies"].values(),
):
    if ">=" not in requirement:
        raise SystemExit(f"{requirement} has no lower bound")
    print(requirement.replace(">=", "=="))
