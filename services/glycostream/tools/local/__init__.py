"""Runs glycostream and its servers on loopback, for the demo, tests and benchmarks."""

from glycostream.tools.local.brokers import apache_kafka, tansu
from glycostream.tools.local.processes import LocalError, Process, free_port, wait_for
from glycostream.tools.local.servers import Server
from glycostream.tools.local.services import ServiceProcess
from glycostream.tools.local.stores import postgres, redis_server

__all__ = [
    "LocalError",
    "Process",
    "Server",
    "ServiceProcess",
    "apache_kafka",
    "free_port",
    "postgres",
    "redis_server",
    "tansu",
    "wait_for",
]
