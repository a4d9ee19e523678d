"""Work for the child process in the tests of its limits."""

import os
import signal
import time

from flint import fmpz_mpoly_ctx

from pyide import ModelError


def swells():
    yield "first"
    poly = sum(fmpz_mpoly_ctx.get(("v", 12), "lex").gens()) + 1
    while True:
        poly = poly * poly.inflate([3] * 12)


def objects():
    yield "first"
    raise ModelError("no good")


def interrupts_its_parent(path):
    path.write_text(str(os.getpid()))
    os.kill(os.getppid(), signal.SIGINT)
    yield time.sleep(60)
