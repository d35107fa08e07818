from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ringwatch.drawing.html import lasting, percent
from ringwatch.times import DAY_MS, now_ms, to_ms
from ringwatch.web.data.period import Period, choose_period
from ringwatch.web.plots.axes import time_ticks, value_ticks

WARSAW = ZoneInfo("Europe/Warsaw")
quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)
periods = st.builds(
    lambda since_ms, power: Period(since_ms, since_ms + int(10**power) - 1),
    st.integers(-(10**12), 3 * 10**12),
    st.floats(0, 12.5),
)


@quick
@given(periods)
def test_steps_cover_a_period_once_and_slices_split_none(period):
    steps = list(period.steps(period.step_ms()))
    edges = [period.since_ms, *(before for _, before in steps)]
    assert [since for since, _ in steps] == edges[:-1]
    assert edges == sorted(set(edges)) and edges[-1] == period.until_ms + 1
    assert len(steps) <= 602
    assert {edge for piece in period.slices() for edge in piece} <= set(edges)


@quick
@given(periods)
def test_time_ticks_are_few_and_inside(period):
    ticks = time_ticks(period, WARSAW, 8)
    assert len(ticks) <= 10
    assert all(time_ms in period for time_ms, _ in ticks)


def test_time_ticks_follow_the_local_clock_across_summer_time():
    since, until = (datetime(2026, 3, day, tzinfo=WARSAW) for day in (28, 31))
    ticks = time_ticks(Period(to_ms(since), to_ms(until)), WARSAW, 3)
    assert [label for _, label in ticks] == ["28 Mar", "29 Mar", "30 Mar", "31 Mar"]
    assert ticks[2][0] == to_ms(datetime(2026, 3, 29, 22, tzinfo=UTC))


@quick
@given(st.floats(-1e6, 1e6), st.floats(0.002, 1e6))
def test_a_value_tick_says_what_it_is(low, span):
    ticks = value_ticks(low, low + span, 5)
    assert 2 <= len(ticks) <= 7
    for value, label in ticks:
        assert float(label.replace("−", "-")) == pytest.approx(value, abs=span * 1e-4)


def test_the_usual_period_shows_a_recent_silence_but_not_only_silence():
    now = now_ms()
    lately = choose_period("", "", UTC, (now - 90 * DAY_MS, now - DAY_MS))
    assert lately.since_ms == now - 31 * DAY_MS and lately.until_ms >= now
    long_ago = (now - 400 * DAY_MS, now - 390 * DAY_MS)
    assert choose_period("", "", UTC, long_ago) == Period(*long_ago, open_ended=True)


def test_words_for_shares_and_lengths():
    assert [percent(s).split()[0] for s in (1.0, 0.99999, 0.29)] == ["100", "99.9", "29"]
    lengths = [" ".join(lasting(s * 1000).split()) for s in (0, 0.5, 59, 412, 3600, 90_000, 2e6)]
    assert lengths == ["0 s", "0.5 s", "59 s", "6 min 52 s", "1 h", "1 d 1 h", "23 d"]


def test_a_low_plot_still_has_two_ticks():
    assert [label for _, label in value_ticks(-0.52, 0.49, 4)][-2:] == ["0.2", "0.4"]
    assert [label for _, label in value_ticks(-0.45, 0.45, 4)][:2] == ["−0.4", "−0.2"]
