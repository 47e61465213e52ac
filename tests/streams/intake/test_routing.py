"""The merge and the router on the real clock, with no broker."""

import random

import pytest
from aiokafka import ConsumerRecord, TopicPartition
from pydantic import ValidationError

from glycostream_schemas import Thresholds
from glycostream_streams import timeline
from glycostream_streams.intake.clocks import RealClock
from glycostream_streams.intake.commit_metadata import CommitMetadata
from glycostream_streams.intake.merger import Merger
from glycostream_streams.intake.outbox import HIGHEST_LOW_LIMIT_MG_DL
from glycostream_streams.intake.partition import InputPartition
from glycostream_streams.intake.router import Router
from glycostream_streams.settings import SiteSettings
from tests.support.busy_ward import HOUR_MS, MINUTE_MS, event, reading

NOW_MS = 1_740_859_200_000
CLOCK = RealClock()


def source(partition, *appended_ms, timestamp_type=1):
    """A partition that has delivered readings appended at these times, and may have more."""
    made = InputPartition(TopicPartition("cgm.readings", partition), 0, CommitMetadata("id"))
    for at_ms in appended_ms:
        deliver(made, reading("ann", at_ms, 100), at_ms, timestamp_type)
    return made


def deliver(made, value, at_ms, timestamp_type=1):
    offset = made.next_offset
    record = ConsumerRecord(
        *made.partition, offset, at_ms, timestamp_type, None, value, 0, 0, 0, ()
    )
    made.add(CLOCK.stamp(made, [record], NOW_MS), offset + 1)


def caught_up(made, at_ms):
    made.note_end(made.next_offset)
    made.note_answer(at_ms)
    return made


def routed(router, *sources):
    merger = Merger(CLOCK, sources)
    result = router.route(merger.release([], has_looked=True), merger.watermark_ms, NOW_MS)
    return [timeline.decode(data) for data in result.records[0]]


class Live:
    """A router that has just ticked, and one input partition."""

    def __init__(self, partitions=1):
        self.now_ms = NOW_MS - HOUR_MS
        self.router, self.source = Router(partitions, False, self.now_ms - 2000), source(0)
        self.step()

    def step(self, *values, after_ms=10, is_stuck=False):
        """Give (partition, record) for what goes out once these have arrived."""
        self.now_ms += after_ms
        for value in values:
            deliver(self.source, value, self.now_ms)
        watermark_ms = None if is_stuck else self.now_ms - 1000
        return opened(self.router.route(self.source.take(self.now_ms), watermark_ms, self.now_ms))


def opened(result):
    return [(n, timeline.decode(data)) for n, records in result.records.items() for data in records]


def arrivals(records):
    return [entry.received_ms for record in records for entry in record.entries]


def test_a_backlog_is_merged_by_arrival_and_the_clock_waits_for_the_slowest_partition():
    start_ms = NOW_MS - HOUR_MS
    fast = caught_up(source(0, start_ms + 1000, start_ms + 90_000), NOW_MS)
    slow = source(1, start_ms + 500, start_ms + 60_000)
    records = routed(Router(1, False, start_ms), fast, slow)
    assert arrivals(records) == [start_ms + 500, start_ms + 1000, start_ms + 60_000]
    assert start_ms < records[-1].clock_ms < start_ms + 60_000
    assert fast.routed_offset == 1


def test_a_live_event_does_not_wait_for_partitions_that_were_just_empty():
    quiet = caught_up(source(1), NOW_MS - 400)
    records = routed(Router(1, False, NOW_MS - 1500), source(0, NOW_MS - 1), quiet)
    assert arrivals(records) == [NOW_MS - 1]


def test_an_unavailable_partition_holds_up_no_other_and_rejoins_after_the_tick():
    router, dead = Router(1, False, NOW_MS - MINUTE_MS), source(1)
    alive = caught_up(source(0, NOW_MS - 9000), NOW_MS)
    assert routed(router, alive, dead) == []
    dead.note_silence(4)
    [record] = routed(router, alive, dead)
    assert arrivals([record]) == [NOW_MS - 9000]
    assert arrivals(routed(router, alive, source(1, NOW_MS - 30_000))) == [record.clock_ms + 1]


def test_only_the_brokers_own_past_timestamps_are_trusted():
    assert source(0, NOW_MS - HOUR_MS, timestamp_type=0).last_order == NOW_MS
    assert source(0, NOW_MS + HOUR_MS).last_order == NOW_MS


def test_a_stretch_when_nothing_could_arrive_is_marked_before_the_clock_passes_it():
    before_ms = NOW_MS - HOUR_MS
    records = routed(Router(1, False, before_ms), caught_up(source(0), NOW_MS))
    assert [(record.clock_ms, record.outage_end_ms) for record in records] == [
        (before_ms, None),
        (None, NOW_MS - 1000),
        (NOW_MS - 1000, None),
    ]


def test_a_backlog_in_which_events_kept_arriving_is_no_outage():
    times = range(NOW_MS - HOUR_MS, NOW_MS, 5 * MINUTE_MS)
    records = routed(Router(1, False, times[0] - 1), caught_up(source(0, *times), NOW_MS))
    assert arrivals(records) == list(times)
    assert not any(record.outage_end_ms for record in records)


def test_a_burst_is_split_into_records_with_the_tick_on_the_last():
    times = range(NOW_MS - 4000, NOW_MS - 2000)
    records = routed(Router(1, False, NOW_MS - 5000), caught_up(source(0, *times), NOW_MS))
    assert arrivals(records) == list(times)
    assert [record.clock_ms for record in records] == [None, None, None, NOW_MS - 1000]


def test_an_outage_is_marked_between_the_entries_of_one_backlog():
    times = [NOW_MS - HOUR_MS, NOW_MS - HOUR_MS + 5 * MINUTE_MS, NOW_MS - MINUTE_MS]
    records = routed(Router(1, False, times[0] - 1), caught_up(source(0, *times), NOW_MS))
    assert [(arrivals([record]), record.outage_end_ms) for record in records] == [
        (times[:2], None),
        ([], times[2]),
        (times[2:], None),
    ]


def test_a_partition_that_falls_behind_holds_the_others_back_before_the_next_look():
    first, second = (caught_up(source(n), NOW_MS - 900) for n in range(2))
    merger = Merger(CLOCK, [first, second])
    assert merger.release([], has_looked=True) == []
    deliver(first, b"", NOW_MS - 100)
    deliver(second, b"", NOW_MS - 800)
    second.note_end(2)
    assert [each.order for each in merger.release([first, second], False)] == [NOW_MS - 800]
    deliver(second, b"", NOW_MS - 700)
    second.note_end(2)
    assert [each.order for each in merger.release([second], False)] == [NOW_MS - 700, NOW_MS - 100]


def test_a_full_buffer_has_room_again_once_it_is_routed():
    made = source(0)
    deliver(made, b"x" * 900_000, NOW_MS - 5)
    assert made.take(NOW_MS - 6) == [] and not made.has_room
    assert len(made.take(NOW_MS - 5)) == 1 and made.has_room


def test_no_low_limit_can_be_over_the_readings_that_may_wait():
    for model, field in [(Thresholds, "low"), (SiteSettings, "low_mg_dl")]:
        model(**{field: HIGHEST_LOW_LIMIT_MG_DL})
        with pytest.raises(ValidationError):
            model(**{field: HIGHEST_LOW_LIMIT_MG_DL + 0.01})


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("glucose", {"value": 150, "unit": "mg/dL"}),
        ("glucose", {"value": 8.3, "unit": "mmol/L"}),
        ("glucose", {"value": "LOW"}),
        ("blood_glucose", {"value": 200, "unit": "mg/dL"}),
        ("bolus", {"units": 80}),
        ("discharge", {}),
    ],
)
def test_what_could_be_urgent_goes_at_once_behind_what_was_waiting(kind, fields):
    live = Live()
    rate = event("temp_basal", "ann", live.now_ms, units_per_hour=1, duration_min=30)
    assert live.step(reading("ann", live.now_ms, 151), rate) == []
    [(_, record)] = live.step(event(kind, "ann", live.now_ms, **fields))
    assert [entry.type for entry in record.entries] == ["glucose", "temp_basal", kind]


def test_a_waiting_reading_goes_with_the_tick_or_before_a_commit_or_when_the_clock_is_stuck():
    for send_on in (
        lambda live: live.step(after_ms=1000),
        lambda live: opened(live.router.flush()),
        lambda live: live.step(after_ms=1500, is_stuck=True),
    ):
        live = Live()
        assert live.step(reading("ann", live.now_ms, 300)) == []
        [(_, record)] = send_on(live)
        assert [entry.mg_dl for entry in record.entries] == [300]


@pytest.mark.parametrize("per_step", [0.01, 0.3, 3])
def test_shared_records_keep_the_order_and_the_promise_and_the_pace_of_ticks(per_step):
    chance, live, sent = random.Random(1), Live(partitions=4), []
    ticks_ms, offsets = dict.fromkeys(range(4), live.router.clock_ms), {n: [] for n in range(4)}
    for _ in range(1000):
        values = [
            reading(f"p{chance.randrange(50)}", live.now_ms, chance.choice([45, 100, 200]))
            for _ in range(int(per_step + chance.random()))
        ]
        for partition, record in (records := live.step(*values, after_ms=50)):
            for entry in record.entries:
                assert entry.received_ms > ticks_ms[partition]
                assert live.now_ms - entry.received_ms <= (1000 if entry.mg_dl > 150 else 0)
                offsets[partition].append(entry.offset)
            assert record.clock_ms is None or record.clock_ms > ticks_ms[partition]
            ticks_ms[partition] = record.clock_ms or ticks_ms[partition]
        assert live.router.clock_ms - min(ticks_ms.values()) <= 1000
        sent += records
    for partition, record in opened(live.router.flush()):
        offsets[partition] += [entry.offset for entry in record.entries]
    assert all(each == sorted(each) for each in offsets.values())
    assert sum(map(len, offsets.values())) == live.source.next_offset
    assert per_step < 1 or all(record.entries for _, record in sent)
