"""A survey's class, set by the standard error of its weakest point (W. Janusz)."""

from enum import StrEnum

_LIMITS_M = {"I": 0.075, "II": 0.150, "III": 0.375, "IV": 0.750}


class SurveyClass(StrEnum):
    FIRST = "I"
    SECOND = "II"
    THIRD = "III"
    FOURTH = "IV"

    @property
    def limit_m(self) -> float:
        return _LIMITS_M[self]

    @property
    def misclosure_m(self) -> float:
        """The permissible linear misclosure of a traverse between higher-order points."""
        return 4 * self.limit_m

    def admits(self, sigma_point_m: float) -> bool:
        return sigma_point_m <= self.limit_m * (1 + 1e-9)


def class_of(sigma_point_m: float) -> SurveyClass | None:
    return next((each for each in SurveyClass if each.admits(sigma_point_m)), None)
