"""Timelines of a ward whose feed stops."""

from tests.support.paging import Timeline, config_with, opened, then

WARD_PAGE = ("nurses", "opened", None)
WARD_OVER = ("nurses", "resolved", None)


def silent_ward(beds=4):
    line, alerts = Timeline(), [opened("no_data", str(bed)) for bed in range(1, beds + 1)]
    assert line.publish(*alerts) == [WARD_PAGE]
    return line, alerts


def test_twenty_beds_falling_silent_over_minutes_are_one_page_and_one_ending():
    line, alerts, sent = Timeline(), [], []
    for minute in range(20):
        alerts.append(opened("no_data", str(minute + 1), minute=minute))
        sent += line.publish(alerts[-1], partition=minute % 2) + line.wait(1)
        line.restart()
    assert sent + line.wait(60) == [WARD_PAGE]
    assert (line.last.kind, line.last.link) == ("ward_silent", "https://wards.test/ward/?ward=4B")
    assert line.last.summary.endswith("No readings from 3 beds so far (1, 2, 3).")
    sent = [p for a in alerts for p in line.publish(then(a, "resolved")) + line.wait(seconds=40)]
    assert sent + line.wait(60) == [WARD_OVER]
    assert line.router.cases == {}


def test_a_patient_last_seen_low_pages_at_once_from_a_silent_ward():
    line, _ = silent_ward()
    assert line.publish(opened("no_data", "9", severity="critical")) == [("nurses", "opened", "9")]


def test_beds_of_different_wards_page_on_their_own_after_the_wait():
    line = Timeline()
    line.publish(*[opened("no_data", bed, ward) for ward in ("4A", "4B") for bed in "12"])
    assert line.wait(4) == []
    assert [bed for *_, bed in line.wait(1)] == list("1212")


def test_the_wait_ends_by_either_clock():
    stalled = Timeline()
    stalled.beating = False
    stalled.publish(opened("no_data", minute=-60))
    stalled.beat(0)  # The other partition may still hold the rest of the ward.
    assert (len(stalled.wait(4)), len(stalled.wait(1))) == (0, 1)
    caught_up = Timeline()
    caught_up.publish(opened("no_data", minute=-60))
    assert len(caught_up.wait(seconds=10)) == 1


def test_a_bed_that_stays_silent_when_the_feed_returns_gets_its_own_page():
    line, alerts = silent_ward()
    line.wait(20)
    line.publish(*[then(alert, "resolved") for alert in alerts[1:]])
    assert line.wait(14) == []
    assert line.wait(2) == [("nurses", "opened", "1"), WARD_OVER]


def test_a_bed_that_falls_silent_much_later_is_not_hidden_by_the_wards_page():
    line, _ = silent_ward()
    line.wait(45)
    line.publish(opened("no_data", "9", minute=45))
    assert line.wait(5) == [("nurses", "opened", "9")]


def test_the_wards_page_is_acknowledged_with_its_last_bed_and_returns_with_the_first():
    line, alerts = silent_ward()
    alerts = [then(alert, "acknowledged") for alert in alerts]
    assert line.publish(*alerts[1:]) + line.wait(1) == []
    assert line.publish(alerts[0]) + line.wait(30) == [("nurses", "acknowledged", None)]
    sent = [p for alert in alerts for p in line.publish(then(alert, "repeated")) + line.wait(1)]
    assert sent == [("nurses", "repeated", None)]


def test_a_silence_that_began_and_ended_inside_a_backlog_pages_nobody():
    line, alerts = Timeline(), [opened("no_data", bed) for bed in "123"]
    line.beating = False
    assert line.publish(*alerts, delayed=True) + line.wait(seconds=20) == []
    line.publish(*[then(alert, "resolved") for alert in alerts], delayed=True)
    line.beating = True
    assert line.wait(10) == []


def test_beds_whose_wards_page_never_reached_the_log_are_grouped_again():
    line, alerts = silent_ward()
    line.log.read(f"alert/ward-{alerts[0].alert_id}", None, b"1:test:1")
    first_id = line.last.id
    line.restart()
    assert line.wait(10) == [WARD_PAGE]
    assert line.last.id == first_id


def test_gathering_can_be_turned_off():
    line = Timeline(config_with(ward_silence={"gather_min": 0}))
    assert len(line.publish(*[opened("no_data", bed) for bed in "123"])) == 3
