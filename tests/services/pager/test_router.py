"""Timelines: publish this now, and expect that by then."""

from tests.support.paging import Timeline, config_with, opened, then

ESCALATING = [{"to": ["nurses"], "escalate": {"after_min": 10, "to": ["doctor"]}}]
BY_WARD = [{"wards": ["ICU"], "to": ["icu"]}, {"to": ["nurses"]}]


def test_each_change_to_an_alert_is_delivered_once():
    line, low = Timeline(), opened()
    assert line.publish(low) == [("nurses", "opened", "1")]
    assert line.wait(5) == []
    assert line.publish(low := then(low, "repeated")) == [("nurses", "repeated", "1")]
    assert line.publish(low := then(low, "acknowledged")) == [("nurses", "acknowledged", "1")]
    assert line.publish(then(low, "resolved")) == [("nurses", "resolved", "1")]
    assert line.wait(1) == []
    assert line.router.cases == {}


def test_a_page_says_where_how_low_and_where_to_look_but_not_who():
    line = Timeline()
    line.publish(opened(alert_id="a/b?c"))
    page = line.last
    assert page.summary == "Ward 4B, bed 1: Glucose 48 mg/dL, falling."
    assert (page.ward, page.bed, page.mg_dl, page.trend_mg_dl_min) == ("4B", "1", 48, -1.5)
    assert page.link == "https://wards.test/ward/alerts/a%2Fb%3Fc"
    assert "mrn" not in page.model_dump_json()


def test_the_patient_is_named_only_to_a_receiver_that_may_know():
    inside = {"type": "alertmanager", "url": "http://127.0.0.1", "patient_id": True}
    line = Timeline(config_with(receivers={"nurses": inside}))
    line.publish(opened(ward=None, bed=None, patient_id="mrn-9"))
    assert line.last.patient_id == "mrn-9"
    assert line.last.summary.startswith("No ward on record, patient mrn-9: ")


def test_records_published_again_count_once_also_after_the_end_and_a_restart():
    line, low = Timeline(), opened()
    story = [low, again := then(low, "repeated"), then(again, "resolved")]
    for count in range(1, 4):
        assert len(line.publish(story[count - 1])) == 1
        line.wait(120)
        line.restart()
        assert [page for record in story[:count] for page in line.publish(record)] == []


def test_a_closed_alert_leaves_the_log_after_a_day():
    line, low = Timeline(), opened()
    line.publish(low, then(low, "resolved"))
    line.now_s += 24 * 3600 - 60
    line.wait(seconds=10)
    assert list(line.log.restore().closed) == [low.alert_id]
    line.wait(2)
    assert line.log.restore() == ({}, {}, None, [])


def test_the_first_route_that_matches_decides_however_the_ward_is_spelt():
    line = Timeline(config_with(BY_WARD))
    assert line.publish(opened(ward="icu ")) == [("icu", "opened", "1")]
    assert line.publish(opened(ward=None)) == [("nurses", "opened", "1")]


def test_night_risk_pages_only_where_a_route_asks_for_it():
    assert Timeline().publish(opened("night_risk")) == []
    line = Timeline(config_with([{"kinds": ["night_risk"], "to": ["list"]}, {"to": ["nurses"]}]))
    assert line.publish(opened("night_risk")) == [("list", "opened", "1")]


def test_an_unacknowledged_critical_alert_escalates_once_and_a_restart_keeps_the_timer():
    line, low = Timeline(config_with(ESCALATING)), opened()
    line.publish(low, opened("high", "2"))
    assert line.wait(5) == []
    low = then(low, "repeated")
    assert line.publish(low) == [("nurses", "repeated", "1")]
    line.restart()
    assert line.wait(4, seconds=50) == []
    assert line.wait(seconds=10) == [("doctor", "opened", "1")]
    assert line.last.escalated
    assert line.wait(30) == []
    sent = line.publish(then(low, "acknowledged"))
    assert sent == [("doctor", "acknowledged", "1"), ("nurses", "acknowledged", "1")]


def test_an_acknowledgement_stops_escalation_until_its_snooze_is_over():
    line, low = Timeline(config_with(ESCALATING)), opened()
    line.publish(low)
    line.wait(9)
    line.publish(low := then(low, "acknowledged"))
    assert line.wait(30) == []
    assert line.publish(then(low, "repeated")) == [("nurses", "repeated", "1")]
    assert line.deliveries[-1].thread.round == 2
    assert line.wait(9) == []
    assert line.wait(1) == [("doctor", "opened", "1")]


def test_escalation_does_not_wait_for_a_dead_first_receiver():
    line = Timeline(config_with(ESCALATING))
    line.down = {"nurses"}
    line.publish(opened())
    assert line.wait(10) == [("doctor", "opened", "1")]


def test_a_receiver_that_returns_hears_how_things_stand():
    line, over, true = Timeline(), opened(bed="over"), opened(bed="true")
    line.down = {"nurses"}
    line.publish(over, true)
    line.wait(5)
    line.publish(then(over, "resolved"), then(true, "repeated", mg_dl=41))
    line.restart()
    line.down = set()
    # The request for `over` may have landed, so it must be taken back.
    assert sorted(line.wait(1)) == [("nurses", "opened", "true"), ("nurses", "resolved", "over")]
    assert [d.page.mg_dl for d in line.deliveries if d.page.bed == "true"] == [41]


def test_after_its_own_downtime_only_what_is_still_unanswered_pages():
    line = Timeline()
    over, seen, true = (opened(bed=bed) for bed in ("over", "seen", "true"))
    backlog = [over, seen, true, then(over, "resolved"), then(seen, "acknowledged")]
    backlog += [again := then(true, "repeated"), then(again, "repeated")]
    assert line.publish(*backlog, ago_s=600) == [("nurses", "opened", "true")]
    assert line.last.delayed
    assert "late" in line.last.summary


def test_delayed_alerts_wait_until_their_own_worker_has_caught_up():
    line, over, true = Timeline(), opened(bed="over"), opened(bed="true")
    line.wait(1)
    line.beating = False
    line.wait(60)
    assert line.publish(over, true, delayed=True, partition=1) == []
    line.beat(0)
    assert line.wait(seconds=5) == []
    line.beat(1, lag_s=900)
    assert line.wait(seconds=5) == []
    line.restart()
    assert line.publish(then(over, "resolved"), delayed=True, partition=1) == []
    line.beat(1)
    assert line.wait(seconds=5) == [("nurses", "opened", "true")]


def test_a_worker_that_never_catches_up_holds_a_page_for_a_minute_at_most():
    line, low = Timeline(), opened()
    line.beating = False
    line.publish(low, delayed=True)
    assert line.wait(seconds=50) == []
    assert line.publish(then(low, "repeated"), delayed=True) == []
    assert line.wait(seconds=10) == [("nurses", "opened", "1")]


def test_a_move_pages_the_new_ward_and_releases_the_old():
    line, low = Timeline(config_with(BY_WARD)), opened()
    line.publish(low)
    low = then(low, "repeated", ward="ICU", bed="7")
    assert line.publish(low) == [("icu", "opened", "7"), ("nurses", "resolved", "7")]
    assert line.last.resolution == "moved"
    assert line.publish(then(low, "resolved")) == [("icu", "resolved", "7")]


def test_after_the_routes_change_whoever_was_paged_hears_the_end():
    line, low = Timeline(config_with([{"to": ["nurses", "gone"]}])), opened()
    line.publish(low)
    line.config = config_with([{"wards": ["ICU"], "to": ["nurses"]}, {"to": ["new"]}])
    line.restart()
    assert line.wait(1) == [("new", "opened", "1")]
    assert [name for name, *_ in line.publish(then(low, "resolved"))] == ["new", "nurses"]
    line.wait(1)
    assert line.router.cases == {}


def test_an_alert_that_its_worker_forgot_ends_when_the_next_one_opens():
    line, lost, newer = Timeline(), opened(), opened(minute=5)
    line.publish(lost)
    line.restart()
    line.publish(newer)
    sent = {(d.page.alert_id, d.page.status) for d in line.deliveries[1:]}
    assert sent == {(lost.alert_id, "resolved"), (newer.alert_id, "opened")}


def test_an_older_episode_published_again_does_not_end_the_present_one():
    line, old = Timeline(), opened()
    line.publish(opened(minute=90))
    assert line.publish(old, then(old, "resolved")) == []
