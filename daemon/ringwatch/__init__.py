"""Deformation monitoring for ring-shaped structures.

`Ring` is the solver, on numpy arrays and without a database.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ringwatch.geodesy._errors import GeometryError, UnsolvableError
    from ringwatch.geodesy._precision import Precision
    from ringwatch.geodesy._ring import Ring
    from ringwatch.geodesy._solution import Harmonic, Solution

__all__ = ["GeometryError", "Harmonic", "Precision", "Ring", "Solution", "UnsolvableError"]

# Imported on first use, so that commands that solve nothing do not pay for scipy.
_MODULES = {
    "GeometryError": "_errors",
    "Harmonic": "_solution",
    "Precision": "_precision",
    "Ring": "_ring",
    "Solution": "_solution",
    "UnsolvableError": "_errors",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'ringwatch' has no attribute {name!r}")
        return getattr(importlib.import_module(f"ringwatch.geodesy.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
