"""The system's own delays: never a patient's `no_data`, and marked for the pager."""

import asyncio
import time

from glycostream_schemas import topics
from glycostream_streams import timeline
from tests.support.busy_ward import HOUR_MS, MINUTE_MS, reading

EVENING_MS = 1_740_859_200_000  # 20:00 UTC.


def follow(rig, write):
    """Write the timeline under a running partition, so that none of it counts as a rebuild."""

    async def scenario():
        async with rig.running() as catch_up:
            await catch_up()
            for _ in write():
                await catch_up()

    asyncio.run(scenario())


def test_a_backlog_of_hours_opens_no_no_data_and_its_alerts_are_marked_delayed(rig):
    now_ms = int(time.time()) * 1000

    def write():
        for minutes_ago in range(180, 0, -5):
            at_ms = now_ms - minutes_ago * MINUTE_MS
            mg_dl = 65 if minutes_ago == 120 else 100 + minutes_ago % 15
            rig.write([reading("ann", at_ms, mg_dl)], at_ms, wall_ms=at_ms)
        yield
        rig.write([reading("ann", now_ms, 50)], now_ms)
        yield

    follow(rig, write)
    assert rig.delayed() == [
        ("low", "opened", True),
        ("low", "resolved", True),
        ("urgent_low", "opened", False),
    ]


def test_an_outage_across_the_evening_excuses_silence_and_marks_what_fell_due(rig):
    back_ms = EVENING_MS + HOUR_MS

    def write():
        before_ms = EVENING_MS - 12 * MINUTE_MS
        rig.write([reading("ann", before_ms, 45), reading("ben", before_ms, 120)], before_ms)
        yield
        now_ms = int(time.time() * 1000)
        rig.write_raw(timeline.encode(timeline.Record([], None, now_ms, outage_end_ms=back_ms)))
        rig.write([], back_ms)
        yield

    follow(rig, write)
    first, *overdue = rig.delayed()
    assert first == ("urgent_low", "opened", False)
    assert set(overdue) == {("urgent_low", "repeated", True)}

    rig.write([reading("ann", back_ms + MINUTE_MS, 45)], back_ms + 11 * MINUTE_MS)
    rig.work()
    assert [a["patient_id"] for a in rig.alerts() if a["kind"] == "no_data"] == ["ben"]
    assert rig.site.wait_for_output(topics.NIGHTLY, patient_id="ann")["late"]


def test_a_night_scored_in_time_is_not_late_and_a_heartbeat_follows_it(rig):
    async def scenario():
        async with rig.running() as catch_up:
            await catch_up()
            at_ms = EVENING_MS - MINUTE_MS
            rig.write([reading(f"bed-{n}", at_ms, 100) for n in range(50)], EVENING_MS)
            await catch_up()
            beat = {"at": "2025-03-01T20:00:00Z"}
            await asyncio.to_thread(rig.site.wait_for_output, topics.HEARTBEATS, **beat)
            assert [night["late"] for night in rig.site.outputs(topics.NIGHTLY)] == [False] * 50

    asyncio.run(scenario())


def test_a_burst_just_after_the_evening_is_saved_only_once_all_of_it_is_taken(rig):
    beds = [f"bed-{n}" for n in range(60)]

    def write():
        before_ms, after_ms = EVENING_MS - MINUTE_MS, EVENING_MS + 5000
        rig.write([reading(bed, before_ms, 100) for bed in beds], before_ms)
        yield
        burst = [reading(bed, after_ms, 45 if bed == beds[-1] else 110) for bed in beds]
        rig.write(burst, after_ms)
        yield

    follow(rig, write)
    nights = [night["patient_id"] for night in rig.site.outputs(topics.NIGHTLY)]
    assert nights == [*beds[:2], beds[-1], *beds[2:-1]]
    for bed in beds:
        stored = rig.redis.hgetall(rig.key(f"patient:{bed}"))
        assert {k.decode(): v for k, v in stored.items()} == rig.replayed.engine.snapshot(bed)
