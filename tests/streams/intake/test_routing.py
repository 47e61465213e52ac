"""The merge and the router on the real clock, with no broker."""

from aiokafka import ConsumerRecord, TopicPartition

from glycostream_streams import timeline
from glycostream_streams.intake.clocks import RealClock, release
from glycostream_streams.intake.commit_metadata import CommitMetadata
from glycostream_streams.intake.partition import InputPartition
from glycostream_streams.intake.router import Router
from tests.support.busy_ward import HOUR_MS, MINUTE_MS, reading

NOW_MS = 1_740_859_200_000
CLOCK = RealClock()


def source(partition, *appended_ms, timestamp_type=1):
    """A partition that has delivered readings appended at these times, and may have more."""
    place = TopicPartition("cgm.readings", partition)
    made = InputPartition(place, 0, CommitMetadata("id"))
    records = [
        ConsumerRecord(*place, offset, at_ms, timestamp_type, None, value, None, 0, len(value), ())
        for offset, at_ms in enumerate(appended_ms)
        for value in [reading("ann", at_ms, 100)]
    ]
    if records:
        made.add(CLOCK.stamp(made, records, NOW_MS))
    return made


def caught_up(made, at_ms):
    made.note_answer(at_ms, is_behind=False)
    made.note_answer(at_ms + 200, is_behind=False)
    return made


def routed(router, *sources):
    result = router.route(release(CLOCK, sources), CLOCK.watermark_ms(sources), NOW_MS)
    return [timeline.decode(data) for data in result.records[0]]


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
