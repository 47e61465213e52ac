"""Faults in the input, and the real clock under faults."""

import json
import time
from collections import defaultdict
from contextlib import closing, suppress
from itertools import cycle

from confluent_kafka import Producer
from kafka import KafkaProducer

from glycostream.tools.local import wait_for
from glycostream_schemas import topics
from glycostream_streams import timeline
from tests.faults.audit import Audit
from tests.faults.stage import PATIENCE_S
from tests.support.busy_ward import event, reading

_FLOOD = 20_000
_JUNK = (b'{"type": "glucose", "value": NaN}', b"\xff\x00", b"[]", b'{"type": "glucose"', b"")


def partitioners(stage):
    """One patient's events go by librdkafka's partitioner, by Java's, and with no key."""
    brokers = stage.broker.address
    librdkafka = Producer({"bootstrap.servers": brokers, "sticky.partitioning.linger.ms": 0})
    with closing(KafkaProducer(bootstrap_servers=brokers)) as java_like:
        ways = cycle(
            [
                (librdkafka.produce, librdkafka.flush, True),
                (java_like.send, java_like.flush, True),
                (librdkafka.produce, librdkafka.flush, False),
            ]
        )

        def send(arrivals):
            produce, flush, has_key = next(ways)
            stage.feed.flush()
            for received_ms, payload in arrivals:
                fields = json.loads(payload)
                produce(
                    stage.site.settings.topic(topics.topic_for(fields["type"])),
                    value=payload,
                    key=fields["patient_id"].encode() if has_key else None,
                    headers=stage.feed.stamp(received_ms),
                )
            flush()

        for _ in range(2):
            stage.play(send=send)


def flood(stage):
    def send(arrivals):
        for received_ms, payload in arrivals:
            junk = [(received_ms, each) for each in _JUNK] * (_FLOOD // 6 // 5 // len(arrivals) + 1)
            stage.send([*junk, (received_ms, payload)])
            stage.audit.replayed.rejected += len(junk)

    stage.play(send=send)


def real_clock(stage):
    """A second site on the real clock loses its intake, and then the broker.

    Arrival times are now the broker's. So every reading that it took must be on the timeline, and
    the outputs must equal `replay` of the timeline.
    """
    with stage.new_site() as site:
        intake, worker = site.start("intake"), site.start("worker")
        # An idempotent producer keeps trying while the broker is away.
        options = {"enable.idempotence": True, "log_level": 0, "reconnect.backoff.max.ms": 500}
        producer = Producer({"bootstrap.servers": stage.broker.address, **options})
        topic, sent = site.settings.topic(topics.CGM_READINGS), []

        midday_zone = f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"  # No 20:00 may pass unreplayed.

        def send_lows():
            for _ in range(20):
                sent.append(f"bed-{len(sent)}")
                now_ms = int(time.time() * 1000)
                admission = event("admission", sent[-1], now_ms, timezone=midday_zone)
                for payload in (admission, reading(sent[-1], now_ms, 45)):
                    producer.produce(topic, payload, key=sent[-1])
                time.sleep(0.02)

        intake.wait_ready()
        worker.wait_ready()
        for process in (intake, stage.broker):
            send_lows()
            process.kill()
            send_lows()
            process.start()
        assert producer.flush(PATIENCE_S) == 0

        def alerted():
            return {alert["patient_id"] for alert in site.outputs(topics.ALERTS)}

        with suppress(TimeoutError):
            wait_for(lambda: alerted() == set(sent), PATIENCE_S)
        lost = len(set(sent) - alerted())
        stage.findings.lost += stage.findings.note(lost, "urgent lows lost on the real clock")
        _audit_timeline(site, stage.findings)


def _audit_timeline(site, findings):
    # Intake marks an outage when it has no commit to go on from: at its first start, and again if
    # it is killed before its first commit. The marks are part of the state, so they are replayed.
    marks, seen, after_mark = {}, set(), defaultdict(list)
    for stored in site.records(timeline.TOPIC):
        record = timeline.decode(stored.value)
        mark = marks[stored.partition] = record.outage_end_ms or marks[stored.partition]
        after_mark[mark] += [
            each for each in record.entries if (each.origin, each.offset) not in seen
        ]
        seen |= {(each.origin, each.offset) for each in record.entries}
    audit = Audit(site)
    for mark, entries in sorted(after_mark.items()):
        audit.replayed.engine.apply([], outage_end_ms=mark)
        audit.replayed.take_entries(sorted(entries, key=lambda entry: entry.received_ms), None)
    audit.check_state(findings)  # It is stored only after the outputs are published.
    audit.check_outputs(findings)
