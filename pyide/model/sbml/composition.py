"""Hierarchical models (the package comp), which libSBML flattens into one."""

from __future__ import annotations

import re
from pathlib import Path

import libsbml

from pyide.errors import LimitError, ModelError
from pyide.model.sbml.document import Element, raise_logged, read_document

MAX_SUBMODEL_DEPTH = 30
MAX_FLAT_ELEMENTS = 50_000


def flatten(document: Element, path: Path) -> None:
    """Merge every submodel into the main model, where its ids become `submodel__id`."""
    if document.getPlugin("comp") is None:
        return
    _Census(path, document).count(path, "", ())
    document.setLocationURI(f"file:{path.absolute().as_posix()}")
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "requiredOnly")
    document.getErrorLog().clearLog()
    status = document.convert(options)
    what = f"the submodels of {path} (the SBML package 'comp') cannot be merged"
    raise_logged(document, what)
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise ModelError(what)


class _Census:
    """Checks every file that flattening would open, and how large the result would be."""

    def __init__(self, path: Path, document: Element) -> None:
        self.documents = {path.resolve(): document}
        self.counts: dict[tuple[Path, str], int] = {}

    def count(self, path: Path, name: str, within: tuple[tuple[Path, str], ...]) -> int:
        """The elements of a model with its submodels. No name means the file's main model."""
        key = (path.resolve(), name)
        if key in within:
            raise ModelError(f"the submodel {name or str(path)!r} contains itself")
        if len(within) > MAX_SUBMODEL_DEPTH:
            raise LimitError(f"submodels may nest {MAX_SUBMODEL_DEPTH} deep at most")
        if key not in self.counts:
            if key[0] not in self.documents:
                self.documents[key[0]] = read_document(path)
            self.counts[key] = self._count(self.documents[key[0]], path, name, (*within, key))
        if self.counts[key] > MAX_FLAT_ELEMENTS:
            raise LimitError(f"submodels may expand to {MAX_FLAT_ELEMENTS:,} elements at most")
        return self.counts[key]

    def _count(
        self, document: Element, path: Path, name: str, within: tuple[tuple[Path, str], ...]
    ) -> int:
        model, library = document.getModel(), document.getPlugin("comp")
        if name and name != model.getId():
            if library is not None and (other := library.getExternalModelDefinition(name)):
                return self.count(_locate(other.getSource(), path), other.getModelRef(), within)
            model = library and library.getModelDefinition(name)
        if model is None:
            raise ModelError(f"{path} does not define the submodel {name!r}")
        parts = model.getPlugin("comp")
        names = [] if parts is None else [x.getModelRef() for x in parts.getListOfSubmodels()]
        own: int = model.getListOfAllElements().getSize()
        return own + sum(self.count(path, each, within) for each in names)


def _locate(source: str, beside: Path) -> Path:
    local = source.removeprefix("file:")
    if re.match(r"\w\w+:", local) or not (beside.parent / local).is_file():
        raise ModelError(
            f"the external model {source!r} is not a file here; "
            f"save it beside {beside}, and give its name as the source"
        )
    return beside.parent / local
