"""What the reports of `design` and the `survey` commands state alike."""

from collections.abc import Sequence

import numpy as np

from ringwatch.leastsquares.arrays import Floats
from ringwatch.survey.accuracy_classes import class_of


def records(columns: dict[str, Floats | Sequence[object]]) -> list[dict[str, object]]:
    """Columns as a JSON list of objects, with null for NaN."""
    lists = (c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values())
    return [
        {key: value if value == value else None for key, value in zip(columns, row, strict=True)}
        for row in zip(*lists, strict=True)
    ]


def weakest_json(names: Sequence[str], sigma_point_mm: Floats) -> dict[str, object]:
    worst_mm = float(sigma_point_mm.max())
    return {
        "id": names[int(sigma_point_mm.argmax())],
        "sigma_point_mm": worst_mm,
        "class": class_of(worst_mm / 1000),
    }


def weakest_words(names: Sequence[str], sigma_point_mm: Floats, decimals: int) -> str:
    name, worst_mm, its_class = weakest_json(names, sigma_point_mm).values()
    verdict = f"class {its_class}" if its_class else "worse than class IV"
    return f"{name}, {worst_mm:.{decimals}f} mm, {verdict}"
