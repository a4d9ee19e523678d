"""Runs heavy algebra in a child process, under limits of time and memory.

FLINT cannot be interrupted and aborts when memory runs out, which only a process can contain.
The child is a new interpreter that imports nothing of the user's, so scripts need no `__main__`
guard and notebooks work.
"""

from __future__ import annotations

import contextlib
import io
import math
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pyide.errors import Error, LimitError, OptionError

T = TypeVar("T")

MEMORY = 4 * 2**30  # bytes
_BOOTSTRAP = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from pyide.symbolic.limits import serve; serve()"
)
_OPENING = b"\0pyide\0"  # ends whatever Python printed as it started
_LONGEST = 1e6  # seconds; the operating system refuses to wait for much longer


def seconds(timeout: Any) -> float:
    """The option `timeout`, checked. None means no limit."""
    if timeout is None:
        return math.inf
    if (
        not isinstance(timeout, Real)
        or isinstance(timeout, np.timedelta64)
        or not float(timeout) > 0
    ):
        raise OptionError(f"timeout is a positive number of seconds or None, not {timeout!r}")
    return float(timeout)


def run(task: Callable[..., Iterator[T]], *args: Any, timeout: float, memory: int = MEMORY) -> T:
    """The last result that `task(*args)` yields.

    If a limit comes first, raises LimitError with the last result so far as its `partial`.
    """
    request = pickle.dumps(sys.path) + pickle.dumps((task, args, timeout, memory))
    pipe, late = subprocess.PIPE, False
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _BOOTSTRAP],
        stdin=pipe,
        stdout=pipe,
        stderr=pipe,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},  # idle threads would reserve memory
    ) as child:
        try:
            output, log = child.communicate(request, timeout if timeout < _LONGEST else None)
        except subprocess.TimeoutExpired:
            child.kill()
            (output, log), late = child.communicate(), True
        finally:
            child.kill()
            child.wait()

    latest: Any = None
    for kind, value in _messages(output):
        if kind == "error":
            raise value
        if kind == "done":
            finished: T = latest
            return finished
        latest = value
    if late:
        raise LimitError(f"the algebra reached its time limit of {timeout:g} s", latest)
    text = log.decode(errors="replace").strip()
    if "alloc" in text.lower() or "memory" in text.lower():
        raise LimitError(f"the algebra reached its memory limit of {memory / 2**30:g} GiB", latest)
    if child.returncode < 0:
        raise LimitError(
            f"the algebra was ended by signal {-child.returncode}, as when memory runs out", latest
        )
    raise Error(f"the process that does the algebra failed:\n{text[-2000:]}")


def _messages(output: bytes) -> Iterator[tuple[str, Any]]:
    """The whole messages; a child that was stopped may have left half of one."""
    stream = io.BytesIO(output.partition(_OPENING)[2])
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(stream)


def serve() -> None:
    """The child's side of `run`."""
    channel = os.fdopen(os.dup(1), "wb")
    channel.write(_OPENING)
    os.dup2(2, 1)  # FLINT prints its last words on standard output

    def send(kind: str, value: Any = None) -> None:
        channel.write(pickle.dumps((kind, value)))
        channel.flush()

    task, args, timeout, memory = pickle.load(sys.stdin.buffer)
    _restrain(timeout, memory)
    try:
        for result in task(*args):
            send("result", result)
    except Error as error:
        send("error", error)
    else:
        send("done")
    os._exit(0)  # freeing large polynomials one by one would only take time


def _restrain(timeout: float, memory: int) -> None:
    """Limit this process. The limit on CPU time ends it even if its parent was killed."""
    if sys.platform == "win32":
        return
    import resource

    with contextlib.suppress(OSError):  # what libraries have reserved already does not count
        memory += int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    limits = {resource.RLIMIT_AS: memory, resource.RLIMIT_CORE: 0}
    if timeout < _LONGEST:
        limits[resource.RLIMIT_CPU] = math.ceil(timeout) + 5
    for kind, limit in limits.items():
        with contextlib.suppress(ValueError, OSError):  # a stricter one holds, or none can
            resource.setrlimit(kind, (limit, resource.getrlimit(kind)[1]))
