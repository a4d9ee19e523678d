"""A file to a libSBML document, and the refusal of what pyide cannot honour."""

from __future__ import annotations

import codecs
import re
from pathlib import Path
from typing import Any

import libsbml

from pyide.errors import LimitError, ModelError

Element = Any  # libSBML has no type annotations

MAX_BYTES = 50_000_000

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_ENCODING = re.compile(rb"""<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)""")
_EMPTY_SYMBOL = re.compile(r"<((?:\w+:)?csymbol)(\s[^<>]*)(?:/>|(?<!/)></\1>)")
_HARMLESS = frozenset([  # faults that leave no doubt about the equations
    *range(libsbml.MissingAnnotationNamespace, libsbml.MultipleAnnotations + 1),
    *range(libsbml.NotesNotInXHTMLNamespace, libsbml.OnlyOneNotesElementAllowed + 1),
    libsbml.InvalidSBOTermSyntax, libsbml.InvalidMetaidSyntax,
    libsbml.InvalidUnitIdSyntax, libsbml.InvalidUnitKind, libsbml.CelsiusNoLongerValid,
    libsbml.EmptyListElement, libsbml.EmptyListOfUnits, libsbml.EmptyUnitListElement,
    libsbml.EmptyListInReaction, libsbml.EmptyListInKineticLaw,
])  # fmt: skip


def parse_document(text: str, path: Path) -> Element:
    """The text as libSBML reads it, if it is sound and holds a model. It has been surveyed."""
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getErrorId() not in _HARMLESS:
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
    body = _EMPTY_SYMBOL.sub(r"<\1\2>symbol</\1>", body)  # libSBML needs each to hold a word
    return f'<?xml version="1.0" encoding="UTF-8"?>{body}'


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
