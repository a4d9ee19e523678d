"""A file to a libSBML document, and the refusal of what pyide cannot honour."""

from __future__ import annotations

import codecs
import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from pyide.errors import LimitError, ModelError

Element = Any  # libSBML has no type annotations

MAX_BYTES = 50_000_000
MAX_ELEMENTS = 1_000_000
MAX_DEPTH = 2_000  # libSBML recurses on it, and reads a sum of n terms as n nested sums
MAX_FORMULA = 2 * MAX_DEPTH  # operators and brackets in a formula of Level 1, which is text

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_ENCODING = re.compile(rb"""<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)""")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_FAULTS_IN_PROSE = frozenset([*range(10401, 10405), *range(10801, 10806)])  # annotations, notes


def read_document(path: Path) -> Element:
    """The file as libSBML reads it, if it is sound and holds a model."""
    text = _decode(path)
    _Survey(path).run(text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    raise_logged(document, f"{path} is not valid SBML")
    if document.getModel() is None:
        raise ModelError(f"{path} holds no model")
    return document


def raise_logged(document: Element, what: str) -> None:
    """Raise the first error in libSBML's log that could bear on the equations."""
    for error in map(document.getError, range(document.getNumErrors())):
        if (
            error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
            and error.getErrorId() not in _FAULTS_IN_PROSE
            and error.getPackage() not in ("layout", "render", "groups")
        ):
            rule, _, case = error.getMessage().partition("\nReference:")
            reason = " ".join((case.partition("\n")[2].strip() or rule).split())
            raise ModelError(f"{what}: {reason}", error.getLine() or None, error.getColumn() + 1)


def _decode(path: Path) -> str:
    """The text of the file, less its XML declaration."""
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise LimitError(f"an SBML file may hold {MAX_BYTES // 10**6} MB at most; {path} is larger")
    if raw.startswith((b"PK\x03\x04", b"\x1f\x8b", b"BZh")):
        raise ModelError(f"{path} is compressed, or an archive; unpack the SBML file first")
    encoding = declared[1].decode() if (declared := _ENCODING.match(raw)) else "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        text = raw.decode(encoding)
        text.encode()
    except (ValueError, LookupError):
        raise ModelError(f"{path} cannot be read as {encoding}; save it as UTF-8") from None
    return _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)


class _Survey:
    """One pass over the XML, which stops whatever would exhaust libSBML's stack or memory."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.elements = 0
        self.open: list[list[int]] = [[0, 0]]  # for each open element: its height, its children
        self.summing = [False]

    def run(self, text: str) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
        parser.EntityDeclHandler = self._entity
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            raise ModelError(
                f"{self.path} is not well-formed XML: {expat.ErrorString(error.code)}",
                error.lineno,
                error.offset + 1,
            ) from None

    def _entity(self, name: str, *_: object) -> None:
        raise ModelError(f"{self.path} declares the XML entity {name!r}; write out its text")

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(" ")[2]
        if not self.elements:
            self._check_root(name, attributes)
        self.elements += 1
        if self.elements > MAX_ELEMENTS:
            raise LimitError(f"an SBML file may hold {MAX_ELEMENTS:,} elements at most")
        if sum(map(attributes.get("formula", "").count, "+-*/^(,")) > MAX_FORMULA:
            raise LimitError(f"a Level 1 formula may hold {MAX_FORMULA:,} operations at most")
        self.summing[-1] |= name in ("plus", "times")
        self.open.append([0, 0])
        self.summing.append(False)
        self._check_depth(len(self.open))

    def _leave(self, tag: str) -> None:
        height, children = self.open.pop()
        height += children if self.summing.pop() else 1
        self._check_depth(height)
        parent = self.open[-1]
        parent[:] = max(parent[0], height), parent[1] + 1

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise LimitError(
                f"the elements of an SBML file may nest {MAX_DEPTH:,} deep at most, "
                "where each term of a sum or product counts as a level"
            )

    def _check_root(self, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            raise ModelError(f"{self.path} is not SBML: its first element is <{name}>")
        for key, value in attributes.items():
            namespace, _, attribute = key.rpartition(" ")
            package = known[1] if (known := _PACKAGE.fullmatch(namespace)) else namespace
            required = attribute == "required" and value.strip() in ("true", "1")
            if required and package not in ("comp", "l3v2extendedmath"):
                raise ModelError(
                    f"{self.path} requires the SBML package {package!r}, which is not supported"
                )


def describe(element: Element) -> str:
    """An element, as an error names it."""
    kind = re.sub("(?=[A-Z])", " ", element.getElementName()).lower()
    if element.isSetId():
        return f"the {kind} {element.getId()!r}"
    return f"the {kind} on line {element.getLine()}"


def has_math(element: Element) -> bool:
    """An element with no formula counts as absent."""
    return element is not None and bool(element.isSetMath())


def check_support(model: Element) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic() and has_math(rule):
            raise ModelError(
                f"the algebraic rule on line {rule.getLine()} is not supported; "
                "solve it for its unknown, and write it as an assignment rule"
            )
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise ModelError(
                f"{describe(reaction)} is a fast reaction, which is not supported; "
                "unset 'fast' and give it large rate constants"
            )
    for event in model.getListOfEvents():
        if has_math(event.getDelay()):
            raise ModelError(f"{describe(event)} has a delay, and event delays are not supported")
        if has_math(event.getPriority()):
            raise ModelError(
                f"{describe(event)} has a priority, and event priorities are not supported; "
                "without them, events that coincide run in the order written"
            )
    for constraint in filter(has_math, model.getListOfConstraints()):
        raise ModelError(
            f"{describe(constraint)} is not supported; remove it, and check the solution for it"
        )
    if model.getPlugin("fbc") is not None:
        for reaction in model.getListOfReactions():
            if not has_math(reaction.getKineticLaw()):
                raise ModelError(
                    f"{describe(reaction)} has no kinetic law, and flux balance analysis "
                    "(the SBML package 'fbc') is not supported"
                )
