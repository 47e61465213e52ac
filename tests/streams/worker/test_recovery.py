import asyncio

import pytest
from kafka import TopicPartition
from prometheus_client import REGISTRY

from glycostream.tools.local import free_port, wait_for
from glycostream_streams import timeline
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.topics import SNAPSHOTS, ensure_topics
from tests.support.busy_ward import HOUR_MS, MINUTE_MS, event, reading

START_MS = 1_740_816_000_000  # 08:00 UTC.


def count(name, **labels):
    return REGISTRY.get_sample_value(f"glycostream_worker_{name}_total", labels)


def admit(rig):
    """Ann is urgently low, and Ben is well."""
    place = {"timezone": "Asia/Tokyo", "ward": "7 North"}
    admissions = [event("admission", name, START_MS, bed=name, **place) for name in ("ann", "ben")]
    rig.write(admissions, START_MS)
    readings(rig, START_MS + MINUTE_MS, ann=45, ben=120)


def readings(rig, at_ms, **values):
    rig.write([reading(name, at_ms, mg_dl) for name, mg_dl in values.items()], at_ms)


def test_a_new_owner_goes_on_from_redis_and_repeats_nothing(rig):
    admit(rig)
    rig.work()
    readings(rig, START_MS + 7 * MINUTE_MS, ann=44, ben=60)
    rig.work()
    rig.replayed.assert_equals(rig.site)
    assert len(rig.site.outputs("alerts")) == len(rig.alerts()) == 3


def test_emptied_redis_is_rebuilt_with_admissions_and_alerts_older_than_the_timeline(rig):
    async def hours_pass():
        admit(rig)
        async with rig.running() as catch_up:
            for step in range(1, 11):
                await catch_up()
                readings(rig, START_MS + step * 20 * MINUTE_MS, ann=40 + step, ben=100 + step)
            await catch_up()

    asyncio.run(hours_pass())
    with rig.site.admin() as admin:
        admin.delete_records({TopicPartition(rig.settings.topic(timeline.TOPIC), 0): 3})
    rig.empty_redis()
    rebuilds, lost = count("rebuilds", source="kafka"), count("damaged", item="timeline_record")
    for minute in range(205, 230, 5):
        readings(rig, START_MS + minute * MINUTE_MS, ann=110, ben=50)
    rig.work()

    rig.replayed.assert_equals(rig.site)
    assert count("rebuilds", source="kafka") == rebuilds + 1
    assert count("damaged", item="timeline_record") == lost
    opened, *_, resolved = [alert for alert in rig.alerts() if alert["patient_id"] == "ann"]
    assert (resolved["status"], resolved["alert_id"]) == ("resolved", opened["alert_id"])
    assert {alert["ward"] for alert in rig.alerts()} == {"7 North"}


def test_redis_emptied_under_a_running_worker_is_written_again_from_memory(rig):
    async def scenario():
        admit(rig)
        async with rig.running() as catch_up:
            await catch_up()
            rig.empty_redis()
            readings(rig, START_MS + 2 * MINUTE_MS, ann=44)
            await catch_up()

    rebuilds = count("rebuilds", source="memory")
    asyncio.run(scenario())
    rig.replayed.assert_equals(rig.site)
    assert count("rebuilds", source="memory") == rebuilds + 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda redis, key: redis.hset(key, mapping={"s": b"\xc1", "p": b"noise"}),
        lambda redis, key: redis.delete(key) and redis.set(key, "no hash"),
    ],
    ids=["fields", "type"],
)
def test_damaged_state_is_reported_and_made_again_from_kafka(rig, damage, caplog):
    admit(rig)
    rig.work()
    damage(rig.redis, rig.key("patient:ann"))
    damaged = count("damaged", item="patient")
    readings(rig, START_MS + 7 * MINUTE_MS, ann=44, ben=60)
    rig.work()
    rig.replayed.assert_equals(rig.site)
    assert count("damaged", item="patient") == damaged + 1
    assert "A patient's state is damaged" in caplog.text


def test_with_no_copy_left_a_damaged_patient_still_gets_threshold_alerts(rig):
    admit(rig)
    rig.work()
    with rig.site.admin() as admin:
        admin.delete_records({TopicPartition(rig.settings.topic(timeline.TOPIC), 0): rig.end})
    key = rig.key("patient:ben")
    rig.redis.hset(key, mapping=dict.fromkeys(rig.redis.hkeys(key), b"\xc1"))
    readings(rig, START_MS + 7 * MINUTE_MS, ann=44, ben=50)
    rig.work()
    last = {alert["patient_id"]: alert for alert in rig.alerts()}
    assert (last["ben"]["kind"], last["ben"]["site_defaults"]) == ("urgent_low", True)
    assert (last["ann"]["status"], last["ann"]["ward"]) == ("repeated", "7 North")
    assert rig.site.stored()["ann"] == rig.replayed.states["ann"]


def test_a_timeline_that_was_deleted_is_read_from_its_start_with_the_state_kept(rig):
    admit(rig)
    rig.work()
    with rig.site.admin() as admin:
        admin.delete_topics([rig.settings.topic(timeline.TOPIC)])
    old, rig.end = rig.layout, 0
    rig.layout = wait_for(lambda: (new := ensure_topics(rig.settings)) != old and new)
    for minute in (5, 10, 15):
        readings(rig, START_MS + minute * MINUTE_MS, ann=44, ben=60)
    rig.work()
    rig.replayed.assert_equals(rig.site)


def test_a_damaged_timeline_record_is_skipped_and_counted(rig):
    damaged = count("damaged", item="timeline_record")
    rig.write_raw(b"\x01 not MessagePack")
    admit(rig)
    rig.work()
    rig.replayed.assert_equals(rig.site)
    assert count("damaged", item="timeline_record") == damaged + 1


def test_state_from_a_later_release_is_refused_and_left_alone(rig):
    admit(rig)
    rig.work()
    rig.redis.hset(rig.key("patient:ann"), "v", "99")
    with pytest.raises(Refusal, match="run the release that wrote it"):
        rig.work()
    assert rig.redis.hget(rig.key("patient:ann"), "v") == b"99"


def test_a_discharged_patient_expires_from_redis_and_the_snapshots(rig):
    rig.write([reading("ann", START_MS, 100), event("discharge", "ann", START_MS)], START_MS)
    rig.work()
    assert rig.redis.exists(rig.key("patient:ann"))
    rig.write([], START_MS + 8 * 24 * HOUR_MS)
    rig.work()
    assert rig.redis.keys(rig.key("*")) == [rig.key("partition").encode()]
    assert [r.value for r in rig.site.records(SNAPSHOTS) if r.key == b"ann"][-1] is None


def test_with_redis_away_a_new_owner_rebuilds_from_kafka_and_alerts(rig):
    async def scenario():
        admit(rig)
        async with rig.running():
            await asyncio.to_thread(rig.site.wait_for_output, "alerts", kind="urgent_low")
            assert any("redis" in cause for cause in rig.health.why_not_ready())

    rig.reach_redis_at(f"redis://127.0.0.1:{free_port()}/0", redis_wait_s=0)
    asyncio.run(scenario())


def test_a_rebuild_does_not_count_uncovered_readings_again(rig):
    async def readings_follow_a_discharge():
        admit(rig)
        async with rig.running() as catch_up:
            await catch_up()
            rig.write(
                [event("discharge", "ann", START_MS + 2 * MINUTE_MS)], START_MS + 2 * MINUTE_MS
            )
            for minute in (6, 11):
                readings(rig, START_MS + minute * MINUTE_MS, ann=45, ben=120)
            await catch_up()

    before = count("uncovered_readings", cause="discharged")
    asyncio.run(readings_follow_a_discharge())
    assert count("uncovered_readings", cause="discharged") == before + 2
    rebuilds = count("rebuilds", source="kafka")
    rig.empty_redis()
    rig.work()
    assert count("rebuilds", source="kafka") == rebuilds + 1
    assert count("uncovered_readings", cause="discharged") == before + 2
