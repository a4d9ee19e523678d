"""Model text as editors save it, and as it arrives when pasted from a paper."""

from __future__ import annotations

import os
import unicodedata

from pyide.errors import ModelError
from pyide.files import read_bytes, wide_encoding

MAX_BYTES = 50_000_000
LINE_BREAKS = "\v\x85\u2028\u2029"  # besides CR and LF

_LETTERS = (
    *range(0x1D434, 0x1D468), 0x210E, *range(0x1D6E2, 0x1D71C),  # the italics of equation editors
    *range(0xFF01, 0xFF40), *range(0xFF41, 0xFF5F),  # full-width ASCII, apart from the backtick
)  # fmt: skip
# Each stands for one character, so that columns are kept.
TYPOGRAPHY = str.maketrans({
    **{chr(code): unicodedata.normalize("NFKC", chr(code)) for code in _LETTERS},
    **dict.fromkeys("\u2032\u2019\u2018\u00b4\u02b9\u02bc\u02ca\u0374\ua78c", "'"),
    **dict.fromkeys("\u201d\u201c\u02ba\u02dd\u02ee", "\u2033"),
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\u02d7\ufe63", "-"),
    **dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219\u2062", "*"),
    **dict.fromkeys("\u00f7\u2044\u2215", "/"),
    **dict.fromkeys("\u02c6\u2303", "^"),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\u2061\x1a", " "),
})  # fmt: skip
# Signs that stand for other tokens.
SIGNS = {
    "**": ("^",),
    "\u2033": ("'",) * 2,
    "\u2034": ("'",) * 3,
    "\u2057": ("'",) * 4,
    **dict.fromkeys("\u2264\u2a7d", ("<=",)),
    **dict.fromkeys("\u2265\u2a7e", (">=",)),
    "\u2260": ("!=",),
    "\u221e": ("inf",),
}
# The Windows code pages agree on this punctuation. Their letters differ, so those are not guessed.
_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252")
    for byte in b"\x91\x92\x93\x94\x96\x97\xa0\xb7\xd7"
}


def read_source(path: str | os.PathLike[str]) -> str:
    """A file's text. Bytes that are not UTF-8 become surrogates, which only a comment may hold."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"from_file takes the path of a file, not {type(path).__name__}")
    raw = read_bytes(path, MAX_BYTES, "is it a model?")
    try:
        text = raw.decode(wide_encoding(raw) or "utf-8", "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text or text.startswith(("{\\rtf", "%PDF")):
        raise ModelError(f"{os.fspath(path)} is not plain text; save it as text in UTF-8")
    return text.translate(_WINDOWS)
