"""The type of what a method's `solve` is handed, for its author to import."""

from distlav.fit.problem import Problem

__all__ = ["Problem"]
