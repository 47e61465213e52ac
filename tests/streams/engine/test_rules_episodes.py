"""The life of an alert."""

import re

import pytest

from glycostream_models.interface import Models
from tests.support.bedside import Bedside, UnderHundredForecaster, steerable_models


class TestThresholdsNeedNoModel:
    def test_a_first_reading_alerts_for_a_patient_never_admitted_and_says_so(self):
        published = Bedside(steerable_models()).read(0, 50).run(until=14 * 60)
        assert published.changes()[0] == (0, "urgent_low", "opened")
        records = [*published.alerts, *published.forecasts, *published.nightly]
        assert all(record.site_defaults for record in records)

    @pytest.mark.parametrize("method", ["inputs", "predict"])
    def test_a_low_alerts_with_the_forecaster_broken(self, method):
        def fail(*_):
            raise RuntimeError("p1 has 50 mg/dL")

        broken = UnderHundredForecaster()
        setattr(broken, method, fail)
        published = Bedside(Models(broken, None)).read(0, 50).run()
        assert published.changes() == [(0, "urgent_low", "opened")]
        (error,) = published.errors
        assert "RuntimeError" in error
        assert "p1" not in error

    def test_a_forecast_that_is_not_a_number_is_withheld(self):
        broken = UnderHundredForecaster()
        broken.inputs = lambda patient, at: patient.readings["mg_dl"][-1:] * float("nan")
        published = Bedside(Models(broken, None)).read(0, 50).run()
        assert (len(published.alerts), published.forecasts, len(published.errors)) == (1, [], 1)


class TestOneEpisodeOneAlert:
    @pytest.mark.parametrize("every", [1, 5, 15])
    def test_a_low_resolves_after_a_quarter_hour_of_recovery(self, every):
        published = Bedside().hover(0, 45, 60, every).hover(45 + every, 120, 90, every).run()
        repeats = [(minute, "repeated") for minute in (15, 30, 45)]
        assert published.life("low") == [(0, "opened"), *repeats, (60 + every, "resolved")]
        assert len({alert.alert_id for alert in published.alerts}) == 1

    def test_wavering_about_the_limit_is_one_episode(self):
        ward = Bedside().read(0, 68, 72, 69, 73, 74, 75, 68, 71, 72, 73, 74)
        assert ward.run().life("low") == [(0, "opened"), (30, "repeated"), (50, "resolved")]

    def test_silence_never_resolves_a_low_or_counts_as_recovery(self):
        ward = Bedside().read(0, 60, 80).read(300, 100, 100, 100, 100)
        assert ward.run().life("low") == [(0, "opened"), (315, "resolved")]

    def test_a_later_episode_is_a_new_alert(self):
        opened, resolved, again = Bedside().read(0, 60, 80, 80, 80, 80, 60).run().alerts
        assert opened.alert_id == resolved.alert_id != again.alert_id

    @pytest.mark.parametrize("every", [1, 5, 15, 1000])
    def test_a_critical_alert_repeats_every_five_minutes_by_the_clock(self, every):
        published = Bedside().hover(0, 15, 45, every).run(until=17)
        repeats = [(minute, "repeated") for minute in (5, 10, 15)]
        assert published.life("urgent_low") == [(0, "opened"), *repeats]
        assert [alert.sequence for alert in published.alerts] == [0, 1, 2, 3]
        assert len({alert.id for alert in published.alerts}) == 4


class TestSnooze:
    def test_it_covers_one_kind(self):
        ward = Bedside().read(0, 65, 50).acknowledge(1, "low", snooze_min=60)
        assert ward.run().changes()[1:] == [(1, "low", "acknowledged"), (5, "urgent_low", "opened")]

    def test_it_ends_by_the_clock(self):
        published = Bedside().read(0, 65).acknowledge(2, "low", snooze_min=10).run(until=25)
        assert published.life("low") == [(0, "opened"), (2, "acknowledged"), (12, "repeated")]
        seen = published.alerts[1]
        assert (seen.by, published.minute(seen.snoozed_until)) == ("nurse-1", 12)

    @pytest.mark.parametrize("asked", [{}, {"snooze_min": 31}, {"snooze_min": 480}])
    def test_an_urgent_low_is_quiet_for_thirty_minutes_at_most(self, asked):
        ward = Bedside().hover(0, 40, 45).acknowledge(2, "urgent_low", **asked)
        assert ward.run().life("urgent_low")[1:] == [
            (2, "acknowledged"),
            (32, "repeated"),
            (37, "repeated"),
        ]

    def test_nothing_can_be_silenced_in_advance(self):
        ward = Bedside().read(0, 100, 45).acknowledge(1, "urgent_low", snooze_min=30)
        assert ward.run(until=10).life("urgent_low") == [(5, "opened"), (10, "repeated")]

    def test_an_acknowledgement_sent_again_does_not_prolong_the_snooze(self):
        ward = Bedside().read(0, 45).acknowledge(1, "urgent_low", snooze_min=10)
        ward.acknowledge(1, "urgent_low", snooze_min=10, arrives=9)
        assert ward.run(until=11).life("urgent_low")[1:] == [(1, "acknowledged"), (11, "repeated")]

    @pytest.mark.parametrize(("at", "meant"), [(1, {}), (26, {"alert_id": "earlier"})])
    def test_an_acknowledgement_of_an_earlier_episode_is_ignored(self, at, meant):
        ward = Bedside().read(0, 60, 80, 80, 80, 80, 60).acknowledge(at, "low", arrives=26, **meant)
        assert ward.run().life("low")[-1] == (25, "opened")

    def test_a_mistyped_patient_id_makes_no_patient(self):
        assert Bedside().acknowledge(0, "low").run(until=60).alerts == []

    def test_suspected_compression_is_noted_and_holds_nothing_back(self):
        (sudden,) = Bedside().read(0, *[110, 112] * 6, 80, 50).run().alerts
        gradual = Bedside().read(0, *range(110, 45, -5)).run().alerts[-1]
        assert sudden.at == Bedside().time(65)
        assert (sudden.kind, sudden.suspected_compression) == ("urgent_low", True)
        assert (gradual.kind, gradual.suspected_compression) == ("urgent_low", False)


class TestDischarge:
    def test_it_resolves_everything_and_ends_alerts_forecasts_and_nights(self):
        ward = Bedside(steerable_models()).admit().read(0, 65, 50).send(6, "discharge")
        published = ward.read(10, 45, 45).run(until=3 * 1440)
        assert published.changes()[2:] == [(6, "low", "resolved"), (6, "urgent_low", "resolved")]
        assert published.alerts[-1].resolution == "discharged"
        assert (len(published.forecasts), published.nightly) == (2, [])

    def test_a_new_admission_starts_afresh(self):
        ward = Bedside().admit(bed="1", thresholds={"low": 100}).send(10, "discharge")
        (alert,) = ward.admit(600, bed="2").read(610, 90, 60).run().alerts
        assert (alert.kind, alert.bed, alert.mg_dl) == ("low", "2", 60)

    def test_an_old_discharge_sent_again_does_not_end_the_new_stay(self):
        ward = Bedside().admit().send(10, "discharge").admit(20).send(10, "discharge", arrives=25)
        assert ward.read(30, 45).run().changes() == [(30, "urgent_low", "opened")]

    def test_an_old_admission_sent_again_neither_readmits_nor_moves_the_patient(self):
        gone = Bedside().admit().send(10, "discharge").admit(0, arrives=15)
        moved = Bedside().admit(bed="1").admit(10, bed="2").admit(0, bed="1", arrives=15)
        assert gone.read(20, 45).run().alerts == []
        assert moved.read(20, 45).run().alerts[0].bed == "2"

    def test_the_state_expires_a_week_after_the_last_event(self):
        ward = Bedside().admit().send(10, "discharge")
        assert ward.run(until=7 * 1440).engine.patient_ids() == ["p1"]
        engine = ward.run(until=7 * 1440 + 10).engine
        assert (engine.patient_ids(), engine.take_changes()) == ([], {"p1": None})

    def test_no_message_advises_a_dose_or_names_the_patient(self):
        ward = Bedside(steerable_models()).read(0, 90, 65, 50).hover(60, 240, 300)
        alerts = ward.read(245, *[95] * 120).run(until=30 * 60).alerts
        assert len({alert.kind for alert in alerts}) == 7
        advice = re.compile(r"give|take|treat|dose|insulin|carb|\bunits?\b|p1", re.IGNORECASE)
        assert [alert.message for alert in alerts if advice.search(alert.message)] == []
