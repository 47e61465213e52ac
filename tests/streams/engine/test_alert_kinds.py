"""When each kind of alert opens and resolves, at the edges of its limits."""

import pytest

from tests.support.bedside import Bedside, steerable_models


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        (70, "mg/dL", []),
        (69.9, "mg/dL", [("low", "warning")]),
        (54, "mg/dL", [("low", "warning")]),
        (53.9, "mg/dL", [("urgent_low", "critical")]),
        (3.9, "mmol/L", []),
        (3.8, "mmol/L", [("low", "warning")]),
        (3.0, "mmol/L", [("low", "warning")]),
        (2.9, "mmol/L", [("urgent_low", "critical")]),
    ],
)
def test_one_reading_under_a_limit_opens_its_alert(value, unit, expected):
    alerts = Bedside().read(0, value, unit=unit).run().alerts
    assert [(alert.kind, alert.severity) for alert in alerts] == expected


def test_a_low_that_deepens_adds_an_urgent_low_and_both_resolve_together():
    assert Bedside().read(0, 65, 50, 75, 80, 85, 90).run().changes() == [
        (0, "low", "opened"),
        (5, "urgent_low", "opened"),
        (10, "urgent_low", "repeated"),
        (15, "urgent_low", "repeated"),
        (20, "urgent_low", "repeated"),
        (25, "urgent_low", "resolved"),
        (25, "low", "resolved"),
    ]


def test_no_low_opens_on_the_way_up_from_an_urgent_low():
    assert Bedside().read(0, 45, 58, 64, 68).run().life("low") == []


def test_an_alert_says_where_the_patient_is_and_what_was_seen():
    ward = Bedside().admit(ward="3 East", bed="12").read(0, 100, 85, 69.7)
    (alert,) = ward.run().alerts
    assert (alert.ward, alert.bed, alert.site_defaults) == ("3 East", "12", False)
    assert alert.message == "Low: went under 70 mg/dL. Glucose 69 mg/dL, falling fast."
    assert alert.trend_mg_dl_min == pytest.approx(-3.03)


def test_a_patients_own_limits_replace_the_sites():
    ward = Bedside(low_mg_dl=75).read(0, 74).admit(1, thresholds={"urgent_low": 72, "low": 90})
    assert ward.read(5, 71).run().changes() == [(0, "low", "opened"), (5, "urgent_low", "opened")]


@pytest.mark.parametrize("every", [1, 5, 15])
def test_high_needs_two_hours_and_then_a_quarter_hour_to_resolve(every):
    ward = Bedside().hover(0, 150, 251, every).hover(150 + every, 210, 240, every)
    assert ward.run().life("high") == [(120, "opened"), (165 + every, "resolved")]


def test_high_counts_the_word_and_not_the_limit_itself():
    assert Bedside().read(0, *["HIGH"] * 25).run().life("high") == [(120, "opened")]
    assert Bedside().read(0, *[250] * 25).run().life("high") == []


@pytest.mark.parametrize("interrupt", [lambda ward: ward.hover(65, 95, 240), lambda ward: ward])
def test_a_long_dip_or_a_long_silence_restarts_the_two_hours(interrupt):
    ward = interrupt(Bedside().hover(0, 60, 300)).hover(100, 230, 300)
    assert ward.run().life("high") == [(220, "opened")]


@pytest.mark.parametrize(("every", "wait"), [(1, 30), (5, 30), (15, 45)])
def test_no_data_follows_the_sensors_pace_and_a_reading_ends_it(every, wait):
    ward = Bedside().hover(0, 60, 120, every).read(200, 120)
    assert ward.run().life("no_data") == [(60 + wait, "opened"), (200, "resolved")]


def test_no_data_opens_for_a_patient_who_never_had_a_reading():
    (alert,) = Bedside().admit(0).run(until=90).alerts
    assert (alert.kind, alert.severity, alert.mg_dl) == ("no_data", "warning", None)
    assert alert.at == Bedside().time(30)


def test_no_data_is_critical_and_repeats_for_a_patient_last_seen_low():
    published = Bedside().read(0, 65).run(until=41)
    assert published.life("no_data") == [(30, "opened"), (35, "repeated"), (40, "repeated")]
    assert published.alerts[-1].severity == "critical"


def test_sensor_errors_are_a_fault_after_a_quarter_hour_and_are_no_data():
    ward = Bedside().read(0, 120)
    for minute in range(5, 40, 5):
        ward.send(minute, "sensor_error")
    assert ward.read(40, 120).run().changes() == [
        (20, "sensor_fault", "opened"),
        (30, "no_data", "opened"),
        (40, "sensor_fault", "resolved"),
        (40, "no_data", "resolved"),
    ]


def test_a_reading_between_errors_restarts_their_count():
    ward = Bedside().read(0, 5, 5, 5, 120, 5, 5, 5, 120)
    assert ward.run().alerts == []


@pytest.mark.parametrize("every", [1, 5, 15])
def test_a_trace_flat_for_three_hours_is_a_fault_until_it_moves(every):
    values = [110 + n % 3 for n in range(240 // every + 1)]
    ward = Bedside().read(0, *values, 120, every=every)
    assert ward.run().life("sensor_fault") == [(180, "opened"), (240 + every, "resolved")]


@pytest.mark.parametrize("value", ["LOW", 40, 400, "HIGH"])
def test_a_trace_at_the_end_of_the_sensors_range_is_no_fault(value):
    assert Bedside().read(0, *[value] * 48).run().life("sensor_fault") == []


def test_predicted_low_is_one_alert_that_outlasts_a_short_lull():
    ward = Bedside(steerable_models()).read(0, 120, 95, 105, 95, 105, 110, 115)
    published = ward.run()
    assert published.life("predicted_low") == [(5, "opened"), (30, "resolved")]
    assert published.alerts[0].model == "under-100"


def test_predicted_low_gives_way_to_the_low_and_stays_shut_during_it():
    published = Bedside(steerable_models()).read(0, 90, 65, 75, 80, 85).run()
    assert published.changes() == [
        (0, "predicted_low", "opened"),
        (5, "low", "opened"),
        (5, "predicted_low", "resolved"),
    ]
    assert published.alerts[-1].resolution == "became_low"


@pytest.mark.parametrize(("sensitivity", "opens_at"), [("sensitive", [0]), ("quiet", [])])
def test_the_sites_sensitivity_chooses_the_models_threshold(sensitivity, opens_at):
    published = Bedside(steerable_models(), sensitivity=sensitivity).read(0, 120, 90).run()
    assert [minute for minute, _ in published.life("predicted_low")] == opens_at


def test_night_risk_is_a_worklist_entry_from_evening_to_morning():
    published = Bedside(steerable_models()).read(13.9 * 60, 90).run(until=30 * 60)
    assert published.life("night_risk") == [(14 * 60, "opened"), (26 * 60, "resolved")]
    assert {alert.severity for alert in published.alerts if alert.kind == "night_risk"} == {"info"}


def test_a_safe_night_opens_nothing():
    published = Bedside(steerable_models()).read(13.9 * 60, 150).run(until=14 * 60)
    assert [night.at_risk for night in published.nightly] == [False]
    assert published.alerts == []
