"""A site of real services under one topic prefix, and what `replay` says it should produce."""

import asyncio
import json
import secrets
from collections import defaultdict
from contextlib import ExitStack, suppress

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import ConfigResource
from prometheus_client.parser import text_string_to_metric_families
from redis.asyncio import Redis

from glycostream.tools import local
from glycostream_models.interface import Models
from glycostream_models.serving import load_models
from glycostream_schemas import topics
from glycostream_streams import replay
from glycostream_streams.engine import Engine
from glycostream_streams.intake.simulated import Feed
from glycostream_streams.intake.validation import validate
from glycostream_streams.runtime.kafka import kafka_python_options
from glycostream_streams.runtime.topics import BY_PATIENT, TopicSettings, ensure_topics
from glycostream_streams.settings import KafkaSettings, SiteSettings
from glycostream_streams.store.states import StateStore

NO_MODELS = Models(None, None)


class _Settings(KafkaSettings, TopicSettings):
    pass


class Site:
    """Its services are killed when it is left. With no prefix, it makes one up."""

    def __init__(self, brokers, redis_url, prefix, folder, partitions=2, **settings):
        prefix = prefix or f"t{secrets.token_hex(4)}."
        chosen = {"kafka_brokers": brokers, "topic_prefix": prefix, "partitions": partitions}
        chosen |= settings
        self.settings = _Settings(
            **{k: v for k, v in chosen.items() if k in _Settings.model_fields}
        )
        self.env = environment(redis_url=redis_url, session_timeout_s=6, save_every_s=0.5, **chosen)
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
        service = local.ServiceProcess(name, self.env | environment(**settings), self.folder)
        self._stack.push(service)
        return service

    def start(self, name, **settings):
        return self.service(name, **settings).start()

    def wait_shared(self, workers, ready=True):
        """Wait until these workers are ready, and each has its share of the partitions."""

        shares, causes = [], []

        def is_shared():
            for worker in workers:
                worker.check()
            shares[:] = [metric(worker, "worker_partitions") for worker in workers]
            is_even = sum(shares) == self.partitions and max(shares) - min(shares) <= 1
            causes[:] = [worker.probe("/readyz")[1] for worker in workers]
            return is_even and (set(causes) == {"ok\n"} or not ready)

        try:
            local.wait_for(is_shared, 300)
        except TimeoutError:
            raise TimeoutError(f"the workers have {shares} partitions, and say {causes}") from None

    def feed(self):
        return self._stack.enter_context(Feed(self.settings))

    def admin(self):
        return KafkaAdminClient(**kafka_python_options(self.settings))

    def refuse_sends(self, topic, refuses=True):
        """Make the broker refuse every record for a topic as too large, or take them again."""
        limit = "0" if refuses else "1048588"
        name, key = self.settings.topic(topic), "max.message.bytes"
        with self.admin() as admin:

            def value():
                described = admin.describe_configs([ConfigResource("TOPIC", name)])
                return described["topic"][name].get(key, {}).get("value")

            admin.alter_configs([ConfigResource("TOPIC", name, {key: limit})])
            local.wait_for(lambda: value() == limit)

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
        """Give every patient's state in Redis."""

        async def read():
            async with Redis.from_url(self.redis_url) as redis:
                prefix = self.settings.topic_prefix
                stores = [StateStore(redis, prefix, number) for number in range(self.partitions)]
                return {name: fields for each in stores async for name, fields in each.patients()}

        return asyncio.run(read())


class Replayed:
    """What `replay` gives for (received_ms, payload) arrivals: outputs by topic and id."""

    def __init__(self, models=None):
        self.engine = Engine(SiteSettings(), models or load_models())
        self.outputs = {topic: {} for topic in BY_PATIENT}
        self.rejected = 0

    def take(self, arrivals, until_ms):
        entries = []
        for received_ms, payload in arrivals:
            entry, reason, *_ = validate(payload, received_ms)
            entries += [entry] if entry else []
            self.rejected += reason is not None
        return self.take_entries(entries, until_ms)

    def take_entries(self, entries, until_ms):
        for outputs in replay.run(entries, self.engine, until_ms):
            for topic, records in outputs.by_topic().items():
                self.outputs[topic] |= by_id(json.loads(record.payload) for record in records)
        return self

    @property
    def states(self):
        return {patient: self.engine.snapshot(patient) for patient in self.engine.patient_ids()}

    def wait_stored(self, site):
        """Give the states in Redis once they are these, or else after a minute: saves trail."""
        states = self.states
        with suppress(TimeoutError):
            local.wait_for(lambda: site.stored() == states, 60)
        return site.stored()

    def assert_equals(self, site):
        assert self.wait_stored(site) == self.states
        for topic, expected in self.outputs.items():
            assert by_id(site.outputs(topic)) == expected, topic
        assert len(by_id(site.outputs(topics.REJECTED))) == self.rejected


def by_id(outputs):
    """Drop repeats, which must be the same as the first copy."""
    found = {}
    for output in outputs:
        assert found.setdefault(output["id"], output) == output, "one id, two contents"
    return found


def environment(**settings):
    return {f"GLYCOSTREAM_{name.upper()}": str(value) for name, value in settings.items()}


def metric(service, name, **labels):
    """Sum a metric's samples that have these labels."""
    return sum(
        sample.value
        for family in text_string_to_metric_families(service.probe("/metrics")[1])
        for sample in family.samples
        if sample.name == f"glycostream_{name}" and labels.items() <= sample.labels.items()
    )
