"""Publishes events to Kafka and reads alerts from it."""

from glycostream.client.errors import KafkaUnavailable
from glycostream.client.producer import Producer
from glycostream.client.records import KafkaRecord, record_for
from glycostream.client.site import Client

__all__ = ["Client", "KafkaRecord", "KafkaUnavailable", "Producer", "record_for"]
