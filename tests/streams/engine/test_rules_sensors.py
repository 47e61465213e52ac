"""Each sensor has its own trace; a wrong clock, a dead sensor and a stop are each named."""

import pytest

from glycostream_streams.engine import Engine
from glycostream_streams.engine.sensors import MAX_SENSORS
from tests.support.bedside import Bedside, steerable_models

either_name = pytest.mark.parametrize("name", ["sensor_id", "source"])


def traces_seen(ward, observer="observer", until=None):
    seen = []
    ward.run(
        until, **{observer: lambda _id, chart, _at: seen.append(chart.readings["mg_dl"].tolist())}
    )
    return seen


def feed(ward, first, values, offset, every=5, **fields):
    """Readings that arrive at the sensor's pace, stamped `offset` minutes from their arrival."""
    for index, value in enumerate(values):
        arrives = first + index * every
        ward.read(arrives + offset, value, arrives=arrives, **fields)
    return ward


class TestTwoSensors:
    @either_name
    def test_a_slower_sensors_low_alerts_and_waits_for_that_sensors_recovery(self, name):
        ward = Bedside().hover(0, 90, 110, **{name: "a"})
        published = feed(ward, 8, [48] * 6 + [90] * 6, -6, **{name: "b"}).run()
        opened, *_, resolved = published.alerts
        assert (published.minute(opened.at), opened.kind, opened.mg_dl) == (8, "urgent_low", 48)
        assert (published.minute(resolved.at), resolved.resolution) == (53, "recovered")
        assert {alert.mg_dl for alert in published.alerts if published.minute(alert.at) < 38} == {
            48
        }

    @either_name
    def test_a_sensor_that_is_no_longer_live_has_no_say(self, name):
        ward = Bedside().hover(0, 60, 110, **{name: "a"}).read(2, 60, **{name: "b"})
        assert ward.run().changes()[-1] == (35, "low", "resolved")

    @either_name
    def test_a_model_and_a_trend_never_see_a_mix(self, name):
        ward = Bedside(steerable_models()).hover(0, 60, 100, **{name: "a"})
        ward.hover(2, 62, 200, **{name: "b"})
        assert all(max(trace) - min(trace) <= 3 for trace in traces_seen(ward))
        forecasts = ward.run().forecasts
        assert len(forecasts) == 26
        assert all(abs(each.trend_mg_dl_min or 0) < 1 for each in forecasts)

    def test_two_that_agree_at_first_are_parted_again(self):
        ward = Bedside().read(0, 100, 101, source="a")
        ward.read(10, 108, 109, source="b").read(10, 102, 103, source="a")
        assert traces_seen(ward)[-2:] == [[108, 109], [100, 101, 102, 103]]

    def test_a_calm_sensor_does_not_end_the_others_prediction(self):
        ward = Bedside(steerable_models()).hover(0, 90, 150, sensor_id="a")
        ward.hover(2, 47, 90, 15, sensor_id="b").hover(62, 92, 120, 15, sensor_id="b")
        assert ward.run().life("predicted_low") == [(2, "opened"), (77, "resolved")]

    def test_a_sensor_in_range_does_not_restart_the_others_high(self):
        ward = Bedside().hover(0, 130, 200, sensor_id="a").hover(2, 132, 300, sensor_id="b")
        (opened,) = ward.run().alerts
        assert (opened.kind, opened.mg_dl) == ("high", 300)

    def test_two_sensor_ids_may_use_the_same_event_ids(self):
        ward = Bedside().read(0, 45, sensor_id="a", event_id="1")
        assert ward.read(1, 120, sensor_id="b", event_id="1").run().life("urgent_low") == [
            (0, "opened")
        ]

    def test_a_new_sensor_is_lent_the_day_of_the_one_that_it_replaces(self):
        ward = Bedside().hover(0, 600, 100, sensor_id="old").hover(720, 840, 150, sensor_id="new")
        (night,) = traces_seen(ward, "night_observer", until=841)
        assert len(night) == 121 + 25

    def test_the_14_day_summary_outlives_its_sensor(self):
        ward = Bedside().hover(0, 60, 60, sensor_id="old").hover(120, 3000, 150, sensor_id="new")
        lowest = []
        ward.run(
            observer=lambda _id, chart, _at: lowest.append(chart.history[chart.history > 0].min())
        )
        assert lowest[-1] == 60 // 2

    def test_any_number_of_sensors_is_stored_whole_in_bounded_state(self):
        ward, stored = Bedside(), {}
        for number in range(20):
            ward.read(3 * number, 100 + number, sensor_id=f"s{number}")
        engine = Engine(ward.site, ward.models)
        for entry in ward.entries:
            engine.apply([entry])
            stored = {k: v for k, v in (stored | engine.take_changes()["p1"]).items() if v}
        assert stored == engine.snapshot("p1")
        assert sum(name.endswith("h") for name in stored) == MAX_SENSORS
        assert Engine(ward.site, ward.models).restore("p1", stored) == []


class TestOneSensorUnderTwoNames:
    VALUES = (110, 95, 80, 65, 66, 80, 90, 100, 110, 120, 125, 130)

    def alone(self):
        return Bedside(steerable_models()).read(0, *self.VALUES).run()

    @pytest.mark.parametrize("until", [5, 12])
    def test_two_uploaders_count_once_even_if_one_stops(self, until):
        ward = Bedside(steerable_models()).read(0, *self.VALUES[:until], source="phone")
        published = ward.read(0.1, *self.VALUES, source="cloud").run()
        assert len(published.forecasts) == len(self.VALUES)
        changes = [(int(minute), *rest) for minute, *rest in published.changes()]
        assert changes == self.alone().changes()

    def test_a_source_that_changes_with_each_reading_keeps_its_trace(self):
        ward = Bedside(steerable_models())
        for number, value in enumerate(self.VALUES):
            ward.read(5 * number, value, source=f"message {number}")
        assert ward.run().forecasts == self.alone().forecasts

    def test_errors_that_name_no_sensor_count_for_the_one_last_heard(self):
        ward = Bedside().hover(0, 60, 100, source="dexcom")
        for minute in range(2, 90, 5):
            ward.send(minute, "sensor_error")
        assert ward.read(90, 100, source="dexcom").run().life("sensor_fault") == [
            (77, "opened"),
            (90, "resolved"),
        ]


class TestAWrongClock:
    @pytest.mark.parametrize(
        ("offset", "words"),
        [(60, "60 min ahead"), (-25, "25 min behind"), (-9000, "9000 min behind")],
    )
    @pytest.mark.parametrize("every", [1, 5, 15])
    def test_three_readings_name_it_and_a_low_makes_it_critical(self, offset, words, every):
        ward = feed(Bedside(), 0, [120, 110, 100, 60], offset, every)
        published = ward.read(3 * every + 1, 100).run()
        faults = [alert for alert in published.alerts if alert.kind == "sensor_fault"]
        assert [(published.minute(a.at), a.status, a.severity, a.cause) for a in faults] == [
            (2 * every, "opened", "warning", "clock"),
            (3 * every, "repeated", "critical", "clock"),
            (3 * every + 1, "resolved", "critical", "clock"),
        ]
        assert words in faults[1].message
        assert "60 mg/dL" in faults[1].message
        assert published.uncovered == {"wrong_clock": 4 if offset > 0 else 2}

    def test_it_is_critical_only_while_the_newest_is_low_and_then_repeats_for_hours(self):
        published = feed(Bedside(), 0, [50] * 40 + [100] * 5, 60).run()
        faults = [alert for alert in published.alerts if alert.kind == "sensor_fault"]
        assert [published.minute(alert.at) for alert in faults] == list(range(10, 205, 5))
        assert [alert.severity for alert in faults] == ["critical"] * 38 + ["warning"]

    def test_an_acknowledged_warning_comes_back_when_it_turns_critical(self):
        ward = feed(Bedside(), 0, [100, 90, 80, 60], 60).acknowledge(11, "sensor_fault")
        assert ward.run().life("sensor_fault")[-1] == (15, "repeated")

    def test_an_uploader_that_sends_its_last_readings_again_is_named_too(self):
        ward = Bedside()
        for arrives in range(0, 15, 5):
            for back in (10, 5, 0):
                ward.read(arrives - back - 60, 50, arrives=arrives)
        assert ward.run().life("sensor_fault") == [(10, "opened")]

    @pytest.mark.parametrize(("page", "pause_min"), [(100, 0), (1, 0.1), (1, 1), (12, 1), (12, 5)])
    def test_a_backfill_is_no_such_case(self, page, pause_min):
        ward = Bedside()
        for index in range(100):
            ward.read(-900 + 5 * index, 50 + index % 7, arrives=index // page * pause_min)
        assert ward.run().life("sensor_fault") == []


class TestImpossibleValues:
    @pytest.mark.parametrize(
        "code", [{"value": 777}, {"value": 601}, {"value": 34, "unit": "mmol/L"}]
    )
    def test_over_600_is_an_error_that_ends_no_low(self, code):
        ward = Bedside().read(0, 45).read(5, *[code["value"]] * 4, unit=code.get("unit", "mg/dL"))
        published = ward.run()
        assert "resolved" not in {alert.status for alert in published.alerts}
        assert published.life("sensor_fault") == [(20, "opened")]

    def test_600_is_a_reading(self):
        assert Bedside().read(0, 45, *[600] * 4).run().life("urgent_low")[-1] == (20, "resolved")

    @pytest.mark.parametrize(("every", "opens"), [(1, 60), (5, 60), (14, 168)])
    def test_one_value_for_13_readings_and_an_hour_is_a_fault(self, every, opens):
        count = opens // every + 1
        published = Bedside().read(0, *[97] * count, 98 if every < 14 else 101, every=every).run()
        assert published.life("sensor_fault") == [(opens, "opened"), (opens + every, "resolved")]
        assert published.alerts[0].cause == "frozen"

    @pytest.mark.parametrize("value", ["LOW", 40, 400, "HIGH"])
    def test_the_ends_of_the_range_are_not_frozen(self, value):
        assert Bedside().read(0, *[value] * 20).run().life("sensor_fault") == []


class TestAStop:
    @pytest.mark.parametrize("named", [{"sensor_id": "a"}, {"source": "the record"}, {}])
    def test_no_data_waits_until_the_sensor_reads_again(self, named):
        ward = Bedside().read(0, 100, sensor_id="a").send(40, "sensor_stop", **named)
        published = ward.read(300, 100, sensor_id="a").run(until=400)
        assert published.life("no_data") == [(30, "opened"), (40, "resolved"), (330, "opened")]
        assert published.alerts[1].resolution == "sensor_stopped"

    def test_it_never_ends_a_low_whose_repeats_then_slow_and_end(self):
        published = Bedside().read(0, 45).send(1, "sensor_stop").run(until=5 * 1440)
        assert {(alert.kind, alert.status) for alert in published.alerts[1:]} == {
            ("urgent_low", "repeated")
        }
        assert len(published.alerts) == 1 + 18 + 23

    def test_it_covers_only_its_own_sensor(self):
        ward = Bedside().read(0, 100, sensor_id="a").read(1, 150, sensor_id="b")
        assert ward.send(2, "sensor_stop", sensor_id="a").run(until=40).life("no_data") == [
            (31, "opened")
        ]

    def test_a_reading_still_on_its_way_alerts_and_does_not_undo_it(self):
        ward = Bedside().read(0, 100).send(6, "sensor_stop").read(5, 60, arrives=8)
        assert {kind for _, kind, _ in ward.run(until=120).changes()} == {"low"}

    def test_one_older_than_the_newest_reading_stops_nothing(self):
        ward = Bedside().read(0, 100, 100).send(2, "sensor_stop", arrives=6)
        assert ward.run(until=40).life("no_data") == [(35, "opened")]

    def test_it_can_be_retracted(self):
        ward = Bedside().read(0, 100).send(1, "sensor_stop", event_id="s")
        (opened,) = ward.send(60, "retraction", retracts="s").run(until=70).alerts
        assert (opened.kind, int(ward.run().minute(opened.at))) == ("no_data", 60)
