"""The whole analysis of a model as a paper prints it, and how it changes with the parameters."""

from fractb.epidemic.analysis.result import analyze

__all__ = ["analyze"]
