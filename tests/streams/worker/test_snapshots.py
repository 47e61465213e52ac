"""Snapshots follow the timeline's clock, and never get ahead of Redis."""

import asyncio
from collections import Counter

from glycostream_streams.runtime.topics import SNAPSHOTS
from glycostream_streams.store.position import decode
from glycostream_streams.store.snapshots import CHECKPOINT_KEY, Snapshot
from glycostream_streams.store.states import StateStore
from glycostream_streams.worker import cursor, snapshot_writer
from tests.support.busy_ward import HOUR_MS, MINUTE_MS, event, reading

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


def hours(rig, count):
    for at_ms in range(START_MS, START_MS + count * HOUR_MS + 1, 5 * MINUTE_MS):
        rig.write([reading(bed, at_ms, 100 + at_ms // MINUTE_MS % 7) for bed in BEDS], at_ms)


def test_a_backlog_sends_each_patient_once_an_hour_and_they_rebuild_it(rig, monkeypatch):
    monkeypatch.setattr(cursor, "_STEP_ENTRIES", 5 * len(BEDS))  # Cycles end amid steps.
    work_off(rig, lambda: hours(rig, 5))
    counts = Counter(record.key for record in rig.site.records(SNAPSHOTS))
    assert counts.pop(CHECKPOINT_KEY) == 4
    assert len(counts) == len(BEDS)
    assert counts.total() == len(BEDS) * (5 * 60 - 20) // 60  # The first step ends at 08:20.

    rig.empty_redis()
    rig.work()
    for bed in BEDS:
        stored = rig.redis.hgetall(rig.key(f"patient:{bed}"))
        assert {k.decode(): v for k, v in stored.items()} == rig.replayed.engine.snapshot(bed)


def test_many_snapshots_bring_a_save_forward_and_wait_for_it(rig, monkeypatch):
    monkeypatch.setattr(cursor, "_STEP_ENTRIES", len(BEDS))
    monkeypatch.setattr(snapshot_writer, "_SAVE_AT_BYTES", 20_000)
    rig.reach_redis_at(rig.site.redis_url, save_every_s=60)
    stored, write, send = [0], StateStore.write, snapshot_writer.SnapshotWriter.send
    leads = []

    async def noting_write(store, changes, position, **more):
        result = await write(store, changes, position, **more)
        stored.append(position.offset if position else 0)
        return result

    def noting_send(writer, messages):
        snapshots = [decode(value, Snapshot) for key, value, _ in messages if key != CHECKPOINT_KEY]
        leads.extend(each.offset - stored[-1] for each in snapshots)
        send(writer, messages)

    monkeypatch.setattr(StateStore, "write", noting_write)
    monkeypatch.setattr(snapshot_writer.SnapshotWriter, "send", noting_send)
    work_off(rig, lambda: hours(rig, 3))
    assert len({offset for offset in stored if 5 < offset < rig.end}) >= 1
    assert min(leads) < 0
    assert max(leads) <= 0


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
