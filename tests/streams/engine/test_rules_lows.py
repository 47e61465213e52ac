"""A low is not forgotten, its repeats end, and it goes with the reading that raised it."""

import pytest

from tests.support.bedside import Bedside, steerable_models


def ending(ward, kind="urgent_low"):
    return [alert.resolution for alert in ward.run().alerts if alert.kind == kind][-1]


class TestAWithdrawnReading:
    def test_a_retraction_ends_its_alert_and_the_silence_is_not_critical(self):
        ward = Bedside().read(0, 120).read(5, 40, event_id="x").send(7, "retraction", retracts="x")
        _, resolved, silence = ward.run(until=40).alerts
        assert (resolved.resolution, resolved.mg_dl) == ("retracted", 120)
        assert (silence.kind, silence.severity) == ("no_data", "warning")

    @pytest.mark.parametrize(
        ("value", "arrives", "resolution"),
        [
            (100, 2, "retracted"),
            (100, 25, "retracted"),
            (45, 2, None),
            (45, 25, None),
            (777, 2, None),
        ],
    )
    def test_only_a_correction_into_range_does_too(self, value, arrives, resolution):
        ward = Bedside().read(0, 40, event_id="x").read(0, value, event_id="x", arrives=arrives)
        assert ending(ward) == resolution

    @pytest.mark.parametrize("other", [{}, {"event_id": "y"}, {"sensor_id": "b"}])
    def test_another_low_reading_keeps_it_open(self, other):
        ward = Bedside().read(0, 45, **other).read(5, 40, event_id="x")
        assert ending(ward.send(7, "retraction", retracts="x")) is None

    def test_it_ends_once_every_low_reading_is_withdrawn(self):
        ward = Bedside().read(0, 65, event_id="y").read(5, 40, event_id="x")
        ward.send(6, "retraction", retracts="y").send(7, "retraction", retracts="x")
        assert (ending(ward), ending(ward, "low")) == ("retracted", "retracted")

    @pytest.mark.parametrize(
        "withdraw",
        [
            lambda w: w.send(8, "retraction", retracts="x"),
            lambda w: w.read(5, 777, event_id="x", arrives=8),
        ],
    )
    def test_a_low_that_it_had_masked_alerts(self, withdraw):
        ward = Bedside().read(5, 120, event_id="x").read(3, 45, arrives=6)
        assert withdraw(ward).run().changes() == [(8, "urgent_low", "opened")]

    def test_it_is_no_evidence_of_recovery(self):
        ward = Bedside().read(0, 60).read(5, 90, event_id="x").send(6, "retraction", retracts="x")
        assert ward.hover(10, 30, 90).run().life("low")[-1] == (25, "resolved")

    def test_a_prediction_goes_with_its_reading(self):
        ward = Bedside(steerable_models()).read(0, 90, event_id="x")
        assert ending(ward.send(1, "retraction", retracts="x"), "predicted_low") == "retracted"

    def test_a_retraction_alone_makes_no_patient_and_is_still_remembered(self):
        ward = Bedside(steerable_models()).send(0, "retraction", retracts="x")
        published = ward.run(until=3000, physiology=True)
        assert (published.alerts, published.nightly) == ([], [])
        assert ward.run(until=8 * 1440).engine.patient_ids() == []
        assert ward.read(100, 40, event_id="x").run(until=140).changes() == [
            (130, "no_data", "opened")
        ]

    def test_a_reading_and_a_dose_with_one_id_both_stand(self):
        ward = Bedside().send(0, "bolus", units=4, event_id="1").read(1, 60, event_id="1")
        ward.read(2, 61, event_id="2").send(3, "bolus", units=2, event_id="2").read(4, 62)
        counts = []
        ward.run(
            observer=lambda _id, chart, at: counts.append(
                (len(chart.readings), len(chart.body.doses(0, at)))
            )
        )
        assert counts[-1] == (3, 2)


class TestALowIsNotForgotten:
    @pytest.mark.parametrize("asked", [{}, {"snooze_min": 240}])
    def test_an_acknowledged_one_returns_after_30_minutes(self, asked):
        ward = Bedside().hover(0, 50, 62).acknowledge(2, "low", **asked)
        assert ward.run().life("low")[2:] == [(32, "repeated"), (47, "repeated")]

    def test_not_while_it_is_recovering_but_at_the_next_low_reading(self):
        ward = Bedside().hover(0, 25, 62).acknowledge(2, "low").read(30, 75, 75, 65)
        assert ward.run().life("low")[2:] == [(40, "repeated")]

    @pytest.mark.parametrize(
        ("kind", "values"), [("low", (68, 59, 58)), ("urgent_low", (53, 44, 43))]
    )
    def test_a_further_fall_of_10_returns_at_once(self, kind, values):
        ward = Bedside().read(0, *values).acknowledge(2, kind)
        assert ward.run().life(kind)[2:] == [(10, "repeated")]

    def test_an_urgent_low_speaks_for_the_low_that_it_grew_from(self):
        assert Bedside().read(0, 65).hover(5, 60, 45).run().life("low") == [(0, "opened")]

    def test_an_acknowledged_critical_silence_returns(self):
        ward = Bedside().read(0, 56).acknowledge(32, "no_data", snooze_min=600)
        assert ward.run(until=63).life("no_data")[1:] == [(32, "acknowledged"), (62, "repeated")]


class TestRepeatsEnd:
    def test_a_critical_silence_repeats_alone_then_hourly_then_no_more(self):
        published = Bedside().read(0, 45).run(until=90 * 1440)
        later = [(minute, kind) for minute, kind, _ in published.changes() if minute >= 30]
        minutes = [*range(30, 90, 5), *range(90, 30 + 1441, 60)]
        assert later == [(minute, "no_data") for minute in minutes]
        assert "resolved" not in {alert.status for alert in published.alerts}

    def test_an_urgent_low_last_seen_recovering_slows_likewise(self):
        assert len(Bedside().read(0, 45, 75).run(until=90 * 1440).alerts) < 50

    @pytest.mark.parametrize("last", [45, 75])
    def test_a_reading_brings_the_urgent_low_back_at_its_pace(self, last):
        published = Bedside().read(0, 45, last).read(5000, 44, 46).run()
        assert published.life("urgent_low")[-2:] == [(5000, "repeated"), (5005, "repeated")]

    def test_nights_stop_after_seven_days_and_return_with_a_reading(self):
        ward = Bedside(steerable_models()).read(0, 120).read(30 * 1440, 120)
        assert len(ward.run(until=31 * 1440).nightly) == 7 + 1


class TestHigh:
    @pytest.mark.parametrize("dip", [1, 2])
    def test_its_two_hours_count_through_a_short_dip(self, dip):
        ward = (
            Bedside().hover(0, 55, 290).hover(60, 55 + 5 * dip, 240).hover(60 + 5 * dip, 130, 290)
        )
        assert ward.run().life("high") == [(120, "opened")]

    def test_a_snooze_that_ends_in_a_silence_waits_for_a_high_reading(self):
        ward = Bedside().hover(0, 120, 300).acknowledge(121, "high", snooze_min=60)
        assert ward.read(300, 240, 300).run().life("high")[2:] == [(305, "repeated")]


@pytest.mark.parametrize(
    ("value", "limits", "kinds"),
    [
        (3.0, {}, ["low"]),
        (2.9, {}, ["urgent_low"]),
        (3.9, {}, []),
        (3.89, {}, ["low"]),
        (13.9, {}, []),
        (14.0, {}, ["high"]),
        (10.0, {"high": 180}, []),
        (16.7, {"high": 300}, []),
        (4.4, {"low": 80}, []),
        (4.3, {"low": 80}, ["low"]),
    ],
)
def test_a_limit_holds_in_the_readings_own_unit(value, limits, kinds):
    ward = Bedside().admit(thresholds=limits).read(0, *[value] * 25, unit="mmol/L")
    opened = [alert.kind for alert in ward.run().alerts if alert.status == "opened"]
    assert [kind for kind in opened if kind != "sensor_fault"] == kinds
