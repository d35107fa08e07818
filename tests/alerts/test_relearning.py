"""What wider errors and a new model may do to alerts, on movements that are made up directly."""

from dataclasses import replace

import numpy as np
import pytest

from ringwatch.alerts import coverage
from ringwatch.alerts.rules import Caveat, carry_over, judge_rules
from ringwatch.results.movement import Margin, Movement
from tests import field

RING = field.site("tunnel", 12, 1, 1, alert=field.RULES[:1]).ring
MODEL = RING.model()


def grown(mm, sigma_mm=0.05, margin_mm=0.0):
    """With sensors of 0.05 mm, σ of dr is about 0.07 mm."""
    changes_mm = field.exact_readings(np.full(12, mm + 0j)) - field.exact_readings(np.zeros(12))
    return Movement(MODEL.solve(changes_mm, np.full(24, sigma_mm)), Margin(dr_mm=margin_mm))


def level(states, *movements):
    for movement in movements:
        found = judge_rules(states, RING, movement, time_ms=0, caveat=lambda _: Caveat())
    return found.get("radial") and found["radial"].level


def alarming(*movements):
    states = {}
    assert level(states, *movements) == "alarm"
    return carry_over(states)


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        (grown(3.0, margin_mm=2.0), "alarm"),
        (grown(3.0, sigma_mm=1.0), "alarm"),
        (grown(-3.0, sigma_mm=1.0), "alarm"),
        (grown(1.5, sigma_mm=1.0), "warning"),
        (grown(0.8, sigma_mm=1.0, margin_mm=2.0), None),
    ],
)
def test_a_new_model_clears_what_it_explains_and_no_more(after, expected):
    assert level(alarming(grown(3.0), grown(3.0)), after, after, after) == expected


@pytest.mark.parametrize(("unseen_mm", "stays"), [(0.3, False), (0.5, True)])
def test_it_waits_only_for_an_input_whose_loss_could_hide_a_limit(unseen_mm, stays):
    after = replace(grown(0.2), unseen=Margin(dr_mm=unseen_mm))
    states = alarming(grown(3.0), grown(3.0))
    found = judge_rules(states, RING, after, time_ms=0, caveat=lambda _: Caveat())
    assert found == ({"radial": None} if stays else {})


def test_errors_that_were_wide_before_do_not_count_either():
    before = grown(30.0, sigma_mm=2.0)
    assert level(alarming(before, before), grown(3.0, margin_mm=2.0)) == "alarm"


def test_an_alarm_outlives_two_actions_between_solved_epochs():
    states = alarming(grown(3.0), grown(3.0))
    level(states, None)
    assert level(carry_over(states), grown(3.0, margin_mm=2.0)) == "alarm"


def test_a_warning_becomes_an_alarm_only_in_the_usual_way():
    states = {}
    level(states, grown(1.5), grown(1.5))
    assert level(carry_over(states), grown(3.0)) == "warning"


@pytest.mark.parametrize(("usual_mm", "raised"), [(0.0, True), (0.9, False)])
def test_errors_that_a_ring_always_has_are_no_widening(usual_mm, raised):
    state, movement, usual = coverage.CoverageState(), grown(0.0, margin_mm=1.0), Margin(usual_mm)
    found = [bool(coverage.widening(state, RING, movement, usual, False)) for _ in range(3)]
    assert found == [False, raised, raised]


def test_a_widening_ends_when_the_threshold_is_nearly_back():
    state, margins_mm = coverage.CoverageState(), [1.0, 1.0, 0.75, 0.1, 0.75, 0.75]
    found = [
        bool(coverage.widening(state, RING, grown(0.0, margin_mm=mm), Margin(), False))
        for mm in margins_mm
    ]
    assert found == [False, True, True, False, False, False]


@pytest.mark.parametrize(("unseen_mm", "blind"), [(0.9, False), (1.1, True)])
def test_lost_inputs_blind_it_if_their_estimates_can_take_up_an_alarm_limit(unseen_mm, blind):
    movement = replace(grown(0.0), unseen=Margin(dr_mm=unseen_mm))
    assert bool(coverage.blind_to_shapes(RING, movement, ["t1", "t2"])) == blind
