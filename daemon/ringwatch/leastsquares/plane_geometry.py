"""Exact distances and sagittas of points written as complex numbers x + iy, and their gradients.

A gradient g is complex too: moving its point by dz changes the observation by Re(conj(g)·dz).
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from ringwatch.leastsquares.arrays import Complexes, Floats, Indices


def sagitta(at: Complexes, start: Complexes, end: Complexes) -> Floats:
    """Offset from the chord start→end, positive on the side where an anticlockwise arc lies."""
    chord = end - start
    return np.asarray(((start - at) * chord.conj()).imag / np.abs(chord))


def distance_gradients(start: Complexes, end: Complexes) -> tuple[Complexes, Complexes]:
    along = (end - start) / np.abs(end - start)
    return -along, along


def direction_gradient(start: Complexes, end: Complexes) -> Complexes:
    """Of the line's direction in radians, by its end; by its start it is the negative."""
    return np.asarray(1j / (end - start).conj())


def sagitta_gradients(
    at: Complexes, start: Complexes, end: Complexes
) -> tuple[Complexes, Complexes, Complexes]:
    chord = end - start
    outward = -1j * chord / np.abs(chord)
    foot = ((at - start) / chord).real
    return outward, (foot - 1) * outward, -foot * outward


def gradient_rows(
    points: Sequence[Indices], gradients: Sequence[Complexes], unknowns: int
) -> csr_array:
    """A row per observation from one (point index, gradient) pair of arrays per point involved.

    Columns are x0, y0, x1, y1… Zeros are stored, so the pattern does not depend on the geometry.
    """
    values = np.column_stack(gradients).astype(complex).view(float)
    columns = (2 * np.column_stack(points)[:, :, None] + np.arange(2)).ravel()
    rows = np.repeat(np.arange(len(values)), values.shape[1])
    return csr_array((values.ravel(), (rows, columns)), shape=(len(values), unknowns))


def complex_rows(
    points: Sequence[Indices], factors: Sequence[Complexes], unknowns: int
) -> csr_array:
    """Two rows for each function Σ factor·dz: its real part, then its imaginary part."""
    return gradient_rows(
        [np.repeat(index, 2) for index in points],
        [np.outer(factor.conj(), [1, 1j]).ravel() for factor in factors],
        unknowns,
    )
