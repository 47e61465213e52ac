"""A connection pool for the services that read what the recorder wrote."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, Final

import psycopg
from psycopg.rows import DictRow, dict_row
from psycopg_pool import AsyncConnectionPool

from glycostream.database import schema
from glycostream_streams.runtime.errors import Refusal

Connection = psycopg.AsyncConnection[DictRow]

_WAIT_S: Final = 5.0
_MOST_CONNECTIONS: Final = 6


class DatabaseUnavailable(ConnectionError):
    """PostgreSQL cannot be used now. The message is safe to show and to log."""


class Database:
    """A pool that connects on first use, so a service starts and runs while PostgreSQL is down."""

    def __init__(self, url: str) -> None:
        self._pool: AsyncConnectionPool[Connection] = AsyncConnectionPool(
            url,
            kwargs=schema.CONNECTION_OPTIONS | {"row_factory": dict_row},
            min_size=0,
            max_size=_MOST_CONNECTIONS,
            open=False,
            timeout=_WAIT_S,
            # The pool's pauses between attempts double; giving up early keeps them short.
            reconnect_timeout=_WAIT_S,
            configure=_configure,
        )

    @asynccontextmanager
    async def connection(self) -> AsyncIterator[Connection]:
        """Lend a connection to a database with this release's schema."""
        await self._pool.open()
        try:
            async with self._pool.connection() as connection:
                await _check_version(connection)
                yield connection
        except psycopg.OperationalError as error:
            # After a restart of the server, the idle connections are dead too.
            await self._pool.check()
            raise DatabaseUnavailable(
                f"the database does not answer ({type(error).__name__})"
            ) from None

    async def rows(
        self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None
    ) -> list[DictRow]:
        """Run one statement. Raises DatabaseUnavailable."""
        async with self.connection() as connection:
            cursor = await connection.execute(query, parameters)
            return await cursor.fetchall() if cursor.description else []

    async def close(self) -> None:
        """Close every connection."""
        await self._pool.close()


async def _configure(connection: Connection) -> None:
    # Compiling the ward query takes far longer than running it.
    await connection.execute("SET TIME ZONE 'UTC'; SET statement_timeout = '10s'; SET jit = off")


async def _check_version(connection: Connection) -> None:
    try:
        [row] = await (await connection.execute(schema.VERSION_QUERY)).fetchall()
        schema.refuse_later(row["version"])
    except psycopg.errors.UndefinedTable:
        row = {"version": 0}
    except Refusal as refusal:
        raise DatabaseUnavailable(str(refusal)) from None
    if row["version"] < schema.VERSION:
        raise DatabaseUnavailable("the database is not migrated; start `glycostream recorder`")
