"""How geodesy refuses."""


class GeometryError(ValueError):
    """An impossible datum, channel or geometry. The message names it."""


class UnsolvableError(GeometryError):
    """The observations at hand do not determine the points. The message says why."""
