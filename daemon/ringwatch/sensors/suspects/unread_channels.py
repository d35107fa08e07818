"""What an unread channel would have shown, when points beside it move while it is away."""

from dataclasses import dataclass

import numpy as np

from ringwatch.readings import Vector
from ringwatch.ring.channels import parse_channel
from ringwatch.ring.model import Ring
from ringwatch.state_json import Floats

_MOVED_SIGMAS = 5.0
_REACH_POINTS = 12


@dataclass
class Absence:
    level_mm: Floats
    """Every channel's level when this one fell silent or suspect."""
    share: float


class Neighbours:
    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        channels = [parse_channel(name, ring.points) for name in ring.channels]
        self._ends = np.array([(c.centres[0], c.centres[-1]) for c in channels]) - 1

    def implied_mm(self, j: int, change_mm: Vector, noise: float) -> float:
        """Fit the run of moved points that touches channel j to a change with no smooth part."""
        n, sigma_mm = self._ring.points, self._ring.sigma_mm
        moved = set(self._ends[abs(change_mm) > _MOVED_SIGMAS * noise * sigma_mm].ravel().tolist())
        free = set(self._ends[j].tolist())
        for start, way in zip(self._ends[j].tolist(), (-1, 1), strict=True):
            for step in range(1, min(_REACH_POINTS, n // 2)):
                if moved.isdisjoint((start + way * ahead) % n for ahead in (step, step + 1)):
                    break
                free.add((start + way * step) % n)
        if moved.isdisjoint(free):
            return 0.0
        columns = [2 * point + axis for point in sorted(free) for axis in (0, 1)]
        design = self._ring.design_matrix[:, columns].toarray()
        read = ~np.isnan(change_mm)
        weighted = design[read] / sigma_mm[read, None], change_mm[read] / sigma_mm[read]
        return float(design[j] @ np.linalg.lstsq(*weighted, rcond=1e-2)[0])
