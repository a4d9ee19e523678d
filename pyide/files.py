"""Reads users' files: no more than a limit, and in whichever Unicode an editor chose."""

from __future__ import annotations

import codecs
import os
import re

from pyide.errors import LimitError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")  # which no text holds
_SAMPLE = 4096  # bytes


def read_bytes(path: str | os.PathLike[str], most: int, advice: str) -> bytes:
    with open(path, "rb") as file:
        raw = file.read(most + 1)
    if len(raw) > most:
        raise LimitError(f"{os.fspath(path)} is larger than {most // 10**6} MB; {advice}")
    return raw


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, by a byte-order mark or by the zeros beside ASCII; else None."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    sample = raw[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= max(1, len(sample) // 50):
        return None
    order = "le" if odd > even else "be"
    name = f"utf-{32 if 4 * min(even, odd) > max(even, odd) else 16}-{order}"
    return None if _CONTROL.search(sample.decode(name, "ignore")) else name


def unify_lines(text: str) -> str:
    """Every line ending as LF, including the CR CR LF of a file that was converted twice."""
    return re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text
