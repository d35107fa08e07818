"""What the operators' actions do to a ring's state."""

from dataclasses import replace

from ringwatch.alerts.rules import carry_over
from ringwatch.alerts.sensor_findings import SolvingState
from ringwatch.config.ring import RingConfig
from ringwatch.pipeline.outcome import Outcome
from ringwatch.pipeline.state import State
from ringwatch.readings import Vector
from ringwatch.results.action import Action
from ringwatch.results.baseline import Reference
from ringwatch.results.behaviour import mounting
from ringwatch.results.stable_points import StableState
from ringwatch.sensors.baseline_average import Collection
from ringwatch.sensors.channel_state import ChannelStates
from ringwatch.sensors.new_zero import Replacement


def start_from(state: State, reference: Reference, channels: ChannelStates) -> None:
    """All that was judged against an earlier reference ends here."""
    state.reference, state.channels = reference, channels
    state.rules, state.coverage.aged = {}, {}
    state.normal.moved_mm = None
    for own in state.normal.inputs.values():
        own.apart = 0.0
    state.stable = StableState()
    state.solving.closure = SolvingState().closure


def obey(
    action: Action, state: State, ring: RingConfig, sigma_mm: Vector, outcome: Outcome
) -> None:
    state.last_action_id, said = action.id, None
    old, count = state.reference, len(sigma_mm)
    channel = (
        ring.channel_names.index(action.channel) if action.channel in ring.channel_names else None
    )

    def restart(new: Reference) -> None:
        assert old is not None
        outcome.references.append(replace(new, serial=old.serial + 1))
        rules = carry_over(state.rules)
        start_from(state, outcome.references[-1], state.channels.restarted(sigma_mm))
        state.rules = rules

    if action.kind == "baseline":
        if state.collection and state.collection.action_id:
            outcome.action_outcomes[state.collection.action_id] = "Superseded before it was whole."
        state.collection = Collection(action.id)
    elif action.kind == "replace-sensor" and channel is not None:
        state.health.forget(channel)
        if state.collection:
            state.collection = Collection(state.collection.action_id)
        if channel >= count:
            state.normal.inputs.pop(channel - count, None)
            said = "Its readings are believed from here on."
        elif old:
            state.replacements[channel] = Replacement(action.id)
        else:
            said = "The baseline was started again."
    elif action.kind == "learn" and action.behaviour:
        if old is None or action.behaviour.mounting != mounting(ring):
            said = "Not in force: the ring's channels or its baseline have changed. Learn again."
        else:
            # Movement all round the ring during its baseline is for the model to explain.
            local = None if old.disagreement and old.disagreement.all_round else old.disagreement
            restart(
                replace(old, behaviour_id=action.id, behaviour=action.behaviour, disagreement=local)
            )
            for own in state.normal.inputs.values():  # the earlier model was a poor witness
                own.offset, own.trial = None, None
            said = "In force."
    elif action.kind == "undo" and old:
        undone, earlier = action.details["action"], action.earlier
        said = "Taken back."
        if state.collection and state.collection.action_id == undone:
            state.collection = None
        elif earlier is None:
            said = "Not taken back: there was no baseline before it."
        elif action.details["kind"] == "baseline":
            restart(
                replace(
                    earlier, zeros=old.zeros, behaviour_id=old.behaviour_id, behaviour=old.behaviour
                )
            )
            state.channels = replace(ChannelStates.fresh(sigma_mm), fast=state.channels.fast)
        elif action.details["kind"] == "learn":
            restart(replace(old, behaviour_id=earlier.behaviour_id, behaviour=earlier.behaviour))
        elif channel is not None and channel < count:
            state.replacements.pop(channel, None)
            state.reference = replace(
                old, serial=old.serial + 1, zeros=old.zeros.copy(), share=old.share.copy()
            )
            state.reference.zeros[channel] = earlier.zeros[channel]
            state.reference.share[channel] = earlier.share[channel]
            outcome.references.append(state.reference)
    if said:
        outcome.action_outcomes[action.id] = said
