"""Checks Redis and PostgreSQL."""

import asyncio
from collections.abc import Iterator
from typing import Any

import psycopg
from redis.exceptions import AuthenticationError, RedisError, ResponseError

from glycostream.database import schema
from glycostream.recorder.settings import DatabaseSettings
from glycostream.tools.doctor.findings import Finding, failure, ok, warning
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.store.connection import RedisSettings, connect

_MEMORY_SHARE_TO_WARN = 0.8


def check_redis(settings: RedisSettings) -> Iterator[Finding]:
    """Check that the workers can write there, and that what they write is kept."""
    try:
        info = asyncio.run(_redis_info(settings))
    except AuthenticationError:
        yield failure(
            "the password was refused", "check GLYCOSTREAM_REDIS_URL and GLYCOSTREAM_REDIS_PASSWORD"
        )
    except ResponseError:
        yield failure("scripts or INFO are refused", "allow this user EVAL, EVALSHA and INFO")
    except (RedisError, OSError) as error:
        yield failure(
            f"cannot connect ({type(error).__name__})",
            "check GLYCOSTREAM_REDIS_URL, and for rediss:// GLYCOSTREAM_REDIS_CA_FILE",
        )
    else:
        yield ok("connected")
        yield from _redis_faults(info)


async def _redis_info(settings: RedisSettings) -> dict[str, Any]:
    redis: Any
    async with connect(settings) as redis:
        await redis.eval("return 1", 0)
        return dict(await redis.info())


def _redis_faults(info: dict[str, Any]) -> Iterator[Finding]:
    if info.get("role") == "slave":
        yield failure("it is a replica", "name the primary in GLYCOSTREAM_REDIS_URL")
    if info.get("cluster_enabled"):
        yield failure("it is in cluster mode", "use one primary, with replicas if you wish")
    if not info.get("aof_enabled"):
        yield warning(
            "a restart loses recent state, which workers must then rebuild from Kafka",
            "set appendonly yes",
        )
    if limit := info.get("maxmemory"):
        if info.get("maxmemory_policy", "").startswith("allkeys"):
            yield warning("it may evict a patient's state", "set maxmemory-policy noeviction")
        if info["used_memory"] > _MEMORY_SHARE_TO_WARN * limit:
            yield warning(
                f"its memory is {info['used_memory'] / limit:.0%} full", "raise maxmemory"
            )


def check_database(settings: DatabaseSettings) -> Iterator[Finding]:
    """Check the connection and the schema's version."""
    try:
        with schema.connect(settings.database_url.get_secret_value()) as connection:
            yield ok("connected")
            if connection.execute("SHOW transaction_read_only").fetchone() == ("on",):
                yield failure("it is read-only", "name the primary, and the database's owner")
            version = schema.version_of(connection)
    except Refusal as refusal:
        yield failure("the schema is too new", str(refusal))
    except psycopg.Error as error:
        cause = str(error).partition("\n")[0]
        yield failure(f"cannot use it: {cause}", "check GLYCOSTREAM_DATABASE_URL")
    else:
        if version == schema.VERSION:
            yield ok(f"schema version {version}")
        else:
            yield failure(
                f"schema version {version}, and this release needs {schema.VERSION}",
                "run `glycostream setup`",
            )
