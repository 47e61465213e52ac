"""A real gateway to test against, and the topics behind it."""

import hashlib
import json
import secrets
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import httpx
from kafka import KafkaConsumer, TopicPartition

from glycostream.auth import tokens
from glycostream.tools import local
from glycostream_schemas import topics
from glycostream_streams.runtime.topics import TopicSettings, ensure_topics
from glycostream_streams.settings import KafkaSettings

SCOPES = ("write", "read", "acknowledge")


class SiteTopicSettings(KafkaSettings, TopicSettings):
    pass


def new_site(brokers):
    """Create every topic under a fresh prefix."""
    prefix = f"t{secrets.token_hex(4)}."
    settings = SiteTopicSettings(kafka_brokers=brokers, topic_prefix=prefix, partitions=1)
    ensure_topics(settings)
    return settings


def read_topic(settings, name):
    """Give all that a topic holds at this moment."""
    topic = settings.topic(name)
    with KafkaConsumer(
        bootstrap_servers=settings.kafka_brokers, auto_offset_reset="earliest", fetch_max_wait_ms=20
    ) as consumer:
        parts = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
        consumer.assign(parts)
        total, found = sum(consumer.end_offsets(parts).values()), []
        while len(found) < total:
            found += [json.loads(r.value) for batch in consumer.poll(200).values() for r in batch]
    return found


def ago(minutes=0):
    return datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=minutes)


def reading(patient_id, value=100, at=None, **fields):
    own = {"type": "glucose", "patient_id": patient_id, "at": (at or ago()).isoformat()}
    return own | {"value": value, "unit": "mg/dL"} | fields


class RunningGateway:
    """`glycostream gateway` at a tests.support.pipeline.Site."""

    def __init__(self, site, **settings):
        self.site = site
        self.port = local.free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.tokens_file = site.folder / "tokens.json"
        self.service = site.service(
            "gateway", gateway_port=self.port, tokens_file=self.tokens_file, **settings
        )
        self._clients = ExitStack()

    def __enter__(self):
        self.service.start()
        return self

    def __exit__(self, *details):
        self._clients.close()
        self.service.kill()

    def secret(self, *scopes, patient_id=None, name=None):
        name = name or secrets.token_hex(4)
        return tokens.add(self.tokens_file, name, scopes or SCOPES, patient_id)

    def http(self, headers=None):
        # Without `verify`, each client would spend 20 ms on certificates that plain HTTP lacks.
        client = httpx.Client(
            base_url=self.url, headers=headers, timeout=120, trust_env=False, verify=False
        )
        return self._clients.enter_context(client)

    def client(self, *scopes, **token):
        return self.http({"Authorization": f"Bearer {self.secret(*scopes, **token)}"})

    def uploader(self, patient_id):
        """Give a client that signs in as Loop and xDrip do."""
        secret = self.secret("write", patient_id=patient_id)
        return self.http({"api-secret": hashlib.sha1(secret.encode()).hexdigest()})

    def events(self, patient_id):
        """Give the patient's events: readings, then doses, then those about the stay."""
        return [event for topic in topics.INPUTS for event in self._of(patient_id, topic)]

    def rejections(self, patient_id):
        return self._of(patient_id, topics.REJECTED)

    def _of(self, patient_id, topic):
        mark = json.dumps(patient_id, ensure_ascii=False).encode()
        found = (json.loads(r.value) for r in self.site.records(topic) if mark in r.value)
        return [record for record in found if record["patient_id"] == patient_id]
