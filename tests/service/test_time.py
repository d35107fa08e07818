import random

from ringwatch.service.schedule import Schedule
from ringwatch.service.trusted_clock import Clock

NOW = 1_800_000_000


def test_the_schedule_does_not_drift_and_never_bursts():
    now, chance = [5.0], random.Random(1)
    schedule = Schedule(10, lambda: now[0])
    for _ in range(1000):
        now[0] += max(schedule.due_in_s, 0) + chance.uniform(0, 9)
        assert schedule.advance() == 0
    assert abs(now[0] + schedule.due_in_s - 10_005) < 1e-6
    now[0] = 10_005 + 97
    assert (schedule.advance(), schedule.due_in_s) == (9, 3)


def doubts(last_trusted_s, offsets, step_s=600):
    """One epoch per offset of the wall clock; 1 where its time is doubted."""
    now = {"monotonic": 0, "offset": offsets[0]}
    clock = Clock(
        1000 * last_trusted_s,
        lambda: NOW + now["monotonic"] + now["offset"],
        lambda: now["monotonic"],
    )
    marks = ""
    for now["offset"] in offsets:
        marks += "1" if clock.stamp()[1] else "0"
        now["monotonic"] += step_s
    return marks


def test_a_small_correction_is_no_step():
    assert doubts(0, [0, 1, -2, 0]) == "0000"


def test_booting_in_the_past_is_doubted_until_the_clock_is_set():
    assert doubts(0, [-NOW, -NOW, 0, 0]) == "1100"
    assert doubts(NOW - 60, [-5000, -5000, 0]) == "110"


def test_a_step_forward_is_doubted_for_three_epochs():
    assert doubts(0, [0, *5 * [9000]]) == "011100"


def test_a_clock_that_was_years_ahead_is_believed_again_after_a_day():
    assert doubts(NOW + 10**8, 6 * [0], step_s=6 * 3600) == "111100"
