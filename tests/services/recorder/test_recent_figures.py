"""A round that reads only a patient's last days leaves the counts that reading them all would."""

import random
from datetime import timedelta

from glycostream.figures import recent, store
from glycostream_streams.settings import SiteSettings
from tests.support.recording import NOW, admission, ago, blood, entry, reading

COUNTS = "SELECT c::text FROM glycostream.figure_counts c ORDER BY 1"
START = ago(days=3)


def count_whole(recording):
    recording.connection.execute("UPDATE glycostream.patients SET needs_counting = true")
    list(store.recount(recording.connection))
    return recording.column(COUNTS)


def assert_a_round_is_right(recording, now):
    recording.beat(now)
    list(store.recount(recording.connection))
    counted = recording.column(COUNTS)
    assert counted == count_whole(recording)
    return counted


def trace(chance, patient_id, days):
    """Lows of any length, gaps, and blood values that are rechecked soon or late."""
    mg_dl = 120
    for step in range(96 * days):
        at = START + timedelta(minutes=15 * step)
        if chance.random() < 0.1:
            mg_dl = chance.choice([50, 65, 120, 120, 310, None])
        if mg_dl:
            yield at, reading(mg_dl, at, patient_id, event_id=f"r{step}")
        if chance.random() < 0.015:
            yield at, blood(chance.choice([50, 65, 120]), at, patient_id)


def test_rounds_through_some_days_agree_with_whole_counts(recording, monkeypatch):
    chance, shortcuts, first_changed = random.Random(3), [], recent.first_changed

    def noting(*arguments):
        shortcuts.append(first_changed(*arguments))
        return shortcuts[-1]

    monkeypatch.setattr(recent, "first_changed", noting)
    recording.beat(START)
    recording.write(*(admission(START, id, timezone="Asia/Tokyo", ward="A") for id in "abc"))
    events = [each for id in "abcde" for each in trace(chance, id, 5)]
    events.append((ago(hours=2), entry("discharge", ago(hours=2), "c")))
    for hours in range(0, 120, 7):
        since, until = (START + timedelta(hours=h) for h in (hours, hours + 7))
        recording.write(*(event for at, event in events if since <= at < until))
        assert_a_round_is_right(recording, until)
    assert sum(since is not None for since in shortcuts) > len(shortcuts) / 2


def test_whatever_changes_an_earlier_day_is_counted(recording):
    low = [reading(50, ago(5 * n, days=2), event_id=f"low{n}") for n in range(3)]
    recording.write(*(reading(120, ago(hours=n)) for n in range(1, 100, 5)), *low[1:])
    recording.write(blood(50, ago(days=3), event_id="b"))
    before = assert_a_round_is_right(recording, NOW)
    for change in (
        low[0],
        reading(50, NOW, event_id="low2"),
        blood(120, NOW, event_id="b"),
        reading(50, ago(10, days=2), received=NOW),
        entry("retraction", retracts="low0"),
        admission(ago(days=3), received=NOW),
    ):
        recording.write(change)
        after = assert_a_round_is_right(recording, NOW)
        assert after != before, change
        before = after


def test_a_low_of_days_and_another_zone_are_counted(recording):
    recording.write(*(reading(50, ago(15 * n)) for n in range(200)))
    before = assert_a_round_is_right(recording, NOW)
    recording.write(blood(50, NOW))  # Now the low is this value's, and no longer the sensor's.
    assert assert_a_round_is_right(recording, NOW) != before
    recording.write(*(reading(120, ago(hours=n), "p2") for n in range(100)))
    assert_a_round_is_right(recording, NOW)
    recording.writer.set_site(SiteSettings(timezone="Asia/Tokyo"))
    assert_a_round_is_right(recording, NOW)
