"""Hierarchical models (the package comp), which libSBML flattens into one."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from pyide.errors import LimitError, ModelError
from pyide.model.sbml import flattener
from pyide.model.sbml.document import Element, brief, parse_document, read_text
from pyide.model.sbml.survey import Survey

MAX_SUBMODEL_DEPTH = 30
MAX_FLAT_ELEMENTS = 50_000
MAX_SECONDS = 120

_RATE_OF = "http://www.sbml.org/sbml/symbols/rateOf"


class _File:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = Survey(path, read_text(path)).run()
        self.document = parse_document(self.text, path)
        self.sources: dict[str, _File] = {}  # of the external models that are used


def read_flat(path: Path) -> Element:
    """The document with every submodel merged in, where its ids become `submodel__id`."""
    main = _File(path)
    if not _submodels(main.document.getModel()):
        return main.document
    census = _Census(main)
    census.count(main, "", ())
    files = list(census.files.values())
    if census.rescales_time and any(_RATE_OF in file.text for file in files):
        raise ModelError("rateOf is not supported together with a submodel's timeConversionFactor")
    return parse_document(Survey(path, _flatten(files)).run(), path)


def _submodels(model: Element) -> list[Element]:
    parts = model.getPlugin("comp")
    return [] if parts is None else list(parts.getListOfSubmodels())


def _flatten(files: Sequence[_File]) -> str:
    request = [(x.text, {name: files.index(y) for name, y in x.sources.items()}) for x in files]
    try:
        with tempfile.TemporaryDirectory() as folder:
            child = subprocess.run(
                [sys.executable, "-P", os.path.abspath(flattener.__file__)],
                input=json.dumps(request).encode(),
                capture_output=True,
                timeout=MAX_SECONDS,
                cwd=folder,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
    except subprocess.TimeoutExpired:
        raise LimitError(f"merging submodels may take {MAX_SECONDS} s at most") from None
    output = child.stdout.decode(errors="replace")
    if child.returncode:
        reason = brief(output) if child.returncode == flattener.REFUSED else ""
        raise ModelError(
            f"the submodels of {files[0].path} (the SBML package 'comp') cannot be merged: "
            + (reason or "libSBML failed on them; check the file with an SBML validator")
        )
    return output


class _Census:
    """Finds every file that flattening needs, and how large the result would be."""

    def __init__(self, main: _File) -> None:
        self.files = {main.path.resolve(): main}
        self.counts: dict[tuple[_File, str], int] = {}
        self.rescales_time = False

    def count(self, file: _File, name: str, within: tuple[tuple[_File, str], ...]) -> int:
        """The elements of a model with its submodels. No name means the file's main model."""
        key = (file, name)
        if key in within:
            raise ModelError(f"the submodel {name or file.path.name!r} contains itself")
        if len(within) > MAX_SUBMODEL_DEPTH:
            raise LimitError(f"submodels may nest {MAX_SUBMODEL_DEPTH} deep at most")
        if key not in self.counts:
            self.counts[key] = self._count(file, name, (*within, key))
        if self.counts[key] > MAX_FLAT_ELEMENTS:
            raise LimitError(f"submodels may expand to {MAX_FLAT_ELEMENTS:,} elements at most")
        return self.counts[key]

    def _count(self, file: _File, name: str, within: tuple[tuple[_File, str], ...]) -> int:
        model, library = file.document.getModel(), file.document.getPlugin("comp")
        if name and name != model.getId():
            if library is not None and (link := library.getExternalModelDefinition(name)):
                file.sources[name] = self._open(link.getSource(), file.path.parent)
                return self.count(file.sources[name], link.getModelRef(), within)
            model = library and library.getModelDefinition(name)
        if model is None:
            raise ModelError(f"{file.path} does not define the submodel {name!r}")
        total: int = model.getListOfAllElements().getSize()
        for part in _submodels(model):
            self.rescales_time |= part.isSetTimeConversionFactor()
            total += self.count(file, part.getModelRef(), within)
        return total

    def _open(self, source: str, folder: Path) -> _File:
        local = source.removeprefix("file:")
        if re.match(r"\w\w+:", local) or not os.path.isfile(path := folder / local):
            raise ModelError(
                f"the external model {source!r} is not a file here, and nothing is downloaded; "
                "save it beside the main file, and give its name as the source"
            )
        if path.resolve() not in self.files:
            self.files[path.resolve()] = _File(path)
        return self.files[path.resolve()]
