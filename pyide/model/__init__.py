"""From a model's text to one immutable expression graph."""

from pyide.model.model import Model

__all__ = ["Model"]
