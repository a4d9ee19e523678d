"""Delivers a result: as text or JSON on standard output, and as files that are whole or absent."""

from __future__ import annotations

import contextlib
import csv
import errno
import io
import json
import math
import os
import re
import secrets
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from pyide.errors import Error, OptionError
from pyide.frames import Frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STANDARD_OUTPUT = "-"
IMAGE_FORMATS = ("png", "svg", "pdf", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
CELLS_AT_ONCE = 100_000
# Where a spreadsheet would see a formula, a number or a date. Some also split cells at ; and tab.
_NOT_TEXT = re.compile(r"^(?![^\W\d])|(?<=[;\t])(?=[\s\"]*[-=+@])")


@dataclass(frozen=True)
class Report:
    """A result in each form that may be asked for. With no `text`, the frame is printed."""

    frame: Frame
    record: Mapping[str, Any]
    text: str | None = None
    draw: Callable[[Figure], object] | None = None
    converged: bool = True


def check(out: str | None, plot: str | None, sources: Iterable[str], as_json: bool) -> None:
    """Refuse outputs that cannot be written, before any work is spent on them."""
    if out == STANDARD_OUTPUT and as_json:
        raise OptionError("--json and --out - would both write to standard output; choose one")
    if plot is not None and _image_format(plot) not in IMAGE_FORMATS:
        raise OptionError(f"--plot {plot}: end the name in one of .{', .'.join(IMAGE_FORMATS)}")
    taken = dict.fromkeys(sources, "an input")
    for option, path in (("--out", out), ("--plot", plot)):
        if path is None or path == STANDARD_OUTPUT or _is_stream(path):
            continue
        for other, role in taken.items():
            if _same_file(path, other):
                raise OptionError(f"{option} {path} would overwrite {role}; choose another name")
        taken[path] = "the table of --out"
        if os.path.isdir(path) or not os.path.basename(path):
            raise OptionError(f"{option} {path!r} is a folder; name a file")
        with _writing(path):
            if os.path.exists(path) and not os.access(path, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            with _draft(os.path.realpath(path)):
                pass
    if plot is not None:
        _new_figure()


def deliver(report: Report, out: str | None, plot: str | None, as_json: bool) -> None:
    """Files come first, so that a closed pipe cannot lose them. If one fails, the rest prints."""
    try:
        with contextlib.ExitStack() as files:
            if out not in (None, STANDARD_OUTPUT):
                file = files.enter_context(_whole(str(out)))
                file.writelines(part.encode() for part in csv_parts(report.frame))
                file.flush()
            if plot is not None and report.draw is not None:
                figure = _new_figure()
                report.draw(figure)
                file = files.enter_context(_whole(plot))
                figure.savefig(file, format=_image_format(plot), dpi=150)
    except Error:
        _print(report, out, as_json)
        raise
    _print(report, out, as_json)


def _print(report: Report, out: str | None, as_json: bool) -> None:
    parts: Iterable[str]
    if as_json:
        parts = [json.dumps(_strict(report.record), allow_nan=False), "\n"]
    elif out == STANDARD_OUTPUT or (out is None and report.text is None):
        parts = csv_parts(report.frame)
    elif report.text is not None:
        parts = [report.text, "\n"]
    else:
        return
    with _writing("standard output"):
        if sys.stdout is None:
            raise OSError(errno.EBADF, "it is closed")
        sys.stdout.writelines(parts)
        sys.stdout.flush()


def csv_parts(frame: Frame) -> Iterator[str]:
    """Numbers keep all their digits, and NaN is an empty cell."""
    yield _csv([[_cell(name) for name, _ in frame.columns]])
    size = max(1, CELLS_AT_ONCE // len(frame.columns))
    for first in range(0, len(frame.columns[0][1]), size):
        block = [values[first : first + size] for _, values in frame.columns]
        cells = [map(_cell, x.tolist() if isinstance(x, np.ndarray) else x) for x in block]
        yield _csv(zip(*cells, strict=True))


def _csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _NOT_TEXT.sub("'", value)
    return "" if value != value else value


def _strict(value: Any) -> Any:
    """Plain values for JSON, which has null in place of infinity and NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _new_figure() -> Figure:
    from pyide.plot.canvas import require_matplotlib

    require_matplotlib()
    from matplotlib.figure import Figure

    return Figure(figsize=(7.5, 5), layout="constrained")


def _image_format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def _same_file(a: str, b: str) -> bool:
    try:
        return os.path.samefile(a, b)
    except OSError:
        return os.path.realpath(a) == os.path.realpath(b)


def _is_stream(path: str) -> bool:
    """Whether a path is a pipe, a device or an open descriptor, which a rename would destroy."""
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return special or path.startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/"))


@contextlib.contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except FileNotFoundError:
        raise OptionError(f"cannot write {name}: its folder does not exist") from None
    except OSError as error:
        raise OptionError(f"cannot write {name}: {error.strerror or error}") from None


@contextlib.contextmanager
def _draft(target: str) -> Iterator[IO[bytes]]:
    """A new file beside the target, which is removed unless it has been renamed."""
    name = os.path.join(os.path.dirname(target), f".pyide-{secrets.token_hex(6)}.part")
    try:
        with open(name, "xb") as file:
            yield file
    finally:
        with contextlib.suppress(OSError):
            os.unlink(name)


@contextlib.contextmanager
def _whole(path: str) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once all of it is on the disk."""
    with _writing(path):
        if _is_stream(path):
            with open(path, "ab") as stream:
                yield stream
            return
        target = os.path.realpath(path)
        with _draft(target) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            with contextlib.suppress(OSError):  # a new file, or a disk without permissions
                shutil.copymode(target, file.name)
            os.replace(file.name, target)
