"""Topics to test against, and a way to read them."""

import json
import secrets

from kafka import KafkaConsumer, TopicPartition

from glycostream_streams.runtime.topics import TopicSettings, ensure_topics
from glycostream_streams.settings import KafkaSettings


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
