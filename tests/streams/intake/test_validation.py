"""Which records reach the timeline, `events.rejected`, or both."""

from aiokafka import ConsumerRecord, TopicPartition
from prometheus_client import REGISTRY

from glycostream_streams import replay, timeline
from glycostream_streams.engine import Engine
from glycostream_streams.intake.clocks import RealClock
from glycostream_streams.intake.commit_metadata import CommitMetadata
from glycostream_streams.intake.partition import InputPartition
from glycostream_streams.intake.router import Router
from glycostream_streams.intake.validation import FROM_DEVICE_HEADER, REJECTED_HEADER
from glycostream_streams.settings import SiteSettings
from tests.support.busy_ward import HOUR_MS, MINUTE_MS, event, reading
from tests.support.pipeline import NO_MODELS

NOW_MS = 1_740_859_200_000


def route(payload, *flags, now_ms=NOW_MS):
    """Give the entries that one record becomes, and the reasons of its rejections."""
    headers = [(flag, b"1") for flag in flags]
    record = ConsumerRecord("t", 0, 0, now_ms, 1, None, payload, None, 0, len(payload), headers)
    source = InputPartition(TopicPartition("t", 0), 0, CommitMetadata())
    source.add(RealClock().stamp(source, [record], now_ms), 1)
    routed = Router(1, False, now_ms - 1).route(source.take(now_ms), None, now_ms)
    entries = [each for data in routed.records[0] for each in timeline.decode(data).entries]
    return entries, [rejection.reason for rejection in routed.rejections]


def left_out(field):
    name = "glycostream_intake_fields_left_out_total"
    return REGISTRY.get_sample_value(name, {"field": field}) or 0


def test_a_reading_ahead_is_rejected_once_and_reaches_the_timeline():
    ahead = reading("ann", NOW_MS + HOUR_MS, 45)
    [entry], [reason] = route(ahead)
    assert (entry.type, entry.mg_dl) == (timeline.READING_AHEAD, None)
    assert "in the future" in reason
    assert route(ahead, REJECTED_HEADER) == ([entry], [])


def test_the_gateways_mark_hides_no_other_rejection():
    entries, [reason] = route(event("bolus", "ann", NOW_MS + 2 * HOUR_MS, units=2), REJECTED_HEADER)
    assert (entries, "in the future" in reason) == ([], True)


def test_a_reading_far_behind_reaches_the_timeline():
    [entry], reasons = route(reading("ann", NOW_MS - 9000 * HOUR_MS, 45))
    assert (entry.mg_dl, reasons) == (45, [])


def test_an_admission_is_routed_without_its_wrong_field_which_is_named_and_counted():
    before = left_out("weight_kg")
    [entry], [reason] = route(
        event("admission", "ann", NOW_MS, timezone="UTC", bed="3", weight_kg=0)
    )
    assert (entry.detail["bed"], "weight_kg" in entry.detail) == ("3", False)
    assert (reason.startswith("taken without weight_kg"), left_out("weight_kg")) == (
        True,
        before + 1,
    )


def test_a_reading_is_routed_without_its_wrong_field_which_is_only_counted():
    before = left_out("sensor_id")
    [entry], reasons = route(reading("ann", NOW_MS, 45, sensor_id=[], source="phone"))
    assert (entry.mg_dl, entry.sensor, reasons) == (45, "phone", [])
    assert left_out("sensor_id") == before + 1


def test_a_phones_retraction_does_not_undo_a_discharge():
    def alerts(*flags):
        times = [NOW_MS + minute * MINUTE_MS for minute in range(4)]
        payloads = [
            event("admission", "ann", times[0], timezone="UTC"),
            event("discharge", "ann", times[1], event_id="d"),
            event("retraction", "ann", times[2], retracts="d"),
            reading("ann", times[3], 45),
        ]
        entries = [route(p, *flags, now_ms=at)[0][0] for p, at in zip(payloads, times, strict=True)]
        return sum(len(o.alerts) for o in replay.run(entries, Engine(SiteSettings(), NO_MODELS)))

    assert alerts() > 0
    assert alerts(FROM_DEVICE_HEADER) == 0
