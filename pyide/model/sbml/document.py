"""A file to a libSBML document, and the refusal of what pyide cannot honour."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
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
_CORES = {
    (str(level), str(version)): libsbml.SBMLNamespaces.getSBMLNamespaceURI(level, version)
    for level, last in ((1, 2), (2, 5), (3, 2))
    for version in range(1, last + 1)
}
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_FAULTS_IN_PROSE = frozenset([*range(10401, 10405), *range(10801, 10806)])  # annotations, notes
_PACKAGES_FOR_DISPLAY = ("layout", "render", "groups")


def parse_document(text: str, path: Path) -> Element:
    """The text as libSBML reads it, if it is sound and holds a model."""
    _Survey(path).run(text)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if (
            error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
            and error.getErrorId() not in _FAULTS_IN_PROSE
            and error.getPackage() not in _PACKAGES_FOR_DISPLAY
        ):
            message = f"{path} is not valid SBML: {brief(error.getMessage())}"
            raise ModelError(message, error.getLine() or None, error.getColumn() + 1)
    if document.getModel() is None:
        raise ModelError(f"{path} holds no model")
    return document


def brief(message: str) -> str:
    """From libSBML's message, what it says of this case, or else the rule that is broken."""
    rule, _, case = message.partition("\nReference:")
    return " ".join((case.partition("\n")[2].strip() or rule).split())


def read_text(path: Path) -> str:
    """The text of the file, declared as the UTF-8 in which libSBML will get it."""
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
    body = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    return f'<?xml version="1.0" encoding="UTF-8"?>{body}'


@dataclass(slots=True)
class _Open:
    """An element whose end has not come yet."""

    height: int = 0  # of its tallest child
    children: int = 0
    sums: bool = False


class _Survey:
    """One pass over the XML, which stops whatever would crash libSBML or exhaust the memory."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.elements = 0
        self.open = [_Open()]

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
        namespace, _, name = tag.rpartition(" ")
        if not self.elements:
            self._check_root(namespace, name, attributes)
        self.elements += 1
        if self.elements > MAX_ELEMENTS:
            raise LimitError(f"an SBML file may hold {MAX_ELEMENTS:,} elements at most")
        if sum(map(attributes.get("formula", "").count, "+-*/^(,")) > MAX_FORMULA:
            raise LimitError(f"a Level 1 formula may hold {MAX_FORMULA:,} operations at most")
        self.open[-1].sums |= name in ("plus", "times")
        self.open.append(_Open())
        self._check_depth(len(self.open))

    def _leave(self, tag: str) -> None:
        closed, parent = self.open.pop(), self.open[-1]
        parent.height = max(parent.height, closed.height + (closed.children if closed.sums else 1))
        parent.children += 1
        self._check_depth(parent.height)

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise LimitError(
                f"the elements of an SBML file may nest {MAX_DEPTH:,} deep at most, "
                "where each term of a sum or product counts as a level"
            )

    def _check_root(self, core: str, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            raise ModelError(f"{self.path} is not SBML: its first element is <{name}>")
        level, version = (attributes.get(key, "").strip() for key in ("level", "version"))
        if _CORES.get((level, version)) != core:
            raise ModelError(
                f"{self.path} has level {level!r}, version {version!r} and namespace {core!r}, "
                "which together are no known SBML"
            )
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
    if element is None:
        return False
    return bool(element.isSetFormula() if element.getLevel() == 1 else element.isSetMath())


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
