"""Snapshots follow the timeline's clock, and are sent only when that is safe."""

import asyncio
from collections import Counter

from glycostream_schemas import topics
from glycostream_streams.runtime.topics import SNAPSHOTS
from glycostream_streams.store.position import TimelinePosition, decode
from glycostream_streams.store.snapshots import CHECKPOINT_KEY, Snapshot
from glycostream_streams.worker import cursor, snapshot_writer
from tests.support.busy_ward import HOUR_MS, MINUTE_MS, event, reading
from tests.support.servers import wait_for

START_MS = 1_740_816_000_000  # 08:00 UTC.
BEDS = [f"bed-{n}" for n in range(24)]


def work_off(rig, write):
    """Take a backlog under a running partition, and save at its end."""

    async def scenario():
        async with rig.running() as catch_up:
            await catch_up()
            write()
            await catch_up()

    asyncio.run(scenario())


def hours(rig, count, start_ms=START_MS):
    for at_ms in range(start_ms, start_ms + count * HOUR_MS + 1, 5 * MINUTE_MS):
        rig.write([reading(bed, at_ms, 100 + at_ms // MINUTE_MS % 7) for bed in BEDS], at_ms)


def test_a_backlog_sends_each_patient_once_an_hour_and_they_rebuild_it(rig, monkeypatch):
    monkeypatch.setattr(cursor, "_STEP_ENTRIES", 5 * len(BEDS))  # Cycles end amid steps.
    work_off(rig, lambda: hours(rig, 5))
    counts = Counter(record.key for record in rig.site.records(SNAPSHOTS))
    assert counts.pop(CHECKPOINT_KEY) >= 1
    assert len(counts) == len(BEDS)
    assert counts.total() == len(BEDS) * (5 * 60 - 20) // 60  # The first step ends at 08:20.

    rig.empty_redis()
    rig.work()
    for bed in BEDS:
        stored = rig.redis.hgetall(rig.key(f"patient:{bed}"))
        assert {k.decode(): v for k, v in stored.items()} == rig.replayed.engine.snapshot(bed)


def stop_before_saving(rig, monkeypatch, meanwhile=lambda: None, until=lambda: True):
    """Take three hours with no save. Gives the snapshots that were sent all the same."""
    monkeypatch.setattr(cursor, "_STEP_ENTRIES", len(BEDS))
    monkeypatch.setattr(snapshot_writer, "_RELEASE_AT_BYTES", 1)
    rig.reach_redis_at(rig.site.redis_url, save_every_s=60)

    async def scenario():
        async with rig.running() as catch_up:
            rig.write([reading(bed, START_MS - 5 * MINUTE_MS, 100) for bed in BEDS], START_MS - 1)
            await catch_up()
            meanwhile()
            hours(rig, 3)
            await catch_up(saves=False)
            await asyncio.to_thread(wait_for, until)
            await asyncio.sleep(0.3)

    asyncio.run(scenario())
    return rig.site.records(SNAPSHOTS)


def test_snapshots_may_pass_redis_and_still_mend_a_damaged_patient(rig, monkeypatch):
    records = stop_before_saving(rig, monkeypatch, until=lambda: rig.site.records(SNAPSHOTS))
    stored = decode(rig.redis.hget(rig.key("partition"), "position"), TimelinePosition)
    assert CHECKPOINT_KEY not in {record.key for record in records}
    assert decode(records[-1].value, Snapshot).offset > stored.offset

    rig.redis.hset(rig.key(f"patient:{records[-1].key.decode()}"), "s", b"\xc1")
    hours(rig, 1, START_MS + 3 * HOUR_MS + 5 * MINUTE_MS)
    rig.work()
    rig.replayed.assert_equals(rig.site)


def test_a_former_owner_sends_no_snapshot(rig, monkeypatch, caplog):
    def another_claims():
        rig.redis.hincrby(rig.key("partition"), "epoch", 1)

    def is_fenced():
        return "Another worker has claimed" in caplog.text

    assert stop_before_saving(rig, monkeypatch, another_claims, is_fenced) == []


def test_no_snapshot_goes_before_the_outputs_that_it_would_keep_from_a_rebuild(rig, monkeypatch):
    def refuse_alerts():
        rig.site.refuse_sends(topics.ALERTS)
        rig.write([reading("ann", START_MS, 45)], START_MS)

    assert stop_before_saving(rig, monkeypatch, refuse_alerts) == []


def test_a_snapshot_that_waited_does_not_bring_back_an_expired_patient(rig, monkeypatch):
    monkeypatch.setattr(cursor, "_STEP_ENTRIES", len(BEDS))
    rig.reach_redis_at(rig.site.redis_url, save_every_s=60)

    def write():
        rig.write([event("discharge", "gone", START_MS)], START_MS)
        hours(rig, 2)
        rig.write([], START_MS + 8 * 24 * HOUR_MS)

    work_off(rig, write)
    assert not rig.redis.exists(rig.key("patient:gone"))
    assert {r.value for r in rig.site.records(SNAPSHOTS) if r.key == b"gone"} == {None}
