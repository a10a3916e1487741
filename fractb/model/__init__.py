"""Models: their text, their files, and the tape that every method evaluates."""

from fractb.model.files import load
from fractb.model.model import Model, require_model

__all__ = ["Model", "load", "require_model"]
