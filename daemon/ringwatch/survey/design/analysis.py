"""What a ring will resolve, before it is built: errors, reliability, strength and remedies."""

import math
from dataclasses import dataclass
from decimal import ROUND_DOWN, Context

import numpy as np

from ringwatch.leastsquares.arrays import Flags, Floats
from ringwatch.leastsquares.ellipse import Ellipses, ellipses
from ringwatch.leastsquares.plane_geometry import sagitta
from ringwatch.ring.estimator import Estimator
from ringwatch.ring.model import Ring, survey_estimator
from ringwatch.ring.precision import Precision
from ringwatch.ring.significance import alert_sigmas, slow_dof
from ringwatch.survey.design.best_ties import best_ties
from ringwatch.survey.strength import Strength, strength

TWO_EPOCHS = math.sqrt(2)  # a displacement's error over that of one survey
_BAARDA = 4.13  # a residual test at 0.1% finds a shift of this many σ four times in five


@dataclass(frozen=True, eq=False)
class Design:
    """Errors are those of one survey. Ellipses have dr as their first axis and ds as the second."""

    precision: Precision
    points: Ellipses
    sigma_local_mm: Floats
    essential: Flags  # by channel: whether losing it leaves the ring undetermined
    detectable_mm: Floats  # by channel; NaN where no fault shows in the residuals
    sigma_mean_radius_mm: float
    sigma_ovality_mm: float
    equivalent_angle_rad: float
    strength: Strength

    @property
    def worst_displacement_mm(self) -> float:
        return TWO_EPOCHS * float(self.points.sigma.max())


@dataclass(frozen=True)
class Tie:
    channel: str
    length_m: float


@dataclass(frozen=True)
class Needs:
    """Two ways to bring every displacement's standard error within a target."""

    target_mm: float
    met: bool
    sigma_factor: float
    sigma_distance_mm: float
    sigma_sagitta_mm: float
    ties: list[Tie]
    worst_with_ties_mm: float
    met_with_ties: bool


def analyse(ring: Ring) -> Design:
    estimator = survey_estimator(ring)
    layout, precision = estimator.layout, estimator.precision
    # Like rank itself, this is a matter of geometry: weights must play no part.
    unweighted = ring.precision(sigma_mm=np.ones(len(ring.channels))).redundancy
    essential = unweighted < (layout.tolerance * ring.points) ** 2
    checked = np.where(essential | (precision.redundancy <= 0), np.nan, precision.redundancy)
    shape = np.diag(estimator.harmonic_covariance)
    own = np.arange(ring.points)
    before, after = np.roll(own, 1), np.roll(own, -1)
    return Design(
        precision,
        ellipses(estimator.point_blocks),
        np.hypot(precision.sigma_local_dr_mm, precision.sigma_local_ds_mm),
        essential,
        _BAARDA * ring.sigma_mm / np.sqrt(checked),
        math.sqrt(shape[0]),
        math.sqrt(shape[1:3].mean()) if len(shape) > 1 else math.nan,
        _equivalent_angle(estimator),
        strength(
            layout.points_mm,
            np.column_stack([own, after]),
            np.column_stack([before, own, after]),
            estimator.adjustment.covariance,
        ),
    )


def _equivalent_angle(estimator: Estimator) -> float:
    """m_angle = m_h·k2/d, with k2 = √((4 + 2k²)/(1 − k²)) and k = h/d, on mean values."""
    layout, z = estimator.layout, estimator.layout.points_mm
    own = [channel.kind == "h" and "-" not in channel.name for channel in layout.channels]
    if not any(own):
        return math.nan
    side = np.abs(np.roll(z, -1) - z).mean()
    k = sagitta(z, np.roll(z, 1), np.roll(z, -1)).mean() / side
    return float(np.median(estimator.sigma_mm[own]) * np.sqrt((4 + 2 * k**2) / (1 - k**2)) / side)


@dataclass(frozen=True)
class Ageing:
    """A change since the baseline, so many years after it."""

    years: float
    sigma_dr_mm: float
    sigma_local_mm: float
    worst_displacement_mm: float
    radial_threshold_mm: float
    local_threshold_mm: float


def aged_sigma(ring: Ring, drift_mm_per_year: float, years: float) -> Floats:
    """The σ of one survey that gives a change the variance 2σ² + (drift · years)²."""
    return np.sqrt(ring.sigma_mm**2 + (drift_mm_per_year * years) ** 2 / 2)


def age(ring: Ring, drift_mm_per_year: float, years: float) -> Ageing:
    """Every sensor drifts at its own steady rate, of that standard deviation."""
    sigma_mm = TWO_EPOCHS * aged_sigma(ring, drift_mm_per_year, years)
    errors = ring.precision(sigma_mm=sigma_mm)
    slow_share = float(np.median(1 - 2 * ring.sigma_mm**2 / sigma_mm**2))
    dof = slow_dof(ring.points, slow_share) or math.inf
    dr, local = (
        errors.sigma_dr_mm.max(),
        np.maximum(errors.sigma_local_dr_mm, errors.sigma_local_ds_mm).max(),
    )
    return Ageing(
        years,
        float(dr),
        float(local),
        float(np.hypot(errors.sigma_dr_mm, errors.sigma_ds_mm).max()),
        float(dr * alert_sigmas(ring.points, False, dof)),
        float(local * alert_sigmas(ring.points, True, dof)),
    )


def find_needs(
    ring: Ring,
    design: Design,
    target_mm: float,
    sigma_distance_mm: float,
    sigma_sagitta_mm: float,
    tie_mm: float,
) -> Needs:
    """Errors are proportional to the sensors' σ, so one factor on all of them meets any target."""
    factor = _three_digits_down(target_mm / design.worst_displacement_mm)
    estimator, survey_mm = survey_estimator(ring), target_mm / TWO_EPOCHS
    ties, tied_mm = best_ties(estimator, tie_mm, survey_mm)
    z = estimator.layout.points_mm
    return Needs(
        target_mm,
        design.worst_displacement_mm <= target_mm,
        factor,
        _three_digits_down(factor * sigma_distance_mm),
        _three_digits_down(factor * sigma_sagitta_mm),
        [Tie(t.name, float(abs(z[t.points[0] - 1] - z[t.points[1] - 1])) / 1000) for t in ties],
        TWO_EPOCHS * tied_mm,
        tied_mm <= survey_mm,
    )


def _three_digits_down(value: float) -> float:
    return float(Context(prec=3, rounding=ROUND_DOWN).create_decimal(f"{value:.12g}"))
