"""Blanks out the parts of an SBML file that say nothing about its mathematics.

Notes, annotations and diagrams are most of a real file, and hold most of its faults. libSBML
reports some of those as faults of the core, so it must never see them. Lines keep their numbers.
"""

from __future__ import annotations

import re

_DISPLAY = re.compile(
    r"http://www\.sbml\.org/sbml/level3/version\d+/(layout|render|groups)/version\d+"
    r"|http://projects\.eml\.org/bcb/sbml/(render/)?level2.*"
)
_PROSE = ("notes", "annotation")
_TAG = re.compile(rb"""<[^>"']*(?:(?:"[^"]*"|'[^']*')[^>"']*)*>""")
_ATTRIBUTE = re.compile(rb"""(?<=\s)([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')""")
_BLANKS = bytes(byte if byte in b"\r\n" else ord(" ") for byte in range(256))


def is_for_display(namespace: str) -> bool:
    return bool(_DISPLAY.fullmatch(namespace))


class Eraser:
    """Follows an XML parser through the text. A position is that of a tag, in bytes of UTF-8."""

    def __init__(self, text: str) -> None:
        self.text = bytearray(text.encode())
        self.names: list[str] = [""]  # of the open elements that are kept
        self.depth = 0  # within the element that is being erased
        self.start = 0  # of that element
        self.prefixes: set[bytes] = set()  # that stand for a display package

    def declare(self, prefix: str | None, namespace: str | None) -> None:
        if prefix and namespace and is_for_display(namespace):
            self.prefixes.add(prefix.encode())

    def enter(self, namespace: str, name: str, position: int) -> bool:
        """Returns whether the element is kept. A function's annotation may say what it means."""
        prose = name in _PROSE and self.names[-1] not in ("functionDefinition", "semantics")
        if self.depth or prose or is_for_display(namespace):
            self.start = self.start if self.depth else position
            self.depth += 1
            return False
        self.names.append(name)
        if self.prefixes:
            self._erase_attributes(position)
        return True

    def leave(self, position: int) -> bool:
        """Returns whether the element was kept."""
        if not self.depth:
            self.names.pop()
            return True
        self.depth -= 1
        if not self.depth:
            end = self._end_of_tag(self.start)
            is_empty = self.text[end - 2 : end] == b"/>"
            self._erase(self.start, end if is_empty else self._end_of_tag(position))
        return False

    def _erase_attributes(self, position: int) -> None:
        for found in _ATTRIBUTE.finditer(self.text, position, self._end_of_tag(position)):
            prefix, colon, name = bytes(found[1]).partition(b":")
            if colon and (name if prefix == b"xmlns" else prefix) in self.prefixes:
                self._erase(*found.span())

    def _end_of_tag(self, position: int) -> int:
        found = _TAG.match(self.text, position)
        assert found is not None
        return found.end()

    def _erase(self, start: int, end: int) -> None:
        self.text[start:end] = self.text[start:end].translate(_BLANKS)
