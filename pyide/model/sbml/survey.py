"""A pass over the XML before libSBML sees it, for what that would crash on or misread."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

import libsbml

from pyide.errors import LimitError, ModelError
from pyide.model.sbml.eraser import Eraser, is_for_display

MAX_ELEMENTS = 1_000_000
MAX_DEPTH = 2_000  # libSBML recurses on it, and reads a sum of n terms as n nested sums
MAX_FORMULA = 2 * MAX_DEPTH  # operators and brackets in a formula of Level 1, which is text

_MATHML = "http://www.w3.org/1998/Math/MathML"
_CORES = {
    (str(level), str(version)): libsbml.SBMLNamespaces.getSBMLNamespaceURI(level, version)
    for level, last in ((1, 2), (2, 5), (3, 2))
    for version in range(1, last + 1)
}
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_NO_ELEMENT = re.compile(
    r"<(?:!--.*?(?:-->|\Z)|!\[CDATA\[.*?(?:]]>|\Z)|\?.*?(?:\?>|\Z))", re.DOTALL
)
_INTEGER = r"\s*[-+]?[0-9]+\s*"
_REAL = r"\s*[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?\s*"
_NUMBERS = {
    "integer": _INTEGER,
    "real": _REAL,
    "rational": f"{_INTEGER}<sep/>{_INTEGER}",
    "e-notation": f"{_REAL}<sep/>{_INTEGER}",
}


@dataclass(slots=True)
class _Open:
    """An element whose end has not come yet."""

    height: int = 0  # of its tallest child
    children: int = 0
    sums: bool = False


def _check_element_count(text: str) -> None:
    """Count the opening tags, which is much quicker than to visit them."""
    if text.count("<") > MAX_ELEMENTS:
        tags = _NO_ELEMENT.sub("", text)
        if tags.count("<") - tags.count("</") - tags.count("<!") > MAX_ELEMENTS:
            raise LimitError(f"an SBML file may hold {MAX_ELEMENTS:,} elements at most")


class Survey:
    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.eraser = Eraser(text)
        self.elements = 0
        self.open = [_Open()]
        self.cores: set[str] = set()  # the namespaces of SBML core that have been declared
        self.digits: list[str] = []  # the text of the current <cn>
        self.number_type = ""

        self.parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
        parser.StartNamespaceDeclHandler = self._namespace
        parser.EntityDeclHandler = self._entity

    def run(self) -> str:
        """Returns the text without its notes, annotations and diagrams."""
        _check_element_count(self.text)
        try:
            self.parser.Parse(self.text, True)
        except expat.ExpatError as error:
            raise self._fault(f"is not well-formed XML: {expat.ErrorString(error.code)}") from None
        return self.eraser.text.decode()

    def _fault(self, what: str) -> ModelError:
        line, column = self.parser.CurrentLineNumber, self.parser.CurrentColumnNumber + 1
        return ModelError(f"{self.path} {what}", line, column)

    def _entity(self, name: str, *_: object) -> None:
        raise self._fault(f"declares the XML entity {name!r}; write out its text")

    def _namespace(self, prefix: str | None, address: str | None) -> None:
        self.eraser.declare(prefix, address)
        if address is not None and address in _CORES.values():
            self.cores.add(address)

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if not self.elements:
            self._check_root(namespace, name, attributes)
        self.elements += 1
        if not self.eraser.enter(namespace, name, self.parser.CurrentByteIndex):
            return
        if sum(map(attributes.get("formula", "").count, "+-*/^(,")) > MAX_FORMULA:
            raise LimitError(f"a Level 1 formula may hold {MAX_FORMULA:,} operations at most")
        if namespace == _MATHML:
            self._enter_math(name, attributes)
        self.open.append(_Open())
        self._check_depth(len(self.open))

    def _enter_math(self, name: str, attributes: dict[str, str]) -> None:
        parent = self.open[-1]
        if name in ("plus", "times"):
            parent.sums = True
        elif name in ("degree", "logbase") and parent.children != 1:
            raise self._fault(f"has a <{name}> that does not come straight after its operator")
        elif name == "sep":
            self.digits.append("<sep/>")
        elif name == "cn":
            if attributes.get("base", "10").strip() != "10":
                raise self._fault("has a number that is not in base 10")
            self.digits, self.number_type = [], attributes.get("type", "real").strip()
            self.parser.CharacterDataHandler = self.digits.append

    def _leave(self, tag: str) -> None:
        if not self.eraser.leave(self.parser.CurrentByteIndex):
            return
        if tag == f"{_MATHML} cn":
            self.parser.CharacterDataHandler = None
            written = "".join(self.digits).strip()
            if not re.fullmatch(_NUMBERS.get(self.number_type, _REAL), written):
                raise self._fault(f"has {written[:40]!r} for a number of type {self.number_type}")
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
            raise self._fault(f"is not SBML: its first element is <{name}>")
        level, version = (attributes.get(key, "").strip() for key in ("level", "version"))
        if _CORES.get((level, version)) != core:
            raise self._fault(
                f"has level {level!r}, version {version!r} and namespace {core!r}, "
                "which together are no known SBML"
            )
        if len(self.cores) > 1:
            raise self._fault("declares the namespaces of several versions of SBML; keep one")
        for key, value in attributes.items():
            namespace, _, attribute = key.rpartition(" ")
            package = known[1] if (known := _PACKAGE.fullmatch(namespace)) else namespace
            required = attribute == "required" and value.strip() in ("true", "1")
            supported = package in ("comp", "l3v2extendedmath") or is_for_display(namespace)
            if required and not supported:
                raise self._fault(f"requires the SBML package {package!r}, which is not supported")
