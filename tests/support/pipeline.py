"""A site of real services under one topic prefix, and what `replay` says it should produce."""

import asyncio
import json
from collections import defaultdict
from contextlib import ExitStack
from functools import cache

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families
from redis.asyncio import Redis

from glycostream import local
from glycostream_models.interface import Models
from glycostream_models.serving import ModelError, load_models
from glycostream_schemas import InvalidEvent, parse_event, topics
from glycostream_streams import replay, timeline
from glycostream_streams.engine import Engine
from glycostream_streams.intake.simulated import Feed
from glycostream_streams.runtime.kafka import kafka_python_options
from glycostream_streams.runtime.topics import BY_PATIENT, TopicSettings, ensure_topics
from glycostream_streams.settings import KafkaSettings, SiteSettings
from glycostream_streams.store.position import NO_TICK_MS
from glycostream_streams.store.states import StateStore

NO_MODELS = Models(None, None)


class _Settings(KafkaSettings, TopicSettings):
    pass


class Site:
    """Its services are killed when it is left."""

    def __init__(self, brokers, redis_url, prefix, folder, partitions=2, **settings):
        chosen = {"kafka_brokers": brokers, "topic_prefix": prefix, "partitions": partitions}
        chosen |= settings
        self.settings = _Settings(
            **{k: v for k, v in chosen.items() if k in _Settings.model_fields}
        )
        self.env = environment(redis_url=redis_url, session_timeout_s=6, **chosen)
        self.redis_url = redis_url
        self.folder = folder
        self._stack = ExitStack()
        self._consumers = {}
        self._records = defaultdict(list)

    def __enter__(self):
        self.partitions = ensure_topics(self.settings).partitions
        return self

    def __exit__(self, *details):
        self._stack.__exit__(*details)

    def service(self, name, **settings):
        """Prepare a service without starting it."""
        service = local.Service(name, self.env | environment(**settings), self.folder)
        self._stack.push(service)
        return service

    def start(self, name, **settings):
        return self.service(name, **settings).start()

    def feed(self):
        return self._stack.enter_context(Feed(self.settings))

    def admin(self):
        return KafkaAdminClient(**kafka_python_options(self.settings))

    def records(self, topic):
        """Give every Kafka record that the topic has now, in order within each partition."""
        if topic not in self._consumers:
            consumer = KafkaConsumer(
                **kafka_python_options(self.settings),
                auto_offset_reset="earliest",
                fetch_max_wait_ms=50,
                max_poll_records=10_000,
            )
            self._stack.callback(consumer.close, timeout_ms=500)
            name = self.settings.topic(topic)
            consumer.assign([TopicPartition(name, n) for n in consumer.partitions_for_topic(name)])
            self._consumers[topic] = consumer
        consumer = self._consumers[topic]
        for place, end in consumer.end_offsets(list(consumer.assignment())).items():
            while (consumer.position(place) or 0) < end:
                for records in consumer.poll(500).values():
                    self._records[topic] += records
        return self._records[topic]

    def outputs(self, topic):
        return [json.loads(record.value) for record in self.records(topic)]

    def wait_for_output(self, topic, **fields):
        def match():
            return next((o for o in self.outputs(topic) if fields.items() <= o.items()), None)

        return local.wait_for(match, what=f"{fields} on {topic}")

    def stored(self):
        """Give the earliest clock in Redis, and every patient's state."""

        async def read():
            clocks, patients = [], {}
            async with Redis.from_url(self.redis_url) as redis:
                for number in range(self.partitions):
                    store = StateStore(redis, self.settings.topic_prefix, number)
                    position = await store.position()
                    clocks.append(position.clock_ms if position else NO_TICK_MS)
                    patients |= {patient: fields async for patient, fields in store.patients()}
            return min(clocks), patients

        return asyncio.run(read())

    def wait_stored(self, clock_ms):
        local.wait_for(lambda: self.stored()[0] >= clock_ms, what="the state to reach Redis")
        return self.stored()[1]


class Replayed:
    """The outputs by topic and id, and the final states, for (received_ms, payload) arrivals."""

    def __init__(self, arrivals, until_ms):
        entries, self.rejected = [], 0
        for received_ms, payload in arrivals:
            try:
                entries.append(timeline.entry_for(parse_event(payload), received_ms))
            except InvalidEvent:
                self.rejected += 1
        engine = Engine(SiteSettings(), _shipped_models())
        self.outputs = {topic: {} for topic in BY_PATIENT}
        for outputs in replay.run(entries, engine, until_ms):
            for topic, records in outputs.by_topic().items():
                self.outputs[topic] |= by_id(json.loads(record.payload) for record in records)
        self.states = {patient: engine.snapshot(patient) for patient in engine.patient_ids()}

    def assert_equals(self, site, until_ms):
        for topic, expected in self.outputs.items():
            assert by_id(site.outputs(topic)) == expected, topic
        assert len(by_id(site.outputs(topics.REJECTED))) == self.rejected
        assert site.wait_stored(until_ms) == self.states


@cache
def _shipped_models():
    try:
        return load_models()
    except ModelError:  # As in a worker.
        return NO_MODELS


def by_id(outputs):
    """Drop repeats, which must be the same as the first copy."""
    found = {}
    for output in outputs:
        assert found.setdefault(output["id"], output) == output, "one id, two contents"
    return found


def environment(**settings):
    return {f"GLYCOSTREAM_{name.upper()}": str(value) for name, value in settings.items()}


def arrivals_of(events):
    return [
        (timeline.epoch_ms(event.at), event.model_dump_json(exclude_none=True).encode())
        for event in events
    ]


def feed_until(feed, arrivals, after_ms, until_ms):
    """Send the arrivals in a stretch of time, and tick at its end."""
    for received_ms, payload in arrivals:
        if after_ms < received_ms <= until_ms:
            feed.send(payload, received_ms)
    feed.tick(until_ms)


def metric(service, name, **labels):
    """Sum a metric's samples that have these labels."""
    return sum(
        sample.value
        for family in text_string_to_metric_families(service.probe("/metrics")[1])
        for sample in family.samples
        if sample.name == f"glycostream_{name}" and labels.items() <= sample.labels.items()
    )
