"""One thermometer or influence, and when to believe it again after it has failed."""

import math
from dataclasses import dataclass

from ringwatch.results.behaviour import LAGS_H
from ringwatch.state_json import Floats

SPIKE_EPOCHS = 2
_APART_KEPT, _APART_STEP_K = 0.999, 1.0  # from one epoch to the next


@dataclass
class Trial:
    """A doubted input beside its estimate from the ring and the other inputs."""

    fault: float
    """The sum of its own steps that the estimate did not follow."""
    shown: float
    estimate: float
    slowest: float | None
    """Where the slowest wall would be by now. It is None once the wall is known not to lag so."""


@dataclass
class LastKnown:
    time_ms: int
    conditions: Floats
    """The input's reading and its running means."""


@dataclass
class Input:
    """Its values are in its own unit."""

    last_believed: float | None = None
    epochs_since: int = 0
    apart: float = 0.0
    """How far its change since the baseline has lately been from the other thermometers'."""
    offset: float | None = None
    """Only while it is doubted."""
    trial: Trial | None = None
    doubted_epochs: int = 0
    agreeing_epochs: int = 0
    last_known: LastKnown | None = None
    """While it is unread or doubted."""

    @property
    def suspect(self) -> bool:
        return self.doubted_epochs > SPIKE_EPOCHS

    def note_apart(self, kelvin: float) -> None:
        """It grows by a little at a time, so that a spike does not stay in it."""
        self.apart = max(min(abs(kelvin), self.apart + _APART_STEP_K), _APART_KEPT * self.apart)

    def believe(self, shown: float) -> None:
        self.last_believed, self.epochs_since, self.doubted_epochs = shown, 0, 0

    def doubt(self, offset: float) -> None:
        self.offset, self.doubted_epochs = offset, self.doubted_epochs + 1

    def try_again(
        self, shown: float, estimate: float, close: float, hours: float, *, safe: bool
    ) -> None:
        """Believe it once it has stepped back, or has agreed with its estimate, for long enough.

        The two may also agree because the ring has moved. Unless it is `safe` to ignore that, the
        ring must have followed from the start, as a wall does that lags.
        """
        trial, agrees = self.trial, abs(shown - estimate) < close
        assert trial is not None and self.offset is not None
        step, followed = shown - trial.shown, estimate - trial.estimate
        if abs(step - followed) > close and abs(step) > abs(followed):
            trial.fault = 0.0 if agrees else trial.fault + step - followed
        trial.shown, trial.estimate = shown, estimate
        if trial.slowest is not None:
            trial.slowest += (1 - math.exp(-hours / LAGS_H[-1])) * (shown - trial.slowest)
            if math.copysign(1, self.offset) * (trial.slowest - estimate) > close / 2:
                trial.slowest = None
        back = abs(trial.fault) < close or (agrees and (safe or trial.slowest is not None))
        self.agreeing_epochs = (self.agreeing_epochs + 1) * back
        if self.agreeing_epochs > SPIKE_EPOCHS * self.suspect:
            self.offset, self.trial, self.agreeing_epochs = None, None, 0
        else:
            self.doubted_epochs += 1
