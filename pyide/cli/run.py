"""Runs a command, and turns whatever goes wrong into one line and an exit status."""

from __future__ import annotations

import contextlib
import io
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence

from pyide.cli import commands, output
from pyide.cli.arguments import parse
from pyide.errors import Error, LimitError, SolveError

FAILED, MISTAKE, NOT_CONVERGED = 1, 2, 3
INTERRUPTED, CLOSED_PIPE = 130, 141  # as the shell reports SIGINT and SIGPIPE

# The library's advice, in the words of the command line.
_ADVICE = {
    r"params=\{'(.*?)': \.\.\.\}": r"--set \1=...",
    r"inputs=\{'(.*?)': \.\.\.\}": r"--input \1=FILE",
    r"observe=\{'(.*?)': ('.*?')\}": r"--observe \1=\2",
    r"observe=\{name.*?\}": "--observe NAME=COLUMN",
    r"""\b(method|form)=['"](\w+)['"]""": r"--\1 \2",
    r"\b(starts|segments|atol|rtol|steps|period)=(?=[0-9])": r"--\1 ",
    r"\bmax_(steps?)\b": r"--max-\1",
    r"\bt_eval\b": "--t-eval",
    r"\buse params\b": "use --set",
    r"\bRaise timeout\b": "Raise --timeout",
    r" \(see this error's `partial`\)": "",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that `argv` describes, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a batch job's locale may lack τ
    try:
        with _warnings_as_lines(), _orderly_termination():
            return _run(argv)
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader has all that it wants, as `head` does
        return CLOSED_PIPE
    except MemoryError:
        _say("error: out of memory; ask for fewer times, steps, starts or sensitivities")
        return FAILED
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _say(f"error: {where}{error.strerror or error}")
        return MISTAKE
    except Error as error:
        _say(f"error: {error}")
        return FAILED if isinstance(error, SolveError | LimitError) else MISTAKE
    finally:
        _drop_unwritten()


def _run(argv: Sequence[str] | None) -> int:
    args = parse(argv)
    output.check(args.out, args.plot, commands.sources(args), args.json)
    report = commands.COMMANDS[args.command](args)
    output.deliver(report, args.out, args.plot, args.json)
    return 0 if report.converged else NOT_CONVERGED


def _say(message: str) -> None:
    for pattern, words in _ADVICE.items():
        message = re.sub(pattern, words, message)
    line = "".join(c if c.isprintable() else " " for c in message)
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"pyide: {line}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        yield


@contextlib.contextmanager
def _orderly_termination() -> Iterator[None]:
    """A scheduler's SIGTERM unwinds the job, which leaves no half file and no child process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _drop_unwritten() -> None:
    """Python flushes its streams as it exits, and would report a broken one a second time."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
