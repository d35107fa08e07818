"""Which channels are suspect: jumps against the recent past, drifts against older times."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ringwatch.readings import Mask, Vector
from ringwatch.ring.model import Ring
from ringwatch.sensors.suspect_weights import Closure
from ringwatch.sensors.suspects.fault_or_movement import Isolator, Search
from ringwatch.sensors.suspects.past_shapes import Landmarks
from ringwatch.sensors.suspects.unread_channels import Absence, Neighbours
from ringwatch.state_json import Floats

_MEMORY_EPOCHS = 12
_FLOOR_SIGMAS = 4.0
_JUMP_MARGIN = 9.0
# A slow movement is put to the test in thousands of epochs, so this test has to be the stricter.
_DRIFT_MARGIN = 16.0
# It takes more to release a suspect on the closure's word than to spare a new one.
_CLOSES_P, _NEEDED_MARGIN = 1e-5, 12.0
_CLOSES_WELL_P, _RELEASE_MARGIN = 0.01, 40.0
_NEW_OFFSET_SIGMAS = 5.0
_EPOCHS_TO_RELEASE = 3
_MOST_REPEATS = 4  # each makes a release take four times as long
_MOST_FOLLOWED = 12


@dataclass
class Suspect:
    offset_mm: float
    """The running mean of its departure, over `epochs`."""
    epochs: int
    stated_mm: float
    """What its alert says: the offset, without the noise."""
    jumped: bool


@dataclass
class ScreenState:
    level_mm: Floats
    """Each channel's recent mean change. A silent or suspect one follows the rest of the ring."""
    epochs: int
    """How many have gone into the level."""
    restless: bool = False
    candidates: list[int] = field(default_factory=list)
    suspects: dict[int, Suspect] = field(default_factory=dict)
    releases: dict[int, int] = field(default_factory=dict)
    """How often each channel has been a suspect before."""
    absences: dict[int, Absence] = field(default_factory=dict)
    landmarks: Landmarks = field(default_factory=Landmarks)

    def forget(self, j: int) -> None:
        """The channel has a new sensor."""
        self.suspects.pop(j, None)
        self.releases.pop(j, None)
        self.absences.pop(j, None)
        self.landmarks.forget(j)


class Screen:
    def __init__(self, ring: Ring, isolator: Isolator, suspect_mm: float | None) -> None:
        self._ring = ring
        self._isolator = isolator
        self._neighbours = Neighbours(ring)
        self._floor_mm = np.maximum(_FLOOR_SIGMAS * ring.sigma_mm, suspect_mm or 0.0)

    def since_level(
        self, state: ScreenState, changes_mm: Vector, without: list[int], noise_factor: float
    ) -> Search:
        step = changes_mm - state.level_mm
        step[[*state.suspects, *without]] = np.nan
        return self._isolator.search(
            step, noise_factor * math.sqrt(1 + _level_share(state)), _JUMP_MARGIN
        )

    def excuse(self, state: ScreenState, stuck: Mask) -> None:
        """A stuck sensor seems to drift as the ring breathes. One that jumped first is suspect."""
        for j, suspect in list(state.suspects.items()):
            if stuck[j] and not suspect.jumped:
                del state.suspects[j]

    def run(
        self, state: ScreenState, changes_mm: Vector, share: Vector, noise_factor: float
    ) -> dict[int, float]:
        """Take in one epoch, and return the offset of each channel not to be trusted in it.

        `share` is the variance of each channel's baseline value, in units of its σ².
        """
        step = changes_mm - state.level_mm
        closure = Closure(
            self._ring, changes_mm, noise_factor * self._ring.sigma_mm * np.sqrt(1 + share)
        )
        recent = self.since_level(state, changes_mm, [], noise_factor)
        jumped = self._believed(recent, closure)
        # A faint jump loses its weight at once, but is named only if the level comes to show it.
        faint = {j: jumped.pop(j) for j in recent.faint & jumped.keys()}
        doubted = self._follow_suspects(state, step - recent.expected_mm, closure)

        sound = ~np.isnan(step)
        sound[[*doubted, *jumped]] = False
        restless = bool(recent.restless - jumped.keys())
        if not restless or state.restless:
            # Real movement that lasts starts the mean afresh; a single spike never enters it.
            state.epochs = 1 if restless else state.epochs + 1
            pull = np.where(sound, step, recent.expected_mm) / min(state.epochs, _MEMORY_EPOCHS)
            state.level_mm = state.level_mm + pull
        state.restless = restless

        drifted = self._drifted(state, sound, share, noise_factor, closure)
        found = jumped | drifted
        for j in found.keys() & state.candidates:
            state.suspects[j] = Suspect(
                found[j], _MEMORY_EPOCHS if j in drifted else 1, found[j], j in jumped
            )
            state.level_mm[j] -= drifted.get(j, 0.0)
            state.landmarks.forget(j)
        state.candidates = [j for j in found if j not in state.suspects]
        return doubted | faint | found

    def _drifted(
        self, state: ScreenState, sound: Mask, share: Vector, noise_factor: float, closure: Closure
    ) -> dict[int, float]:
        def search(change_mm: Vector, earlier_share: float) -> Search:
            noise = noise_factor * math.sqrt(earlier_share + _level_share(state))
            return self._isolator.search(change_mm, noise, _DRIFT_MARGIN)

        def plain(found: Search) -> dict[int, float]:
            return {
                j: mm for j, mm in self._believed(found, closure).items() if j not in found.faint
            }

        well_zeroed = sound & (share < 2)
        lasting = search(
            np.where(well_zeroed, state.level_mm, np.nan), share.max(where=well_zeroed, initial=0)
        )
        drifted = plain(lasting)
        rough_mm = np.where(sound, state.level_mm - lasting.smooth_mm, np.nan)
        if not drifted and (landmark := state.landmarks.clearest(rough_mm, self._floor_mm)):
            drifted = plain(search(rough_mm - landmark.rough_mm, landmark.share))
        state.landmarks.pass_by(rough_mm, _level_share(state))
        self._follow_neighbours(state, sound, search)
        return drifted

    def _follow_neighbours(
        self, state: ScreenState, sound: Mask, search: Callable[[Vector, float], Search]
    ) -> None:
        """A point may move while its sensor is silent or suspect. The level has to move with it."""
        before, state.absences = state.absences, {}
        unread = np.flatnonzero(~sound).tolist()
        for j in unread if len(unread) <= _MOST_FOLLOWED else ():
            absence = before.get(j) or Absence(state.level_mm.copy(), _level_share(state))
            change_mm = np.where(sound, state.level_mm - absence.level_mm, np.nan)
            since = search(change_mm, absence.share)
            noise = math.sqrt(absence.share + _level_share(state))
            local_mm = self._neighbours.implied_mm(j, change_mm - since.smooth_mm, noise)
            state.level_mm[j] = absence.level_mm[j] + since.expected_mm[j] + local_mm
            state.absences[j] = absence

    def _believed(self, search: Search, closure: Closure) -> dict[int, float]:
        large = {j: mm for j, mm in search.isolated.items() if abs(mm) >= self._floor_mm[j]}
        if not large or not closure.holds(_CLOSES_P):
            return large
        if closure.cost_of_removing(large) > _NEEDED_MARGIN:
            return {}
        return {j: offset for j, offset in large.items() if j not in search.balanced}

    def _follow_suspects(
        self, state: ScreenState, offsets_mm: Vector, closure: Closure
    ) -> dict[int, float]:
        doubted = {}
        known = {j: suspect.offset_mm for j, suspect in state.suspects.items()}
        needed = (
            bool(known)
            and closure.holds(_CLOSES_WELL_P)
            and closure.cost_of_removing(known) > _RELEASE_MARGIN
        )
        for j, suspect in list(state.suspects.items()):
            now, sigma = float(offsets_mm[j]), self._ring.sigma_mm[j]
            if math.isnan(now):
                continue
            if abs(now - suspect.offset_mm) > _NEW_OFFSET_SIGMAS * sigma:
                suspect.epochs = 0
            suspect.epochs += 1
            suspect.offset_mm += (now - suspect.offset_mm) / min(suspect.epochs, _MEMORY_EPOCHS)
            doubted[j] = (
                now
                if j in state.releases and abs(now) > abs(suspect.offset_mm)
                else suspect.offset_mm
            )
            if suspect.epochs < 2:
                continue  # a new offset, like a new suspect, counts once it is confirmed
            back = abs(suspect.offset_mm) < self._floor_mm[j] / 2
            if back or needed:
                repeats = state.releases.get(j, 0)
                if suspect.epochs >= _EPOCHS_TO_RELEASE * 4**repeats:
                    state.releases[j] = min(repeats + 1, _MOST_REPEATS)
                    state.level_mm[j] += suspect.offset_mm
                    state.absences.pop(j, None)
                    del state.suspects[j]
            elif abs(suspect.offset_mm) >= self._floor_mm[j] and (
                abs(suspect.offset_mm - suspect.stated_mm)
                > max(3 * sigma, 0.05 * abs(suspect.stated_mm))
            ):
                suspect.stated_mm = suspect.offset_mm
        return doubted


def _level_share(state: ScreenState) -> float:
    """The level's variance in units of σ²: that of a plain mean, then of an exponential one."""
    return 1 / min(state.epochs, 2 * _MEMORY_EPOCHS - 1)
