"""The baseline: what each channel showed when the ring was taken to be at rest."""

from dataclasses import dataclass

from ringwatch.state_json import Floats


@dataclass(frozen=True)
class Reference:
    """A channel's change is its corrected reading, less its zero, less its baseline value."""

    serial: int
    from_ms: int
    to_ms: int
    epochs: int
    values: Floats
    """NaN for a channel that gave nothing while the baseline was taken."""
    zeros: Floats
    """What replaced sensors have added, so that readings compare across all baselines."""
    share: Floats
    """The variance that this reference adds to a geometric channel's change, in units of its σ²."""
