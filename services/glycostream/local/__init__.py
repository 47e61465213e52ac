"""Runs glycostream and its servers on loopback, for the demo, tests and benchmarks."""

from glycostream.local.brokers import apache_kafka, tansu
from glycostream.local.processes import LocalError, Process, free_port, wait_for
from glycostream.local.servers import Server
from glycostream.local.services import Service
from glycostream.local.stores import postgres, redis_server

valkey = redis_server  # Its name in release 0.1.0.

__all__ = [
    "LocalError",
    "Process",
    "Server",
    "Service",
    "apache_kafka",
    "free_port",
    "postgres",
    "redis_server",
    "tansu",
    "valkey",
    "wait_for",
]
