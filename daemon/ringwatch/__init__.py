"""Deformation monitoring for ring-shaped structures.

`Ring` is the solver, on numpy arrays and without a database. The names in `__all__` are the whole
public API: every module below is private.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ringwatch.leastsquares.errors import GeometryError, UnsolvableError
    from ringwatch.ring.model import Ring
    from ringwatch.ring.precision import Precision
    from ringwatch.ring.solution import Harmonic, Solution

__all__ = ["GeometryError", "Harmonic", "Precision", "Ring", "Solution", "UnsolvableError"]

# Imported on first use, so that commands that solve nothing do not pay for scipy.
_MODULES = {
    "GeometryError": "leastsquares.errors",
    "Harmonic": "ring.solution",
    "Precision": "ring.precision",
    "Ring": "ring.model",
    "Solution": "ring.solution",
    "UnsolvableError": "leastsquares.errors",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'ringwatch' has no attribute {name!r}")
        return getattr(importlib.import_module(f"ringwatch.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
