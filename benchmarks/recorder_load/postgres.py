"""A database to write to, its CPU time, and the baseline."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress

import psutil

from glycostream.database import schema
from glycostream.tools import local


def new_database(server: local.Server, name: str) -> str:
    """Create and migrate a database, and give its URL."""
    with schema.connect(server.url) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    url = f"{server.url.rpartition('/')[0]}/{name}"
    schema.migrate(url)
    return url


def cpu_s(process: local.Process) -> float:
    """Give the CPU time of a process and of its children, also those that have ended."""
    parent = psutil.Process(process.pid)
    total = sum(parent.cpu_times()[:4])
    for child in parent.children():
        with suppress(psutil.NoSuchProcess):
            total += sum(child.cpu_times()[:2])
    return float(total)


def store_unread(server: local.Server, batches: Iterable[Sequence[bytes]]) -> tuple[float, float]:
    """Store each record as a row of bytes. Gives the time, and the CPU time of both sides."""
    with schema.connect(server.url) as connection:
        connection.execute("CREATE TABLE unread (value bytea)")
        began, began_cpu = time.perf_counter(), time.process_time() + cpu_s(server)
        for values in batches:
            with connection.transaction(), connection.cursor() as cursor:
                cursor.executemany("INSERT INTO unread VALUES (%s)", [[value] for value in values])
        took = time.perf_counter() - began, time.process_time() + cpu_s(server) - began_cpu
        connection.execute("DROP TABLE unread")
    return took
