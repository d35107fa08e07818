"""Finding when the ring crept within the period that is learnt from.

A bulge that grows while the tank happens to be filled would otherwise pass for a response to the
level. So each such episode gets a regressor of its own: a steady rate from one time to another.
"""

from collections.abc import Callable

import numpy as np

from ringwatch.readings import Mask, Matrix, Vector

_TIMES = 96  # at which an episode may begin or end
_MOST_EPISODES = 8  # a gap or a spike can leave a step that takes up one of them
_SIGNIFICANT_F = 50.0  # for white noise, the largest of all episodes and channels is about 30


def episodes(
    design: Matrix,
    steps_mm: Matrix,
    good: Mask,
    elapsed_h: Vector,
    whiten: Callable[[Matrix], Matrix],
) -> Matrix:
    """Further columns for the regression of the `good` steps on `design`, by forward selection.

    With s the share of a channel's residual sum of squares that a column explains in n hours, the
    statistic is F = n · s / (1 − s). The channel with the largest F decides.
    """
    hours, read = len(design), good.any(axis=1, keepdims=True)
    starts = np.unique(np.linspace(0, hours, _TIMES).round())
    onsets = elapsed_h[:, None] * (np.arange(hours)[:, None] >= starts)
    found = np.zeros((hours, 0))
    for _ in range(_MOST_EPISODES):
        columns = np.hstack([design, found]) * read
        known = whiten(columns)
        inverse, filled_mm = np.linalg.pinv(known), np.where(good, steps_mm, 0.0)
        for _ in range(3):
            filled_mm = np.where(good, steps_mm, columns @ (inverse @ whiten(filled_mm)))
        rates, left = (
            each - known @ (inverse @ each) for each in (whiten(onsets * read), whiten(filled_mm))
        )
        # An episode is one onset less a later one, so its sums follow from theirs.
        gram, along = rates.T @ rates, rates.T @ left / (np.linalg.norm(left, axis=0) + 1e-6)
        norms = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram
        shares = np.array([((along - one) ** 2).max(axis=1) for one in along]) / (norms + 1e-6)
        first, last = np.unravel_index(shares.argmax(), shares.shape)
        if read.sum() * shares.max() < _SIGNIFICANT_F * (1 - shares.max()):
            break
        found = np.column_stack([found, onsets[:, first] - onsets[:, last]])
    return found
