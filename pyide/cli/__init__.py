"""The `pyide` command. It is thin over the library, and none of its modules is public."""

from pyide.cli.run import main

__all__ = ["main"]
