"""Brings the database up to this release's schema. A released migration is never edited."""

from importlib.resources import files
from typing import Any, Final

import psycopg
from psycopg import sql

from glycostream.database.kinds import store_kinds
from glycostream_schemas.ward_names import plain_ward
from glycostream_streams.runtime.errors import Refusal

MIGRATIONS: Final = sorted(
    (path for path in (files(__package__) / "migrations").iterdir() if path.name.endswith(".sql")),
    key=lambda path: path.name,
)
VERSION: Final = len(MIGRATIONS)
VERSION_QUERY: Final = "SELECT coalesce(max(version), 0) AS version FROM glycostream.migrations"

# Without these, a server that vanishes holds a connection for a quarter of an hour.
CONNECTION_OPTIONS: Final[dict[str, Any]] = {
    "autocommit": True,
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 30_000,
    "client_encoding": "utf8",
}

_MIGRATION_LOCK: Final = 0x676C79636F


def connect(url: str) -> psycopg.Connection[Any]:
    """Open a connection that commits each statement outside `transaction()`."""
    return psycopg.connect(url, **CONNECTION_OPTIONS)


def refuse_later(version: int) -> None:
    """Raise Refusal if the database was migrated by a later release."""
    if version > VERSION:
        raise Refusal(
            f"the database has schema version {version}, from a later release; this one knows "
            f"up to {VERSION}. Upgrade glycostream"
        )


def migrate(url: str) -> None:
    """Apply the migrations that are missing, all or none, and store this release's alert kinds.

    Any number of callers may race.
    Raises Refusal, or psycopg.OperationalError if PostgreSQL cannot be reached.
    """
    with connect(url) as connection:
        try:
            if version_of(connection) == VERSION:
                store_kinds(connection)
                return
            with connection.transaction():
                connection.execute("SELECT pg_advisory_xact_lock(%s)", [_MIGRATION_LOCK])
                connection.execute(
                    """CREATE SCHEMA IF NOT EXISTS glycostream;
                    CREATE TABLE IF NOT EXISTS glycostream.migrations (
                        version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now()
                    )"""
                )
                done = version_of(connection)
                for version, path in enumerate(MIGRATIONS[done:], start=done + 1):
                    connection.execute(path.read_bytes())
                    connection.execute("INSERT INTO glycostream.migrations VALUES (%s)", [version])
                _fill_ward_keys(connection)
                store_kinds(connection)
        except psycopg.ProgrammingError as error:
            raise Refusal(
                f"cannot migrate the database ({error.diag.message_primary}); "
                "GLYCOSTREAM_DATABASE_URL must name a database of its own, and its owner"
            ) from None


def _fill_ward_keys(connection: psycopg.Connection[Any]) -> None:
    # Not in a migration: PostgreSQL's lower() depends on the locale, and may know only ASCII.
    wards = connection.execute("SELECT DISTINCT ward FROM glycostream.patients").fetchall()
    connection.cursor().executemany(
        "UPDATE glycostream.patients SET ward_key = %(key)s"
        " WHERE ward = %(ward)s AND ward_key <> %(key)s",
        [{"ward": ward, "key": plain_ward(ward)} for (ward,) in wards],
    )


def grant_viewer(connection: psycopg.Connection[Any], role: str, password: str | None) -> None:
    """Let a role read the ward views. With a password, create the role or set its password."""
    name = sql.Identifier(role)
    found = connection.execute(
        "SELECT rolsuper OR rolname = current_user FROM pg_roles WHERE rolname = %s", [role]
    ).fetchone()
    if found and found[0]:
        raise Refusal("GLYCOSTREAM_VIEWER_ROLE must be neither a superuser nor the recorder's role")
    if password is not None:
        # Hashed here, so that the password cannot reach the server's log.
        verifier = connection.pgconn.encrypt_password(password.encode(), role.encode()).decode()
        try:
            connection.execute(
                sql.SQL(
                    """{verb} ROLE {name} LOGIN PASSWORD {verifier};
                    ALTER ROLE {name} SET default_transaction_read_only = on;
                    ALTER ROLE {name} SET statement_timeout = '30s';
                    ALTER ROLE {name} SET jit = off"""
                ).format(verb=sql.SQL("ALTER" if found else "CREATE"), name=name, verifier=verifier)
            )
        except psycopg.errors.InsufficientPrivilege:
            raise Refusal(
                f"this database user may not manage the role {role}; create it yourself and "
                "leave GLYCOSTREAM_VIEWER_PASSWORD unset"
            ) from None
    elif not found:
        return
    connection.execute(
        sql.SQL(
            "GRANT USAGE ON SCHEMA ward TO {0}; GRANT SELECT ON ALL TABLES IN SCHEMA ward TO {0}"
        ).format(name)
    )


def version_of(connection: psycopg.Connection[Any]) -> int:
    """Tell the schema's version, 0 before any migration. Raises Refusal for a later one."""
    try:
        [(version,)] = connection.execute(VERSION_QUERY).fetchall()
    except psycopg.errors.UndefinedTable:
        return 0
    refuse_later(version)
    return int(version)
