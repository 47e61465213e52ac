"""`glycostream intake` on the real clock and Apache Kafka."""

import base64
import time

import pytest
from confluent_kafka import Producer
from kafka import KafkaProducer

from glycostream_schemas import topics
from glycostream_streams import timeline
from glycostream_streams.runtime.kafka import kafka_python_options
from glycostream_streams.runtime.topics import ALL, ensure_topics
from tests.support.busy_ward import HOUR_MS, event, reading
from tests.support.pipeline import Site, metric
from tests.support.servers import wait_for


@pytest.fixture(scope="module")
def site(kafka, tmp_path_factory):
    with Site(kafka, "", None, tmp_path_factory.mktemp("intake")) as site:
        site.intake = site.start("intake").wait_ready()
        yield site


def now_ms():
    return int(time.time() * 1000)


def send(site, *payloads, **options):
    producer = KafkaProducer(**kafka_python_options(site.settings), **options)
    topic = site.settings.topic(topics.CGM_READINGS)
    sends = [producer.send(topic, payload, key=b"any", partition=1) for payload in payloads]
    acknowledged = [sent.get(60) for sent in sends]
    producer.close()
    return acknowledged


def send_compressed(site, patient_id, codec):
    options = {"bootstrap.servers": site.settings.kafka_brokers, "compression.type": codec}
    producer = Producer(options)
    payload = reading(patient_id, now_ms(), 100, note="compressible " * 100)
    producer.produce(site.settings.topic(topics.CGM_READINGS), payload, partition=1)
    assert producer.flush(60) == 0


def routed(site, patient_id):
    def entries():
        records = [timeline.decode(record.value) for record in site.records(timeline.TOPIC)]
        return [each for r in records for each in r.entries if each.patient_id == patient_id]

    return wait_for(entries, what=f"{patient_id} on the timeline")


def test_bad_input_is_rejected_with_its_reason_and_stops_nothing(site):
    good = reading("after-the-bad", now_ms(), 45)
    bad = {
        b'{"type": "glucose"': "Invalid JSON",
        b"\xff\xfe\x00": "Invalid JSON",
        b"[" * 5000: "Invalid JSON",
        None: "no value",
        good.replace(b"45,", b"NaN,"): "value: must be a finite number",
        good.replace(b"45,", b'{"a": 1},'): "value: must be a finite number",
        good.replace(b"45,", b"186,").replace(b"mg/dL", b"mmol/L"): "impossible in mmol/L",
        event("admission", "ann", now_ms(), timezone="Mars/Olympus"): "unknown time zone",
        reading("ann", now_ms() + HOUR_MS, 100): "in the future",
        reading("ann", now_ms(), 100, note="x" * 900_000): "record too large",
    }
    sent = send(site, *bad, good)
    [entry] = routed(site, "after-the-bad")
    assert (entry.mg_dl, entry.offset) == (45, sent[-1].offset)
    assert entry.received_ms >= sent[-1].timestamp

    for (payload, reason), place in zip(bad.items(), sent, strict=False):
        rejected = site.wait_for_output(topics.REJECTED, origin=f"{place.topic}:1:{place.offset}")
        assert reason in rejected["reason"]
        decode = base64.b64decode if rejected["payload_encoding"] == "base64" else str.encode
        assert decode(rejected["payload"]) == (payload or b"")[:65_536]
    assert metric(site.intake, "intake_rejections_total") == len(bad)


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compressed_batches_are_read(site, codec):
    send_compressed(site, codec, codec)
    assert len(routed(site, codec)) == 1


def test_aborted_records_are_left_out_and_the_clock_passes_the_markers(site):
    producer = Producer({"bootstrap.servers": site.settings.kafka_brokers, "transactional.id": "t"})
    producer.init_transactions(60)
    for name in ("aborted", "committed", "aborted"):
        producer.begin_transaction()
        payload = reading(name, now_ms(), 100)
        producer.produce(site.settings.topic(topics.CGM_READINGS), payload, partition=1)
        assert producer.flush(60) == 0
        (producer.abort_transaction if name == "aborted" else producer.commit_transaction)(60)
    ended_ms = now_ms()

    def patients_once_ticked():
        records = [timeline.decode(record.value) for record in site.records(timeline.TOPIC)]
        has_ticked = any((record.clock_ms or 0) > ended_ms for record in records)
        return has_ticked and [each.patient_id for r in records for each in r.entries]

    patients = wait_for(patients_once_ticked, what="a tick after the last marker")
    assert (patients.count("committed"), patients.count("aborted")) == (1, 0)


def test_a_standby_takes_over_after_what_the_active_one_routed(site):
    standby = site.start("intake").wait_ready()
    site.intake.wait_ready()
    assert [metric(each, "intake_active") for each in (site.intake, standby)] == [1, 0]
    send(site, reading("before", now_ms(), 100))
    routed(site, "before")
    assert site.intake.stop() == 0
    send(site, reading("after", now_ms(), 100))
    assert len(routed(site, "after")) == len(routed(site, "before")) == 1
    assert standby.stop() == 0


def test_an_input_made_again_is_read_from_its_start_past_a_batch_that_cannot_be_decoded(
    site, tmp_path
):
    site.intake.start()
    send(site, reading("on-the-old-topic", now_ms(), 100))
    [old] = routed(site, "on-the-old-topic")
    site.intake.stop()
    layout = ensure_topics(site.settings)
    with site.admin() as admin:
        admin.delete_topics([site.settings.topic(topics.CGM_READINGS)])
    wait_for(lambda: ensure_topics(site.settings) != layout)
    send_compressed(site, "undecodable", "zstd")
    send(site, reading("on-the-new-topic", now_ms(), 100))

    (tmp_path / "cramjam.py").write_text("raise ImportError('as if the codecs were missing')")
    intake = site.service("intake")
    intake.env["PYTHONPATH"] = str(tmp_path)
    intake.start()
    [new] = routed(site, "on-the-new-topic")
    assert new.offset == 1 and new.origin != old.origin
    reason = "its Kafka batch cannot be decoded (UnsupportedCodecError)"
    assert site.wait_for_output(topics.REJECTED, reason=reason)["origin"].endswith(":1:0")
    assert intake.stop() == 0


def test_intake_refuses_to_go_on_with_another_clock_or_partition_count(site):
    site.intake.start()
    site.intake.wait_until(lambda: metric(site.intake, "intake_lag_seconds") > 0)  # It has ticked.
    site.intake.stop()
    simulated = site.start("intake", clock="simulated")
    assert simulated.wait(120) == 2
    assert "needs a GLYCOSTREAM_TOPIC_PREFIX of its own" in simulated.log()

    names = [site.settings.topic(name) for name in ALL]
    with site.admin() as admin:
        admin.create_partitions(dict.fromkeys(names, 3))
        wait_for(lambda: all(len(t["partitions"]) == 3 for t in admin.describe_topics(names)))
    assert site.intake.start().wait(120) == 2
    assert "patients were routed to 2" in site.intake.log()
