"""Model text from an SBML file. This package is imported only by `Model.from_sbml`.

`document` and `composition` open the file; `mathml`, `quantities` and `events` say what it means;
`start` works out the values up to t = 0; `text` writes it all down.
"""

from __future__ import annotations

import os
from pathlib import Path

from pyide.errors import Error, LimitError, ModelError

try:
    import libsbml  # noqa: F401
except ImportError:
    raise Error("reading SBML needs libSBML; install it with: pip install python-libsbml") from None

from pyide.model.sbml.composition import read_flat
from pyide.model.sbml.document import check_support
from pyide.model.sbml.events import read_events
from pyide.model.sbml.quantities import Quantities
from pyide.model.sbml.text import model_lines
from pyide.model.syntax import MAX_NESTING


def sbml_lines(path: str | os.PathLike[str]) -> list[str]:
    document = read_flat(Path(path))
    check_support(document.getModel())
    try:
        quantities = Quantities(document.getModel())
        events = read_events(document.getModel(), quantities)
        lines = model_lines(quantities.equations, events)
    except RecursionError:
        raise LimitError(
            f"a formula may nest {MAX_NESTING} deep at most, with the functions that it calls"
        ) from None
    if not lines:
        raise ModelError(f"the model in {os.fspath(path)} is empty: nothing in it has a value")
    return lines
